import copy
from dataclasses import replace

import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch

import genpanis_pyro as genpanis
from genpanis_pyro.diagnostics.arviz_compat import load_arviz
from genpanis_pyro.inference.chain import Chain
from genpanis_pyro.inference.predictive import pointwise
from genpanis_pyro.inference.sampler import plausible
from genpanis_pyro.parts.physics_decoder import PhysicsDecoder

QUICK = {"chains": 2, "draws": 20, "warmup": 20, "progress": False}


class LinearDecoder(PhysicsDecoder):
    def __init__(self, problem, matrix):
        super().__init__(problem, cells=4)
        self.matrix = torch.tensor(matrix).float()

    def forward(self, z, microstructure, problem):
        return (z @ self.matrix.T).unflatten(-1, (5, 5))


def assert_mean(draws, expected):
    """Within four Monte Carlo standard errors, for draws (chain, draw, k)."""
    for k in range(draws.shape[-1]):
        error = float(load_arviz().mcse(draws[..., k].astype(float)).item())
        assert abs(draws[..., k].mean() - expected[k]) < 4 * error


@pytest.fixture(scope="module")
def linear(tiny):
    """A model with u = A z exactly, readings of it, and their design matrix."""
    rng, parts = np.random.default_rng(0), copy.deepcopy(tiny.parts)
    parts.physics = LinearDecoder(tiny.problem, matrix := rng.standard_normal((25, 10)))
    model = replace(tiny, parts=parts, error=replace(tiny.error, fields=0 * tiny.error.fields))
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


def test_sampling_stops_when_converged(linear):
    result = genpanis.invert(*linear[:2], noise=0.3, warmup=40, progress=False)
    assert result.converged and result.posterior.chains.stopped_by == "target"


def test_shipped_model_recovers_a_medium(darcy):
    # Whether one default run converges can turn on rounding, so docs/performance.md counts that.
    truth, readings = genpanis.simulate(darcy, 11, snr=20, seed=3)
    result = genpanis.invert(darcy, readings, truth=truth, warmup=40, draws=12, progress=False)
    assert result.explains_readings
    assert result.accuracy > 0.93
    assert result.probability.max(0).mean() == pytest.approx(result.accuracy, abs=0.025)


def test_a_spent_budget_is_reported(tiny):
    readings = genpanis.simulate(tiny, 2)[1]
    result = genpanis.invert(tiny, readings, chains=1, warmup=0, budget=1e-3, progress=False)
    assert result.posterior.chains.stopped_by == "budget"
    assert not result.summary["converged"]


def test_two_models_do_not_disturb_each_other_or_global_state(tiny, tiny_recipe, tmp_path):
    readings = genpanis.simulate(tiny, 3)[1]
    states = torch.get_rng_state(), torch.get_num_threads()
    before = genpanis.invert(tiny, readings, **QUICK)
    other = genpanis.train(tiny_recipe(parts={"latents": 12}), tmp_path, progress=False)
    assert genpanis.invert(other, readings, **QUICK).posterior.chains.sites["z"].shape == (
        2,
        20,
        12,
    )
    after = genpanis.invert(tiny, readings, **QUICK)
    assert np.array_equal(before.samples, after.samples)
    assert not list(pyro.get_param_store())
    assert torch.equal(states[0], torch.get_rng_state()) and states[1] == torch.get_num_threads()


def test_draws_depend_on_the_seed_and_not_on_the_workers(tiny, monkeypatch):
    readings = genpanis.simulate(tiny, 3)[1]

    def draws(seed, workers):
        monkeypatch.setenv("GENPANIS_WORKERS", str(workers))
        return genpanis.invert(tiny, readings, seed=seed, **QUICK).posterior.chains.sites["z"]

    first = draws(0, 1)
    assert np.array_equal(first, draws(0, 2))
    assert not np.array_equal(first, draws(1, 2))
    assert np.array_equal(first, draws(0, 2))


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


def test_a_wide_mode_is_kept_and_a_poor_one_is_not():
    def mode(level, width):
        return Chain(np.zeros(10), width * np.eye(10), level=level)

    best, wide, poor = mode(0, 1), mode(20, np.e**2), mode(20, 1)
    kept = plausible([mode(np.nan, 1), poor, best, wide], 4, allowance=10)
    assert list(map(id, kept)) == list(map(id, [best, wide, best, wide]))
