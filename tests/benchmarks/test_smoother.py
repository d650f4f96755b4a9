import numpy as np

from genpanis_pyro import Observations
from genpanis_pyro.media.fields import GaussianMedia
from genpanis_pyro.physics.fine import solve_fine
from genpanis_pyro.physics.problem import Problem
from genpanis_pyro.recipe import PhysicsRecipe


def test_a_linear_gaussian_posterior_is_reached(benchmark_module):
    rng, members = np.random.default_rng(0), 20_000
    operator, readings, sigma = rng.standard_normal((2, 3)), np.array([1, -2]), np.array([0.5, 2])
    draws = benchmark_module("baselines.smoother").assimilate(
        rng.standard_normal((members, 3)), lambda x: x @ operator.T, readings, sigma, 4, rng
    )
    whitened = operator / sigma[:, None]
    covariance = np.linalg.inv(np.eye(3) + whitened.T @ whitened)
    mean = covariance @ whitened.T @ (readings / sigma)
    standard = np.linalg.solve(np.linalg.cholesky(covariance), (draws - mean).T)
    error = np.sqrt(2 / members)  # of a variance; a mean's is as large, since the gain is estimated
    assert np.abs(standard.mean(1)).max() < 4 * error
    assert np.abs(np.cov(standard) - np.eye(3)).max() < 4 * error


def test_it_recovers_a_medium(benchmark_module):
    problem = Problem.from_recipe(PhysicsRecipe(resolution=16))
    media = GaussianMedia(16, 0.5, (0.5, 0.5))
    truth = media.draw(np.random.default_rng(1))
    x, y = (np.indices((7, 7)).reshape(2, -1) + 0.5) / 7
    u = Observations(x, y, 0 * x).operator(16) @ solve_fine(problem, truth).ravel()
    readings = Observations(x, y, u, 0.3)
    phases = benchmark_module("baselines.smoother").smooth(problem, media, readings, 60)
    assert np.mean(phases == truth) > 0.9
