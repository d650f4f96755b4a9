from dataclasses import replace

import numpy as np
import pytest

from genpanis_pyro.diagnostics.misfit import check_misfit


def shifted(index, amount):
    return lambda x, y, u: u + amount * (np.arange(len(u)) == index)


@pytest.mark.parametrize(("side", "latents"), [(2, 20), (5, 80), (11, 80)])
def test_clean_readings_pass(make_posterior, side, latents):
    posteriors = [make_posterior(side, draws=100, latents=latents, seed=s) for s in range(10)]
    assert all(check_misfit(each).explains_readings for each in posteriors)


def test_a_whole_field_may_have_heavy_tails_but_not_a_dead_pixel(make_posterior):
    def tails(x, y, u):
        return u + 0.6 * (np.arange(len(u)) % 500 == 0)

    clean = check_misfit(make_posterior(129, thin=10, corrupt=tails))
    assert clean.scores.max() > 7 and clean.explains_readings
    dead = check_misfit(make_posterior(129, thin=10, corrupt=shifted(8000, -5)))
    assert dead.suspects.tolist() == [8000]


def test_a_stuck_sensor_comes_first(make_posterior):
    misfit = check_misfit(make_posterior(11, corrupt=shifted(60, -3)))
    assert misfit.suspects[0] == 60 and misfit.scores[60] < 0
    assert not misfit.explains_readings and not misfit.poor_overall


def test_leaving_out_finds_a_reading_that_bent_the_fit(make_posterior):
    clean = make_posterior(7, draws=1000, latents=20)
    leverage = clean.predicted.var(axis=(0, 1)) / 0.1**2
    index = int(np.abs(leverage - 0.6).argmin())
    bent = make_posterior(7, draws=1000, latents=20, corrupt=shifted(index, 1.5))
    assert index not in check_misfit(replace(bent, log_likelihood=None)).suspects
    assert check_misfit(bent).suspects[0] == index


@pytest.mark.parametrize("corrupt", [lambda x, y, u: 10 * u, lambda x, y, u: u + 5 * (x + y)])
def test_wrong_units_or_boundary_values_fail_overall(make_posterior, corrupt):
    misfit = check_misfit(make_posterior(corrupt=corrupt))
    assert misfit.poor_overall and not misfit.explains_readings


@pytest.mark.parametrize(("surprise", "passes"), [(-7, True), (5, True), (7, False)])
def test_a_fit_far_outside_the_prior_fails(make_posterior, surprise, passes):
    posterior = replace(make_posterior(), prior_surprise=surprise)
    assert check_misfit(posterior).explains_readings == passes


@pytest.mark.parametrize(("sigma", "passes"), [(0.1, True), (3.0, False)])
def test_inferred_noise_may_not_swallow_the_signal(make_posterior, sigma, passes):
    posterior = make_posterior()
    posterior.chains.sites["sigma"] = np.full((4, 200), sigma)
    assert check_misfit(posterior).explains_readings == passes


def test_an_exact_reading_may_differ_by_rounding(make_posterior):
    posterior = replace(make_posterior(), log_likelihood=None)
    posterior.replicated[..., 0] = posterior.experiments[0].u[0] + 1e-6
    assert check_misfit(posterior).explains_readings


def test_predictions_that_are_not_finite_explain_nothing(make_posterior):
    posterior = make_posterior()
    posterior.replicated[0, 0, 0] = np.nan
    assert not check_misfit(posterior).explains_readings


def test_draws_cannot_cover_a_misfit_by_scattering_widely(make_posterior):
    posterior = make_posterior(corrupt=lambda x, y, u: u + 5 * (x + y))
    scatter = 30 * np.random.default_rng(0).standard_normal(posterior.predicted.shape)
    posterior.predicted += scatter
    posterior.replicated += scatter
    assert check_misfit(posterior, converged=False).poor_overall


@pytest.mark.parametrize(("broken", "passes"), [(1, True), (4, True), (12, False)])
def test_heavy_tails_may_pass_over_a_few_readings(make_posterior, broken, passes):
    posterior = replace(make_posterior(), log_likelihood=None)
    posterior.experiments[0].u[:broken] += 50
    assert not check_misfit(posterior).explains_readings
    posterior.settings["heavy_tails"] = True
    misfit = check_misfit(posterior)
    assert misfit.explains_readings == passes and misfit.looser_than_stated != passes
    assert sorted(misfit.suspects) == list(range(broken))
