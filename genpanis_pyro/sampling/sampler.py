"""The sampler from end to end: anneal islands, warm up, and draw until the goal is met."""

import math
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from .. import limits
from ..diagnostics.convergence import Bar, Convergence
from ..diagnostics.posterior import Chains
from ..errors import InputWarning
from ..parallel import one_thread
from .annealing import ISLANDS, Remeasure, annealed, remeasured
from .dynamics import Arrays
from .effort import EVIDENCE_SLOWNESS, Effort
from .ladders import MOST_RUNGS, Ladders, keep_to_their_modes
from .run import Journal, Run, progress_bar
from .stock import PyroChains, warmed_chains

FIRST_DRAWS, LONGEST_SEGMENT = 25, 100  # per chain; the second is the most that a crash loses
LEAST_DRAWS = 100  # per chain, before R-hat is believed
LEAST_GROWTH, MOST_GROWTH = 0.1, 0.5  # of the chains' length, from one check to the next
PATIENCE = 700  # draws, within which a chain that is not frozen has left its place
RESTART_SHARE = 0.25  # of the budget, up to which ladders of frozen chains are lengthened
PYRO_COST = 25  # of a gradient that Pyro's own code takes or uses, as a multiple of ours
STATISTICS = (
    *("lp", "acceptance_rate", "diverging", "n_steps", "step_size", "wall_points"),
    *("energy", "energy_error", "tree_depth", "reached_max_treedepth"),
)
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
    journal: Journal | None = None,
    earlier: Arrays | None = None,
) -> Chains:
    """Sample any Pyro model without arguments. While draws are kept, no chain is copied.

    `earlier` holds "draws" (chain, draw, coordinate) and their statistics, to go on from.
    """
    count = len(earlier["draws"]) if earlier else effort.chains or ISLANDS
    with progress_bar(progress) as bar:
        run = Run(model, seed, bar, journal)
        if slow := not run.recording():
            warnings.warn(SLOW_MODEL, InputWarning, stacklevel=2)
            effort = replace(effort, gradient_cost=max(effort.gradient_cost, PYRO_COST))
        islands = annealed(run, max(count, ISLANDS), effort)
        evidence = islands.evidence() if effort.slowness >= EVIDENCE_SLOWNESS else None
        bar.set_description("Warming up")
        islands = remeasured(run, islands, remeasure, effort)
        islands = islands._replace(position=islands.position[:count])
        left = effort.gradients - run.gradients
        if effort.sampler == "pyro" and not slow:
            left *= effort.gradient_cost / (effort.gradient_cost + PYRO_COST)
        limit = run.gradients + left
        with (
            warmed_chains(run, islands, effort.warmup)
            if effort.sampler == "pyro"
            else nullcontext(Ladders.of(islands).warmed(run, effort.warmup))
        ) as chains:
            if earlier:
                last = earlier["draws"][:, -1:].repeat(len(chains.powers), 1)
                chains = chains._replace(position=last)
            bar.n = 0
            bar.set_description("Sampling")
            chains, kept, stopped_by = _sample(run, chains, effort, limit, earlier)
    return Chains(
        run.potential.constrained(kept["draws"]),
        {name: kept[name] for name in STATISTICS if name in kept},
        stopped_by,
        run.gradients,
        effort.warmup,
        tuple(chains.powers.tolist()),
        modes_joined=not _frozen(kept),
        sampler=effort.sampler,
        island_size=islands.position.shape[1],
        evidence=evidence,
    )


def _sample(
    run: Run, chains: Ladders | PyroChains, effort: Effort, limit: float, kept: Arrays | None
) -> tuple[Ladders | PyroChains, Arrays, str]:
    """The chains at the end, their draws with their statistics, and why there are no more."""
    drawn, passes, affordable = kept["draws"].shape[1] if kept else 0, 0, FIRST_DRAWS
    wanted = max(effort.draws or LEAST_DRAWS, drawn)
    while True:
        while (length := min(wanted - drawn, LONGEST_SEGMENT, affordable)) > 0:
            before = run.gradients
            chains, moved = chains.advance(run, length)
            parts = [kept, moved] if kept else [moved]
            names = [n for n in ("draws", "names", *STATISTICS) if all(n in part for part in parts)]
            kept = {name: np.concatenate([part[name] for part in parts], 1) for name in names}
            drawn += length
            left = (limit - run.gradients) / (run.gradients - before) * length
            affordable = wanted if effort.draws else min(int(left), limits.MAX_DRAWS - drawn)
            run.bar.n = drawn / wanted if effort.draws else run.bar.n
        assert kept
        if effort.draws:
            return chains, kept, "length"
        share = _share_done(run, kept, effort.goal)
        frozen = (share >= 1 or drawn >= PATIENCE) and _frozen(kept)
        if frozen and run.gradients < RESTART_SHARE * limit and len(chains.powers) < MOST_RUNGS:
            assert isinstance(chains, Ladders)
            return _sample(run, chains.doubled().warmed(run, effort.warmup), effort, limit, None)
        # One pass may be luck, among so many checks.
        if (passes := passes + 1 if share >= 1 and not frozen else 0) == 2:
            return chains, kept, "target"
        if affordable <= 0:
            return chains, kept, "budget"
        # Short of the estimate, since that is noisy and a check is cheap.
        wanted = math.ceil(drawn * (1 + np.clip((1 / share - 1) / 2, LEAST_GROWTH, MOST_GROWTH)))


def _frozen(kept: Arrays) -> bool:
    """Only ladders name their chains. So draws of an earlier run, too, are never given up."""
    return "names" in kept and keep_to_their_modes(kept["draws"], kept["names"])


def _share_done(run: Run, kept: Arrays, goal: Bar) -> float:
    """The chains' length as a share of what the goal seems to need. It is shown on the bar too."""
    found = Convergence.of(run.potential.constrained(kept["draws"]), quickly=True)
    share = max(found.share_of(goal), 1e-3)
    run.bar.n = min(share, 1)
    run.status = (
        f"R-hat {found.max_rhat:.3f} (to {goal.max_rhat}), ESS {found.min_ess:.0f} "
        f"(to {goal.min_ess}), {kept['diverging'].sum()} divergent, "
    )
    run.show()
    return share
