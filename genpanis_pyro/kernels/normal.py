"""The log-density of a centred multivariate normal, with its gradient.

The arithmetic is slight. But as a dozen NumPy calls it would hold up the other threads.
"""

from collections.abc import Callable

import numpy as np
from torch import Tensor

from .algebra import (
    dense_product,
    group_count,
    into_lanes,
    out_of_lanes,
    packed,
    rows_for,
)
from .compiled import jit
from .densities import DensityKernel
from .lanes import filled, load, store


class NormalKernel(DensityKernel):
    """`axes` are the covariance's eigenvectors, as columns."""

    def __init__(
        self, twin: Callable[[Tensor], Tensor], variances: np.ndarray, axes: np.ndarray
    ) -> None:
        super().__init__(twin)
        whitening, peak = axes / np.sqrt(variances), -np.log(2 * np.pi * variances).sum() / 2
        self._constants = packed(whitening.T), packed(-whitening), float(peak)

    def log_density(self, batch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _log_density(*self._constants, batch)


@jit
def _log_density(
    whiten: np.ndarray, pull: np.ndarray, peak: float, batch: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    size = batch.shape[1]
    densities, gradients = np.empty((len(batch), 1), np.float32), np.empty(batch.shape, np.float32)
    white, out = rows_for(size), rows_for(size)
    for group in range(group_count(batch)):
        dense_product(whiten, into_lanes(batch, group), white)
        total = filled(white, 0)
        for i in range(size):
            total += load(white, i) * load(white, i)
        store(out, 0, peak - 0.5 * total)
        out_of_lanes(out, group, densities)
        dense_product(pull, white, out)
        out_of_lanes(out, group, gradients)
    return densities, gradients
