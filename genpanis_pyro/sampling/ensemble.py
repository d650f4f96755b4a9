"""The state of many chains, what they are to do next, and what came of it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .metric import Metric
from .pooling import Bulk, Moments

TARGET_ACCEPTANCE = 0.87


@dataclass(frozen=True)
class Ensemble:
    """Independent ladders of chains. Rung 0 samples the posterior, and the others flatter ones.

    Without tempering, each ladder is that one rung.
    """

    position: np.ndarray  # (ladder, rung, coordinate), in the potential's coordinates
    powers: np.ndarray  # (rung,), of the likelihood
    metric: Metric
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
    transitions: int
    max_tree_depth: int
    tunes: bool = False  # the step sizes
    pools: bool = False  # the points that it passes, for the metric
    ramp: np.ndarray | None = None  # (transition,): factors on the powers, in annealing
    kept: bool = False  # whether its draws are the result, for which it may neither tune nor ramp

    def schedule(self, ensemble: Ensemble) -> tuple[np.ndarray, np.ndarray]:
        """The powers, (rung, transition), and the gains by which step sizes are tuned.

        That is Robbins-Monro: unlike dual averaging, it suits windows of a few transitions.
        """
        ramp = np.ones(self.transitions) if self.ramp is None else self.ramp
        return np.outer(ensemble.powers, ramp), self.tunes / np.sqrt(1 + np.arange(len(ramp)) / 3)


@dataclass(frozen=True)
class Progress:
    ensemble: Ensemble  # at the end
    positions: np.ndarray  # (ladder, rung, transition, coordinate)
    stats: np.ndarray  # (ladder, rung, transition), with fields under ArviZ's names
    moments: list[Moments]  # for each rung, where the stretch pools

    @property
    def levels(self) -> np.ndarray:
        """Each ladder's mean log density, once the stretch is under way."""
        return self.stats["lp"][:, 0, self.stats.shape[-1] // 3 :].mean(1)

    def only(self, ladders: np.ndarray) -> "Progress":
        arrays = self.positions[ladders], self.stats[ladders]
        return Progress(self.ensemble.only(ladders), *arrays, self.moments)

    def arrays(self) -> dict[str, np.ndarray]:
        """All that a stretch adds to the ensemble that it began with."""
        end = {"position": self.ensemble.position, "step_size": self.ensemble.step_size}
        moments = {k: np.array([getattr(m, k) for m in self.moments]) for k in Moments._fields}
        return end | moments | {"draws": self.positions, "stats": self.stats}

    @classmethod
    def of_arrays(cls, start: Ensemble, arrays: dict[str, np.ndarray]) -> "Progress":
        end = replace(start, position=arrays["position"], step_size=arrays["step_size"])
        moments = list(map(Moments, *(arrays[name] for name in Moments._fields)))
        return cls(end, arrays["draws"], arrays["stats"], moments)
