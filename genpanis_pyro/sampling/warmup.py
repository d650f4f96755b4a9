"""Everything before the kept draws: starts, the metric, the surrogate's error, and tempering."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..kernels.lanes import LANES
from .annealing import Starts, independent_starts
from .effort import Effort
from .ensemble import Ensemble, Progress
from .hidden import climbs, fell, most_lag, search
from .run import Run
from .tempering import LADDERS, PAIRS, Tempering, build_ladders, choose_tempering, close_ladders

SLOW_CHAINS, SLOW_SPARES = 4, 1  # where they run one at a time
FIRST_ERROR_DRAWS, ERROR_DRAWS = 96, 192
TREE_DEPTH = 5
TRIAL_ALLOWANCE = 12.0  # in log density, which the trial measures better than annealing can
SHORTEST_TRIAL = 20  # transitions, below which slow mixing cannot be told from chance

# Shares of `Effort.warmup`. Wide ladders go through the first two again.
SHORT, TRIAL, FINAL = 0.11, 0.4, 0.07


class Warm(NamedTuple):
    ensemble: Ensemble  # ready to sample
    discarded: int  # starts that fell into negligible modes
    joined: bool  # whether the chains were seen to cross between the other modes
    rugged: bool = False
    copied: int = 0  # chains that went on from another's place


def warm_up(run: Run, effort: Effort, start: Ensemble | None) -> Warm:
    usual, spare = (LANES, LANES) if run.in_lanes else (SLOW_CHAINS, SLOW_SPARES)
    least, joined = effort.chains or usual, True
    most = max(least, usual) + spare
    short, long, final = (round(share * effort.warmup) for share in (SHORT, TRIAL, FINAL))

    def measured(progress: Progress, count: int) -> Ensemble:
        run.measure_error(progress, count)
        return progress.ensemble

    run.bar.set_description("Annealing")
    if start is None:
        starts = independent_starts(run, least, most, effort)
    else:
        starts = Starts(start, *np.zeros((2, start.ladders)))
    may_temper = effort.may_temper and long >= SHORTEST_TRIAL and not starts.dear
    run.bar.set_description("Warming up")
    first = run.tune_metric(starts.ensemble, short, TREE_DEPTH)
    chains, hidden, followers = measured(first, FIRST_ERROR_DRAWS), False, 0
    trial = run.tune_metric(chains, short, TREE_DEPTH + starts.dear)
    if not starts.dear:  # or the budget would allow nothing that a longer trial could call for
        former = float(np.median(first.levels))
        if hidden := climbs(trial) or fell(trial, former):
            trial, followers = search(run, trial, former, short, TREE_DEPTH, FIRST_ERROR_DRAWS)
        trial = run.tune_metric(trial.ensemble, long, TREE_DEPTH + 1)
        if climbs(trial) or hidden and most_lag(trial):
            trial, more = search(run, trial, former, short, TREE_DEPTH, FIRST_ERROR_DRAWS)
            followers = max(followers, more)
            trial = run.tune_metric(trial.ensemble, long, TREE_DEPTH + 1)
        if long >= SHORTEST_TRIAL:
            starts = replace(starts, levels=trial.levels)
        trial = trial.only(starts.kept(effort.chains or min(LADDERS, least), most, TRIAL_ALLOWANCE))
    discarded = starts.discarded + starts.ensemble.ladders - trial.ensemble.ladders

    # Among very many coordinates, some always look slow in so short a trial. A sharp feature that
    # had to be searched for slows the chains too, and pairs serve that best.
    may_lengthen = run.pools and not hidden
    # Pairs only bring the goal sooner. At a fixed length they would halve the draws.
    may_pair = run.pools and not (effort.chains or effort.draws or effort.sampler == "pyro")
    rungs, wide = choose_tempering(trial, may_pair, may_lengthen) if may_temper else Tempering()
    if wide:
        run.bar.set_description("Building ladders")
        chains, joined = build_ladders(run, trial, effort.chains or LADDERS)
        chains = run.tune_metric(chains, short, TREE_DEPTH).ensemble
        trial = run.tune_metric(chains, long, TREE_DEPTH + 1)
    chains = measured(trial, ERROR_DRAWS).only(slice(effort.chains))
    chains = run.tune_metric(chains, short, TREE_DEPTH).ensemble
    final *= 1 + (chains.rungs > 1)
    if effort.sampler == "pyro":  # whose trajectories do not bounce, and so need another step
        run.stock = True
        chains = chains.only(slice(effort.chains or SLOW_CHAINS))
        chains = run.tune_step_size(chains, 2 * final, TREE_DEPTH)
        final *= 2
    chains = run.tune_step_size(chains, final, TREE_DEPTH)
    if rungs > 1:
        ladders = PAIRS if rungs == 2 else effort.chains or LADDERS
        chains = close_ladders(chains, trial, ladders, rungs)
        final *= rungs // 2  # fewer ladders tell each rung's step
    chains = run.tune_step_size(chains, final, TREE_DEPTH)
    return Warm(chains, discarded, joined, starts.rugged, followers)
