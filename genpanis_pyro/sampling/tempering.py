"""Whether the chains need tempering, and the ladders that they then become."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import erfinv

from ..diagnostics.convergence import mode_gap
from .ensemble import Ensemble, Progress
from .pooling import Bulk
from .run import Run

LADDERS = 4  # R-hat compares ladders, since swaps couple the rungs of one
PAIRS = 8
RUNG_COUNTS = (4, 8, 16)
SWAP_REJECTION, CLOSE_REJECTION = 0.5, 0.25
# Transitions for one independent draw, past which pairs, four close rungs, or wide ones serve.
SLOWEST_PLAIN, SLOWEST_PAIRED, SLOWEST_CLOSE = 3.0, 8.0, 20.0
STIFFNESS = 0.8  # the precision goes about as this power of the likelihood's, since the prior stays
UNCROSSED_GAP = 4.0  # between chains' means, in deviations, at which modes count as separate
TRIAL_DEPTH = 5


class Tempering(NamedTuple):
    close_rungs: int = 1
    wide: bool = False  # `build_ladders` finds how many rungs those need


def choose_tempering(trial: Progress, may_pair: bool, may_lengthen: bool) -> Tempering:
    """What serves best, given a trial of plain chains."""
    slowness = _autocorrelation_time(trial)
    if lie_apart(trial) or may_lengthen and slowness > SLOWEST_CLOSE:
        return Tempering(wide=True)
    if may_lengthen and slowness > SLOWEST_PAIRED:
        return Tempering(RUNG_COUNTS[0])
    if may_pair and trial.ensemble.ladders >= PAIRS and slowness > SLOWEST_PLAIN:
        return Tempering(2)
    return Tempering()


def close_ladders(chains: Ensemble, trial: Progress, ladders: int, rungs: int) -> Ensemble:
    """Their rungs lie so close that the plain chains' tuning serves them all."""
    powers, own = _powers(trial, CLOSE_REJECTION, rungs), _dealt(chains, ladders, rungs)
    stiffness, bulk = powers**STIFFNESS, chains.bulk
    return Ensemble(
        chains.position[own, 0],
        powers,
        chains.metric.at_powers(stiffness),
        chains.step_size[own, 0],
        bulk and Bulk(bulk.centres.repeat(rungs, 0), bulk.precisions * stiffness[:, None, None]),
    )


def build_ladders(run: Run, trial: Progress, ladders: int) -> tuple[Ensemble, bool]:
    """The shortest wide ladders on whose hottest rung the chains cross between their modes, and
    whether there are any."""
    chains = hot = trial.ensemble
    all_powers, length = _powers(trial, SWAP_REJECTION, max(RUNG_COUNTS)), trial.stats.shape[-1]
    for rungs in RUNG_COUNTS:
        powers = all_powers[:rungs]
        if lie_apart(trial):
            hot = replace(hot, powers=powers[-1:])
            hot = run.tune_metric(hot, length // 3, TRIAL_DEPTH).ensemble
            trial = run.tune_metric(hot, length, TRIAL_DEPTH + 1)
        if not lie_apart(trial):
            break
    position = chains.position[_dealt(chains, ladders, rungs), 0]
    step_size = np.full((ladders, rungs), np.median(chains.step_size))
    metric = chains.metric.at_powers(np.sqrt(powers))  # tuning finds the rest
    return Ensemble(position, powers, metric, step_size), not lie_apart(trial)


def _dealt(chains: Ensemble, ladders: int, rungs: int) -> np.ndarray:
    """The chain that each rung starts from. Where they run short, a ladder repeats its own, so the
    ladders stay independent."""
    own = (np.arange(first, chains.ladders, ladders) for first in range(ladders))
    return np.array([np.resize(each, rungs) for each in own])


def _powers(trial: Progress, rejection: float, rungs: int) -> np.ndarray:
    """The log-likelihood's deviation goes as 1 / power, so even swaps need a geometric ladder."""
    deviation = np.sqrt(np.median(trial.stats["log_likelihood"][:, 0].var(1)))
    return np.exp(-2 * erfinv(rejection) / max(deviation, 1.0) * np.arange(rungs))


def _autocorrelation_time(trial: Progress) -> float:
    """That of the slowest coordinate, as the scatter of the half-chains' means implies it."""
    draws = trial.positions[:, 0]
    length = draws.shape[1] // 2
    halves = np.concatenate([draws[:, :length], draws[:, -length:]])
    between, within = halves.mean(1).var(0, ddof=1), halves.var(1, ddof=1).mean(0)
    return float(length * (between / (within + np.finfo(np.float32).tiny)).max(initial=0))


def lie_apart(trial: Progress) -> bool:
    return mode_gap(trial.positions[:, 0]) > UNCROSSED_GAP
