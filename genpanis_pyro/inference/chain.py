"""One NUTS chain, advanced a stretch at a time so that any worker can take the next stretch."""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch

from ..randomness import seeded
from .metric import improved_root
from .nuts import Whitened, WhitenedNUTS
from .potential import Potential

TARGET_ACCEPTANCE = 0.87


@dataclass(frozen=True)
class Chain:
    position: np.ndarray  # in the potential's coordinates
    root: np.ndarray  # of the inverse mass matrix
    step_size: float = 0.1
    level: float = math.nan  # the mean potential lately


@dataclass(frozen=True)
class Stretch:
    """What a chain is to do next. Only a stretch that tunes nothing yields posterior draws."""

    transitions: int
    max_tree_depth: int
    tunes_step: bool = False
    tunes_metric: str = ""  # "gradients", or "both" for positions too


@dataclass(frozen=True)
class Progress:
    chain: Chain
    positions: np.ndarray  # (transition, coordinate)
    stats: dict[str, np.ndarray]


@torch.enable_grad()
def advance(potential: Potential, chain: Chain, stretch: Stretch, key: tuple[int, ...]) -> Progress:
    with seeded(*key) as rng:
        target = Whitened(potential, chain.position, chain.root)
        kernel = WhitenedNUTS(target, chain.step_size, stretch.max_tree_depth, rng)
        positions, rows, visited, steps = [], [], [], [chain.step_size]
        for done in range(stretch.transitions):
            position, stats = kernel.transition(steps[-1])
            positions.append(position)
            rows.append(stats)
            if stretch.tunes_metric:
                visited += kernel.visited
            if stretch.tunes_step:
                # Robbins-Monro: unlike dual averaging, it suits windows of a few transitions.
                surplus = stats["acceptance_rate"] - TARGET_ACCEPTANCE
                steps.append(steps[-1] * math.exp(surplus / math.sqrt(1 + done / 3)))
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    moved = replace(
        chain,
        position=positions[-1],
        root=improved_root(chain.root, visited, stretch.tunes_metric == "both"),
        step_size=float(np.median(steps[len(steps) // 2 :])),
        level=float(-columns["lp"][len(rows) // 3 :].mean()),
    )
    return Progress(moved, np.array(positions), columns)
