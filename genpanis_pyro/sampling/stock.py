"""Pyro's own NUTS, from the islands' chains and with their metric, on every core.

Pyro's NUTS is plain Python, which threads cannot share. So the other cores get processes.
"""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import loky
import numpy as np
import pyro
import torch
from pyro.infer import NUTS
from torch import Tensor

from ..kernels.compiled import ArrayFunction
from ..parallel import cores, one_thread
from ..randomness import seeded
from .annealing import Islands
from .dynamics import Arrays, tuned
from .metric import Metric, to_forces, to_moves
from .potential import Potential
from .run import Key, Run

SITE = "whitened"
MAX_TREE_DEPTH = 7
TUNINGS, TUNING_SHARE = 3, 0.1  # rounds that tune the step size, and each one's share of warm-up

_in_this_worker: list[Potential] = []


class NotingNUTS(NUTS):
    """`NUTS.sample` makes every transition. This class only gives it the metric, as a change of
    coordinates about the chain's start, and notes the statistics that Pyro does not keep."""

    def __init__(
        self, densities: ArrayFunction, start: np.ndarray, metric: Metric, step_size: float
    ) -> None:
        fixed = {"adapt_step_size": False, "adapt_mass_matrix": False}
        super().__init__(None, self._energy, step_size, max_tree_depth=MAX_TREE_DEPTH, **fixed)
        self._densities, self._start = densities, start
        self._root = metric.root(np.ones(1))
        self.initial_params = {SITE: torch.zeros(len(start), dtype=torch.float64)}

    @torch.enable_grad()
    def run(self, draws: int) -> Iterator[dict[str, Any]]:
        """Each draw, and its statistics under ArviZ's names."""
        self.setup(warmup_steps=0)
        for _ in range(draws):
            self._leaves: list[tuple[Any, float]] = []
            w = self.sample(self.initial_params)[SITE].detach()
            leaves, steps = [leaf for leaf, _ in self._leaves], len(self._leaves)
            drawn = [leaf.weight for leaf in leaves if torch.equal(leaf.z_proposal[SITE], w)]
            error = -float(drawn[0]) if drawn else 0.0
            position, prior, likelihood, *_ = self._at(w)
            yield {
                "draws": position,
                "lp": prior + likelihood,
                "log_likelihood": likelihood,
                "energy": self._leaves[0][1] + error,
                "energy_error": error,
                "n_steps": steps,
                "tree_depth": steps.bit_length(),
                "reached_max_treedepth": steps.bit_length() >= MAX_TREE_DEPTH,
                "acceptance_rate": np.mean([float(leaf.sum_accept_probs) for leaf in leaves]),
                "diverging": bool(leaves[-1].diverging),
                "step_size": self.step_size,
            }

    def _at(self, w: Tensor) -> list[np.ndarray]:
        moves = to_moves(self._root, np.append(w.numpy(force=True), 0)[None])
        position = (self._start + moves[:, :-1]).astype("f4")
        return [each[0] for each in (position, *self._densities(position))]

    def _energy(self, sites: dict[str, Tensor]) -> Tensor:
        _, prior, likelihood, *gradients = self._at(w := sites[SITE])
        force = to_forces(self._root, np.append(np.add(*gradients), 0.0)[None])[0, :-1]
        # The first term is zero, and hands the known gradient to autograd.
        return (w.detach() - w) @ torch.from_numpy(force) - (float(prior) + float(likelihood))

    def _build_basetree(self, *arguments: Any) -> Any:
        """Note each leaf of the tree, with the energy at which its trajectory began."""
        self._leaves.append((super()._build_basetree(*arguments), float(arguments[-1])))
        return self._leaves[-1][0]


class PyroChains(NamedTuple):
    """One chain of Pyro's NUTS from each island."""

    position: np.ndarray  # (chain, 1, coordinate), as if each were a ladder of one rung
    step_size: float
    metric: Metric
    helpers: Callable[[], Any]  # gives the pool of other processes, once they are ready
    powers: np.ndarray = np.ones(1)

    def advance(self, run: Run, draws: int) -> tuple["PyroChains", Arrays]:
        """Make so many draws with each chain. Which process runs one does not alter them."""

        def compute(key: Key) -> Arrays:
            tasks = [
                (run.trusted, start, self.metric, self.step_size, draws, (*key, number))
                for number, start in enumerate(self.position[:, 0].astype("f4"))
            ]
            pool = self.helpers()
            away = {
                number: pool.submit(_chain, None, *task)
                for number, task in enumerate(tasks)
                if pool and number % cores()
            }
            done = {
                n: _chain(run.potential, *task) for n, task in enumerate(tasks) if n not in away
            }
            chains = [done.get(number) or away[number].result() for number in range(len(tasks))]
            joined = {name: np.stack([chain[name] for chain in chains]) for name in chains[0]}
            return joined | {"cost": np.sum(joined["n_steps"] + 1)}

        moved = run.advance(compute)
        return self._replace(position=moved["draws"][:, -1:]), moved


@contextmanager
def warmed_chains(run: Run, islands: Islands, warmup: int) -> Iterator[PyroChains]:
    """Chains whose step size has been tuned. Their helpers last as long as the block."""
    with _helpers(run.potential.model, min(len(islands.position), cores()) - 1) as helpers:
        chains = PyroChains(islands.position[:, :1], islands.step_size, islands.metric, helpers)
        for done in range(min(TUNINGS, warmup)):
            chains, moved = chains.advance(run, max(round(TUNING_SHARE * warmup), 1))
            step_size = tuned(chains.step_size, moved["acceptance_rate"].mean(), 1 / (1 + done))
            chains = chains._replace(step_size=step_size)
        yield chains


@one_thread()
def _chain(
    potential: Potential | None,
    trusted: bool,
    start: np.ndarray,
    metric: Metric,
    step_size: float,
    draws: int,
    key: Key,
) -> Arrays:
    potential = potential or _in_this_worker[0]
    densities = (potential.batched(1) if trusted else None) or potential.unbatched
    with seeded(*key):
        rows = list(NotingNUTS(densities, start, metric, step_size).run(draws))
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


@contextmanager
def _helpers(model: Callable[[], None], count: int) -> Iterator[Callable[[], Any]]:
    """Start processes that hold the model. Until they do, or if they never can, as with a model
    that cannot be copied, the calling process runs every chain."""
    state = model, pyro.get_param_store().get_state(), torch.get_default_dtype()
    pool = loky.ProcessPoolExecutor(max(count, 1), initializer=_take_model, initargs=state)
    ready = None
    try:
        with suppress(Exception):  # a user's functions may hold anything
            ready = pool.submit(int) if count else None
        yield lambda: pool if ready and ready.done() and not ready.exception() else None
    finally:
        pool.shutdown(kill_workers=True)


def _take_model(model: Callable[[], None], parameters: Any, dtype: torch.dtype) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the calling process answers Ctrl-C
    pyro.get_param_store().set_state(parameters)
    torch.set_default_dtype(dtype)
    _in_this_worker.append(Potential(model))
