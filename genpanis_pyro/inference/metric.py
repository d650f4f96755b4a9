"""A dense metric for NUTS, learned from every point that warm-up trajectories pass through."""

from collections.abc import Sequence

import numpy as np

from .nuts import State

INERTIA = 3  # points per dimension, at which a window counts as much as the metric before it


def matrix_power(symmetric: np.ndarray, power: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(symmetric)
    return vectors * np.maximum(values, 1e-12) ** power @ vectors.T


def improved_root(root: np.ndarray, visited: Sequence[State], with_positions: bool) -> np.ndarray:
    """A better root of the inverse mass, from states in the coordinates that `root` whitens.

    The covariance of the gradients is the mean Hessian, and a few trajectories measure it well.
    Positions need longer. The two are joined by their geometric mean (Seyboldt, Carlson and
    Carpenter), which is exact for a Gaussian.
    """
    if len(visited) < 2:
        return root
    inertia = INERTIA * len(root)

    def moments(rows: np.ndarray) -> np.ndarray:
        return (rows.T @ rows + inertia * np.eye(len(root))) / (len(rows) + inertia)

    hessian = moments(np.array([state.gradient for state in visited]))
    if not with_positions:
        return root @ matrix_power(hessian, -0.5)
    positions = np.array([state.position for state in visited])
    spread = matrix_power(moments(positions - positions.mean(0)), 0.5)
    return root @ matrix_power(spread @ matrix_power(spread @ hessian @ spread, -0.5) @ spread, 0.5)
