"""The metric of NUTS: how far a chain should step in each direction."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

RowMap = Callable[[np.ndarray], np.ndarray]  # of (lane, coordinate), where the rung varies fastest

LEAST_CHANGE = 0.3  # in the log of a deviation, for which an axis is worth its cost


class Metric(NamedTuple):
    """The inverse mass is R R^T, with R = diag(scale) (I + U diag(deviations - 1) U^T).

    So the prior's scale holds, except along the orthonormal axes U, which the readings narrow.
    A step costs the number of coordinates times the number of axes.
    """

    scale: np.ndarray  # (coordinate,)
    axes: np.ndarray  # (rung, coordinate, axis), or with one rung that stands for all
    deviations: np.ndarray  # (rung, axis)

    @classmethod
    def diagonal(cls, scale: np.ndarray) -> "Metric":
        return cls(scale, np.empty((1, len(scale), 0)), np.empty((1, 0)))

    @classmethod
    def of_roots(cls, roots: np.ndarray, scale: np.ndarray | None = None) -> "Metric":
        """From any R for each rung."""
        scale = np.ones(roots.shape[-1]) if scale is None else scale
        axes, deviations, _ = np.linalg.svd(roots / scale[:, None])
        return cls(scale, axes, deviations)

    def roots(self) -> np.ndarray:
        """R, (rung, coordinate, coordinate)."""
        narrowing = self.axes * (self.deviations[:, None] - 1) @ self.axes.swapaxes(1, 2)
        return self.scale[:, None] * (np.eye(len(self.scale)) + narrowing)

    def at_powers(self, factors: np.ndarray) -> "Metric":
        """From one rung to several, on which the readings count so many times as much."""
        precisions = 1 + factors[:, None] * (self.deviations**-2 - 1)
        return self._replace(deviations=np.maximum(precisions, self.deviations**-2 / 100) ** -0.5)

    def widened(self, draws: np.ndarray) -> "Metric":
        """For one rung: along each axis, halfway in logs to a wider spread of centred `draws`.

        Curvature overstates how narrow a bent posterior is, and the spread how far a step may go.
        """
        axes, deviations = self.axes[0], self.deviations[0]
        spreads = np.sqrt(np.square(draws / self.scale @ axes).mean(0))
        deviations = np.sqrt(deviations * np.maximum(spreads, deviations))
        telling = abs(np.log(deviations)) > LEAST_CHANGE
        return Metric(self.scale, axes[None, :, telling], deviations[None, telling])

    def deviation_of_fit(self) -> float:
        """That of the log-likelihood times its power, were the first rung's density normal."""
        return float(np.sqrt(np.square((1 - self.deviations[0] ** 2).clip(0)).sum() / 2))

    def maps(self) -> tuple[RowMap, RowMap]:
        """R, from momenta to velocities; and R^T, which whitens gradients."""
        size, rank = self.axes.shape[1:]
        if 2 * rank >= size:  # one product, and not two
            roots = self.roots()
            return by_rung(roots.swapaxes(1, 2)), by_rung(roots)
        axes = np.ascontiguousarray(self.axes, "f4")  # one copy for both ways, to stay in the cache
        onto, back = by_rung(axes), by_rung(axes.swapaxes(1, 2), order="K")
        scale, gains = self.scale.astype("f4"), (self.deviations - 1).astype("f4")

        def narrowed(rows: np.ndarray) -> np.ndarray:
            along = onto(rows).reshape(len(rows) // len(gains), *gains.shape) * gains
            return rows + back(along.reshape(len(rows), rank))

        return lambda rows: scale * narrowed(rows), lambda rows: narrowed(scale * rows)


def by_rung(matrices: np.ndarray, order: Literal["C", "K"] = "C") -> RowMap:
    """Each row times the matrix of its rung."""
    matrices = np.asarray(matrices, "f4", order)
    if len(matrices) == 1:
        return lambda rows: rows @ matrices[0]

    def product(rows: np.ndarray) -> np.ndarray:
        ladders = rows.reshape(len(rows) // len(matrices), len(matrices), 1, rows.shape[1])
        return (ladders @ matrices).reshape(len(rows), matrices.shape[2])

    return product
