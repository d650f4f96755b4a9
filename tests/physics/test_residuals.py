import numpy as np
import pytest
import torch

from genpanis_pyro.physics.fine import solve_fine
from genpanis_pyro.physics.problem import Problem
from genpanis_pyro.physics.residuals import two_grid_estimate, weighted_residuals


@pytest.mark.parametrize("no_flux", [(), ("left", "top")])
def test_the_fine_solution_has_no_residual(no_flux):
    problem = Problem("test", (0.1, 1.0), (-2.0, 1.0), "100*x", "y", no_flux, 32)
    phase = np.random.default_rng(0).integers(2, size=(32, 32))
    u = torch.tensor(solve_fine(problem, phase))
    residuals = weighted_residuals(problem, torch.tensor(phase), u, sweeps=3)
    assert residuals.shape == (289,)
    assert residuals.abs().max() < 1e-12


def test_the_residual_of_zero_is_the_weighted_source():
    problem = Problem("test", (1.0, 1.0), (0.0, 0.0), "100", "0", (), 128)
    u = torch.zeros(129, 129, dtype=torch.float64)
    central = weighted_residuals(problem, torch.zeros(128, 128), u, sweeps=0)[144]
    width = 1 / 16  # the integral of s (1 - s) exp(-(s - 1/2)^2 / width^2), squared
    assert central == pytest.approx(-100 * (np.sqrt(np.pi) * width * (0.25 - width**2 / 2)) ** 2)


def test_a_two_grid_cycle_finds_most_of_the_surrogates_error(darcy):
    z, phase = torch.tensor(darcy.error.z[:4]), darcy.error.phase[:4]
    u, stencil = (
        darcy.parts.solution(z),
        darcy.parts.physics.effective_properties(z, darcy.parts.microstructure),
    )
    exact = np.stack([solve_fine(darcy.problem, medium) for medium in phase])
    better = two_grid_estimate(darcy.problem, torch.tensor(phase), u, stencil).numpy()
    assert np.linalg.norm(better - exact) < 0.3 * np.linalg.norm(u.numpy() - exact)
