from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import stats

from genpanis_pyro.measurement.likelihoods import Errors, Normal, as_constant


def errors_of(size):
    root = torch.tensor(np.random.default_rng(0).standard_normal((size, size)))
    noise, covariance = torch.linspace(0.3, 0.6, size), root @ root.T / size
    return as_constant(
        Errors(noise, covariance, covariance.diag().sqrt().float(), 1.0, torch.zeros(size, 2))
    )


@pytest.mark.parametrize("size", [1, 8, 21])
@pytest.mark.parametrize("batch", [(), (3, 5)])
def test_the_fused_density_is_scipys_and_its_gradient_is_the_analytic_one(size, batch):
    errors = errors_of(size)
    covariance = (errors.surrogate_covariance + errors.known_noise.square().diag()).numpy()
    predicted = np.random.default_rng(1).standard_normal((*batch, size), "f4")
    given = torch.tensor(predicted, requires_grad=True)
    found = Normal()(given, errors).log_prob(torch.ones(size))
    assert "Differentiable" in found.grad_fn.name()
    expected = stats.multivariate_normal(np.ones(size), covariance).logpdf(predicted)
    assert found.detach().numpy() == pytest.approx(expected, rel=1e-5)
    (slope,) = torch.autograd.grad(3 * found.sum(), given)
    assert slope.numpy() == pytest.approx(3 * (1 - predicted) @ np.linalg.inv(covariance), abs=2e-4)


def test_a_noise_that_a_user_puts_into_the_errors_keeps_its_gradient():
    errors, noise = errors_of(1), torch.tensor([0.5], requires_grad=True)
    density = Normal()(torch.zeros(1), replace(errors, known_noise=noise))
    (slope,) = torch.autograd.grad(density.log_prob(torch.ones(1)), noise)
    variance = 0.25 + errors.surrogate_covariance.item()
    assert slope.item() == pytest.approx(0.5 * (1 / variance**2 - 1 / variance), rel=1e-5)
