"""The state of many chains, what they are to do next, and what came of it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .metric import Bulk, Moments


@dataclass(frozen=True)
class Ensemble:
    """Independent ladders of chains. Rung 0 samples the posterior, and the others flatter ones.

    Without tempering, each ladder is that one rung.
    """

    position: np.ndarray  # (ladder, rung, coordinate), in the potential's coordinates
    powers: np.ndarray  # (rung,), of the likelihood
    roots: np.ndarray  # (rung, coordinate, coordinate), of the inverse mass
    step_size: np.ndarray  # (ladder, rung)
    bulk: Bulk | None = None  # without it, no trajectory bounces

    @property
    def ladders(self) -> int:
        return len(self.position)

    @property
    def rungs(self) -> int:
        return len(self.powers)

    def only(self, ladders: Any) -> "Ensemble":
        return replace(self, position=self.position[ladders], step_size=self.step_size[ladders])


@dataclass(frozen=True)
class Stretch:
    """Only a stretch that tunes nothing, and has no ramp, yields posterior draws."""

    transitions: int
    max_tree_depth: int
    tunes: bool = False
    ramp: np.ndarray | None = None  # (transition,): factors on the powers, in annealing


@dataclass(frozen=True)
class Progress:
    ensemble: Ensemble  # at the end
    positions: np.ndarray  # (ladder, rung, transition, coordinate)
    stats: np.ndarray  # (ladder, rung, transition), with fields under ArviZ's names
    moments: list[list[Moments]]  # (ladder, rung), where the stretch tunes

    @property
    def levels(self) -> np.ndarray:
        """Each ladder's mean log density, once the stretch is under way."""
        return self.stats["lp"][:, 0, self.stats.shape[-1] // 3 :].mean(1)

    def only(self, ladders: np.ndarray) -> "Progress":
        moments = [self.moments[ladder] for ladder in ladders]
        arrays = self.positions[ladders], self.stats[ladders]
        return Progress(self.ensemble.only(ladders), *arrays, moments)
