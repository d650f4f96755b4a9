"""Pyro's NUTS for many chains, with a shared dense metric and swaps between tempered rungs."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from pyro.infer import NUTS
from torch import Tensor

from ..kernels.compiled import ArrayFunction
from ..kernels.lanes import LANES
from ..parallel import leave_if_abandoned, workers
from ..randomness import seeded
from .compiled.bounces import Metrics
from .compiled.ladders import SWEEPS, Lanes, swapped_order
from .compiled.trees import STATS
from .ensemble import Ensemble, Progress, Stretch
from .metric import Moments
from .potential import Potential

TARGET_ACCEPTANCE, BOUNCING_ACCEPTANCE = 0.87, 0.7
CAREFUL_EVERY = 8  # one transition in so many never bounces, and so can follow a funnel's neck
SITE = "whitened"
VISITS_APART = 2  # steps between the points that the metric learns from


class ManyChainNUTS(NUTS):
    """`advance` moves a whole ensemble through a stretch of transitions.

    `NUTS.sample` makes each transition, for one chain after another. Where the model can be
    batched and recorded, its compiled twin makes those of eight chains at a time, on every core.
    """

    def __init__(self, potential: Potential, compiled: bool = True) -> None:
        super().__init__(
            potential_fn=self._whitened_energy, adapt_step_size=False, adapt_mass_matrix=False
        )
        self.potential, self.compiled = potential, compiled

    def target_acceptance(self, ensemble: Ensemble) -> float:
        """Lower where trajectories bounce: a wall then spoils a few points, and not the rest."""
        bounces = ensemble.bulk and self._recording(ensemble)
        return BOUNCING_ACCEPTANCE if bounces else TARGET_ACCEPTANCE

    def advance(self, ensemble: Ensemble, stretch: Stretch, key: tuple[int, ...]) -> Progress:
        """Each group of lanes has its own random stream, so the threads do not alter the draws."""
        ladders = max(LANES // ensemble.rungs, 1)
        if (recording := self._recording(ensemble)) is None:
            with seeded(*key) as rng:
                return self._one_by_one(ensemble, stretch, rng)
        groups = [
            (ensemble.only(slice(first, first + ladders)), np.random.default_rng([*key, first, 1]))
            for first in range(0, ensemble.ladders, ladders)
        ]
        target = self.target_acceptance(ensemble)
        task = partial(_side_by_side, recording, stretch, _metrics(ensemble), target)
        with workers(task, len(groups)) as run:
            return _joined(list(run(groups)))

    def _recording(self, ensemble: Ensemble) -> ArrayFunction | None:
        return self.potential.batched(_width(ensemble)) if self.compiled else None

    @torch.enable_grad()
    def _one_by_one(self, start: Ensemble, stretch: Stretch, rng: np.random.Generator) -> Progress:
        position, step_size = start.position.copy(), start.step_size.copy()
        powers, gains = _schedule(start, stretch)
        draws = np.empty((*step_size.shape, stretch.transitions, position.shape[-1]))
        stats, slopes = np.zeros(draws.shape[:-1], STATS), np.empty_like(draws)
        self._max_tree_depth = stretch.max_tree_depth
        for done, ladder in np.ndindex(stretch.transitions, start.ladders):
            for rung, root in enumerate(start.roots):
                chain, row = (ladder, rung), (ladder, rung, done)
                self._frame = torch.tensor(position[chain]), torch.tensor(root), powers[rung, done]
                position[chain], slopes[row] = self._transition(step_size[chain], stats[row])
                surplus = stats[row]["acceptance_rate"] - TARGET_ACCEPTANCE
                draws[row] = position[chain]
                step_size[chain] *= math.exp(gains[done] * surplus)
            if start.rungs > 1:
                fits = stats["log_likelihood"][ladder, :, done].copy()
                uniform = rng.random((start.rungs, SWEEPS))
                order = swapped_order(fits, powers[:, done], done, uniform)
                position[ladder] = position[ladder, order]
        moments = [list(map(Moments.of, *ladder)) for ladder in zip(draws, slopes, strict=True)]
        return Progress(
            replace(start, position=position, step_size=step_size), draws, stats, moments
        )

    def _transition(self, step_size: float, stats: Any) -> tuple[np.ndarray, np.ndarray]:
        """One of Pyro's own, from the centre of `_frame`: the draw and its gradient."""
        centre, root, power = self._frame
        self._leaves: list[tuple[Any, float]] = []
        self.initial_params = {SITE: torch.zeros_like(centre)}
        self.setup(warmup_steps=0)
        self._adapter.step_size = step_size
        w = self.sample(self.initial_params)[SITE].detach()
        drawn = [leaf for leaf, _ in self._leaves if torch.equal(leaf.z_proposal[SITE], w)]
        stats["energy"] = self._leaves[0][1] - (float(drawn[0].weight) if drawn else 0.0)
        stats["lp"], stats["step_size"] = -float(self._potential_energy_last), step_size
        stats["n_steps"], stats["tree_depth"] = len(self._leaves), len(self._leaves).bit_length()
        stats["acceptance_rate"] = np.mean([float(t.sum_accept_probs) for t, _ in self._leaves])
        stats["diverging"] = bool(self._leaves[-1][0].diverging)
        with torch.no_grad():
            stats["log_likelihood"] = self.potential.log_densities((centre + root @ w).float())[1]
        gradient = torch.linalg.solve(root.T, self._z_grads_last[SITE])
        return (centre + root @ w).numpy(), gradient.numpy()

    def _whitened_energy(self, sites: dict[str, Tensor]) -> Tensor:
        centre, root, power = self._frame
        prior, likelihood = self.potential.log_densities((centre + root @ sites[SITE]).float())
        return -(prior + power * likelihood).double()

    def _build_basetree(self, *arguments: Any) -> Any:
        """Pyro keeps no statistics of a transition, so note each leaf and the first energy."""
        self._leaves.append((super()._build_basetree(*arguments), float(arguments[-1])))
        return self._leaves[-1][0]


def _width(ensemble: Ensemble) -> int:
    return max(LANES, ensemble.rungs)


def _schedule(ensemble: Ensemble, stretch: Stretch) -> tuple[np.ndarray, np.ndarray]:
    """The powers, (rung, transition), and the gains by which step sizes are tuned.

    That is Robbins-Monro: unlike dual averaging, it suits windows of a few transitions.
    """
    count = stretch.transitions
    ramp = np.ones(count) if stretch.ramp is None else stretch.ramp
    return np.outer(ensemble.powers, ramp), stretch.tunes / np.sqrt(1 + np.arange(count) / 3)


def _metrics(ensemble: Ensemble) -> Metrics:
    roots = ensemble.roots
    centres, precisions = ensemble.bulk or (0 * roots[:, 0], 0 * roots)
    return Metrics(*(np.ascontiguousarray(a, float) for a in (roots, centres, precisions @ roots)))


def _side_by_side(
    potential: ArrayFunction,
    stretch: Stretch,
    metrics: Metrics,
    target: float,
    group: tuple[Ensemble, np.random.Generator],
) -> Progress:
    start, rng = group
    shape, size = start.step_size.shape, start.position.shape[-1]
    bounces = (np.arange(1, stretch.transitions + 1) % CAREFUL_EVERY > 0) & bool(start.bulk)
    rules = metrics, *_schedule(start, stretch), bounces, target, stretch.max_tree_depth
    lanes = Lanes(start.position.reshape(-1, size), start.step_size.ravel(), *rules, rng)
    visited = []
    for step, visit in enumerate(lanes.steps(potential, _width(start))):
        leave_if_abandoned()
        if stretch.tunes and step % VISITS_APART == 1:
            visited.append(visit)
    moments = []
    if visited:
        x, g, sound = (np.stack(column, axis=1) for column in zip(*visited, strict=True))
        moments = [Moments.of(x[lane, kept], g[lane, kept]) for lane, kept in enumerate(sound)]
    forest = lanes.forest
    step_size = forest.trees["step_size"].reshape(shape)
    return Progress(
        replace(start, position=lanes.position.reshape(*shape, size), step_size=step_size),
        forest.draws.reshape(*shape, -1, size),
        forest.stats.reshape(*shape, -1),
        [moments[first : first + start.rungs] for first in range(0, len(moments), start.rungs)],
    )


def _joined(groups: list[Progress]) -> Progress:
    def joined(part: Callable[[Progress], np.ndarray]) -> np.ndarray:
        return np.concatenate([part(group) for group in groups])

    position, steps = joined(lambda g: g.ensemble.position), joined(lambda g: g.ensemble.step_size)
    return Progress(
        replace(groups[0].ensemble, position=position, step_size=steps),
        joined(lambda g: g.positions),
        joined(lambda g: g.stats),
        [ladder for group in groups for ladder in group.moments],
    )
