import numpy as np
import pytest
from scipy import ndimage, stats

from genpanis_pyro.diagnostics.likeness import Likeness, compare
from genpanis_pyro.media.micrographs import Crops


def blobs(seed, shape=(128, 32, 32), width=(2, 2), share=0.4):
    noise = np.random.default_rng(seed).normal(size=shape)
    field = ndimage.gaussian_filter(noise, (0, *width), mode="wrap")
    return (field > field.std() * stats.norm.isf(share)).astype(np.uint8)


def test_media_of_one_kind_are_alike():
    likeness = compare(blobs(0), blobs(1), 2)
    assert likeness.differences == [] and likeness.independent > 50


@pytest.mark.parametrize(
    ("change", "name", "kind"),
    [
        ({"share": 0.47}, "share_1", "share"),
        ({"width": (1.6, 1.6)}, "interface", "interface"),
        ({"width": (2, 3)}, "correlation_1_x", "two-point"),
    ],
)
def test_a_known_change_is_named(change, name, kind):
    likeness = compare(blobs(0), blobs(1, **change), 2)
    assert likeness.measures[name].differs and kind in likeness.kinds
    assert "response" not in likeness.kinds


def test_the_correlation_is_that_of_a_cut_gaussian_field():
    found = compare(blobs(0, share=0.5), blobs(1, width=(2, 3), share=0.5), 2).measures
    along_x = found["correlation_1_x"]
    wanted = 2 / np.pi * np.arcsin(np.exp(-(along_x.lag**2) / (4 * np.array([2, 3]) ** 2)))
    assert [along_x.real, along_x.drawn] == pytest.approx(wanted, abs=3 * along_x.error)
    assert not found["correlation_1_y"].differs


def test_thin_cuts_show_in_the_connectivity():
    real = np.zeros((40, 64, 64), np.uint8)
    real[:, 10:20] = real[:, 40:50] = 1
    cut = real.copy()
    cut[..., 30] = 0
    likeness = compare(real, cut, 2, overlapping=False)
    assert "connectivity" in likeness.kinds and "share" not in likeness.kinds
    assert "phase 1 falls into 4.0 pieces, against 2.0 in the real media" in likeness.differences
    assert (
        "0 % of phase 1 spans the medium along x, against 100 % in the real media"
        in likeness.differences
    )


def test_a_narrow_strip_raises_few_false_alarms_and_its_error_is_honest():
    drawn, gaps, alarms, naive = blobs(99), [], 0, 0
    for seed in range(20):
        rng, crops = np.random.default_rng(seed), Crops(blobs(seed, (1, 128, 34)), 32, 32)
        real = np.array([crops.draw(rng) for _ in range(64)])
        likeness = compare(real, drawn, 2)
        assert 2 < likeness.independent < 6
        alarms += bool(likeness.differences)
        share = likeness.measures["share_1"]
        gaps.append((share.drawn - share.real) / share.error)
        naive += bool(compare(real, drawn, 2, overlapping=False).differences)
    assert 0.55 < np.sqrt(np.mean(np.square(gaps))) < 1.45  # three errors of 20 squares
    assert alarms <= 3 and naive > 10  # a dozen figures at three errors cry wolf once in 30


@pytest.mark.parametrize(
    ("level", "spread", "names"), [(1, 1, []), (1.2, 1, ["u"]), (1, 1.3, ["spread"])]
)
def test_the_response_is_compared_in_any_units(level, spread, names):
    media, noise = blobs(0), np.random.default_rng(0).normal(size=(2, 64, 50)) / 10
    real_u, drawn_u = 1e-9 * (1 + noise[0]), 1e-9 * (level + spread * noise[1])
    likeness = compare(media, media, 2, real_u=real_u, drawn_u=drawn_u)
    assert [each.name for each in likeness.differing] == names
    assert likeness.measures["u"].drawn == pytest.approx(level, abs=0.01)
    assert likeness.measures["spread"].drawn == pytest.approx(spread / 10, rel=0.05)


def test_scores_are_finite_and_give_it_back_even_for_blank_media():
    blank, u = np.zeros((8, 32, 32), np.uint8), np.zeros((8, 5))
    for likeness in (compare(blank, blank, 3, real_u=u, drawn_u=u), compare(blank, blobs(0), 3)):
        scores = likeness.scores()
        assert all(type(value) is float and np.isfinite(value) for value in scores.values())
        assert Likeness.from_scores(scores | {"reconstruction": 1.0}) == likeness
    assert Likeness.from_scores({"reconstruction": 1.0}) is None


@pytest.mark.parametrize(("gain", "differs"), [(1, False), (1.03, False), (0.8, True)])
def test_conductivity_is_compared_at_equal_shares(gain, differs):
    real, drawn = blobs(0, share=0.4), blobs(1, share=0.5)
    ours, theirs = (1e-9 * (0.1 + 0.9 * media[:32].mean((1, 2))) for media in (real, drawn))
    assert theirs.mean() > 1.1 * ours.mean()
    pair = ours, theirs + (gain - 1) * ours.mean()
    likeness = compare(real, drawn, 2, conductivities={"y": pair}, overlapping=False)
    found = likeness.measures["conductivity_y"]
    assert (found.real, found.drawn) == pytest.approx((1, gain), abs=0.002)
    assert found.differs == differs
    assert Likeness.from_scores(likeness.scores()) == likeness
