import numpy as np
import pytest

from genpanis_pyro import InputError
from genpanis_pyro.kernels import fine
from genpanis_pyro.kernels.fine import solve_media
from genpanis_pyro.physics.fine import solve_fine
from genpanis_pyro.physics.ports import Ports
from genpanis_pyro.physics.problem import Problem
from genpanis_pyro.physics.surveys import Survey


@pytest.mark.parametrize(
    ("a", "r", "no_flux", "side"),
    [
        ((0.1, 1.0), (0.0, 0.0), (), 24),
        ((1e-4, 1e3), (0.0, 0.0), ("left", "top", "right"), 9),
        ((1.0, 1.0), (-200.0, -1.0), ("bottom",), 16),
        ((1.0, 2.0), (1.0, 2.0), (), 3),
    ],
    ids=["darcy", "contrast", "indefinite", "four unknowns"],
)
def test_media_in_lanes_are_solved_as_lapack_solves_them(a, r, no_flux, side):
    problem = Problem("test", a, r, "10*x", "x - y^2", no_flux, side)
    media = np.random.default_rng(0).integers(2, size=(11, side, side), dtype=np.uint8)
    expected = np.stack([solve_fine(problem, medium) for medium in media])
    assert np.abs(solve_media(problem, media) - expected).max() < 1e-6 * np.abs(expected).max()


@pytest.mark.parametrize("fed", [False, True], ids=["points", "ports"])
@pytest.mark.parametrize(
    ("a", "r", "source", "no_flux", "in_lanes"),
    [
        ((0.1, 1.0), (0.0, 0.0), "10*x", (), True),
        ((1e-13, 1e-11), (0.0, 0.0), "0", ("bottom", "top", "front", "back"), True),
        ((1.0, 2.0), (30.0, 2.0), "10*x", ("left",), True),
        ((1e-6, 1.0), (0.0, 0.0), "10*x", (), False),
        ((1.0, 1.0), (-0.3, -0.1), "10*x", (), False),
    ],
    ids=["darcy", "real units", "reaction", "contrast", "helmholtz"],
)
def test_rough_volumes_keep_three_digits_or_go_to_multigrid(
    monkeypatch, a, r, source, no_flux, in_lanes, fed
):
    shape = 12, 16, 20
    problem = Problem("test", a, r, source, "x - y*z", no_flux, shape, extent=(0, 5, 0, 4, 0, 3))
    blocks = np.random.default_rng(0).integers(2, size=(9, 3, 4, 5), dtype=np.uint8)
    media = np.kron(blocks, np.ones((1, 4, 4, 4), np.uint8))
    x, y, z = np.array([(0.2, 0.3, 0.5), (0.7, 0.5, 0.2), (0.4, 0.8, 0.6)]).T
    ports = Ports(tuple("ABC"), x, y, np.zeros(3), z=z)
    feeds = Survey.in_turn(ports).feeds(shape) if fed else None
    expected = solve_media(problem, media, feeds=feeds)
    if in_lanes:
        monkeypatch.setattr(fine, "solve_nodal", lambda *_: pytest.fail("it took multigrid"))
    found = solve_media(problem, media, feeds=feeds, rough=True)
    assert np.abs(found - expected).max() <= in_lanes * 1e-4 * np.abs(expected).max()


def test_a_resonance_is_refused():
    lowest = 8 * 16**2 * np.sin(np.pi / 32) ** 2  # eigenvalue of the five-point Laplacian
    problem = Problem("test", (1.0, 1.0), (-lowest, -1.0), "1", "0", (), 16)
    with pytest.raises(InputError, match="resonance"):
        solve_media(problem, np.stack([np.ones((16, 16), int), np.zeros((16, 16), int)]))
