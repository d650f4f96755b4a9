import numba
import numpy as np
import pytest
from scipy import sparse

from genpanis_pyro.kernels.algebra import Matrix, exp, product
from genpanis_pyro.kernels.lanes import load, store


@pytest.mark.parametrize("shape", [(1, 1), (8, 5), (21, 40)])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_products_are_numpys(shape, form):
    rng = np.random.default_rng(0)
    matrix = rng.standard_normal(shape) * (rng.random(shape) < 0.7)
    x = rng.standard_normal((shape[1], 8), np.float32)
    assert product(Matrix.of(form(matrix)), x)[: shape[0]] == pytest.approx(matrix @ x, abs=1e-5)


def exponentiate(x):
    for row in range(len(x)):
        store(x, row, exp(load(x, row)))


def test_the_exponential_has_single_precision_levels_off_and_keeps_nan():
    x = np.r_[np.linspace(-35, 35, 797), np.inf, -np.inf, np.nan].astype("f4").reshape(-1, 8)
    expected = np.exp(x.clip(-30, 30), dtype=float)
    numba.njit(exponentiate)(x)
    np.testing.assert_allclose(x, expected, rtol=4e-7)
