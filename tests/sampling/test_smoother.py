import numpy as np
import pytest

from genpanis_pyro.sampling.smoother import smooth


@pytest.mark.parametrize(("readings", "members"), [(5, 4000), (700, 600)])
def test_a_linear_model_gets_its_exact_posterior(readings, members):
    rng = np.random.default_rng(0)
    matrix, noise = rng.normal(size=(readings, 3)), 0.05
    y = matrix @ [1.0, -0.5, 0.2] + noise * rng.normal(size=readings)
    root = np.linalg.cholesky(np.eye(3) + matrix.T @ matrix / noise**2)
    mean = np.linalg.solve(root @ root.T, matrix.T @ y / noise**2)
    start = rng.normal(size=(members, 3))
    found = smooth(start, lambda z: (z @ matrix.T - y, lambda rows: rows / noise), rng)
    white = (found - mean) @ root
    assert white.mean(0) == pytest.approx(np.zeros(3), abs=4 / np.sqrt(members))
    assert np.cov(white.T) == pytest.approx(np.eye(3), abs=4 * np.sqrt(2 / members))
