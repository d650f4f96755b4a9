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
from ..errors import InputError
from ..parallel import Map, workers
from ..randomness import seeded
from .chain import Chain, Progress, Stretch, advance
from .potential import Potential
from .results import Chains

FindStart = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

GRADIENT_BUDGET = 140_000  # counted in gradients, not seconds, so that a seed repeats its draws
DEFAULT_WARMUP = 150
LEAST_STARTS, LEAST_POPULATION = 24, 8
FIRST_ROUND = 400  # draws, over all chains
MAX_TREE_DEPTH = 8
START, WARM_UP, SAMPLE, CULL = range(20, 24)  # keep the random streams apart

# Share of the warm-up, tree depth, what the metric learns from, and how far above the best
# chain's free energy another may lie afterwards. The allowance shrinks as the estimates settle.
WINDOWS = (
    (0.08, 5, "gradients", 40.0),
    (0.17, 6, "gradients", 20.0),
    (0.25, 6, "both", 10.0),
    (0.35, 7, "both", 10.0),
    (0.15, MAX_TREE_DEPTH, "", math.inf),
)
START_ALLOWANCE = 60.0


@dataclass(frozen=True)
class Effort:
    chains: int = 4
    draws: int | None = None  # per chain; None means until converged
    warmup: int = DEFAULT_WARMUP
    budget: float = 1.0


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

    A mode's mass is about exp(-free energy), where the free energy is its mean potential less the
    log of its volume. That estimate is too rough to rank modes of like mass, so those count alike,
    and keep the weight with which the searches found them.
    """
    free_energy = np.array([c.level - np.linalg.slogdet(c.root)[1] for c in chains])
    if not np.isfinite(free_energy).any():
        raise InputError(
            "The posterior density is zero or not finite at every start. Check the readings' "
            "units, and any prior or likelihood of your own."
        )
    best = free_energy[np.isfinite(free_energy)].min()
    kept = [c for c, f in zip(chains, free_energy, strict=True) if best <= f <= best + allowance]
    return [kept[index % len(kept)] for index in range(count)]


class _Run:
    def __init__(
        self, potential: Potential, run: Map, effort: Effort, seed: int, bar: tqdm
    ) -> None:
        self.potential, self.run, self.effort, self.seed, self.bar = (
            potential,
            run,
            effort,
            seed,
            bar,
        )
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
                if DEBUG:
                    print(
                        [
                            f"{c.level:.0f}/{c.level - np.linalg.slogdet(c.root)[1]:.0f}/{c.step_size:.2f}"
                            for c in chains
                        ],
                        self.gradients,
                    )
            chains = plausible(
                chains, self.population if number < 2 else self.effort.chains, allowance
            )
        return chains

    def sample(self, chains: list[Chain]) -> Chains:
        self.bar.set_description("Sampling")
        effort, warmup_cost, stopped_by = self.effort, self.gradients, ""
        rounds: list[list[Progress]] = []
        drawn, length = (
            0,
            min(max(FIRST_ROUND // effort.chains, 25), effort.draws or limits.MAX_DRAWS),
        )
        while not stopped_by:
            rounds.append(
                self._advance(chains, Stretch(length, MAX_TREE_DEPTH), SAMPLE, len(rounds))
            )
            chains, drawn = [done.chain for done in rounds[-1]], drawn + length
            positions = _joined([[done.positions for done in each] for each in rounds])
            sites = self.potential.constrained(positions)
            length = max(drawn // 3, 25)
            if effort.draws:
                length = min(length, effort.draws - drawn)
                stopped_by = "" if length else "length"
            elif self._converged(sites.values()):
                stopped_by = "target"
            else:
                left = effort.budget * GRADIENT_BUDGET - self.gradients
                affordable = int(left * drawn / (self.gradients - warmup_cost))
                length = min(length, affordable, limits.MAX_DRAWS - drawn)
                stopped_by = "" if length >= 10 else "budget"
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
        if DEBUG:
            print(draws.shape, f"{rhat:.2f} {ess:.0f}", self.gradients)
        return meets_target(rhat, ess)


def _joined(rounds: list[list[np.ndarray]]) -> np.ndarray:
    """(round, chain, draw, ...) to (chain, draw, ...)."""
    return np.concatenate([np.stack(each) for each in rounds], axis=1)


DEBUG = False
