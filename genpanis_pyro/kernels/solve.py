"""The physics decoder's solve: compiled on the CPU, and in plain torch elsewhere."""

from collections.abc import Sequence

import numpy as np
from torch import Tensor

from ..physics.coarse import FreeNodes, block_solve
from ..physics.stencil import Stencil
from . import banded
from .compiled import Kernel


def solve(stencil: Stencil, load: Tensor, boundary: Tensor, free: FreeNodes) -> Tensor:
    """u (..., n + 1, n + 1) with A u = load on the `free` nodes, and u = boundary on the rest."""
    right = load - stencil.apply(boundary)
    if right.device.type == "cpu":
        return boundary + BandedSolve(free)(*stencil, right)
    return boundary + block_solve(stencil, right, free)


def box_of(free: FreeNodes) -> np.ndarray:
    return np.array([free[0].start, free[0].stop, free[1].start, free[1].stop])


class BandedSolve(Kernel):
    """`block_solve` in Numba, always in float64, with the adjoint method as its gradient."""

    def __init__(self, free: FreeNodes) -> None:
        super().__init__()
        self.box = box_of(free)

    def forward(self, *inputs: np.ndarray) -> Sequence[np.ndarray]:
        east, north, mass, right = map(_stack_of_doubles, inputs)
        networks = [banded.local_network(*s, self.box) for s in zip(east, north, mass, strict=True)]
        factors = [banded.factorise(network) for network in networks]
        u = self._substitute(networks, factors, right)
        result = u.reshape(inputs[-1].shape).astype(inputs[-1].dtype)
        return result, u, np.stack(networks), np.stack(factors)

    def backward(self, grad: np.ndarray, *saved: np.ndarray) -> Sequence[np.ndarray]:
        u, networks, factors = saved
        adjoint = self._substitute(list(networks), list(factors), _stack_of_doubles(grad))
        edges = map(np.stack, zip(*map(banded.edge_gradients, u, adjoint), strict=True))
        return [
            g.reshape(grad.shape[:-2] + g.shape[1:]).astype(grad.dtype) for g in (*edges, adjoint)
        ]

    def _substitute(
        self, networks: list[np.ndarray], factors: list[np.ndarray], right: np.ndarray
    ) -> np.ndarray:
        systems = zip(networks, factors, right, strict=True)
        return np.stack([banded.substitute(*system, self.box) for system in systems])


def _stack_of_doubles(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array, np.float64).reshape(-1, *array.shape[-2:])
