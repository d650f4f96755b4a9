"""The one transition, with nothing tuned, against posteriors that are known exactly."""

import numpy as np
import pytest
from monte_carlo import assert_mean
from scipy import integrate, stats

from genpanis_pyro.sampling.dynamics import Segment, _turned, move
from genpanis_pyro.sampling.metric import Metric


def under_a_standard_prior(log_likelihood, gradient):
    return lambda x: [-(x**2).sum(1) / 2, log_likelihood(x), -x, gradient(x)]


NORMAL = under_a_standard_prior(lambda x: -2 * ((x - 1) ** 2).sum(1), lambda x: -4 * (x - 1))


def moved(densities, size, draws, step_size, powers=(1.0,), ladders=16, metric=None):
    metric = metric or Metric(np.ones(size), np.empty((size, 0)), np.empty(0), 1.0)
    steps = np.tile(powers, (5 * (draws + 40), 1))
    segment = Segment(steps, step_size, metric, 5)
    rng = np.random.default_rng(0)
    result = move(densities, segment, -abs(rng.normal(0, 0.3, (ladders, len(powers), size))), rng)
    return result["draws"][:, 40:], result


def test_a_turn_solves_its_equation_of_motion():
    rng = np.random.default_rng(0)
    velocity, force = rng.standard_normal((2, 5)) * [[1], [3]]
    velocity /= np.linalg.norm(velocity)

    def rates(_, state):
        return np.r_[(force - state[:5] * (state[:5] @ force)) / 4, state[:5] @ force]

    wanted = integrate.solve_ivp(rates, (0, 1.5), np.r_[velocity, 0], rtol=1e-10, atol=1e-12).y
    turned, energy = _turned(velocity[None], force[None], np.array([[1.5]]))
    np.testing.assert_allclose(np.c_[turned, energy][0], wanted[:, -1], atol=1e-8)


@pytest.mark.parametrize("size", [1, 2, 30])
def test_steps_that_often_fail_leave_the_posterior_exact(size):
    draws, result = moved(NORMAL, size, 600, 0.8)
    assert result["acceptance"].mean() < 0.85
    white = (draws - 0.8) * np.sqrt(5)
    assert_mean(white.mean(-1, keepdims=True), [0])
    assert_mean((white**2).mean(-1, keepdims=True), [1])


def test_each_rung_samples_its_tempered_posterior_under_any_metric():
    axes = np.linalg.qr(np.random.default_rng(1).standard_normal((3, 2)))[0]
    metric, powers = Metric(np.array([1, 0.5, 2]), axes, np.array([0.4, 1.5]), 1.0), [1, 0.4, 0.1]
    draws, result = moved(NORMAL, 3, 600, 0.5, powers, metric=metric)
    assert_mean(draws, np.full(3, 0.8))
    for rung, power in enumerate(powers):
        precision = 1 + 4 * power
        assert_mean(result["fits"][:, rung, 200:, None], [-6 * (precision**-2 + 1 / precision)])


def test_a_steep_wall_is_met_without_bias_or_divergence():
    def depth(x):
        return (x[:, :1] + x[:, 1:2] - 0.5).clip(0)

    across = np.array([1, 1, 0], "f4")
    wall = under_a_standard_prior(
        lambda x: -((10 * depth(x)[:, 0]) ** 2) / 2, lambda x: -100 * depth(x) * across
    )
    draws, result = moved(wall, 3, 1500, 0.4)
    assert not result["diverging"].any()
    grid = np.linspace(-9, 9, 200_001)
    density = np.exp(-(grid**2) / 4 - (10 * (grid - 0.5).clip(0)) ** 2 / 2)
    for moment in (lambda s: s, np.square, lambda s: s > 0.5):
        assert_mean(moment(draws @ across[:, None]), [np.average(moment(grid), weights=density)])


@pytest.mark.parametrize("beyond", [-1e5, -np.inf, np.nan])
def test_a_wall_that_no_gradient_shows_is_never_crossed_and_is_counted(beyond):
    wall = under_a_standard_prior(
        lambda x: np.where(x[:, 0] > 0, np.float32(beyond), 0), np.zeros_like
    )
    draws, result = moved(wall, 3, 400, 0.3)
    assert result["wall_points"].mean() > 0.1 and draws[..., 0].max() <= 0
    assert_mean(draws, [-np.sqrt(2 / np.pi), 0, 0])


def test_a_place_too_narrow_for_the_step_is_a_divergence():
    crack = under_a_standard_prior(lambda x: -1e8 * x[:, 0] ** 2, lambda x: -2e8 * x * [1, 0])
    assert moved(crack, 2, 20, 0.3)[1]["diverging"].mean() > 0.2


def test_chains_that_start_in_a_deep_funnel_keep_its_every_part():
    def densities(x):
        height, precision = x[:, :1], np.exp(-2 * x[:, :1])
        squares = (x[:, 1:] ** 2).sum(1, keepdims=True) * precision
        log_density = -(height**2) / 4.5 - 2 * height - squares / 2
        gradient = np.c_[-height / 2.25 - 2 + squares, -x[:, 1:] * precision]
        return [log_density[:, 0], 0 * x[:, 0], gradient, 0 * x]

    rng = np.random.default_rng(0)
    start = rng.standard_normal((4000, 1, 3)) * [1.5, 1, 1]
    start[..., 1:] *= np.exp(start[..., :1])
    metric = Metric(np.ones(3), np.empty((3, 0)), np.empty(0), 1.0)
    result = move(densities, Segment(np.ones((500, 1)), 0.3, metric, 500), start, rng)
    height = result["position"][:, 0, 0]
    assert np.corrcoef(height, start[:, 0, 0])[0, 1] < 0.7
    assert stats.kstest(height / 1.5, "norm").pvalue > 1e-4
