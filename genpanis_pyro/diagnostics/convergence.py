"""Whether the chains agree with each other and hold enough independent draws."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .arviz_compat import rhat_and_ess
from .mixing import many_tail_ess


class Bar(NamedTuple):
    """What every latent must reach."""

    max_rhat: float
    min_ess: int
    min_tail_ess: int = 0


CONVERGED = Bar(1.05, 100)  # enough for a picture
TARGET = Bar(1.01, 400, 400)  # the field's standard (Vehtari et al., 2021)
MODE_GAP = 3.0  # between two chains' means, in deviations within a chain
MIN_DRAWS_FOR_MODES = 20  # shorter chains lie apart whatever the posterior's shape


def scalar_columns(sites: dict[str, np.ndarray]) -> np.ndarray:
    """(chain, draw, scalar), over all sites."""
    columns = [values.reshape(*values.shape[:2], -1) for values in sites.values()]
    return np.concatenate(columns, axis=-1, dtype=float)


def mode_gap(chains: Sequence[np.ndarray] | np.ndarray) -> float:
    """The widest gap between two chains' means, in deviations within a chain."""
    within = np.sqrt(np.mean([draws.var(0) for draws in chains], 0, float))
    return float(np.max(np.ptp([draws.mean(0) for draws in chains], axis=0) / (within + 1e-300)))


def rhat_text(rhat: float) -> str:
    """Rounded up, so that a miss never reads as if it met the target."""
    return "undefined" if np.isnan(rhat) else f"{np.ceil(rhat * 1000) / 1000:.3f}"


def ess_text(ess: float) -> str:
    """Rounded down, for the same reason."""
    return "undefined" if np.isnan(ess) else f"{np.floor(ess):.0f}"


@dataclass(frozen=True, eq=False)
class Convergence:
    """The diagnostics of every scalar in every sampled site."""

    names: list[str]  # "z[0]", "z[1]", ..., "sigma"
    draws: np.ndarray  # (chain, draw, scalar)
    rhat: np.ndarray
    ess: np.ndarray

    @classmethod
    def of(cls, sites: dict[str, np.ndarray], quickly: bool = False) -> "Convergence":
        """Diagnose draws (chain, draw, ...). `quickly` gives the same numbers without ArviZ."""
        names = [
            f"{name}{list(index) if index else ''}"
            for name, values in sites.items()
            for index in np.ndindex(values.shape[2:])
        ]
        draws = scalar_columns(sites)
        return cls(names, draws, *rhat_and_ess(draws, quickly))

    @property
    def max_rhat(self) -> float:
        return float(self.rhat.max())

    @property
    def min_ess(self) -> float:
        return float(self.ess.min())

    @cached_property
    def min_tail_ess(self) -> float:
        """How many independent draws the worst 5 % or 95 % quantile rests on."""
        return np.nan if np.isnan(self.min_ess) else float(many_tail_ess(self.draws).min())

    def share_of(self, bar: Bar) -> float:
        """The chains' length over that which a bar seems to need. From 1 on, they meet it."""
        # R-hat's excess over 1 falls as one over the length, and an ESS grows with it.
        by_rhat = (bar.max_rhat - 1) / np.maximum(self.max_rhat - 1, 1e-9)
        share = np.minimum(by_rhat, self.min_ess / bar.min_ess)
        if share >= 1 and bar.min_tail_ess:
            share = np.minimum(share, self.min_tail_ess / bar.min_tail_ess)
        return 0.0 if self.stuck_chains else float(np.nan_to_num(share))

    @property
    def converged(self) -> bool:
        return self.share_of(CONVERGED) >= 1

    @property
    def meets_target(self) -> bool:
        return self.share_of(TARGET) >= 1

    @property
    def stuck_chains(self) -> list[int]:
        """Chains that never moved."""
        if self.draws.shape[1] < 2:
            return []
        return np.flatnonzero((self.draws == self.draws[:, :1]).all(axis=(1, 2))).tolist()

    @property
    def separate_modes(self) -> bool:
        """Whether two chains that do move keep to regions that hardly overlap."""
        moving = np.delete(self.draws, self.stuck_chains, axis=0)
        if self.converged or len(moving) < 2 or moving.shape[1] < MIN_DRAWS_FOR_MODES:
            return False
        return mode_gap(moving) > MODE_GAP

    def worst(self, count: int) -> list[int]:
        """The scalars with the largest R-hat and the smallest ESS, in turns; NaN comes first."""
        by_rhat = np.lexsort((self.ess, -np.nan_to_num(self.rhat, nan=np.inf)))
        by_ess = np.argsort(np.nan_to_num(self.ess, nan=0.0), kind="stable")
        in_turns = np.column_stack([by_rhat, by_ess]).ravel().tolist()
        return list(dict.fromkeys(in_turns))[:count]
