"""A dense metric for NUTS, pooled over the points that all chains' trajectories pass through."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

INERTIA = 3  # points per dimension, at which a window counts as much as the metric before it


class Moments(NamedTuple):
    """Of the points that one chain visited."""

    points: int
    mean: np.ndarray
    positions: np.ndarray  # the sum of the outer products, about the mean
    gradients: np.ndarray  # likewise, about zero

    @classmethod
    def of(cls, positions: np.ndarray, gradients: np.ndarray) -> "Moments":
        mean = positions.sum(0, dtype=float) / max(len(positions), 1)
        centred, gradients = positions - mean, gradients.astype(float)
        return cls(len(positions), mean, centred.T @ centred, gradients.T @ gradients)


class Bulk(NamedTuple):
    """The normal that fits each rung's points. Trajectories bounce off whatever is far steeper."""

    centres: np.ndarray  # (rung, coordinate)
    precisions: np.ndarray  # (rung, coordinate, coordinate)

    @classmethod
    def of(cls, roots: np.ndarray, rungs: Sequence[Sequence[Moments]]) -> "Bulk":
        centres, spreads = zip(*map(_centre_and_spread, roots, rungs), strict=True)
        return cls(
            np.stack(centres), np.linalg.inv(roots @ np.stack(spreads) @ roots.swapaxes(1, 2))
        )


def matrix_power(symmetric: np.ndarray, power: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(symmetric)
    return vectors * np.maximum(values, 1e-12) ** power @ vectors.T


def pooled_root(root: np.ndarray, chains: Sequence[Moments]) -> np.ndarray:
    """A better root of the inverse mass.

    The covariance of the gradients is the mean Hessian. Its inverse and the covariance of the
    positions are joined by their geometric mean (Seyboldt, Carlson and Carpenter), which is exact
    for a Gaussian, even from points that have not yet spread over it.
    """
    hessian = _whitened(sum(chain.gradients for chain in chains), root.T, chains)
    spread = matrix_power(_centre_and_spread(root, chains)[1], 0.5)
    return root @ spread @ matrix_power(spread @ hessian @ spread, -0.25)


def _centre_and_spread(
    root: np.ndarray, chains: Sequence[Moments]
) -> tuple[np.ndarray, np.ndarray]:
    """The points' mean, and their covariance once whitened by `root`."""
    count = sum(chain.points for chain in chains)
    centre = np.sum([chain.points * chain.mean for chain in chains], axis=0) / max(count, 1)
    total = sum(c.positions + c.points * np.outer(c.mean - centre, c.mean - centre) for c in chains)
    return centre, _whitened(total, np.linalg.inv(root), chains)


def _whitened(total: Any, by: np.ndarray, chains: Sequence[Moments]) -> np.ndarray:
    inertia, count = INERTIA * len(by), sum(chain.points for chain in chains)
    return (by @ total @ by.T + inertia * np.eye(len(by))) / (count + inertia)
