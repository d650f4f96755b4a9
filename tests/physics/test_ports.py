from dataclasses import replace

import numpy as np
import pytest

import genpanis_pyro as genpanis
from genpanis_pyro.kernels.fine import solve_media
from genpanis_pyro.physics.fine import solve_fine
from genpanis_pyro.physics.ports import Ports
from genpanis_pyro.physics.problem import Problem
from genpanis_pyro.physics.surveys import BOUNDARY, Survey

GENERAL = Problem("custom", (0.2, 5.0), (3.0, -2.0), "exp(x)*y", "x-2*y^2", ("left", "top"), 16)


def ports_at(*rows):
    x, y, size = np.array(rows, float).T
    return Ports(tuple(f"P{index}" for index in range(len(rows))), x, y, size)


def table_of(problem, phase, survey):
    feeds = survey.feeds(problem.resolution)
    outputs = solve_media(problem, phase[None], feeds=feeds)[0]
    return outputs[-np.prod(feeds.table_shape) :].reshape(feeds.table_shape), outputs


def test_a_well_in_a_uniform_square_follows_the_series_of_greens_function():
    ports = ports_at((0.3, 0.4, 0), (0.71, 0.62, 0), (0.52, 0.87, 0.1))
    problem = Problem("darcy", (2.0, 1.0), (0.0, 0.0), "0", "0", (), 128)
    table = table_of(problem, np.zeros((128, 128), int), Survey.in_turn(ports))[0]
    k = np.pi * np.arange(1, 100)
    for m in (1, 2):  # a harmonic function's mean over a disc is its value at the centre
        across = np.sinh(k * ports.y[0]) * np.sinh(k * (1 - ports.y[m])) / (k * np.sinh(k))
        exact = 2 * np.sum(np.sin(k * ports.x[0]) * np.sin(k * ports.x[m]) * across) / 2.0
        assert table[1, m] == pytest.approx(exact, rel=5e-4)


def test_a_port_along_a_whole_side_sees_the_resistances_of_layers_in_series():
    problem = Problem("darcy", (0.5, 4.0), (0.0, 0.0), "0", "0", ("left", "top", "bottom"), 16)
    phase = np.tile(np.arange(16) >= 4, (16, 1)).astype(int)
    ports = ports_at((0, 0.5, 1), (0.5, 0.3, 0))
    table = table_of(problem, phase, Survey.in_turn(ports))[0]
    assert table[1] == pytest.approx([0.25 / 0.5 + 0.75 / 4, 0.5 / 4], rel=1e-9)


def test_responses_are_reciprocal():
    rng = np.random.default_rng(0)
    ports = ports_at((0.1, 0.2, 0), (0.6, 0.4, 0.2), (0, 0.7, 0.3), (0.33, 1, 0), (0, 1, 0.2))
    table = table_of(GENERAL, rng.integers(2, size=(16, 16)), Survey.in_turn(ports))[0][1:]
    assert np.abs(table - table.T).max() < 1e-12 < np.abs(table).min()


def test_a_reading_is_the_difference_under_its_own_current_and_the_source():
    phase, rows = np.random.default_rng(1).integers(2, size=(16, 16)), [(4, 4), (8, 12), (2, 9)]
    ports = ports_at(*[(ix / 16, iy / 16, 0) for iy, ix in rows])
    a, b, m, n = np.array([(2, 0, 1, 2), (1, BOUNDARY, 0, 1), (0, 1, 2, 0)]).T
    survey = Survey(ports, a, b, m, n, np.array([3.0, -0.5, 1.0]))
    table, outputs = table_of(GENERAL, phase, survey)
    for row, reading in enumerate(survey.operator() @ table.ravel()):
        source = GENERAL.source
        for port, sign in ((a[row], 1), (b[row], -1 * (b[row] != BOUNDARY))):
            spike = f"exp(-1e5*((x-{ports.x[port]})^2+(y-{ports.y[port]})^2))"  # at one node
            source += f"+({sign * survey.current[row] * 16**2})*{spike}"
        u = solve_fine(replace(GENERAL, source=source), phase)
        assert reading == pytest.approx(u[rows[m[row]]] - u[rows[n[row]]], rel=1e-9)
        if row == 0:
            assert outputs[: u.size] == pytest.approx(u.ravel(), abs=1e-9)


def test_each_medium_may_have_coefficients_of_its_own():
    rng = np.random.default_rng(2)
    media, properties = rng.integers(2, size=(11, 16, 16)), rng.uniform(0.1, 3, (11, 2, 2))
    for u, phase, (a, r) in zip(
        solve_media(GENERAL, media, properties), media, properties, strict=True
    ):
        own = replace(GENERAL, diffusion=tuple(a), reaction=tuple(r))
        assert u == pytest.approx(solve_fine(own, phase), abs=1e-9)


def test_a_port_on_a_held_side_and_a_reading_against_an_uneven_one_are_refused():
    inside = Survey.in_turn(ports_at((0.5, 0.5, 0), (0, 0.5, 0)))
    with pytest.raises(genpanis.InputError, match="not constant"):
        inside.check(GENERAL)
    with pytest.raises(genpanis.InputError, match="P1 lies on the left side"):
        inside.check(replace(GENERAL, boundary="0", no_flux=()))
