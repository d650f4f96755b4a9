import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
from scipy import integrate, stats

from genpanis_pyro.sampling.annealing import annealed
from genpanis_pyro.sampling.effort import Effort
from genpanis_pyro.sampling.run import Run
from genpanis_pyro.sampling.sampler import sample_chains

RNG = np.random.default_rng(0)
DESIGN, NOISE = RNG.standard_normal((12, 6)), 0.1
READINGS = DESIGN @ RNG.standard_normal(6) + NOISE * RNG.standard_normal(12)


def linear(scale):
    design, readings = torch.tensor(DESIGN).float(), torch.tensor(READINGS).float()

    def model():
        z = pyro.sample("z", dist.Normal(torch.zeros(6), scale()).to_event(1))
        pyro.sample("readings", dist.Normal(z @ design.T, NOISE).to_event(1), obs=readings)

    return model


def exact(scale):
    covariance = scale**2 * DESIGN @ DESIGN.T + NOISE**2 * np.eye(12)
    return stats.multivariate_normal(cov=covariance).logpdf(READINGS)


def evidence(model, slowness=1.0, seed=0):
    return annealed(Run(model, seed), 4, Effort(slowness=slowness)).evidence()


@pytest.mark.parametrize("scale", [1.0, 8.0])
def test_a_linear_gaussian_model_has_its_known_evidence(scale):
    found = evidence(linear(lambda: scale), 4.0)
    assert 0 < found.error < 0.5
    assert abs(found.log_value - exact(scale)) < 4 * found.error


def test_a_scale_of_its_own_is_integrated_out():
    found = evidence(linear(lambda: pyro.sample("s", dist.Gamma(4.0, 2.0))), 4.0)
    density = stats.gamma(4, scale=0.5).pdf
    total = integrate.quad(lambda s: density(s) * np.exp(exact(s) - exact(1)), 0.05, 12)[0]
    assert 0 < found.error < 0.5
    assert abs(found.log_value - exact(1) - np.log(total)) < 4 * found.error


@pytest.mark.slow
def test_the_stated_error_covers_the_real_one_and_is_not_far_wider():
    values, errors = np.transpose([evidence(linear(lambda: 8.0), 4.0, k) for k in range(24)])
    # The root mean square of 24 normal numbers is within 0.15 of 1, as a deviation.
    assert 0.3 < np.sqrt(np.mean(np.square((values - exact(8.0)) / errors))) < 1.6


def test_sampling_finds_the_evidence_on_its_way_if_it_anneals_slowly_enough():
    model = linear(lambda: 1.0)
    slow, usual = Effort(draws=4, warmup=4, slowness=4.0), Effort(draws=4, warmup=4)
    assert sample_chains(model, slow, 0, False).evidence == evidence(model, 4.0)
    assert sample_chains(model, usual, 0, False).evidence is None
