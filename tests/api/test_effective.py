import json

import numpy as np
import pytest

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
