import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
from monte_carlo import assert_mean

from genpanis_pyro.sampling.effort import Effort
from genpanis_pyro.sampling.metric import Metric, to_forces, to_moves
from genpanis_pyro.sampling.sampler import sample_chains

READINGS, NOISE = 6, 0.1


def linear(size):
    """A model, and its exact posterior's precision at a power of the likelihood, and mean."""
    matrix = np.random.default_rng(0).standard_normal((READINGS, size)) / np.sqrt(size)
    weights = torch.tensor(matrix.T).float()

    def model():
        z = pyro.sample("z", dist.Normal(torch.zeros(size), 1.0).to_event(1))
        pyro.sample("y", dist.Normal(z @ weights, NOISE).to_event(1), obs=torch.ones(READINGS))

    def precision(power):
        return np.eye(size) + power * matrix.T @ matrix / NOISE**2

    return model, matrix, precision, np.linalg.solve(precision(1), matrix.sum(0) / NOISE**2)


def root_of(metric, power):
    gains = metric.deviations_at(np.array([power]))[0] - 1
    return metric.scale[:, None] * (np.eye(len(metric.scale)) + metric.axes * gains @ metric.axes.T)


def test_the_low_rank_maps_are_those_of_the_dense_root():
    rng = np.random.default_rng(0)
    axes = np.linalg.qr(rng.standard_normal((12, 5)))[0]
    metric = Metric(rng.uniform(0.5, 2, 12), axes, rng.uniform(0.01, 1, 5), 1.0)
    rows, powers = rng.standard_normal((8, 13)), np.tile([1, 0.3], 4)
    roots, root = [np.pad(root_of(metric, each), (0, 1)) for each in powers], metric.root(powers)
    assert np.allclose(to_moves(root, rows), np.einsum("lij,lj->li", roots, rows), atol=1e-5)
    assert np.allclose(to_forces(root, rows), np.einsum("lji,lj->li", roots, rows), atol=1e-5)


@pytest.mark.parametrize("size", [12, 600])
def test_learning_whitens_a_linear_posterior_at_its_power_and_at_others(size):
    _, matrix, precision, _ = linear(size)
    metric = Metric(np.ones(size), np.empty((size, 0)), np.empty(0), 1.0)
    rng, spread = np.random.default_rng(0), np.linalg.inv(np.linalg.cholesky(precision(0.5)))
    for _ in range(8):
        x = rng.standard_normal((512, size)) @ spread
        metric = metric.learned(0.5, x, -x, -0.5 * x @ matrix.T @ matrix / NOISE**2)
    assert len(metric.deviations) < 3 * READINGS
    for power in (0.5, 0.1, 1.0):
        root = root_of(metric, power)
        whitened = np.linalg.eigvalsh(root.T @ precision(power) @ root)
        assert whitened.min() > 0.5 and whitened.max() < 2  # from about 100


def test_many_latents_get_their_exact_posterior_in_long_steps():
    model, matrix, precision, mean = linear(300)
    chains = sample_chains(model, Effort(draws=200, warmup=40), 0, progress=False)
    directions = np.r_[matrix, np.eye(len(mean))[:2]]
    misses = (chains.sites["z"] - mean) @ directions.T
    assert_mean(misses, np.zeros(len(directions)))
    assert_mean(misses**2, np.diag(directions @ np.linalg.solve(precision(1), directions.T)))
    assert chains.stats["step_size"].min() > 2 * NOISE  # the most that the prior's scale allows
