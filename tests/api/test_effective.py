import json

import numpy as np
import pytest
import xarray as xr

import genpanis_pyro as genpanis

LAYERS = np.indices((6, 8, 10))[2] < 4


def test_layers_give_the_two_means():
    found = genpanis.effective(LAYERS, (1, 4))
    assert found == pytest.approx({"x": 1 / (0.6 + 0.1), "y": 2.2, "z": 2.2})
    assert found.tortuosity is None and found.fractions == pytest.approx([0.6, 0.4])
    assert list(genpanis.effective(LAYERS[0], (1, 4), axes="xyz")) == ["x", "y"]


def test_a_blocked_way_has_no_conductivity_and_no_tortuosity(tmp_path):
    genpanis.effective(LAYERS, (0, 3), axes="xz", output=tmp_path / "k.json")
    written = json.loads((tmp_path / "k.json").read_text())
    assert written["effective"] == {"x": 0, "z": pytest.approx(1.2)}
    assert written["tortuosity"] == {"x": None, "z": pytest.approx(1)}


def test_cells_that_touch_at_a_corner_do_not_conduct():
    assert genpanis.effective(np.indices((8, 8)).sum(0) % 2, (0, 1)) == {"x": 0, "y": 0}


@pytest.mark.parametrize(
    "options, message",
    [
        ({"coefficients": (0, 0)}, "one above 0"),
        ({"coefficients": (-1, 1)}, "0 or more"),
        ({"coefficients": (1e-12, 1)}, "Give 0"),
        ({"axes": "z"}, "has x, y"),
        ({"spacing": (1, 1, 1)}, "2 lengths"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(genpanis.InputError, match=message):
        genpanis.effective(LAYERS[0], **{"coefficients": (1, 2)} | options)


def test_coordinates_give_the_spacing():
    values = np.random.default_rng(0).integers(2, size=(6, 7, 8))
    places = {"z": 10.0 * np.arange(6), "y": np.arange(7), "x": np.arange(8)}
    wanted = genpanis.effective(values, (0.1, 1), spacing=(1, 1, 10))
    assert genpanis.effective(xr.DataArray(values, places), (0.1, 1)) == pytest.approx(wanted)
    assert wanted["z"] > 1.01 * genpanis.effective(values, (0.1, 1))["z"]  # so the spacing tells


def test_a_threshold_that_cuts_nothing_is_refused():
    with pytest.raises(genpanis.InputError, match="makes all of it one phase"):
        genpanis.effective(1000 + np.arange(64).reshape(8, 8), (0.1, 1), threshold=128)
