"""Moving values between points, nodes and pixels."""

import numpy as np
from scipy import sparse


def hat_functions(points: np.ndarray, cells: int) -> sparse.csr_array:
    """Linear interpolation from `cells + 1` even nodes on [0, 1] to `points`."""
    left = np.minimum((points * cells).astype(int), cells - 1)
    share = points * cells - left
    rows = np.tile(np.arange(len(points)), 2)
    entries = np.r_[1 - share, share], (rows, np.r_[left, left + 1])
    return sparse.csr_array(entries, shape=(len(points), cells + 1))


def corner_means(values: np.ndarray) -> np.ndarray:
    """The mean of each 2 x 2 block: nodes to pixels, or zero-padded pixels to nodes."""
    rows = values[..., 1:, :] + values[..., :-1, :]
    return (rows[..., 1:] + rows[..., :-1]) / 4
