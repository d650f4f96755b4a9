"""Independent starts: each chain leaves from its own prior draw as the likelihood is turned up."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..kernels.lanes import LANES
from ..randomness import seeded
from .ensemble import Ensemble, Stretch
from .metric import Metric
from .run import Run

POWERS_PER_E_FOLD, MOST_POWERS = 13, 240
WINDOW, TREE_DEPTH = 8, 4  # powers between updates of the metric; each gets one short transition
SETTLING, SETTLING_DEPTH = 20, 5
SLOW_TRAJECTORY, MOST_DEPTH = 4.0, 6  # its length, in deviations
FIRST_STEP_SIZE = 0.2
PRIOR_DRAWS = 64  # at least, to scale the first metric and the first power
MOST_PRIOR_ROUNDS = 16
BATCH, MOST_BATCHES = 2 * LANES, 4
ALLOWANCE = 20.0  # in log density; chains of one mode differ by up to 15 over so short a stretch


class Stage(NamedTuple):
    """What annealing learned over one window of powers."""

    power: float  # the last
    metric: Metric
    step_size: float
    deviation: float  # of the log-likelihood, times the power


@dataclass(frozen=True)
class Starts:
    """Chains at the full likelihood, which share a metric and nothing else."""

    ensemble: Ensemble
    levels: np.ndarray  # (chain,): the mean log density lately
    log_weights: np.ndarray  # (chain,): annealed importance weights (Neal, 2001)
    discarded: int = 0
    stages: tuple[Stage, ...] = ()

    def shortfall(self) -> np.ndarray:
        """By how much each chain's mode seems to hold less of the posterior than the best, in logs.

        The level ignores a mode's volume, and the weight counts it but is noisy. So a chain falls
        short only as far as it does by both.
        """
        both = np.nan_to_num([self.levels, self.log_weights], nan=-1e300, neginf=-1e300)
        return (both.max(1, keepdims=True) - both).min(0)

    def kept(self, least: int, most: int, allowance: float) -> np.ndarray:
        """The first chains within the `allowance`, and the best others if those are too few."""
        excess = np.maximum(self.shortfall() - allowance, 0)
        return np.argsort(excess, kind="stable")[: np.clip((excess == 0).sum(), least, most)]

    def joined(self, other: "Starts") -> "Starts":
        position, step_size = (
            np.concatenate([getattr(each.ensemble, name) for each in (self, other)])
            for name in ("position", "step_size")
        )
        return Starts(
            replace(self.ensemble, position=position, step_size=step_size),
            np.r_[self.levels, other.levels],
            np.r_[self.log_weights, other.log_weights],
        )


def independent_starts(run: Run, least: int, most: int) -> Starts:
    """Anneal batches of chains until `least` lie in modes that count. None is ever copied."""
    size = -(-most // BATCH) * BATCH if run.in_lanes else most
    starts = anneal(run, size)
    for _ in range(MOST_BATCHES - 1):
        if (starts.shortfall() <= ALLOWANCE).sum() >= least:
            break
        starts = starts.joined(anneal(run, size))
    kept = starts.kept(least, most, ALLOWANCE)
    discarded = int((np.delete(starts.shortfall(), kept) > ALLOWANCE).sum())
    return Starts(
        starts.ensemble.only(kept), starts.levels[kept], starts.log_weights[kept], discarded
    )


def _depth(ensemble: Ensemble) -> int:
    steps = SLOW_TRAJECTORY / np.median(ensemble.step_size)
    return int(np.clip(round(math.log2(steps)), TREE_DEPTH, MOST_DEPTH))


def anneal(run: Run, chains: int, slowness: float = 0.0) -> Starts:
    draws, log_likelihood = np.empty((0, run.potential.size)), np.empty(0)
    for _ in range(MOST_PRIOR_ROUNDS):  # until no chain need share its start
        with seeded(*run.key()):
            more = run.potential.prior_draws(max(PRIOR_DRAWS, 2 * chains))
        draws = np.r_[draws, more]
        log_likelihood = np.r_[log_likelihood, run.potential.log_likelihoods(more)]
        if len(finite := np.flatnonzero(np.isfinite(log_likelihood))) >= chains:
            break
    if not len(finite):
        raise InputError(
            "The posterior density is zero or not finite at every start. Check the readings' "
            "units, and any prior or likelihood of your own."
        )
    # Quantiles, because neither need have a variance.
    scale = np.ptp(np.quantile(draws, [0.16, 0.84], axis=0), axis=0) / 2
    spread = max(np.ptp(np.quantile(log_likelihood[finite], [0.25, 0.75])), 2)
    steps = min(math.ceil(POWERS_PER_E_FOLD * math.log(spread)), MOST_POWERS)
    powers = np.geomspace(1 / spread, 1, steps + 1)

    chosen, step_size = np.resize(finite, chains), np.full((chains, 1), FIRST_STEP_SIZE)
    ensemble = Ensemble(draws[chosen, None], np.ones(1), Metric.diagonal(scale), step_size)
    path, stages, ramps = [log_likelihood[chosen, None]], [], []
    for window in np.array_split(np.arange(steps), -(-steps // WINDOW)):
        count = max(round(slowness * ensemble.metric.deviation_of_fit()), len(window))
        ramp = np.geomspace(powers[window[0]], powers[window[-1] + 1], count + 1)[1:]
        depth = _depth(ensemble) if slowness else TREE_DEPTH
        progress = run.advance(ensemble, Stretch(count, depth, True, run.pools, ramp))
        ramps.append(ramp)
        path.append(progress.stats["log_likelihood"][:, 0])
        metric, _ = run.measure_metric(progress, ramp[-1:])
        ensemble = replace(progress.ensemble, metric=metric)
        deviation = np.ptp(np.quantile(ramp[-1] * path[-1][:, -1], [0.16, 0.84])) / 2
        stages.append(Stage(ramp[-1], metric, np.median(ensemble.step_size), deviation))
    log_weights = np.hstack(path)[:, :-1] @ np.diff(np.concatenate(ramps), prepend=0)
    settled = run.tune_metric(ensemble, SETTLING, SETTLING_DEPTH)
    return Starts(settled.ensemble, settled.levels, log_weights, stages=tuple(stages))
