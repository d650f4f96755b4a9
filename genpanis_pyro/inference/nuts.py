"""Pyro's NUTS in whitened coordinates, keeping the statistics that ArviZ wants.

Pyro draws the momentum, doubles the trajectory and picks the next state. Only the subtrees are
built here, in NumPy, where tensor overhead would cost half as much again as the physics.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from pyro.infer import NUTS
from pyro.infer.mcmc.nuts import _TreeInfo

from ..kernels.compiled import Kernel

EnergyAndGradient = Callable[[np.ndarray], tuple[float, np.ndarray]]
SITE = "whitened"


class State(NamedTuple):
    position: np.ndarray
    momentum: np.ndarray
    gradient: np.ndarray
    potential: float
    energy: float


class Subtree(NamedTuple):
    first: State  # in the order of building
    last: State
    proposal: State
    momentum_sum: np.ndarray
    log_weight: float
    turning: bool
    diverging: bool
    acceptance_sum: float
    steps: int


class Whitened(Kernel):
    """A potential in the coordinates w of `centre + root @ w`, for a root of the inverse mass."""

    def __init__(self, potential: EnergyAndGradient, centre: np.ndarray, root: np.ndarray) -> None:
        super().__init__()
        self.potential, self.centre, self.root = potential, centre, root

    def unwhiten(self, w: np.ndarray) -> np.ndarray:
        return self.centre + self.root @ w

    def evaluate(self, w: np.ndarray) -> tuple[float, np.ndarray]:
        energy, gradient = self.potential(self.unwhiten(w))
        return energy, gradient @ self.root

    def forward(self, *inputs: np.ndarray) -> Sequence[np.ndarray]:
        energy, gradient = self.evaluate(inputs[0])
        return np.array(energy), gradient

    def backward(self, grad: np.ndarray, *saved: np.ndarray) -> Sequence[np.ndarray]:
        return (grad * saved[0],)


class WhitenedNUTS(NUTS):
    def __init__(
        self, target: Whitened, step_size: float, max_tree_depth: int, rng: np.random.Generator
    ) -> None:
        super().__init__(
            potential_fn=lambda sites: target(sites[SITE]),
            step_size=step_size,
            adapt_step_size=False,
            adapt_mass_matrix=False,
            max_tree_depth=max_tree_depth,
        )
        self.target, self.rng = target, rng
        self.visited: list[State] = []  # by the latest transition
        self._subtrees: list[Subtree] = []
        self._first_energy = math.nan
        self.initial_params = {SITE: torch.zeros(len(target.centre), dtype=torch.float64)}
        self.setup(warmup_steps=0)

    def transition(self, step_size: float) -> tuple[np.ndarray, dict[str, float]]:
        """The next draw, in the model's coordinates, and its statistics."""
        self._adapter.step_size = step_size
        self.visited, self._subtrees = [], []
        w = self.sample(self._z_last)[SITE].numpy()
        steps = sum(tree.steps for tree in self._subtrees)
        chosen = [
            tree.proposal for tree in self._subtrees if np.array_equal(tree.proposal.position, w)
        ]
        return self.target.unwhiten(w), {
            "energy": chosen[0].energy if chosen else self._first_energy,
            "lp": -float(self._potential_energy_last),
            "tree_depth": len(self._subtrees),
            "n_steps": steps,
            "step_size": step_size,
            "acceptance_rate": sum(tree.acceptance_sum for tree in self._subtrees) / steps,
            "diverging": self._subtrees[-1].diverging,
        }

    def _build_tree(
        self,
        z: Any,
        r: Any,
        z_grads: Any,
        log_slice: Any,
        direction: int,
        tree_depth: int,
        energy_current: Any,
    ) -> _TreeInfo:
        self._first_energy = float(energy_current)
        edge = State(z[SITE].numpy(), r[SITE].numpy(), z_grads[SITE].numpy(), math.nan, math.nan)
        with np.errstate(all="ignore"):
            tree = self._subtree(
                edge, self.step_size if direction == 1 else -self.step_size, tree_depth
            )
        self._subtrees.append(tree)

        def site(array: np.ndarray, key: Any = SITE) -> dict[Any, torch.Tensor]:
            return {key: torch.from_numpy(array)}

        def end(state: State) -> tuple[Any, ...]:
            momenta = site(state.momentum), site(state.momentum, (SITE,))
            return site(state.position), *momenta, site(state.gradient)

        left, right = (tree.first, tree.last) if direction == 1 else (tree.last, tree.first)
        potential, weight, acceptance = torch.from_numpy(
            np.array([tree.proposal.potential, tree.log_weight, tree.acceptance_sum])
        )
        proposal = site(tree.proposal.position), potential, site(tree.proposal.gradient)
        totals = site(tree.momentum_sum, (SITE,)), weight, tree.turning, tree.diverging
        return _TreeInfo._make(
            [*end(left), *end(right), *proposal, *totals, acceptance, tree.steps]
        )

    def _subtree(self, edge: State, step: float, depth: int) -> Subtree:
        if depth == 0:
            return self._leapfrog(edge, step)
        old = self._subtree(edge, step, depth - 1)
        if old.turning or old.diverging:
            return old
        new = self._subtree(old.last, step, depth - 1)
        log_weight = float(np.logaddexp(old.log_weight, new.log_weight))
        takes_new = self.rng.random() < math.exp(new.log_weight - log_weight)
        momentum_sum = old.momentum_sum + new.momentum_sum
        span = momentum_sum - (old.first.momentum + new.last.momentum) / 2
        return Subtree(
            first=old.first,
            last=new.last,
            proposal=new.proposal if takes_new else old.proposal,
            momentum_sum=momentum_sum,
            log_weight=log_weight,
            turning=new.turning or old.first.momentum @ span <= 0 or new.last.momentum @ span <= 0,
            diverging=new.diverging,
            acceptance_sum=old.acceptance_sum + new.acceptance_sum,
            steps=old.steps + new.steps,
        )

    def _leapfrog(self, edge: State, step: float) -> Subtree:
        momentum = edge.momentum - step / 2 * edge.gradient
        position = edge.position + step * momentum
        potential, gradient = self.target.evaluate(position)
        momentum -= step / 2 * gradient
        energy = potential + float(momentum @ momentum) / 2
        error = energy - self._first_energy if math.isfinite(energy) else math.inf
        state = State(position, momentum, gradient, potential, energy)
        if error < 5:  # so that warm-up learns only from points that belong to the posterior
            self.visited.append(state)
        diverging = error > self._max_sliced_energy
        return Subtree(
            state, state, state, momentum, -error, False, diverging, math.exp(-max(error, 0)), 1
        )
