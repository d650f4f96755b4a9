"""A dense metric for few coordinates, pooled over the points that all chains pass through."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

MOST_POOLED = 256  # coordinates, for which the chains pass enough points to give a dense metric
INERTIA = 3  # points per dimension, at which a window counts as much as the metric before it


class Moments(NamedTuple):
    """Of the points that chains visited."""

    points: int
    mean: np.ndarray
    positions: np.ndarray  # the sum of the outer products, about the mean
    gradients: np.ndarray  # likewise, about zero

    @classmethod
    def of(cls, positions: np.ndarray, gradients: np.ndarray) -> "Moments":
        mean = positions.sum(0, dtype=float) / max(len(positions), 1)
        centred, gradients = positions - mean, gradients.astype(float)
        return cls(len(positions), mean, centred.T @ centred, gradients.T @ gradients)

    @classmethod
    def joined(cls, parts: Sequence["Moments"]) -> "Moments":
        points, means, positions, gradients = map(np.array, zip(*parts, strict=True))
        mean = points @ means / max(points.sum(), 1)
        between = (means - mean).T * points @ (means - mean)
        return cls(int(points.sum()), mean, positions.sum(0) + between, gradients.sum(0))


class Bulk(NamedTuple):
    """The normal that fits each rung's points. Trajectories bounce off whatever is far steeper."""

    centres: np.ndarray  # (rung, coordinate)
    precisions: np.ndarray  # (rung, coordinate, coordinate)


def matrix_power(symmetric: np.ndarray, power: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(symmetric)
    return vectors * np.maximum(values, 1e-12) ** power @ vectors.T


def pooled(root: np.ndarray, visited: Moments) -> tuple[np.ndarray, ...]:
    """A better root of the inverse mass, and the centre and precision of the points.

    The covariance of the gradients is the mean Hessian. Its inverse and the covariance of the
    positions are joined by their geometric mean (Seyboldt, Carlson and Carpenter), which is exact
    for a Gaussian, even from points that have not yet spread over it.
    """
    covariance = _whitened(visited.positions, np.linalg.inv(root), visited.points)
    hessian = _whitened(visited.gradients, root.T, visited.points)
    spread = matrix_power(covariance, 0.5)
    better = root @ spread @ matrix_power(spread @ hessian @ spread, -0.25)
    return better, visited.mean, np.linalg.inv(root @ covariance @ root.T)


def _whitened(total: np.ndarray, by: np.ndarray, count: int) -> np.ndarray:
    inertia = INERTIA * len(by)
    return (by @ total @ by.T + inertia * np.eye(len(by))) / (count + inertia)
