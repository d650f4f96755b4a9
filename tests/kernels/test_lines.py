import numpy as np
import pytest

from genpanis_pyro.kernels.lines import Lines, along_lines, factored
from genpanis_pyro.physics.grids import flattened


@pytest.mark.parametrize("sizes", [[(5, 3), (17, 9)], [(3, 10), (8, 2), (11, 4)]])
def test_maps_along_the_axes_are_their_kronecker_product(sizes):
    rng = np.random.default_rng(0)
    matrices = [rng.standard_normal(size) for size in sizes]
    whole = flattened(matrices).toarray()
    x = rng.standard_normal((2, whole.shape[1], 8), np.float32)
    found = along_lines(Lines.of(matrices, len(sizes), grids=2), x.reshape(-1, 8))
    assert found == pytest.approx((whole @ x).reshape(-1, 8), abs=1e-4)
    assert np.array_equal(along_lines(Lines.of([], len(sizes)), x[0]), x[0])


def test_smooth_rows_are_factored_without_loss_and_rough_ones_are_left():
    rng = np.random.default_rng(0)
    lines = [rng.standard_normal(size) for size in [(6, 20), (4, 30)]]
    matrix = (rng.standard_normal((50, 24)) @ flattened(lines)).astype(np.float32)
    core, found = factored(matrix, (20, 30))
    assert core.shape == (50, 24)
    assert core @ flattened(found) == pytest.approx(matrix, abs=1e-4)
    matrix[3, 77] += 0.01
    core, found = factored(matrix, (20, 30))
    assert core @ flattened(found) == pytest.approx(matrix, abs=1e-4)
    rough = rng.standard_normal((50, 600))
    assert factored(rough, (20, 30))[1] == []
