import numpy as np
import pytest
from scipy import ndimage, sparse
from scipy.sparse.linalg import splu

from genpanis_pyro.errors import InputError
from genpanis_pyro.kernels.multigrid import cycles
from genpanis_pyro.kernels.multigrid.conductivity import conductivity
from genpanis_pyro.kernels.multigrid.nodal import solve_nodal
from genpanis_pyro.physics.dolfinx_bridge import find_dolfinx
from genpanis_pyro.physics.fine import solve_fine
from genpanis_pyro.physics.grids import Grid
from genpanis_pyro.physics.problem import Problem

BOX = (0.0, 4.0, -1.0, 1.0, 2.0, 3.0)


def blobs(shape, share=0.5, seed=0):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(shape), 1.2)
    return (field > np.quantile(field, 1 - share)).astype(np.uint8)


def box(shape, diffusion=(0.1, 1.0), reaction=(0.0, 0.0), source="1", boundary="0", no_flux=()):
    extent = BOX[: 2 * len(shape)]
    return Problem("any", diffusion, reaction, source, boundary, no_flux, shape, extent=extent)


def by_elimination(c, stretch=1):
    """Along the first axis, by a direct sparse solve. Cells are `stretch` times as wide.

    The diagonal's rounding hides the weakest links, so the solution is refined link by link.
    """
    cells, ends, links = np.arange(c.size).reshape(c.shape), [], []
    for axis in range(c.ndim):
        ends.append([np.delete(cells, last, axis).ravel() for last in (-1, 0)])
        links.append(2 / (1 / c.ravel()[ends[-1]]).sum(0) / (stretch**2 if axis else 1))
    one, other = (sparse.eye_array(c.size, format="csr")[end] for end in np.hstack(ends))
    drop, link = one - other, np.concatenate(links)
    hot, cold = (2 * (c * np.isin(cells, cells[face])).ravel() for face in (0, -1))
    matrix = drop.T @ sparse.diags_array(link) @ drop + sparse.diags_array(hot + cold)
    u, solve = np.zeros(c.size), splu(matrix.tocsc()).solve
    for _ in range(8):
        u += solve(hot * (1 - u) - cold * u - drop.T @ (link * (drop @ u)))
    return cold @ u * len(c) / c[0].size


@pytest.mark.parametrize("shape, name", [((15, 14, 17), "z"), ((61, 47), "y")])
@pytest.mark.parametrize("low", [0.1, 1e-6])
def test_conductivity_matches_a_direct_solve(shape, name, low):
    phase, steps = blobs(shape, share=0.2), []
    found = conductivity(phase, (low, 1), name, report=steps.append)
    assert found == pytest.approx(by_elimination(np.array([low, 1])[phase]), rel=1e-4)
    assert len(steps) < 25  # islands at a high contrast must not slow it


@pytest.mark.parametrize("shape, share", [((128, 128), 0.5), ((128, 128), 0.58), ((16,) * 3, 0.27)])
@pytest.mark.parametrize("stretch", [1, 4, 0.1])
def test_it_settles_near_percolation_at_the_largest_contrast(shape, share, stretch):
    phase, steps = np.random.default_rng(0).random(shape) < share, []
    grid = Grid.of(shape, [0, stretch] * (len(shape) - 1) + [0, 1])
    found = conductivity(phase, (1e-9, 1), grid.names[-1], grid, steps.append)
    assert found == pytest.approx(by_elimination(np.where(phase, 1, 1e-9), stretch), 1e-5, 0)
    assert len(steps) < 60


@pytest.mark.parametrize("unit, length", [(3e-18, 1e-120), (1e200, 1e120)])
def test_the_units_do_not_matter(unit, length):
    phase = blobs((8, 9, 10), share=0.2)
    grid = Grid.of(phase.shape, [length * end for end in BOX])
    wanted = conductivity(phase, (1e-9, 1), "x", Grid.of(phase.shape, BOX))
    assert conductivity(phase, (1e-9 * unit, unit), "x", grid) / unit == pytest.approx(
        wanted, 1e-5, 0
    )


@pytest.mark.parametrize("unit", [1, 1e-40, 1e40])
def test_the_fine_solver_settles_at_the_largest_contrast_in_any_units(unit):
    phase = (np.random.default_rng(0).random((64, 64)) < 0.35).astype(np.uint8)
    held = {"source": "0", "boundary": "x", "no_flux": ("bottom", "top")}
    # At 1e7 the banded solver keeps its digits, and u is already close to its limit.
    wanted = solve_fine(box(phase.shape, (1e-7, 1.0), **held), phase)
    u = solve_nodal(box(phase.shape, (1e-9 * unit, unit), **held), phase)
    np.testing.assert_allclose(u, wanted, atol=1e-3)
    heated = [solve_nodal(box(phase.shape, (1e-9 * k, k)), phase) * k for k in (unit, 2)]
    np.testing.assert_allclose(*heated, atol=1e-5 * heated[1].max())


def test_a_phase_that_does_not_conduct_is_the_limit_of_a_poor_one():
    phase = blobs((15, 14, 17))
    wanted = by_elimination(np.array([1e-9, 1])[phase])
    assert conductivity(phase, (0, 1), "z") == pytest.approx(wanted, rel=1e-4)


def test_layers_give_the_two_means_whatever_the_cells_shape():
    phase = (np.indices((6, 10, 12))[1] % 5 < 2).astype(np.uint8)
    found = [conductivity(phase, (2, 7), name, Grid.of(phase.shape, BOX)) for name in "xyz"]
    assert found == pytest.approx([4, 1 / (0.6 / 2 + 0.4 / 7), 4], rel=1e-5)


def test_long_cells_count_as_several_cubes():
    phase = blobs((24, 20)).repeat(4, 0).repeat(4, 1)
    stretched = conductivity(phase, (0.3, 1), "x", Grid.of(phase.shape, (0, 160, 0, 96)))
    cubes = conductivity(phase.repeat(2, 1), (0.3, 1), "x")
    assert stretched == pytest.approx(cubes, rel=0.004)
    assert abs(conductivity(phase, (0.3, 1), "x") / cubes - 1) > 0.03


def test_threads_leave_the_answer_as_it_is(monkeypatch):
    monkeypatch.setattr(cycles, "SPAN", 500)
    monkeypatch.setattr(cycles, "LEAST_SHARED", 0)
    found = []
    for workers in "12":
        monkeypatch.setenv("GENPANIS_WORKERS", workers)
        found.append(conductivity(blobs((20, 20, 20)), (0.01, 1), "y"))
    assert found[0] == found[1]


def test_a_manufactured_solution_converges_at_second_order():
    exact = "sin(x)*cos(2*y)*exp(z/2)"
    errors = []
    for scale in (1, 2):
        shape = (4 * scale, 8 * scale, 10 * scale)
        problem = box(shape, (3.0, 3.0), (2.0, 2.0), f"(3*4.75+2)*{exact}", exact)
        x, y, z = problem.grid.coordinates()
        u = solve_nodal(problem, np.zeros(shape, np.uint8))
        errors.append(np.abs(u - np.sin(x) * np.cos(2 * y) * np.exp(z / 2)).max())
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.1) and errors[1] < 0.01


@pytest.mark.parametrize("low", [0.1, 1e-6])
def test_in_a_plane_it_matches_the_banded_solver(low):
    phase = blobs((30, 50))
    problem = box(phase.shape, (low, 1.0), source="0", boundary="x*y", no_flux=("top",))
    np.testing.assert_allclose(solve_nodal(problem, phase), solve_fine(problem, phase), atol=1e-4)


@pytest.mark.parametrize("low", [0.1, 1e-6])
def test_a_volume_matches_dolfinx(low):
    try:
        dolfinx = find_dolfinx()
    except InputError:
        pytest.skip("DOLFINx is not installed")
    phase = blobs((8, 10, 14))
    problem = box(phase.shape, (low, 1.0), (0.0, low), "x+z", "y", ("front", "top"))
    wanted = dolfinx.solve(problem, phase[None])[0]
    np.testing.assert_allclose(solve_nodal(problem, phase), wanted, atol=1e-5 * abs(wanted).max())


def test_an_island_has_no_value_and_takes_no_source():
    phase, insulating = np.ones((10, 10, 10), np.uint8), np.array([[0, 1.0], [0, 0]])
    phase[2:8, 2:8, 2:8], phase[4:6, 4:6, 4:6] = 0, 1
    u = solve_nodal(box(phase.shape, source="0", boundary="5"), phase, insulating)
    assert np.isnan(u[3:8, 3:8, 3:8]).all() and np.isnan(u).sum() == 125
    np.testing.assert_allclose(u[~np.isnan(u)], 0, atol=1e-6)  # less the offset
    with pytest.raises(InputError, match="island that nothing drains"):
        solve_nodal(
            box(phase.shape, source="max(0, 0.1-abs(x-2)-abs(y)-abs(z-2.5))"), phase, insulating
        )


@pytest.mark.parametrize("seed, stretch", [(15, 1), (0, 10), (3, 10)])
def test_a_pause_in_progress_is_not_taken_for_the_end(seed, stretch):
    noise = np.random.default_rng(seed).normal(size=(96, 96))
    phase = (ndimage.gaussian_filter(noise, stretch // 10) > 0).T.astype(np.uint8)
    found = conductivity(phase, (1e-6, 1), "y", Grid.of(96, (0, stretch, 0, 1)))
    assert found == pytest.approx(by_elimination(np.array([1e-6, 1])[phase], stretch), rel=5e-4)
