"""The metric: how far a chain should step in each direction."""

from typing import NamedTuple

import numpy as np

from ..kernels.compiled import jit

Root = tuple[np.ndarray, np.ndarray, np.ndarray]  # the scale, U, and each chain's deviations - 1

NEW_AXES, MOST_AXES = 64, 512  # that one segment may add, and in all
INERTIA = 3.0  # points an axis, at which a segment counts as much as the metric before it
LEAST_CHANGE = 0.1  # in the log of a deviation, for which an axis is worth its cost
STEEPEST = 2.0  # times the median gradient. The rare ones at a wall would drown all the others


class Metric(NamedTuple):
    """The inverse mass is R R^T, with R = diag(scale) (I + U diag(deviations - 1) U^T).

    So the prior's scale holds, except along the orthonormal axes U, which the readings narrow.
    A step costs the number of coordinates times the number of axes.
    """

    scale: np.ndarray  # (coordinate,)
    axes: np.ndarray  # (coordinate, axis)
    deviations: np.ndarray  # (axis,)
    power: float  # of the likelihood, at which those hold

    def deviations_at(self, powers: np.ndarray) -> np.ndarray:
        """(power, axis). What the readings add to the prior's precision goes with their power."""
        added = self.deviations**-2 - 1
        return (1 + np.where(added > 0, powers[:, None] / self.power * added, added)) ** -0.5

    def root(self, powers: np.ndarray) -> Root:
        """R for a chain at each power, with a last, spare coordinate that leads nowhere."""
        axes = np.pad(self.axes, ((0, 1), (0, 0))).astype("f4", order="C")
        return np.append(self.scale, 0.0), axes, (self.deviations_at(powers) - 1).astype("f4")

    def learned(
        self, power: float, draws: np.ndarray, by_prior: np.ndarray, by_likelihood: np.ndarray
    ) -> "Metric":
        """A better metric, from draws (draw, coordinate) at a power, and their gradients.

        The covariance of the gradients is the mean Hessian. Its inverse and the covariance of the
        draws are joined by their geometric mean (Seyboldt, Carlson and Carpenter), which is exact
        for a Gaussian, even from points that have not yet spread over it.
        """
        x, pulls = _centred(draws) / self.scale, _centred(by_likelihood) * self.scale
        basis = np.linalg.qr(np.c_[self.axes, self._new_axes(pulls)])[0]
        deviations = np.ones(basis.shape[1])
        deviations[: self.axes.shape[1]] = self.deviations_at(np.array([power]))[0]

        white = (_centred(by_prior) * self.scale + pulls) @ basis * deviations
        norms = np.linalg.norm(white, axis=1, keepdims=True) + 1e-30
        white *= np.minimum(1, STEEPEST * np.median(norms) / norms)
        inertia = INERTIA * len(deviations) * np.eye(len(deviations))
        spread, hessian = (w.T @ w + inertia for w in (x @ basis / deviations, white))
        half = _matrix_power(spread, 0.5)
        root = deviations[:, None] * (half @ _matrix_power(half @ hessian @ half, -0.25))
        axes, deviations, _ = np.linalg.svd(root)
        changes = abs(np.log(deviations))
        telling = np.argsort(-changes)[: min(np.sum(changes > LEAST_CHANGE), MOST_AXES)]
        axes = (basis @ axes[:, telling]).astype("f4")
        return Metric(self.scale, axes, deviations[telling], power)

    def _new_axes(self, pulls: np.ndarray) -> np.ndarray:
        """Every other direction if those are few, and else the ones in which readings pull most."""
        if len(self.scale) <= len(self.deviations) + NEW_AXES:
            return np.eye(len(self.scale))
        rest = pulls - pulls @ self.axes @ self.axes.T
        return rest.T @ np.linalg.eigh(rest @ rest.T)[1][:, -NEW_AXES:]


@jit
def to_moves(root: Root, velocities: np.ndarray) -> np.ndarray:
    """R times each row: from velocities, which are alike in all directions, to moves."""
    return root[0] * _narrowed(root, velocities)


@jit
def to_forces(root: Root, gradients: np.ndarray) -> np.ndarray:
    """R^T times each row: from gradients to the forces that turn velocities."""
    return _narrowed(root, root[0] * gradients)


@jit
def _narrowed(root: Root, rows: np.ndarray) -> np.ndarray:
    _, axes, gains = root
    return rows + (rows.astype(np.float32) @ axes * gains) @ axes.T


def _centred(values: np.ndarray) -> np.ndarray:
    finite = np.nan_to_num(values, posinf=0, neginf=0)
    return finite - finite.mean(0, float)


def _matrix_power(symmetric: np.ndarray, power: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(symmetric)
    return vectors * np.maximum(values, 1e-12) ** power @ vectors.T
