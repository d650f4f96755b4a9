"""A log-density whose one compiled call also gives its gradient."""

from collections.abc import Sequence

import numpy as np

from .algebra import as_batch
from .compiled import Kernel


class DensityKernel(Kernel):
    def log_density(self, batch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of each row, and its gradient."""
        raise NotImplementedError

    def forward(self, *inputs: np.ndarray) -> Sequence[np.ndarray]:
        (value,) = inputs
        log_density, gradient = self.log_density(as_batch(value))
        return log_density.reshape(value.shape[:-1]), gradient.reshape(value.shape)

    def backward(self, grad: np.ndarray, *saved: np.ndarray) -> Sequence[np.ndarray]:
        return (grad[..., None] * saved[0],)
