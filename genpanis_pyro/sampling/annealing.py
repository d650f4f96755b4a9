"""Independent starts: each chain leaves from its own prior draw as the likelihood is turned up."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..kernels.lanes import LANES
from ..randomness import seeded
from .effort import Effort
from .ensemble import Ensemble, Stretch
from .metric import Metric
from .run import Run

POWERS_PER_E_FOLD, MOST_POWERS = 13, 240
WINDOW, TREE_DEPTH = 8, 4  # powers between updates of the metric; each gets one short transition
PROBE_COST = 4  # in gradients, of one probe of the curvature; probes get half the time at most
SETTLING, SETTLING_DEPTH = 20, 5
SLOW_WINDOW, LAST_SLOW = 32, 0.5  # its transitions; and the power by which all modes are chosen
STIFF_STEP, EASY_STEP = 0.04, 0.06  # under which a posterior turns stiff, and over which it eases
WIDE_FIT = 6.0  # a deviation of the log-likelihood, as where the readings fix 72 directions
SLOW_TRAJECTORY, MOST_DEPTH = 4.0, 6  # its length, in deviations
FIRST_STEP_SIZE = 0.2
PRIOR_DRAWS = 64  # at least, to scale the first metric and the first power
MOST_PRIOR_ROUNDS = 16
LEAST_MEASURED, ERROR_DRAWS = 0.01, 96  # the power from which the surrogate's error matters
BATCH, MOST_BATCHES = 2 * LANES, 4
ALLOWANCE = 20.0  # in log density; chains of one mode differ by up to 15 over so short a stretch
CLIMB = 100.0  # a gap in log density that is far beyond chance
USUAL_SIZE, CHANCE_POWER = 128, 0.75  # up to so many coordinates, the allowances hold as they stand
RUGGED_SHARE = 0.75  # of the chains, that are kept where each has a mode of its own
DEAR = 0.15  # the share of the budget past which one batch leaves too little for ladders


class Stage(NamedTuple):
    """What annealing learned over one window of powers."""

    power: float  # the last
    metric: Metric
    step_size: float
    deviation: float  # of the log-likelihood, times the power
    slow: bool


@dataclass(frozen=True)
class Starts:
    """Chains at the full likelihood, which share a metric and nothing else."""

    ensemble: Ensemble
    levels: np.ndarray  # (chain,): the mean log density lately
    log_weights: np.ndarray  # (chain,): annealed importance weights (Neal, 2001)
    discarded: int = 0
    stages: tuple[Stage, ...] = ()
    dear: bool = False  # so that the budget allows no ladders
    rugged: bool = False  # dear, and with many modes or short steps

    def shortfall(self) -> np.ndarray:
        """By how much each chain's mode seems to hold less of the posterior than the best, in logs.

        The level ignores a mode's volume, and the weight counts it but is noisy. So a chain falls
        short only as far as it does by both, unless its level is lower than any volume explains.
        Among many coordinates both vary more, and more slowly, and so count for less.
        """
        both = np.nan_to_num([self.levels, self.log_weights], nan=-1e300, neginf=-1e300)
        by_level, by_weight = both.max(1, keepdims=True) - both
        chance = max(self.ensemble.position.shape[-1] / USUAL_SIZE, 1) ** CHANCE_POWER
        return np.clip(by_weight, by_level - CLIMB, by_level) / chance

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


def independent_starts(run: Run, least: int, most: int, effort: Effort) -> Starts:
    """Anneal batches of chains until `least` lie in modes that count. None is ever copied."""
    size = -(-most // BATCH) * BATCH if run.in_lanes else most
    starts = first = anneal(run, size, effort.budget)
    slow = any(stage.slow for stage in first.stages)
    stiff = np.median([stage.step_size for stage in first.stages]) < EASY_STEP
    dear = slow and run.gradients > DEAR * effort.gradients
    if slow and not stiff and (starts.shortfall() <= ALLOWANCE).sum() < least:
        # The error was measured anew a moment ago, so they may just not have arrived.
        settled = run.tune_metric(starts.ensemble, 2 * SETTLING, SETTLING_DEPTH)
        starts = replace(starts, ensemble=settled.ensemble, levels=settled.levels)
    for _ in range(MOST_BATCHES - 1):
        if slow or (starts.shortfall() <= ALLOWANCE).sum() >= least:
            break
        starts = starts.joined(anneal(run, size, effort.budget))
    shortfall, allowance = starts.shortfall(), ALLOWANCE
    if rugged := bool(dear and (stiff or (shortfall <= ALLOWANCE).sum() < least)):
        # The best of so few chains is one mode among countless like it, and would be far too sure.
        allowance = max(ALLOWANCE, float(np.quantile(shortfall, RUGGED_SHARE)))
    kept = starts.kept(least, len(shortfall) if rugged else most, allowance)
    discarded = int((np.delete(shortfall, kept) > allowance).sum())
    chains = starts.ensemble.only(kept)
    levels, log_weights = starts.levels[kept], starts.log_weights[kept]
    return Starts(chains, levels, log_weights, discarded, dear=dear, rugged=rugged)


def _depth(ensemble: Ensemble) -> int:
    steps = SLOW_TRAJECTORY / np.median(ensemble.step_size)
    return int(np.clip(round(math.log2(steps)), TREE_DEPTH, MOST_DEPTH))


def anneal(run: Run, chains: int, slowness: float = 0.0) -> Starts:
    """`slowness` multiplies the transitions of a window that needs more than the usual few."""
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
    path, stages, ramps, due = [log_likelihood[chosen, None]], [], [], 0
    stiff, jumps = False, np.zeros(chains)  # of the log weights, where the error is measured anew
    for window in np.array_split(np.arange(steps), -(-steps // WINDOW)):
        stiff = bool(np.median(ensemble.step_size) < (EASY_STEP if stiff else STIFF_STEP))
        hard = stiff or ensemble.metric.deviation_of_fit() > WIDE_FIT
        count, depth = len(window), TREE_DEPTH
        if slow := bool(slowness and hard and run.in_lanes and powers[window[0]] < LAST_SLOW):
            count, depth = max(round(slowness * SLOW_WINDOW), count), _depth(ensemble)
        ramp = np.geomspace(powers[window[0]], powers[window[-1] + 1], count + 1)[1:]
        progress = run.advance(ensemble, Stretch(count, depth, True, run.pools, ramp))
        ramps.append(ramp)
        path.append(progress.stats["log_likelihood"][:, 0])
        if run.pools or run.gradients >= due or window[-1] == steps - 1:
            before = run.gradients
            metric, _ = run.measure_metric(progress, ramp[-1:])
            due = run.gradients + PROBE_COST * (run.gradients - before)
        else:
            metric = ensemble.metric.at_powers(ramp[-1:] / powers[window[0]])
        ensemble = replace(progress.ensemble, metric=metric)
        deviation = np.ptp(np.quantile(ramp[-1] * path[-1][:, -1], [0.16, 0.84])) / 2
        stages.append(Stage(ramp[-1], metric, np.median(ensemble.step_size), deviation, slow))
        if slow and ramp[-1] >= LEAST_MEASURED:
            run.measure_error(progress, ERROR_DRAWS)
            after = run.potential.log_likelihoods(ensemble.position[:, 0])
            jumps, path[-1] = (
                jumps + ramp[-1] * (after - path[-1][:, -1]),
                np.c_[path[-1][:, :-1], after],
            )
    log_weights = jumps + np.hstack(path)[:, :-1] @ np.diff(np.concatenate(ramps), prepend=0)
    settled = run.tune_metric(ensemble, SETTLING, SETTLING_DEPTH)
    return Starts(settled.ensemble, settled.levels, log_weights, stages=tuple(stages))
