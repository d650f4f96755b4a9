"""The search for a feature that the stored error hid, and that the measured error shows.

No gradient points to a missing sliver, so each chain would find it only by chance. Those that lack
it hold nothing of the posterior, and so follow one that has it.
"""

import numpy as np

from .annealing import CLIMB
from .ensemble import Progress
from .run import Run

MOST_STRETCHES, RETUNINGS = 10, 2


def climbs(progress: Progress) -> bool:
    """Whether the best chain was still on its way up, once the stretch was under way."""
    lp = progress.stats["lp"][:, 0]
    return bool(lp[:, -1].max() - lp[:, lp.shape[1] // 3].max() > CLIMB)


def fell(progress: Progress, former: float) -> bool:
    """Below the level under the stored error. The measured one is smaller, and should raise it."""
    return bool(np.median(progress.levels) < former - CLIMB)


def most_lag(progress: Progress) -> bool:
    return bool(_lagging(progress).mean() > 0.5)


def search(
    run: Run, progress: Progress, former: float, transitions: int, depth: int, error_draws: int
) -> tuple[Progress, int]:
    """Go on until the fit is back, and measure the error there. Also, how many chains followed."""
    followed = np.zeros(progress.ensemble.ladders, bool)
    for _ in range(MOST_STRETCHES):
        lagging, sources = _lagging(progress), np.arange(len(followed))
        if not (lagging.any() or climbs(progress) or fell(progress, former)):
            break
        sources[lagging] = np.resize(sources[~lagging], lagging.sum())
        followed |= lagging
        progress = run.tune_metric(progress.ensemble.only(sources), transitions, depth)
    run.measure_error(progress, error_draws)
    for _ in range(RETUNINGS):  # since the climb has stretched the metric
        progress = run.tune_metric(progress.ensemble, transitions, depth)
    return progress, int(followed.sum())


def _lagging(progress: Progress) -> np.ndarray:
    last = progress.stats["lp"][:, 0, -1]
    return last < last.max() - CLIMB
