from dataclasses import replace

import numpy as np
import pytest
import torch

import genpanis_pyro as genpanis
from genpanis_pyro.kernels.fine import solve_media
from genpanis_pyro.kernels.solve import NetworkSolve
from genpanis_pyro.physics.coarse import block_solve
from genpanis_pyro.physics.domains import Domain
from genpanis_pyro.physics.fine import solve_fine
from genpanis_pyro.physics.grids import Grid
from genpanis_pyro.physics.ports import Ports
from genpanis_pyro.physics.problem import Problem
from genpanis_pyro.physics.stencil import cell_stencil, pixel_stencil, within_walls
from genpanis_pyro.physics.surveys import Survey

WIDTH = 0.2  # of a port, in radians


def in_domain(domain, a=(2.0, 0.2), source="0", **more):
    return Problem("darcy", a, (0.0, 0.0), source, "0", (), domain.resolution, domain, **more)


def disc(resolution, radius=0.5):
    return Domain((-radius, radius, -radius, radius), resolution)


def ring(domain, count):
    angle = 0.3 + 2 * np.pi * np.arange(count) / count
    x, y = (1 + np.cos(angle)) / 2, (1 + np.sin(angle)) / 2
    return Ports(tuple(map(str, range(count))), x, y, np.full(count, WIDTH / 2), domain), angle


def table_of(problem, phase, ports):
    feeds = Survey.in_turn(ports).feeds(problem.resolution)
    return solve_media(problem, phase[None], feeds=feeds)[0, -(len(ports) ** 2) :]


def error_on_a_disc_with_a_core(resolution, core):
    domain = disc(resolution)
    ports, angle = ring(domain, 8)
    radius = np.hypot(*(np.indices((resolution,) * 2) + 0.5 - resolution / 2)) * 2 / resolution
    found = table_of(in_domain(domain), 1 * (radius < core), ports)
    k = np.arange(1, 4000)
    echo = (2.0 - 0.2) / (2.0 + 0.2) * core ** (2 * k)
    weights = (1 + echo) / (1 - echo) * np.sinc(k * WIDTH / (2 * np.pi)) ** 2 / (2.0 * np.pi * k)
    exact = np.cos(np.subtract.outer(angle, angle)[..., None] * k) @ weights
    operator = Survey.in_turn(ports).operator()[:, len(ports) :]
    return np.abs(operator @ found / (operator @ exact.ravel()) - 1).max()


@pytest.mark.parametrize("core", [0.0, 0.5])
def test_a_disc_with_a_concentric_core_converges_to_its_fourier_series(core):
    coarse, fine = (error_on_a_disc_with_a_core(side, core) for side in (32, 128))
    assert fine < 0.006 and fine < coarse / 3


def test_responses_in_a_disc_are_reciprocal():
    domain = disc(24)
    phase = np.random.default_rng(0).integers(2, size=(24, 24))
    table = table_of(in_domain(domain), phase, ring(domain, 7)[0]).reshape(7, 7)
    assert np.abs(table - table.T).max() < 1e-12 < np.abs(table).min()


def test_a_source_is_in_the_units_of_the_extent():
    radius, line = 3.0, np.linspace(-3, 3, 65)
    problem = in_domain(disc(64, radius), source="x")
    u, x, y = solve_fine(problem, np.zeros((64, 64), int)), line, line[:, None]
    exact = (x * (3 * radius**2 - x**2 - y**2) + 2 * radius**3) / (8 * 2.0)  # 0 at the left
    assert np.abs(u - exact)[np.hypot(x, y) < radius].max() < 2e-3 * exact.max()


def test_a_strip_between_two_ports_has_the_resistances_of_its_layers():
    inside = np.zeros((16, 16), bool)
    inside[6:10, 2:14] = True
    domain = Domain.of_mask((0, 1, 0, 1), inside)
    rows = ("in", 14 / 16, 0.5, 0.25), ("out", 2 / 16, 0.5, 0.25)
    problem = in_domain(domain, port_rows=rows, drive=("in", "out"))
    u = solve_fine(problem, np.tile(np.arange(16) >= 5, (16, 1)) * 1)
    assert u[6:11, 14] == pytest.approx(3 / 4 / 2.0 + 9 / 4 / 0.2, rel=1e-9)
    assert not u[~domain.nodes(16)].any()


def test_all_three_solvers_agree_in_a_disc():
    domain = disc(12)
    problem = in_domain(domain, port_rows=ring(domain, 3)[0].rows(), drive=("0", "2"))
    phase = np.random.default_rng(1).integers(2, size=(1, 12, 12))
    stencil = pixel_stencil(problem, torch.from_numpy(phase), torch.float64)
    load, free = torch.from_numpy(problem.load(12))[None], problem.free_nodes(12)
    wanted = solve_fine(problem, phase[0])
    by_kernel = NetworkSolve(free)(*stencil.links, stencil.mass, load)
    for found in (block_solve(stencil, load, free), by_kernel):
        assert found[0].numpy() == pytest.approx(wanted, abs=1e-10)


def test_a_coarse_grid_keeps_the_energy_of_a_uniform_flow():
    problem, ones = in_domain(disc(64)), torch.ones(8, 8, dtype=torch.float64)
    east, north = within_walls(problem, cell_stencil(ones, 0 * ones, Grid.of(8))).links
    assert [east.sum() / 64, north.sum() / 64] == pytest.approx([np.pi / 4] * 2, rel=1e-3)


@pytest.mark.parametrize(
    "change, cause",
    [
        ({"source": "1"}, "adds up to"),
        ({"boundary": "x"}, "walls insulate"),
        ({"reaction": (-1.0, -2.0)}, "reaction"),
    ],
)
def test_what_insulating_walls_cannot_hold_is_refused(change, cause):
    with pytest.raises(genpanis.InputError, match=cause):
        replace(in_domain(disc(8)), **change)
