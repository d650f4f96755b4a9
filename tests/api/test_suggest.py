from dataclasses import replace

import numpy as np
import pytest

import genpanis_pyro as genpanis


@pytest.fixture(scope="module")
def left_half_read(tiny):
    sensors = np.random.default_rng(0).uniform(size=(30, 2)) * [0.5, 1]
    readings = genpanis.simulate(tiny, sensors, snr=20)[1]
    return genpanis.invert(tiny, readings, chains=2, warmup=40, draws=30, progress=False)


def test_the_first_sensor_goes_where_nothing_was_read(left_half_read):
    new = genpanis.suggest(left_half_read, 3)
    assert new.x[0] >= 0.5 and new.gain_map[:, 9:].mean() > 2 * new.gain_map[:, :8].mean()
    assert new.gain[0] == pytest.approx(np.nanmax(new.gain_map))
    assert new.gain_map[round(16 * new.y[0]), round(16 * new.x[0])] == pytest.approx(new.gain[0])


def test_sensors_stay_on_the_mask(left_half_read):
    top_left = np.zeros((32, 32), bool)
    top_left[24:, :12] = True
    new = genpanis.suggest(left_half_read, 4, mask=top_left)
    assert (new.y > 0.75).all() and (new.x < 0.375).all()
    assert np.isnan(new.gain_map[:12]).all()


def test_noisier_sensors_gain_less(left_half_read):
    usual, noisy = (genpanis.suggest(left_half_read, 2, noise=n).gain.sum() for n in (None, 30.0))
    assert 0 < noisy < usual / 2


def test_an_inferred_noise_is_used(left_half_read):
    known = left_half_read.posterior
    inferred = replace(
        known,
        experiments=[replace(known.experiments[0], sigma=None)],
        chains=replace(known.chains, sites=known.chains.sites | {"sigma": np.full((2, 30), 0.7)}),
    )
    expected = genpanis.suggest(left_half_read, 2, noise=0.7).gain
    assert genpanis.suggest(genpanis.Inversion(inferred), 2).gain == pytest.approx(expected)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"count": 0}, "count"),
        ({"count": 31}, "from 1 to 30"),
        ({"noise": -1}, "noise"),
        ({"spacing": float("nan")}, "spacing"),
        ({"spacing": 2.0}, "room for only 1"),
        ({"mask": np.zeros((16, 16))}, "room for only 0"),
        ({"mask": "missing.png"}, "missing.png"),
    ],
)
def test_bad_input_overwrites_nothing(left_half_read, tmp_path, options, words):
    (table := tmp_path / "next.csv").write_text("mine")
    with pytest.raises(genpanis.InputError, match=words):
        genpanis.suggest(left_half_read, **{"count": 2} | options, output=table)
    assert table.read_text() == "mine" and list(tmp_path.iterdir()) == [table]
