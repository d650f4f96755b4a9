import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
from scipy import integrate, stats

from genpanis_pyro.sampling.evidence import _mean_and_error, estimate_evidence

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


@pytest.mark.parametrize("scale", [1.0, 8.0])
def test_a_linear_gaussian_model_has_its_known_evidence(scale):
    # At a budget of 1, the wide prior's error scatters from 0.2 to 0.9 with the seed.
    found = estimate_evidence(linear(lambda: scale), 4.0, 0, False)
    assert 0 < found.error < 0.5
    assert abs(found.log_value - exact(scale)) < 4 * found.error


def test_a_scale_of_its_own_is_integrated_out():
    found = estimate_evidence(linear(lambda: pyro.sample("s", dist.Gamma(4.0, 2.0))), 1.0, 0, False)
    density = stats.gamma(4, scale=0.5).pdf
    total = integrate.quad(lambda s: density(s) * np.exp(exact(s) - exact(1)), 0.05, 12)[0]
    assert 0 < found.error < 0.5
    assert abs(found.log_value - exact(1) - np.log(total)) < 4 * found.error


def test_the_stated_error_is_the_scatter_between_runs():
    weights = np.random.default_rng(0).normal(-0.5, 1.0, (400, 32))  # whose mean is exp(0)
    values, errors = np.transpose([_mean_and_error(each) for each in weights])
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(values.std(), rel=0.2)
    assert np.exp(values).mean() == pytest.approx(1, abs=4 * np.exp(values).std() / 20)


def test_one_chain_that_outweighs_the_rest_gives_a_large_error():
    assert _mean_and_error(np.r_[10.0, np.zeros(31)]).error > 5


@pytest.mark.parametrize("spread", [2.0, 3.5])
def test_widely_spread_weights_do_not_claim_a_precision_that_they_lack(spread):
    weights = np.random.default_rng(1).normal(-(spread**2) / 2, spread, (400, 32))
    values, errors = np.transpose([_mean_and_error(each) for each in weights])
    assert np.mean(abs(values) > 3 * errors) < 0.06  # the jackknife alone: 0.10 and 0.37


def test_chains_in_a_negligible_mode_hardly_add_to_the_error():
    weights = np.random.default_rng(2).normal(0, 0.5, 32) - 100 * (np.arange(32) < 6)
    assert _mean_and_error(weights).error < 0.25


def test_a_run_whose_weights_spread_widely_is_repeated_more_slowly(monkeypatch):
    model = linear(lambda: 8.0)
    repeated = estimate_evidence(model, 0.3, 0, False)
    monkeypatch.setattr("genpanis_pyro.sampling.evidence.WIDE_SPREAD", np.inf)
    assert repeated.error < estimate_evidence(model, 0.3, 0, False).error / 2
    assert abs(repeated.log_value - exact(8.0)) < 4 * repeated.error
