"""Ranks of a truth among posterior draws, and the band that uniform ranks stay within."""

import numpy as np
from scipy import stats

GRID = np.linspace(0, 1, 21)  # where the ranks' distribution function is compared with the band
SIMULATIONS = 20_000


def fractional_rank(truth: np.ndarray, draws: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Uniform on (0, 1) if `truth` is one more of the `draws`, (draw, ...), even with ties."""
    below, tied = (draws < truth).sum(0), (draws == truth).sum(0)
    return (below + (tied + 1) * rng.random(below.shape)) / (len(draws) + 1)


def counts_below(ranks: np.ndarray) -> np.ndarray:
    """(medium, quantity) to (quantity, grid point)."""
    return (ranks[..., None] < GRID).sum(0)


def simultaneous_band(media: int, false_alarms: float) -> tuple[np.ndarray, np.ndarray]:
    """Limits on `counts_below`. Uniform ranks cross them anywhere with chance `false_alarms`.

    Each count is binomial. Simulation finds how far into its tails the limits must lie.
    """
    bins = np.random.default_rng(0).multinomial(media, np.diff(GRID), SIMULATIONS)
    possible, inner = np.arange(media + 1)[:, None], GRID[1:-1]
    tails = np.minimum(
        stats.binom.cdf(possible, media, inner), stats.binom.sf(possible - 1, media, inner)
    )
    rarest = np.take_along_axis(tails, bins.cumsum(1)[:, :-1], 0).min(1)
    # The margin keeps mirror-image counts together, whose tails differ only by rounding.
    allowed = tails >= np.quantile(rarest, false_alarms, method="lower") * (1 - 1e-9)
    low, high = allowed.argmax(0), media - allowed[::-1].argmax(0)
    return np.r_[0, low, media], np.r_[0, high, media]


def departure(ranks: np.ndarray) -> str:
    """In words, the larger of the two ways in which a quantity's ranks are not uniform."""
    shift = (ranks.mean() - 1 / 2) * 12**0.5  # each in deviations of a uniform rank
    spread = (np.abs(ranks - 1 / 2).mean() - 1 / 4) * 48**0.5
    if max(np.mean(ranks < 1 / 2), np.mean(ranks > 1 / 2)) > 0.8 or abs(shift) > abs(spread):
        return "too low" if shift > 0 else "too high"
    return "too narrow" if spread > 0 else "too wide"
