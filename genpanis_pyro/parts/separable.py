"""A fixed linear map that acts along each axis of a grid in turn."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from ..physics.grids import along_axes


class Separable(nn.Module):
    """Its matrices follow a module to a device or a precision, but are not stored with it."""

    def __init__(self, matrices: Sequence[np.ndarray]) -> None:
        super().__init__()
        for place, matrix in enumerate(matrices):
            self.register_buffer(f"axis_{place}", torch.tensor(matrix).float(), persistent=False)

    @property
    def matrices(self) -> list[Tensor]:
        return [self.get_buffer(name) for name in self._buffers]

    def arrays(self) -> list[np.ndarray]:
        return [matrix.numpy(force=True) for matrix in self.matrices]

    def forward(self, values: Tensor) -> Tensor:
        return along_axes([matrix.to(values) for matrix in self.matrices], values)
