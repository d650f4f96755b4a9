import copy
from dataclasses import replace

import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
from monte_carlo import assert_mean

import genpanis_pyro as genpanis
from genpanis_pyro.parts.physics_decoder import PhysicsDecoder
from genpanis_pyro.queries.predictive import pointwise

QUICK = {"chains": 2, "draws": 20, "warmup": 20, "progress": False}


class LinearDecoder(PhysicsDecoder):
    def __init__(self, problem, matrix):
        super().__init__(problem, cells=4)
        self.matrix = torch.tensor(matrix).float()

    def forward(self, z, microstructure, problem):
        return (z @ self.matrix.T).unflatten(-1, (5, 5))


@pytest.fixture(scope="module")
def linear(tiny):
    """A model with u = A z exactly, readings of it, and their design matrix."""
    rng, parts = np.random.default_rng(0), copy.deepcopy(tiny.parts)
    parts.physics = LinearDecoder(tiny.problem, matrix := rng.standard_normal((25, 10)))
    exact = replace(tiny.error, fields=0 * tiny.error.fields, reference="own pairs")
    model = replace(tiny, parts=parts, error=exact)
    nodes = rng.permutation(25)[:16]
    u = matrix[nodes] @ rng.standard_normal(10) + 0.3 * rng.standard_normal(16)
    readings = genpanis.Observations(nodes % 5 / 4, nodes // 5 / 4, u)
    return genpanis.with_prior(model, dist.Normal(0.0, 2.0)), readings, matrix[nodes]


def test_linear_gaussian_inversion_matches_the_analytic_posterior(linear):
    model, readings, design = linear
    result = genpanis.invert(model, readings, noise=0.3, draws=300, progress=False)
    covariance = np.linalg.inv(design.T @ design / 0.3**2 + np.eye(10) / 2**2)
    mean = covariance @ design.T @ readings.u / 0.3**2
    white = (result.posterior.chains.sites["z"] - mean) @ np.linalg.inv(
        np.linalg.cholesky(covariance)
    ).T
    assert result.converged
    assert_mean(white, np.zeros(10))
    assert_mean(white**2, np.ones(10))
    assert_mean(white[..., 1:] * white[..., :-1], np.zeros(9))
    assert_mean(result.posterior.predicted, design @ mean)


def test_inferred_noise_matches_quadrature(linear):
    model, readings, design = linear
    result = genpanis.invert(model, readings, draws=300, progress=False)
    log_sigma = np.linspace(-5, 2, 400)
    variances, axes = np.linalg.eigh(4 * design @ design.T)
    total = variances + np.exp(2 * log_sigma)[:, None]
    prior_centre = np.log(np.sqrt(np.mean(readings.u**2)) / 30)
    energy = ((readings.u @ axes) ** 2 / total + np.log(total)).sum(1) + (
        (log_sigma - prior_centre) / 1.5
    ) ** 2
    expected = np.average(log_sigma, weights=np.exp(-(energy - energy.min()) / 2))
    assert_mean(np.log(result.posterior.chains.sites["sigma"])[..., None], [expected])


def test_sampling_stops_at_the_target(linear):
    result = genpanis.invert(*linear[:2], noise=0.3, warmup=40, progress=False)
    assert result.meets_target and result.summary["meets_target"]
    assert result.posterior.chains.stopped_by == "target"


def test_shipped_model_recovers_a_medium(darcy):
    # Whether one default run converges can turn on rounding, so docs/performance.md counts that.
    truth, readings = genpanis.simulate(darcy, 11, snr=20, seed=3)
    result = genpanis.invert(darcy, readings, truth=truth, warmup=40, draws=12, progress=False)
    assert result.explains_readings
    assert result.accuracy > 0.93
    assert result.probability.max(0).mean() == pytest.approx(result.accuracy, abs=0.025)


def test_the_error_measured_at_the_posterior_is_smaller_and_u_takes_it_up(darcy):
    truth, readings = genpanis.simulate(darcy, 11, seed=4)
    result = genpanis.invert(darcy, readings, warmup=60, draws=15, progress=False)
    at_sensors = readings.operator(128)
    stored = at_sensors @ np.sqrt(darcy.error.variance).ravel()
    spread = (result.posterior.replicated - result.posterior.predicted).std((0, 1))
    assert np.sqrt(np.mean(spread**2 - readings.sigma**2)) < 0.8 * np.sqrt(np.mean(stored**2))
    # Once it has been read, u is known at least as well as the noise allows.
    assert np.mean(at_sensors @ result.u_std.ravel()) < readings.sigma[0]
    miss = at_sensors @ (result.u_mean - genpanis.solve(darcy, truth)).ravel()
    assert np.sqrt(np.mean(miss**2)) < readings.sigma[0]


def test_a_spent_budget_is_reported(tiny):
    readings = genpanis.simulate(tiny, 2)[1]
    result = genpanis.invert(tiny, readings, chains=1, warmup=0, budget=1e-4, progress=False)
    assert result.posterior.chains.stopped_by == "budget"
    assert not result.summary["converged"]


def test_two_models_do_not_disturb_each_other_or_global_state(tiny, tiny_recipe, tmp_path):
    readings = genpanis.simulate(tiny, 3)[1]
    stored = set(pyro.get_param_store())
    states = torch.get_rng_state(), torch.get_num_threads()
    before = genpanis.invert(tiny, readings, **QUICK)
    other = genpanis.train(
        tiny_recipe(parts={"latents": 12}), tmp_path, device="cpu", progress=False
    )
    assert genpanis.invert(other, readings, **QUICK).posterior.chains.sites["z"].shape == (
        2,
        20,
        12,
    )
    after = genpanis.invert(tiny, readings, **QUICK)
    assert np.array_equal(before.samples, after.samples)
    assert set(pyro.get_param_store()) == stored
    assert torch.equal(states[0], torch.get_rng_state()) and states[1] == torch.get_num_threads()


def test_draws_depend_on_the_seed_and_not_on_the_workers(tiny, monkeypatch):
    readings = genpanis.simulate(tiny, 3)[1]

    def draws(seed, workers):
        monkeypatch.setenv("GENPANIS_WORKERS", str(workers))
        return genpanis.invert(tiny, readings, seed=seed, **QUICK).posterior.chains.sites["z"]

    first = draws(0, 1)
    assert np.array_equal(first, draws(0, 2))
    assert not np.array_equal(first, draws(1, 2))


def test_the_callers_threads_cannot_change_the_draws(tiny, monkeypatch):
    monkeypatch.setenv("GENPANIS_WORKERS", "1")
    threads, before = set(), torch.get_num_threads()

    def likelihood(predicted, errors):
        threads.add(torch.get_num_threads())
        return dist.Normal(predicted, 1.0).to_event(1)

    torch.set_num_threads(2)
    try:
        genpanis.invert(tiny, genpanis.simulate(tiny, 3)[1], likelihood=likelihood, **QUICK)
        assert threads == {1} and torch.get_num_threads() == 2
    finally:
        torch.set_num_threads(before)


def test_pointwise_likelihood_is_each_reading_given_the_rest():
    covariance = torch.tensor([[2.0, 0.8, 0.3], [0.8, 1.0, 0.1], [0.3, 0.1, 1.5]])
    joint, y = dist.MultivariateNormal(torch.ones(3), covariance), torch.tensor([0.5, -1.0, 2.0])
    rest = dist.MultivariateNormal(torch.ones(2), covariance[1:, 1:])
    torch.testing.assert_close(pointwise(joint, y)[0], joint.log_prob(y) - rest.log_prob(y[1:]))
