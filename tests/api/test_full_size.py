"""`solve`, `forward` and `simulate` keep what is thinner than a pixel of the model."""

from dataclasses import replace

import numpy as np
import pytest

import genpanis_pyro as genpanis
from genpanis_pyro import limits
from genpanis_pyro.api import full_size
from genpanis_pyro.api.full_size import FullSize
from genpanis_pyro.physics.dolfinx_bridge import find_dolfinx
from genpanis_pyro.physics.domains import Domain
from genpanis_pyro.physics.problem import Problem

WALL = {"coefficients": (1e-3, 1), "source": "0"}


@pytest.fixture(params=["direct", "multigrid"])
def either_solver(request, monkeypatch):
    if request.param == "multigrid":
        monkeypatch.setattr(full_size, "WIDEST_DIRECT", 0)


def in_series(resistances, cells):
    """u along a row of layers, from 0 to 1, at the nodes of so many cells."""
    u = np.r_[0, np.cumsum(resistances)] / np.sum(resistances)
    return np.interp(np.linspace(0, 1, cells + 1), np.linspace(0, 1, len(u)), u)


def walled_in(side):
    """A square of conductor, inside a wall that is one pixel thick."""
    image = np.ones((side, side), np.uint8)
    image[side // 4 : -side // 4, side // 4 : -side // 4] = 0
    image[side // 4 + 1 : -side // 4 - 1, side // 4 + 1 : -side // 4 - 1] = 1
    return image


@pytest.mark.parametrize("shape", [(64, 64), (50, 50), (11, 11), (21, 10, 27)])
@pytest.mark.usefixtures("either_solver")
def test_a_wall_across_the_flow_has_its_own_resistance(shape):
    sides = ("bottom", "top", "front", "back")[: 2 * len(shape) - 2]
    problem = Problem("darcy", (1e-3, 1.0), (0.0, 0.0), "0", "x", sides, (16,) * len(shape))
    image = np.ones(shape, np.uint8)
    image[..., 4] = 0
    medium = FullSize(problem, image)
    wanted = in_series(np.where(np.arange(shape[-1]) == 4, 1e3, 1), 16)
    u = medium.at_model_nodes(medium.solution())
    np.testing.assert_allclose(u, np.broadcast_to(wanted, problem.grid.nodes), atol=1e-4)


@pytest.mark.parametrize("crack", [False, True])
@pytest.mark.filterwarnings("error:.*thinner")
@pytest.mark.usefixtures("either_solver")
def test_solve_forward_and_simulate_are_of_the_same_fine_medium(tiny, darcy, crack):
    image = walled_in(128)
    image[64, :32] = 0  # so that as a crack it drains to the side
    options = {"coefficients": (1, 1e-3) if crack else (1e-3, 1)}
    wanted = genpanis.solve(darcy, image, **options)  # whose own grid this is
    close = {"atol": 1e-4 * wanted.max()}
    np.testing.assert_allclose(genpanis.solve(tiny, image, **options), wanted[::8, ::8], **close)
    prediction = genpanis.forward(tiny, [image, image[::8, ::8]], **options)
    assert (np.abs(prediction.u_mean[0] - wanted[::8, ::8]) <= 4 * prediction.u_std[0]).all()
    beside = {"x": np.array([31, 34]) / 128, "y": [0.375, 0.375]}
    truth, readings = genpanis.simulate(tiny, beside, truth=image, snr=1e9, **options)
    np.testing.assert_allclose(readings.u, wanted[48, [31, 34]], **close)
    assert truth.shape == (16, 16)


@pytest.mark.usefixtures("either_solver")
def test_a_survey_sees_a_thin_wall(tiny, darcy):
    ports = {"port": [1, 2, 3], "x": [0.1, 0.5, 0.6], "y": [0.5, 0.5, 0.4], "size": [0.05] * 3}
    found, wanted = (genpanis.solve(m, walled_in(128), ports=ports, **WALL) for m in (tiny, darcy))
    np.testing.assert_allclose(found, wanted, atol=1e-4 * wanted.max())


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.usefixtures("either_solver")
def test_a_vessel_keeps_its_wall_its_ports_and_its_ground(vessel, masked):
    coarse = replace(vessel.problem, diffusion=(1e-3, 1.0))
    domain = replace(coarse.domain, resolution=64)
    if masked:
        pixels = coarse.domain.pixels
        coarse = replace(coarse, domain=Domain.of_mask(domain.extent, pixels))
        domain = Domain.of_mask(domain.extent, pixels.repeat(4, 0).repeat(4, 1))
    image = np.ones((64, 64), np.uint8)
    image[:, 33] = image[33] = 0
    medium = FullSize(coarse, image)
    assert medium.problem.domain == domain and all(map(medium.problem.ports.on_wall, range(8)))
    u = medium.at_model_nodes(medium.solution())
    assert u[coarse.domain.ground(16)] == 0 and not u[~coarse.domain.nodes(16)].any()
    # A unit current from top to bottom crosses a wall one pixel thick, and about 64 long.
    assert u[12, 4:13].mean() - u[4, 4:13].mean() == pytest.approx(1e3 / 64, rel=0.15)


def test_a_vessels_survey_on_finer_pixels_is_nearly_the_same(vessel, vessel_recipe):
    ports = vessel_recipe()["physics"]["ports"]
    coarse, fine = (genpanis.solve(vessel, np.ones((n, n), int), ports=ports) for n in (16, 70))
    assert np.linalg.norm(fine - coarse) < 0.05 * np.linalg.norm(coarse)


def test_a_thin_insulator_cuts_off_what_it_encloses(tiny):
    u = genpanis.solve(tiny, walled_in(64), coefficients=(0, 1), source="0", boundary="x")
    assert np.isnan(u[5:12, 5:12]).all() and np.isnan(u).sum() == 49


def test_dolfinx_is_given_the_fine_medium_too(tiny):
    try:
        find_dolfinx()
    except genpanis.InputError:
        pytest.skip("DOLFINx is not installed")
    ours, theirs = (genpanis.solve(tiny, walled_in(50), solver=s) for s in ("builtin", "dolfinx"))
    np.testing.assert_allclose(theirs, ours, atol=1e-8)


def test_an_image_too_large_to_solve_is_refused(tiny, monkeypatch):
    monkeypatch.setattr(limits, "MAX_SOLVED_CELLS", 1000)
    with pytest.raises(genpanis.InputError, match="64 x 64 pixels, and at most 1,000"):
        genpanis.solve(tiny, walled_in(64))
