"""Several NUTS chains on all cores: many starts, a warm-up, and sampling until converged."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from tqdm.auto import tqdm

from .. import limits
from ..diagnostics.arviz_compat import load_arviz
from ..diagnostics.convergence import meets_target, worst_rhat_and_ess
from ..diagnostics.posterior import Chains
from ..errors import InputError
from ..parallel import Map, workers
from ..randomness import seeded
from .chain import Chain, Progress, Stretch, advance
from .potential import Potential

FindStart = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

GRADIENT_BUDGET = 160_000  # counted in gradients, not seconds, so that a seed repeats its draws
DEFAULT_WARMUP = 150
LEAST_STARTS, LEAST_POPULATION = 24, 8
PILOT_DRAWS = 10  # per chain, which tell what a draw costs
LEAST_DRAWS = 400  # over all chains, before convergence is first judged
MAX_TREE_DEPTH = 7
START, WARM_UP, SAMPLE, CULL = range(20, 24)  # keep the random streams apart

# Share of the warm-up, tree depth, what the metric learns from, and how far above the best
# chain another may lie afterwards. The allowance shrinks as the estimates settle.
WINDOWS = (
    (0.08, 4, "gradients", 40.0),
    (0.15, 5, "gradients", 20.0),
    (0.22, 5, "both", 12.0),
    (0.35, 6, "both", 10.0),
    (0.20, 6, "", math.inf),
)
START_ALLOWANCE = 60.0


@dataclass(frozen=True)
class Effort:
    chains: int = 4
    draws: int | None = None  # per chain; None means until converged
    warmup: int = DEFAULT_WARMUP
    budget: float = 1.0  # a multiple of `usual_gradients`
    usual_gradients: int = GRADIENT_BUDGET


def sample_chains(
    potential: Potential, find_start: FindStart, effort: Effort, seed: int, progress: bool
) -> Chains:
    """`find_start` takes a prior draw of z, and returns a z and a root of its covariance."""
    with (
        workers(partial(_work, potential, find_start), max(effort.chains, LEAST_POPULATION)) as run,
        tqdm(
            desc="Finding starts", unit=" gradients", unit_scale=True, disable=not progress
        ) as bar,
    ):
        sampler = _Run(potential, run, effort, seed, bar)
        return sampler.sample(sampler.warm_up(sampler.starts()))


def _work(potential: Potential, find_start: FindStart, task: tuple[Any, ...]) -> Chain | Progress:
    if isinstance(task[0], Chain):
        return advance(potential, *task)
    with seeded(*task):
        # z is the first site. The others start from their priors, with short steps.
        position, latents = potential.prior_draw(), potential.shapes["z"].numel()
        z = potential.constrained(position)["z"]
        found, root = find_start(z.astype(float))
        position, root = potential.with_z(position, found, root)
    root = block_diag(root, 0.2 * np.eye(potential.size - latents))
    return Chain(position, root, level=potential(position)[0])


def plausible(chains: list[Chain], count: int, allowance: float) -> list[Chain]:
    """`count` chains from those whose modes hold a share of the posterior worth counting.

    A mode's mass is about exp(-free energy): its mean potential, less the log of its volume. The
    volume is known only roughly, so a mode is passed over only if it falls short with and without
    it. The others count alike, and so keep the weight with which the searches found them.
    """
    finite = [chain for chain in chains if math.isfinite(chain.level)]
    if not finite:
        raise InputError(
            "The posterior density is zero or not finite at every start. Check the readings' "
            "units, and any prior or likelihood of your own."
        )
    level = np.array([chain.level for chain in finite])
    free_energy = level - [np.linalg.slogdet(chain.root)[1] for chain in finite]
    shortfall = np.minimum(level - level.min(), free_energy - free_energy.min())
    kept = [chain for chain, short in zip(finite, shortfall, strict=True) if short <= allowance]
    return [kept[index % len(kept)] for index in range(count)]


class _Run:
    def __init__(
        self, potential: Potential, run: Map, effort: Effort, seed: int, bar: tqdm
    ) -> None:
        self.potential, self.run, self.effort = potential, run, effort
        self.seed, self.bar = seed, bar
        self.population, self.gradients = max(effort.chains, LEAST_POPULATION), 0

    def starts(self) -> list[Chain]:
        count = max(LEAST_STARTS, 2 * self.effort.chains)
        searches = self.run((self.seed, START, index) for index in range(count))
        load_arviz()  # a slow import, done while the workers search
        return plausible(list(searches), self.population, START_ALLOWANCE)

    def warm_up(self, chains: list[Chain]) -> list[Chain]:
        self.bar.set_description("Warming up")
        ends = np.round(np.cumsum([0] + [window[0] for window in WINDOWS]) * self.effort.warmup)
        for number, (length, window) in enumerate(zip(np.diff(ends), WINDOWS, strict=True)):
            _, depth, metric, allowance = window
            if length:
                stretch = Stretch(int(length), depth, tunes_step=True, tunes_metric=metric)
                chains = [done.chain for done in self._advance(chains, stretch, WARM_UP, number)]
            chains = plausible(
                chains, self.population if number < 1 else self.effort.chains, allowance
            )
        return chains

    def sample(self, chains: list[Chain]) -> Chains:
        self.bar.set_description("Sampling")
        effort, warmup_cost, stopped_by = self.effort, self.gradients, ""
        rounds: list[list[Progress]] = []
        drawn, length = 0, min(PILOT_DRAWS, effort.draws or PILOT_DRAWS)
        while not stopped_by:
            rounds.append(
                self._advance(chains, Stretch(length, MAX_TREE_DEPTH), SAMPLE, len(rounds))
            )
            chains, drawn = [done.chain for done in rounds[-1]], drawn + length
            positions = _joined([[done.positions for done in each] for each in rounds])
            sites = self.potential.constrained(positions)
            length = max(drawn // 4, 25, LEAST_DRAWS // effort.chains - drawn)
            if effort.draws:
                length = min(length, effort.draws - drawn)
                stopped_by = "" if length else "length"
            elif drawn > PILOT_DRAWS and self._converged(sites.values()):
                stopped_by = "target"
            else:
                left = effort.budget * effort.usual_gradients - self.gradients
                affordable = int(left * drawn / (self.gradients - warmup_cost))
                length = min(length, affordable, limits.MAX_DRAWS - drawn)
                stopped_by = "" if length >= 5 else "budget"
        stats = {
            name: _joined([[done.stats[name] for done in each] for each in rounds])
            for name in rounds[0][0].stats
        }
        return Chains(sites, stats, stopped_by, self.gradients, effort.warmup)

    def _advance(self, chains: list[Chain], stretch: Stretch, *key: int) -> list[Progress]:
        results = []
        for done in self.run(
            (chain, stretch, (self.seed, *key, i)) for i, chain in enumerate(chains)
        ):
            results.append(done)
            self.gradients += int(done.stats["n_steps"].sum())
            self.bar.update(self.gradients - self.bar.n)
        return results

    def _converged(self, sites: Iterable[np.ndarray]) -> bool:
        draws = np.concatenate([site.reshape(*site.shape[:2], -1) for site in sites], axis=2)
        rhat, ess = worst_rhat_and_ess(draws)
        self.bar.set_postfix_str(f"R-hat {rhat:.2f}, ESS {ess:.0f}")
        return meets_target(rhat, ess)


def _joined(rounds: list[list[np.ndarray]]) -> np.ndarray:
    """(round, chain, draw, ...) to (chain, draw, ...)."""
    return np.concatenate([np.stack(each) for each in rounds], axis=1)
