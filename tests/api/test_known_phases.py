"""Every logged or known pixel counts, and the verdict fails a fit that contradicts them."""

import numpy as np
import pytest
import torch
from pyro import poutine

import genpanis_pyro as genpanis
from genpanis_pyro.io.tables.logs import read_log
from genpanis_pyro.measurement.seen_phases import SeenPhases
from genpanis_pyro.physics.grids import Grid

Z = torch.randn(64, generator=torch.Generator().manual_seed(0))
VAGUE = genpanis.Observations([0.5], [0.5], [10.0], 100.0)


def factor(model, **known):
    program = poutine.condition(genpanis.condition(model, VAGUE, **known), {"z": Z})
    return float(poutine.trace(program).get_trace().nodes["known_pixels"]["fn"].log_factor)


def log_of(*stretches):
    return dict(zip(("x", "bottom", "top", "phase"), np.transpose(stretches), strict=True))


@pytest.fixture(scope="module")
def log_chances(darcy):
    """(phase, iy, ix), straight from the decoder."""
    odds = darcy.parts.microstructure.log_odds(Z)[0].detach().double()
    return torch.nn.functional.logsigmoid(torch.stack([-odds, odds])).numpy()


def test_every_one_of_many_holes_counts(darcy, log_chances):
    columns, phases = 3 * np.arange(40), np.arange(40) % 3 % 2
    log = log_of(*[((c + 0.5) / 128, 0, 1, p) for c, p in zip(columns, phases, strict=True)])
    assert factor(darcy, log=log) == pytest.approx(log_chances[phases, :, columns].sum(), 1e-4)


def test_every_pixel_of_a_large_region_counts(darcy, log_chances):
    known = np.full((128, 128), -1)
    known[:70] = 1
    assert factor(darcy, known_pixels=known) == pytest.approx(log_chances[1, :70].sum(), 1e-4)


@pytest.mark.parametrize("side", [256, 300, 512, 1000])
def test_a_line_thinner_than_a_model_pixel_counts_in_full(darcy, log_chances, side):
    line = np.zeros((side, side), bool)
    line[:, side // 2] = True
    wanted = pytest.approx(log_chances[1, :, 64].sum(), 1e-4)
    assert factor(darcy, known_pixels={1: line}) == wanted
    assert factor(darcy, known_pixels=np.where(line, 1, -1)) == wanted


def test_a_layer_thinner_than_a_cell_counts_by_its_thickness(darcy, log_chances):
    low, high = 40.1 / 128, 40.3 / 128
    log = log_of((0.3, 0, low, 0), (0.3, low, high, 1), (0.3, high, 1, 0))
    hole = log_chances[:, :, 38]
    wanted = hole[0].sum() + 0.2 * (hole[1, 40] - hole[0, 40])
    assert factor(darcy, log=log) == pytest.approx(wanted, 1e-5)
    alone = log_of((0.3, low, high, 1))
    assert factor(darcy, log=alone) == pytest.approx(hole[1, 40], 1e-4, 1e-6)


def test_a_region_is_not_widened_by_its_fringe():
    fine = np.zeros((16, 16), bool)
    fine[:9] = True
    seen = SeenPhases.of_masks([fine, np.zeros((4, 4), bool)], (4, 4))
    assert seen.weights[0, :, 0].tolist() == [1, 1, 0.25, 0]
    assert seen.certain[:, 0].tolist() == [0, 0, -1, -1]


def test_a_hole_may_end_outside_the_box():
    def certain(*stretches):
        return read_log(log_of(*stretches), Grid.of(10), None, 2).certain[:, 3].tolist()

    assert (
        certain((0.35, -9, -0.4, 0), (0.35, -0.4, 0.6, 1), (0.35, 0.6, 7, 0)) == [1] * 6 + [0] * 4
    )
    with pytest.raises(genpanis.InputError, match="no stretch lies between y = 0 and 1"):
        certain((0.35, 5, 9, 1))
    with pytest.raises(genpanis.InputError, match="overlap"):
        certain((0.35, 0, 0.6, 1), (0.35, 0.5, 1, 0))


@pytest.mark.parametrize(
    ("name", "upright", "not_so"),
    [("Dip (deg)", -90, -60), ("inclination", 0, 25), ("angle", 0, 45), ("x_end", np.nan, 0.5)],
)
def test_an_inclined_hole_is_refused(name, upright, not_so):
    log = log_of((0.35, 0, 1, 1))
    assert read_log(log | {name: [upright]}, Grid.of(10), None, 2).certain[:, 3].all()
    with pytest.raises(genpanis.InputError, match="a hole is inclined"):
        read_log(log | {name: [not_so]}, Grid.of(10), None, 2)


def test_one_contradicted_hole_among_many_is_noticed():
    cover = np.zeros((2, 20, 40))
    cover[1, :, ::4] = 1
    media = np.ones((3, 20, 40), int)
    assert SeenPhases(cover).agreement(media) == 1
    media[:, :15, 8] = 0
    assert SeenPhases(cover).agreement(media) == 0.25


def test_a_log_that_the_media_cannot_follow_fails_the_fit(tiny, tmp_path):
    effort = {"chains": 8, "warmup": 20, "draws": 10, "progress": False}
    stripes = log_of(*[(0.3, k / 16, (k + 1) / 16, k % 2) for k in range(16)])
    genpanis.invert(tiny, log=stripes, output=tmp_path, **effort)
    result = genpanis.load_result(tmp_path)
    assert not result.explains_readings and "contradict the known pixels" in result.verdict
    plain = log_of((0.3, 0, 0.5, 0), (0.3, 0.5, 1, 1))
    assert genpanis.invert(tiny, log=plain, **effort).explains_readings
