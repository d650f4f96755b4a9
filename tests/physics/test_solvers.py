import numpy as np
import pytest
import torch

from genpanis_pyro import InputError
from genpanis_pyro.kernels.solve import NetworkSolve, solve
from genpanis_pyro.physics import coarse
from genpanis_pyro.physics.fine import solve_fine
from genpanis_pyro.physics.problem import Problem
from genpanis_pyro.physics.stencil import Stencil, pixel_stencil, triangle_stencil
from genpanis_pyro.physics.symmetry import all_symmetries, transform

SIDES = [(), ("left",), ("bottom", "top"), ("left", "right", "top")]


def problem_of(cells, a=(0.1, 1.0), r=(0.0, 0.0), source="100", boundary="0", no_flux=()):
    return Problem("test", a, r, source, boundary, no_flux, cells)


def solve_differentiably(problem, phase):
    cells = len(phase)
    stencil = pixel_stencil(problem, torch.tensor(phase), torch.float64)
    load, boundary = (torch.tensor(f(cells)) for f in (problem.load, problem.boundary_values))
    return solve(stencil, load, boundary, problem.free_nodes(cells)).numpy()


def random_stencil(cells, *batch):
    generator = torch.Generator().manual_seed(cells)
    shapes = (cells + 1, cells), (cells, cells + 1), (cells + 1, cells + 1), (cells + 1, cells + 1)
    return [
        (
            0.1 + torch.rand(*batch, *shape, generator=generator, dtype=torch.float64)
        ).requires_grad_()
        for shape in shapes
    ]


@pytest.mark.parametrize("solver", [solve_fine, solve_differentiably])
@pytest.mark.parametrize("r", [0.0, -5.0, -30.0], ids=["diffusion", "helmholtz", "indefinite"])
@pytest.mark.parametrize("no_flux", [(), ("left", "right")])
def test_second_order_convergence_to_a_manufactured_solution(solver, r, no_flux):
    errors = []
    for cells in (16, 32, 64):
        exact = "cos(pi*x)*exp(y)"
        problem = problem_of(cells, (2, 2), (r, r), f"(2*(pi^2 - 1) + {r})*{exact}", exact, no_flux)
        line = np.linspace(0, 1, cells + 1)
        u = solver(problem, np.zeros((cells, cells), np.uint8))
        errors.append(np.abs(u - np.cos(np.pi * line) * np.exp(line[:, None])).max())
    assert -np.diff(np.log2(errors)) == pytest.approx([2, 2], abs=0.1)


@pytest.mark.parametrize("solver", [solve_fine, solve_differentiably])
def test_layers_in_series_carry_one_flux(solver):
    phase = np.tile(np.arange(8) >= 4, (8, 1)).astype(np.uint8)
    u = solver(problem_of(8, source="0", boundary="11*x", no_flux=("bottom", "top")), phase)
    assert u == pytest.approx(np.tile(np.interp(np.arange(9), [0, 4, 8], [0, 10, 11]), (9, 1)))


def test_past_the_first_resonance_both_solvers_agree():
    problem = problem_of(32, (1, 1), (-45.0, -1.0), "0", "1")
    phase = (np.random.default_rng(0).random((32, 32)) < 0.1).astype(np.uint8)
    u = solve_fine(problem, phase)
    assert u.min() < 0
    assert solve_differentiably(problem, phase) == pytest.approx(u, abs=1e-8)


def test_a_resonance_is_refused():
    eigenvalue = 8 * 16**2 * np.sin(np.pi / 32) ** 2
    with pytest.raises(InputError, match="resonance"):
        solve_fine(problem_of(16, (1, 1), (-eigenvalue, 0), "0", "1"), np.zeros((16, 16), np.uint8))


@pytest.mark.parametrize("no_flux", SIDES)
def test_coarse_solve_passes_gradcheck_in_every_input(no_flux):
    problem = problem_of(4, no_flux=no_flux)
    boundary = torch.linspace(1, 2, 25, dtype=torch.float64).reshape(5, 5).requires_grad_()

    def solved(east, north, mass, load, boundary):
        return solve(Stencil((east, north), mass), load, boundary, problem.free_nodes(4))

    assert torch.autograd.gradcheck(solved, [*random_stencil(4), boundary])


@pytest.mark.parametrize("cells", [2, 5, 16, 33])
@pytest.mark.parametrize("no_flux", SIDES)
def test_kernel_and_torch_twin_agree_in_value_and_gradient(cells, no_flux):
    free, inputs = problem_of(cells, no_flux=no_flux).free_nodes(cells), random_stencil(cells, 2)
    fast = NetworkSolve(free)(*inputs)
    plain = coarse.block_solve(Stencil(tuple(inputs[:2]), inputs[2]), inputs[3], free)
    torch.testing.assert_close(fast, plain)
    gradients = [torch.autograd.grad(u.square().sum(), inputs) for u in (fast, plain)]
    torch.testing.assert_close(*gradients)


@pytest.mark.parametrize(("boundary", "count"), [("0", 8), ("5*(x+y)", 2), ("x + 2*y", 1)])
def test_symmetries_are_those_that_carry_solutions_to_solutions(boundary, count):
    problem = problem_of(8, boundary=boundary)
    phase = np.random.default_rng(0).integers(2, size=(8, 8), dtype=np.uint8)
    u = solve_fine(problem, phase)
    valid = [
        s
        for s in all_symmetries(2)
        if np.allclose(solve_fine(problem, transform(phase, s)), transform(u, s))
    ]
    assert problem.symmetries() == valid
    assert len(valid) == count


def test_cubic_lift_is_exact_for_parabolas():
    nodes, fine = (torch.linspace(0, 1, n + 1, dtype=torch.float64) for n in (4, 16))
    lift = torch.from_numpy(coarse.cubic_lift(4, 16))
    torch.testing.assert_close(lift @ (nodes - 0.3) ** 2, (fine - 0.3) ** 2)


def test_the_triangles_operator_is_that_of_linear_elements():
    rng = np.random.default_rng(0)
    (below, above, r), u = rng.uniform(0.1, 3, (3, 3, 3)), rng.normal(size=(4, 4))
    expected = np.zeros_like(u)
    for iy, ix in np.ndindex(3, 3):
        for a, corner in ((below, (iy, ix + 1)), (above, (iy + 1, ix))):
            nodes = np.array([(iy, ix), corner, (iy + 1, ix + 1)])
            gradients = np.linalg.inv(np.column_stack([np.ones(3), nodes]))[1:]
            expected[*nodes.T] += a[iy, ix] / 2 * gradients.T @ gradients @ u[*nodes.T]
        expected[iy : iy + 2, ix : ix + 2] += r[iy, ix] / 36 * u[iy : iy + 2, ix : ix + 2]
    stencil = triangle_stencil(*map(torch.tensor, (below, above, r)))
    np.testing.assert_allclose(stencil.apply(torch.tensor(u)), expected, atol=1e-12)
