"""With an extent, what the user gives is in its units: it means what it would to a box."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from pyro import poutine

import genpanis_pyro as genpanis
from genpanis_pyro.kernels.fine import solve_medium

SHARES = np.array([[0.25, 0.5, 0.75], [0.375, 0.5, 0.625]])
UTM = 512000.0, 512040.0, 5403000.0, 5403040.0
POSED = {"source": "0.01*(X - 512000)", "boundary": "(y - 5403000)^2 / 400"}


def sensors(extent):
    x, y = np.reshape(extent[::2], (2, 1)) + (extent[1] - extent[0]) * SHARES
    return {"x": x, "y": y}


def in_a_box(model, extent, **changes):
    """The readings of a stored medium, by a problem whose grid has the real units."""
    u = solve_medium(replace(model.problem, extent=extent, **changes), model.error.phase[0])
    return u[tuple((SHARES[::-1] * (len(u) - 1)).astype(int))]


def density(model, program):
    z = torch.tensor(model.error.z[0])
    return poutine.trace(poutine.condition(program, {"z": z})).get_trace().nodes["readings"]["fn"]


def test_formulas_are_in_the_units_of_the_extent(tiny):
    made = genpanis.simulate(
        tiny, sensors(UTM), extent=UTM, truth=tiny.error.phase[0], snr=1e9, **POSED
    )[1]
    np.testing.assert_allclose(made.u, in_a_box(tiny, UTM, **POSED), rtol=1e-4)


def test_every_way_to_state_the_extent_gives_the_same_program(tiny):
    table, source = sensors(UTM) | {"u": [3.0, 4, 5]}, {"source": POSED["source"], "noise": 0.1}
    plain = genpanis.Observations(*SHARES, table["u"], boundary="4*y^2")
    wanted = density(tiny, genpanis.condition(tiny, plain, source="640*x", noise=0.1)).mean
    simulated = genpanis.simulate(tiny, sensors(UTM), extent=UTM, **POSED)[1]
    for readings, options in [
        (table, {"extent": UTM, "boundary": POSED["boundary"]}),
        (genpanis.read_observations(table, UTM), {"boundary": POSED["boundary"]}),
        (genpanis.Observations(**table, extent=UTM, boundary=POSED["boundary"]), {}),
        (simulated, {}),
    ]:
        program = genpanis.condition(tiny, readings, **source, **options)
        np.testing.assert_allclose(density(tiny, program).mean, wanted, rtol=1e-4)


def test_a_wavenumber_is_in_the_units_of_the_extent():
    model, extent = genpanis.load("helmholtz"), (0.0, 2.0, 0.0, 2.0)
    made = genpanis.simulate(
        model,
        sensors(extent),
        extent=extent,
        truth=model.error.phase[0],
        snr=1e9,
        coefficients=[3, 1],
    )[1]
    np.testing.assert_allclose(made.u, in_a_box(model, extent, reaction=(-3.0, -1.0)), rtol=1e-3)


def test_a_correlation_length_is_in_the_units_of_the_extent(tiny):
    small, large = (
        genpanis.condition(
            tiny,
            sensors(extent) | {"u": [3.0, 4, 5]},
            extent=extent,
            noise=1,
            likelihood=f"correlated:{length}",
        )
        for extent, length in (((0, 1, 0, 1), 0.25), (UTM, 10))
    )
    np.testing.assert_allclose(*(density(tiny, p).scale_tril for p in (small, large)), rtol=1e-4)


def test_coefficients_in_other_units_need_their_source(tiny):
    table, options = sensors((0, 2, 0, 2)) | {"u": [3.0, 4, 5]}, {"extent": (2, 2), "noise": 1}
    with pytest.raises(genpanis.InputError, match="Give the source in your units"):
        genpanis.condition(tiny, table, coefficients=["0.1~3", 1], **options)
    posed = {"extent": (2, 2), "coefficients": [0.1, 1]}
    with pytest.raises(genpanis.InputError, match="Give the source in your units"):
        genpanis.solve(tiny, tiny.error.phase[0], **posed)
    with pytest.raises(genpanis.InputError, match="Give the source in your units"):
        genpanis.design(tiny, minimise=lambda u: u.max(), **posed)


def test_an_extent_gives_its_units_to_formulas_without_a_table(tiny):
    made = genpanis.simulate(tiny, 2, extent=UTM, truth=tiny.error.phase[0], snr=1e9, **POSED)[1]
    box = replace(tiny.problem, extent=UTM, **POSED)
    wanted = solve_medium(box, tiny.error.phase[0])[4::8, 4::8]
    np.testing.assert_allclose(made.u, wanted.ravel(), rtol=1e-4)
    designs = genpanis.design(
        tiny, minimise=lambda u: u.mean(), extent=UTM, count=1, progress=False, **POSED
    )
    wanted = solve_medium(box, designs.phase[0])
    np.testing.assert_allclose(designs.u[0], wanted, atol=1e-4 * wanted.max())


def test_a_log_is_not_squashed_into_the_square(tiny):
    log = {"x": [20.0], "bottom": [0], "top": [5], "phase": [1]}
    with pytest.raises(genpanis.InputError, match="model is of a square"):
        genpanis.condition(tiny, log=log, extent=(40, 10))


def test_six_ends_read_a_table_for_a_volume():
    table = {"x": [1.0, 3], "y": [2.0, 2], "z": [-5.0, -1], "u": [7.0, 8]}
    readings = genpanis.read_observations(table, (0, 4, 0, 4, -10, 0))
    np.testing.assert_allclose(readings.places, [[0.25, 0.5, 0.5], [0.75, 0.5, 0.9]])
    with pytest.raises(genpanis.InputError, match="'layer' varies"):
        genpanis.read_observations({"x": [0.2] * 2, "y": [0.5] * 2, "layer": [1, 2], "u": [7, 8]})
