from dataclasses import replace

import numpy as np
import pytest

import genpanis_pyro as genpanis
from genpanis_pyro.report.fit_words import sensor_place


@pytest.fixture(scope="module")
def result(tiny):
    readings = genpanis.simulate(tiny, 2, snr=20)[1]
    return genpanis.invert(tiny, readings, chains=2, warmup=10, draws=30, progress=False)


def test_sensors_go_one_to_each_place_where_the_draws_disagree(result):
    y, x = np.indices((17, 17)) / 16
    bumps = [np.exp(-30 * ((x - a) ** 2 + (y - b) ** 2)) for a, b in [(0.75, 0.25), (0.25, 0.5)]]
    u = np.tensordot(np.random.default_rng(0).normal(0, [30, 10], (60, 2)), bumps, 1)
    posterior = replace(result.posterior, u_samples=u, u_error_std=0 * x)
    new = genpanis.suggest(genpanis.Inversion(posterior), 2, noise=1.0, spacing=0)
    assert new.positions.tolist() == [[0.75, 0.25], [0.25, 0.5]]
    assert (
        new.gain[0] == new.gain_map[4, 12] == pytest.approx(np.log1p(u[:, 4, 12].var(ddof=1)) / 2)
    )


def test_sensors_stay_on_the_mask(result):
    top_left = np.zeros((32, 32), bool)
    top_left[24:, :12] = True
    new = genpanis.suggest(result, 4, mask=top_left)
    assert (new.y > 0.75).all() and (new.x < 0.375).all()
    assert np.isnan(new.gain_map[:12]).all()


def test_no_sensor_goes_on_a_dark_line_thinner_than_a_pixel(result):
    mask = np.ones((160, 160), bool)
    mask[:, 80] = False
    forbidden = np.isnan(genpanis.suggest(result, 1, mask=mask).gain_map)
    assert forbidden[:, 8].all() and forbidden.sum() == 17


def test_an_inversion_that_failed_is_refused(result):
    seen = result.posterior.experiments[0]
    failed = replace(result.posterior, experiments=[replace(seen, u=-seen.u)])
    with pytest.raises(genpanis.InputError, match="does not explain its readings"):
        genpanis.suggest(genpanis.Inversion(failed), 1)


def test_noisier_sensors_gain_less(result):
    usual, noisy = (genpanis.suggest(result, 2, noise=n).gain.sum() for n in (None, 30.0))
    assert 0 < noisy < usual / 2


def test_an_inferred_noise_is_used(result):
    known = result.posterior
    inferred = replace(
        known,
        experiments=[replace(known.experiments[0], sigma=None)],
        chains=replace(known.chains, sites=known.chains.sites | {"sigma": np.full((2, 30), 0.7)}),
    )
    expected = genpanis.suggest(result, 2, noise=0.7).gain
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
def test_bad_input_overwrites_nothing(result, tmp_path, options, words):
    (table := tmp_path / "next.csv").touch()
    with pytest.raises(genpanis.InputError, match=words):
        genpanis.suggest(result, **{"count": 2} | options, output=table)
    assert table.read_text() == "" and list(tmp_path.iterdir()) == [table]


def test_places_are_written_in_map_coordinates(result, tmp_path):
    extent = [512000, 512300, 5403000, 5403300]
    posterior = replace(result.posterior, settings=result.posterior.settings | {"extent": extent})
    new = genpanis.suggest(genpanis.Inversion(posterior), 2, output=tmp_path / "next.csv")
    written = np.loadtxt(tmp_path / "next.csv", delimiter=",", skiprows=1)[:, :2]
    np.testing.assert_allclose(written, extent[::2] + 300 * new.positions, rtol=0, atol=1e-3)
    for figure in new.plot(), new.inversion.plot():
        labels = figure.axes[0].get_xticklabels() + figure.axes[0].get_yticklabels()
        assert [each.get_text() for each in labels] == list(map(str, extent))
        assert all(each.get_window_extent().x0 >= 0 for each in labels)
    place = sensor_place(new.inversion._assessment, {"x": 1 / 7, "y": 0.5})
    assert place == {"x": "512042.9", "y": "5403150"}
