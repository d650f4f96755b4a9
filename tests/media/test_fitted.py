import numpy as np
import pytest
from scipy import ndimage, stats

from genpanis_pyro.media.covariance import crossings, variogram_of
from genpanis_pyro.media.fields import CONSTANT_MODE, GaussianMedia, cut
from genpanis_pyro.media.fitted import fit_fields
from genpanis_pyro.media.products import MAX_JUMP

SIDE = 20


def covariance(short, long, angle=0.0):
    y, x = (a[:, None] - a for a in np.indices((SIDE, SIDE)).reshape(2, -1))
    across, along = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
    return np.exp(-((across / short) ** 2) - (along / long) ** 2)


def fields(matrix, seed, count=1500):
    rng = np.random.default_rng(seed)
    draws = rng.multivariate_normal(np.zeros(len(matrix)), matrix, count, method="eigh")
    return draws.reshape(count, SIDE, SIDE)


def cut_all(values, fractions):
    return np.stack([cut(field, fractions) for field in values])


def fitted_covariance(fit, index=0):
    modes = fit.fields[index].dense().reshape(SIDE**2, -1)
    return modes @ modes.T


def distance(found, true):
    return np.linalg.norm(found - true) / np.linalg.norm(true)


def linear_draws(fit, count, draws=1500):
    weight, bias = fit.linear(count)
    z = np.random.default_rng(0).standard_normal((count, draws))
    return np.concatenate([np.zeros((1, *bias.shape[1:], draws)), weight @ z + bias[..., None]])


def shares(media, phases):
    return np.bincount(media.ravel(), minlength=phases) / media.size


def test_crossings_follow_the_orthant_probability_and_are_inverted():
    level, correlation = np.array([0.7]), np.array([-0.4, 0.3, 0.99])
    both = [stats.multivariate_normal(cov=[[1, r], [r, 1]]).cdf([0.7, 0.7]) for r in correlation]
    crossed = crossings(level, correlation)
    assert crossed == pytest.approx(2 * (stats.norm.cdf(0.7) - np.array(both)), abs=1e-4)
    assert variogram_of(level, crossed) == pytest.approx(1 - correlation, abs=1e-5)


def test_an_oblique_covariance_is_recovered_unless_the_media_are_called_symmetric():
    true = covariance(2.2, 7.0, angle=0.6)
    media = cut_all(fields(true, 0), (0.7, 0.3))
    assert distance(fitted_covariance(fit_fields(media, 2, symmetric=False)), true) < 0.08
    even = fitted_covariance(fit_fields(media, 2, symmetric=True)).reshape(4 * [SIDE])
    assert even == pytest.approx(even[::-1, :, ::-1], abs=1e-5)
    assert even == pytest.approx(even.transpose(1, 0, 3, 2), abs=1e-5)


def test_standardised_media_get_their_own_modes_and_a_constant():
    source, rng = GaussianMedia(32, 0.25, (0.5, 0.5)), np.random.default_rng(0)
    fit = fit_fields(np.stack([source.draw(rng) for _ in range(4000)]), 2, symmetric=True)
    found, told = fit.truncated(40)[0], np.square(source.modes(40)).mean((0, 1))
    assert np.sort(found.variances)[1:] == pytest.approx(np.sort(told)[1:], rel=0.25)
    for count in (10, 40):
        spread = np.linalg.norm(fit.truncated(count)[0].dense().mean((0, 1)))
        assert 0.95 * CONSTANT_MODE < spread < 2 * CONSTANT_MODE


def test_nested_phases_are_one_field():
    true, fractions = covariance(5.0, 5.0), (0.2, 0.5, 0.3)
    fit = fit_fields(cut_all(fields(true, 1), fractions), 3, symmetric=True)
    assert len(fit.fields) == 1
    assert distance(fitted_covariance(fit), true) < 0.08
    log_odds = linear_draws(fit, 60)
    assert shares(log_odds.argmax(0), 3) == pytest.approx(fractions, abs=0.02)
    assert np.diff(log_odds[1], axis=0).std() == pytest.approx(MAX_JUMP, rel=0.05)


def test_successive_cuts_are_found_in_their_order():
    coarse, fine = covariance(5.0, 5.0), covariance(2.5, 2.5)
    media = np.where(fields(coarse, 2, 6000) > 0.5, 1, 2 * (fields(fine, 3, 6000) > -0.3))
    fit = fit_fields(media, 3, symmetric=True)
    assert fit.order == (1, 0, 2)
    assert distance(fitted_covariance(fit, 0), coarse) < 0.08
    assert distance(fitted_covariance(fit, 1), fine) < 0.08
    first, second = fit.truncated(150)
    assert len(first.variances) < len(second.variances) == 150 - len(first.variances)
    assert shares(linear_draws(fit, 150).argmax(0), 3) == pytest.approx(shares(media, 3), abs=0.015)


def test_pixels_outside_the_mask_do_not_count():
    true, inside = covariance(4.0, 4.0), np.hypot(*np.indices((SIDE, SIDE)) - 9.5) < 10
    media = np.where(inside, cut_all(fields(true, 4), (0.4, 0.6)), 0)
    fit = fit_fields(media, 2, symmetric=True, inside=inside)
    assert fit.shares == pytest.approx([0.4, 0.6], abs=0.02)
    assert distance(fitted_covariance(fit), true) < 0.08


def test_the_latents_for_an_accuracy_reach_it():
    values = fields(covariance(3.0, 3.0), 5)
    fit = fit_fields(values > 0.4, 2, symmetric=True)
    for accuracy in (0.9, 0.97):
        modes = fit.truncated(fit.latents_for(accuracy))[0].dense().reshape(SIDE**2, -1)
        axes, flat = np.linalg.qr(modes).Q, values.reshape(len(values), -1)
        kept = flat @ axes @ axes.T
        assert np.mean((kept > 0.4 * kept.std()) == (flat > 0.4)) == pytest.approx(
            accuracy, abs=0.01
        )


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("kind", ["uniform", "each uniform", "absent", "layers", "noise", "eight"])
def test_odd_media_keep_their_shares(kind, symmetric):
    rng, ones = np.random.default_rng(0), np.ones((8, 8, 8), int)
    media = {
        "uniform": 2 * ones,
        "each uniform": ones * np.arange(8)[:, None, None] % 2,
        "absent": 1 + 2 * (ndimage.gaussian_filter(rng.normal(size=ones.shape), (0, 1, 1)) > 0),
        "layers": ones * rng.integers(2, size=(8, 8, 1)),
        "noise": rng.integers(3, size=ones.shape),
        "eight": rng.integers(8, size=ones.shape),
    }[kind]
    phases = max(4, media.max() + 1)
    fit = fit_fields(media, phases, symmetric)
    log_odds = linear_draws(fit, 100, draws=4000)
    assert np.isfinite(log_odds).all()
    assert fit.latents_for(0.99) >= 1
    assert shares(log_odds.argmax(0), phases) == pytest.approx(shares(media, phases), abs=0.03)
