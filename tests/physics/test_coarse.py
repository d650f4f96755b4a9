"""The torch twin of the coarse solve, which a GPU runs, where float32 would not do."""

import numpy as np
import pytest
import torch
from scipy import sparse
from scipy.sparse.linalg import spsolve
from torch.utils._python_dispatch import TorchDispatchMode

from genpanis_pyro.kernels.solve import NetworkSolve
from genpanis_pyro.physics import coarse
from genpanis_pyro.physics.grids import Grid
from genpanis_pyro.physics.problem import Problem
from genpanis_pyro.physics.stencil import Stencil, cell_stencil

CELLS = 16
FREE = Problem("test", (1, 1), (0, 0), "1", "0", (), CELLS).free_nodes(CELLS)
NO_GPU = pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no CUDA device")
DEVICES = ["cpu", pytest.param("cuda", marks=[pytest.mark.cuda, NO_GPU])]
ROUNDING = 1e-6  # a few of float32's, in which the answers are handed back


def island(contrast):
    """In float32, the stencil and load of a good conductor that touches no side."""
    a = 1 + torch.rand(CELLS, CELLS, generator=torch.Generator().manual_seed(0))
    a[4:11, 3:12] *= contrast
    links, mass = cell_stencil(a, torch.zeros_like(a), Grid.of(CELLS))
    return [*links, mass, torch.ones(CELLS + 1, CELLS + 1)]


def twin(east, north, mass, right):
    return coarse.block_solve(Stencil((east, north), mass), right, FREE)


def differentiated(solver, inputs, device="cpu"):
    """u, and the gradient of half its sum of squares in each input."""
    inputs = [each.detach().to(device).requires_grad_() for each in inputs]
    u = solver(*inputs)
    results = u, *torch.autograd.grad(u.square().sum() / 2, inputs)
    assert {each.dtype for each in results} == {torch.float32}
    return [each.numpy(force=True) for each in results]


def by_scipy(inputs):
    """The same in float64, from the incidence matrix and the adjoint equation."""
    east, north, _, right = (each.double().numpy() for each in inputs)
    same = sparse.eye_array(CELLS + 1, format="csr")
    steps = sparse.kron(same, same[1:] - same[:-1]), sparse.kron(same[1:] - same[:-1], same)
    matrix = sum(
        step.T @ sparse.diags_array(links.ravel()) @ step
        for step, links in zip(steps, (east, north), strict=True)
    )
    free, (u, adjoint) = FREE.ravel(), np.zeros((2, right.size))
    matrix = matrix.tocsr()[free][:, free]
    u[free] = spsolve(matrix, right.ravel()[free])
    adjoint[free] = spsolve(matrix, u[free])
    return [u, *(-(step @ u) * (step @ adjoint) for step in steps), -u * adjoint, adjoint]


def errors(found, wanted):
    pairs = zip(found, wanted, strict=True)
    return [np.linalg.norm(a.ravel() - b.ravel()) / np.linalg.norm(b) for a, b in pairs]


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize("contrast", [10, 1e6])
def test_the_twin_agrees_with_the_kernel_and_with_scipy(device, contrast):
    inputs = island(contrast)
    found = differentiated(twin, inputs, device)
    assert max(errors(found, by_scipy(inputs))) < ROUNDING
    assert max(errors(found, differentiated(NetworkSolve(FREE), inputs))) < ROUNDING


class Operations(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.names, self.dtypes = set(), set()

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **kwargs or {})
        self.names.add(function.overloadpacket.__name__)
        self.dtypes.add(getattr(result, "dtype", None))
        return result


def test_apples_gpus_are_asked_for_no_float64(monkeypatch):
    on_mps, inputs = coarse.solving_dtype(torch.device("mps")), island(10)
    monkeypatch.setattr(coarse, "solving_dtype", lambda _: on_mps)
    with Operations() as seen:
        u = twin(*inputs)
    assert torch.float64 not in seen.dtypes
    assert errors([u.numpy()], by_scipy(inputs)[:1])[0] < 1e-4  # float32's, times cond(A)


def test_the_twin_reads_nothing_back_and_sends_nothing():
    inputs = [each.requires_grad_() for each in island(10)]
    with Operations() as seen:
        twin(*inputs).sum().backward()
    assert "linalg_inv_ex" in seen.names
    assert not seen.names & {"_linalg_check_errors", "_local_scalar_dense", "lift_fresh"}
