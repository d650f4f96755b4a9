import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
from monte_carlo import assert_mean

from genpanis_pyro.randomness import seeded
from genpanis_pyro.sampling.curvature import LEAST_PROBES, gauss_newton
from genpanis_pyro.sampling.effort import Effort
from genpanis_pyro.sampling.metric import Metric
from genpanis_pyro.sampling.potential import Potential
from genpanis_pyro.sampling.run import MOST_POOLED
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


@pytest.mark.parametrize(("size", "rank"), [(12, 2), (12, 9)])
def test_the_low_rank_maps_are_those_of_the_dense_root(size, rank):
    rng = np.random.default_rng(0)
    axes = np.linalg.qr(rng.standard_normal((size, rank)))[0]
    metric = Metric(rng.uniform(0.5, 2, size), axes[None], rng.uniform(0.01, 1, (2, rank)))
    rows = rng.standard_normal((8, size)).astype("f4")
    roots = [
        np.diag(metric.scale) @ (np.eye(size) + axes @ np.diag(each - 1) @ axes.T)
        for each in metric.deviations
    ] * 4
    forward, back = metric.maps()
    assert np.allclose(forward(rows), np.einsum("lij,lj->li", roots, rows), atol=1e-5)
    assert np.allclose(back(rows), np.einsum("lji,lj->li", roots, rows), atol=1e-5)


def test_widening_goes_halfway_to_the_spread_and_drops_axes_that_then_tell_nothing():
    rng = np.random.default_rng(0)
    axes, scale = np.linalg.qr(rng.standard_normal((9, 4)))[0], rng.uniform(0.5, 2, 9)
    metric = Metric(scale, axes[None], np.array([[0.01, 0.2, 0.7, 0.1]]))
    draws = rng.choice([-1, 1], (50, 4)) * [0.09, 0.05, 1.0, 0.1] @ axes.T * scale
    wider = metric.widened(draws)
    assert np.allclose(wider.deviations, [[0.03, 0.2, 0.1]])
    assert np.array_equal(wider.axes[0], axes[:, [0, 1, 3]])


def test_gauss_newton_whitens_a_linear_posterior_at_each_power():
    model, _, precision, _ = linear(40)
    powers = np.array([1.0, 0.2])
    with seeded(0):
        metric, _ = gauss_newton(Potential(model), np.zeros((4, 2, 40)), powers, np.ones(40))
    assert metric.axes.shape[-1] == READINGS
    for root, power in zip(metric.roots(), powers, strict=True):
        # Twice the edge of the Marchenko-Pastur law, for a covariance from so many probes.
        whitened = np.linalg.eigvalsh(root.T @ precision(power) @ root)
        assert np.abs(whitened - 1).max() < 4 * np.sqrt(READINGS / LEAST_PROBES)


def test_more_latents_than_can_be_pooled_get_their_exact_posterior_in_long_steps():
    model, matrix, precision, mean = linear(MOST_POOLED + 44)
    chains = sample_chains(model, Effort(draws=100, warmup=40), 0, progress=False)
    directions = np.r_[matrix, np.eye(len(mean))[:2]]
    misses = (chains.sites["z"] - mean) @ directions.T
    assert_mean(misses, np.zeros(len(directions)))
    assert_mean(misses**2, np.diag(directions @ np.linalg.solve(precision(1), directions.T)))
    assert chains.stats["step_size"].min() > 2 * NOISE  # the most that the prior's scale allows
