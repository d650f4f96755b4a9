"""Whether the chains need tempering, and the ladders that they then become."""

from dataclasses import replace

import numpy as np
from scipy.special import erfinv

from ..diagnostics.convergence import mode_gap
from .ensemble import Ensemble, Progress
from .run import Run

LADDERS = 4  # R-hat compares ladders, since swaps couple the rungs of one
RUNG_COUNTS = (4, 8, 16)
SWAP_REJECTION = 0.5
SHORTEST_TRIAL = 20  # transitions, below which slow mixing cannot be told from chance
SLOWEST_PLAIN = 8.0  # transitions for one independent draw, past which ladders are quicker
UNCROSSED_GAP = 4.0  # between chains' means, in deviations, at which modes count as separate
TRIAL_DEPTH = 5


def mixes_slowly(trial: Progress) -> bool:
    """Judged by the autocorrelation time that the scatter of the half-chains' means implies."""
    draws = trial.positions[:, 0]
    if (length := draws.shape[1] // 2) < SHORTEST_TRIAL // 2:
        return False
    halves = np.concatenate([draws[:, :length], draws[:, -length:]])
    between, within = halves.mean(1).var(0, ddof=1), halves.var(1, ddof=1).mean(0)
    slow = (length * between > SLOWEST_PLAIN * within).any()
    return bool(slow or _apart(trial))


def build_ladders(run: Run, trial: Progress, ladders: int) -> tuple[Ensemble, bool]:
    """The shortest ladders on whose hottest rung the chains cross between their modes, and whether
    there are any. Each is filled from chains of its own, so the ladders stay independent."""
    chains = hot = trial.ensemble
    # The log-likelihood's deviation goes as 1 / power, so even swaps call for a geometric ladder.
    deviation = np.sqrt(np.median(trial.stats["log_likelihood"][:, 0].var(1)))
    spacing = 2 * erfinv(SWAP_REJECTION) / max(deviation, 1.0)
    for rungs in RUNG_COUNTS:
        powers = np.exp(-spacing * np.arange(rungs))
        if _apart(trial):
            length = trial.stats.shape[-1]
            hot = run.tune_metric(
                replace(hot, powers=powers[-1:]), length // 3, TRIAL_DEPTH
            ).ensemble
            trial = run.tune_metric(hot, length, TRIAL_DEPTH + 1)
        if not _apart(trial):
            break
    own = [np.resize(np.arange(first, chains.ladders, ladders), rungs) for first in range(ladders)]
    step_size = np.full((ladders, rungs), np.median(chains.step_size))
    roots = chains.roots * powers[:, None, None] ** -0.25  # tuning finds the rest
    return Ensemble(chains.position[own, 0], powers, roots, step_size), not _apart(trial)


def _apart(trial: Progress) -> bool:
    return mode_gap(trial.positions[:, 0]) > UNCROSSED_GAP
