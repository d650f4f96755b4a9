"""Tempering: each island becomes a ladder of chains, whose first rung samples the posterior.

Each further rung samples it at a lower power of the likelihood, where modes are easier to leave.
Neighbours swap their states after every step.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import erfinv

from ..diagnostics.convergence import mode_gap
from .annealing import Islands, deviation
from .dynamics import Arrays, Segment, stride, tuned
from .metric import Metric
from .run import Key, Run

RUNGS, MOST_RUNGS = 4, 16
SWAP_REJECTION = 0.45  # as it would be by Metropolis's rule, which measures a gap
WIDEST_GAP = 2.0  # in the log of the power, where the readings say next to nothing
TRAJECTORY = 2.0  # the distance from one draw to the next, in deviations
FROZEN_GAP, FEWEST_DRAWS = 2.5, 15  # between two chains' means, in deviations; and of either
TUNINGS, TUNING_SHARE = 4, 0.15  # rounds of tuning, and each one's share of the warm-up


class Ladders(NamedTuple):
    """One ladder from each island. They share their tuning, and never a chain."""

    position: np.ndarray  # (ladder, rung, coordinate)
    gaps: np.ndarray  # from each rung to the next, in the log of the power
    step_size: float
    metric: Metric
    names: np.ndarray  # (ladder, rung): the number of the chain that stands there

    @classmethod
    def of(cls, islands: Islands) -> "Ladders":
        """From chains that lie as far apart in their island's family tree as they can."""
        chosen = np.linspace(0, islands.position.shape[1], RUNGS, endpoint=False).astype(int)
        gap = min(2 * erfinv(SWAP_REJECTION) / max(deviation(islands.fits).mean(), 1), WIDEST_GAP)
        gaps = np.full(RUNGS - 1, gap)
        position = islands.position[:, chosen]
        return cls(position, gaps, islands.step_size, islands.metric, _numbered(position))

    @property
    def powers(self) -> np.ndarray:
        return np.exp(-np.r_[0, self.gaps].cumsum())

    def advance(self, run: Run, draws: int) -> tuple["Ladders", Arrays]:
        """Make so many draws with each ladder."""
        apart = stride(self.step_size, TRAJECTORY)
        powers = np.tile(self.powers, (draws * apart, 1))

        def compute(key: Key) -> Arrays:
            moved = run.moved(
                self.position, Segment(powers, self.step_size, self.metric, apart), key
            )
            return {name: each for name, each in moved.items() if "gradients" not in name}

        moved = run.advance(compute)
        names, moved["names"] = (
            np.take_along_axis(self.names, moved[each], 1) for each in ("origin", "draw_origins")
        )
        return self._replace(position=moved["position"], names=names), moved

    def warmed(self, run: Run, warmup: int) -> "Ladders":
        """Tune the step, and space the rungs so that all swaps fail equally often (Syed and others,
        arXiv:1905.02939). Each round counts for less than the last, which averages out chance."""
        ladders = self
        for done in range(min(TUNINGS, warmup)):
            ladders, moved = ladders.advance(run, max(round(TUNING_SHARE * warmup), 1))
            gains = -np.diff(ladders.powers)[:, None] * np.diff(moved["fits"], axis=1)
            rejection = 1 - np.exp(gains.clip(max=0)).mean((0, 2))
            # If the fit is normal, a swap fails with a probability of erf(gap * deviation / 2).
            factors = erfinv(SWAP_REJECTION) / erfinv(rejection.clip(0.2, 0.95))
            gaps = (ladders.gaps * factors ** (1 / (1 + done))).clip(max=WIDEST_GAP)
            step_size = tuned(ladders.step_size, moved["acceptance"].mean(), 1 / (1 + done))
            ladders = ladders._replace(gaps=gaps, step_size=step_size)
        return ladders

    def doubled(self) -> "Ladders":
        """With as many hotter rungs again, each of which starts from one of its ladder's chains."""
        gaps = np.pad(self.gaps, (0, len(self.powers)), "edge")
        position = np.tile(self.position, (1, 2, 1))
        return self._replace(position=position, gaps=gaps, names=_numbered(position))


def keep_to_their_modes(draws: np.ndarray, names: np.ndarray) -> bool:
    """Whether the chains that took turns on the first rungs each stayed in a place of their own.

    Ladders that hold frozen chains in like proportions agree with each other, so R-hat may pass
    though the weights of the modes are only those that annealing happened to leave.
    """
    each = [own for name in np.unique(names) if len(own := draws[names == name]) >= FEWEST_DRAWS]
    return len(each) > 1 and mode_gap(each) > FROZEN_GAP


def _numbered(position: np.ndarray) -> np.ndarray:
    return np.arange(position[..., 0].size).reshape(position.shape[:2])
