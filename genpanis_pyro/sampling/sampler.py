"""Warm up many chains, and sample them until every latent meets the goal."""

import math
import warnings
from collections.abc import Callable

import numpy as np
from tqdm.auto import tqdm

from .. import limits
from ..diagnostics.arviz_compat import rhat_and_ess
from ..diagnostics.convergence import CONVERGED, Bar, scalar_columns
from ..diagnostics.posterior import RUGGED, Chains
from ..errors import InputWarning
from ..kernels.lanes import LANES
from ..parallel import one_thread
from .effort import SLOW_SHARE, Effort
from .ensemble import Ensemble, Stretch
from .run import Journal, Remeasure, Run
from .warmup import Warm, warm_up

MAX_TREE_DEPTH = 7
LADDER_TREE_DEPTH = 6  # the rungs of a ladder wait for each other, and swap between transitions
PILOT_DRAWS = 10  # per chain, which tell what a draw costs
LEAST_DRAWS = 100  # per chain
LEAST_STRETCH = 5
LONGEST_STRETCH, SLOW_STRETCH = 200, 50  # per chain; the most that an interruption loses
RUGGED_DRAWS, MOST_RUGGED_DRAWS = 50, 400  # per chain: before the first check, and in all
OVERTIME = 1.3  # times the budget, for chains that would otherwise just fail to converge
WATCHED = 8  # the worst latents, which must pass before all are judged again
BAR_FORMAT = "{desc}{percentage:3.0f} % |{bar:20}| {elapsed}{postfix}"
SLOW_MODEL = (
    "The chains run one at a time, and tens of times slower, because your prior, likelihood or "
    "objective branches on a tensor's values, calls NumPy, or writes into a tensor of its own. "
    "Use torch.where and torch.cat in their place."
)


@one_thread()
def sample_chains(
    model: Callable[[], None],
    effort: Effort,
    seed: int,
    progress: bool,
    remeasure: Remeasure | None = None,
    start: Ensemble | None = None,
    journal: Journal | None = None,
) -> Chains:
    """`start` stands in for annealing. Once warm-up ends, no chain is dropped, moved or thinned."""
    with tqdm(total=1.0, bar_format=BAR_FORMAT, disable=not progress) as bar:
        run = Run(model, seed, bar, journal, remeasure=remeasure)
        if not run.in_lanes:
            warnings.warn(SLOW_MODEL, InputWarning, stacklevel=2)
        warm = warm_up(run, effort, start)
        bar.set_description("Sampling")
        positions, stats, stopped_by = _sample(run, warm, effort)
    named = {name: stats[name].copy() for name in stats.dtype.names or ()}
    del named["log_likelihood"]
    return Chains(
        run.potential.constrained(positions),
        named | {"reached_max_treedepth": stats["tree_depth"] >= _most_depth(warm)},
        stopped_by,
        run.gradients,
        effort.warmup,
        tuple(warm.ensemble.powers.tolist()),
        warm.discarded,
        warm.joined,
        "lanes" if run.in_lanes else "pyro",
        warm.copied,
    )


def _most_depth(warm: Warm) -> int:
    return MAX_TREE_DEPTH if warm.ensemble.rungs == 1 and not warm.rugged else LADDER_TREE_DEPTH


def _sample(run: Run, warm: Warm, effort: Effort) -> tuple[np.ndarray, np.ndarray, str]:
    ensemble, depth = warm.ensemble, _most_depth(warm)
    longest = LONGEST_STRETCH if run.in_lanes else SLOW_STRETCH
    warmup_cost, pieces = run.gradients, []
    watch = _Watch(CONVERGED if warm.rugged else effort.goal)
    length = min(effort.draws or (RUGGED_DRAWS if warm.rugged else PILOT_DRAWS), longest)
    while True:
        progress = run.advance(ensemble, Stretch(length, depth, kept=True))
        ensemble = progress.ensemble
        pieces.append((progress.positions[:, 0].astype(np.float32), progress.stats[:, 0].copy()))
        positions, stats = (np.concatenate(each, axis=1) for each in zip(*pieces, strict=True))
        drawn = stats.shape[1]
        if effort.draws:
            _show(run, drawn / effort.draws, stats, "")
            if not (length := min(effort.draws - drawn, longest)):
                return positions, stats, "length"
            continue
        length = 0 if warm.rugged else LEAST_DRAWS - drawn
        if length <= 0:
            if watch.passes(scalar_columns(run.potential.constrained(positions))):
                _show(run, 1.0, stats, str(watch))
                return positions, stats, RUGGED if warm.rugged else "target"
            _show(run, watch.share_done, stats, str(watch))
            length = watch.next_length(drawn)
        budget = _budget(run, ensemble, effort)
        per_draw = (run.gradients - warmup_cost) / drawn
        affordable = int((budget - run.gradients) / per_draw)
        if warm.rugged:
            affordable = watch.room(drawn, effort.budget * MOST_RUGGED_DRAWS)
        elif affordable < LEAST_STRETCH:
            spare = (OVERTIME * budget - run.gradients) / per_draw
            lower = _Watch(CONVERGED)
            if not lower.passes(scalar_columns(run.potential.constrained(positions))):
                length, affordable = lower.next_length(drawn), lower.room(drawn, drawn + spare)
        length = min(max(length, LEAST_STRETCH), longest, affordable, limits.MAX_DRAWS - drawn)
        if length < LEAST_STRETCH:
            return positions, stats, RUGGED if warm.rugged else "budget"


def _budget(run: Run, ensemble: Ensemble, effort: Effort) -> float:
    """In gradients. An idle lane takes as long as a busy one."""
    busy = ensemble.step_size.size
    share = busy / (math.ceil(busy / LANES) * LANES) if run.in_lanes else SLOW_SHARE
    return effort.gradients * share


def _show(run: Run, share: float, stats: np.ndarray, state: str) -> None:
    run.bar.n = share
    step_size, divergences = stats["step_size"].mean(), stats["diverging"].sum()
    run.status = f"{state}step {step_size:.2g}, {divergences} divergent, "
    run.show()


class _Watch:
    """Judges the draws so far."""

    def __init__(self, goal: Bar) -> None:
        self.goal, self.worst = goal, np.empty(0, int)
        self.rhat = self.ess = math.nan

    def passes(self, draws: np.ndarray) -> bool:
        if len(self.worst) and not self._judge(draws[..., self.worst])[0]:
            return False
        passed, shares = self._judge(draws)
        self.worst = np.argsort(shares)[:WATCHED]
        return passed

    def next_length(self, drawn: int) -> int:
        """Short of the estimate, since that is noisy and a check is cheap."""
        return int(drawn * np.clip((1 / self.share_done - 1) / 2, 0.08, 0.3))

    def room(self, drawn: int, most: float) -> int:
        """The draws that are left of `most`, if those should reach the goal, and otherwise none."""
        return int(most - drawn) if drawn / self.share_done <= most else 0

    def _judge(self, draws: np.ndarray) -> tuple[bool, np.ndarray]:
        rhat, ess = rhat_and_ess(draws, quickly=True)
        self.rhat, self.ess = rhat.max(), ess.min()
        # R-hat's excess over 1 falls as one over the length, and the ESS grows with it.
        by_rhat = (self.goal.max_rhat - 1) / np.maximum(rhat - 1, 1e-9)
        shares = np.nan_to_num(np.minimum(by_rhat, ess / self.goal.min_ess)).clip(1e-3)
        self.share_done = min(float(shares.min()), 0.99)
        return self.goal.met_by(self.rhat, self.ess), shares

    def __str__(self) -> str:
        goal = self.goal
        return (
            f"R-hat {self.rhat:.3f} (to {goal.max_rhat}), ESS {self.ess:.0f} (to {goal.min_ess}), "
        )
