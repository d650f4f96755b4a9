"""Readings of u from one experiment, and the linear map from nodal values to them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..errors import InputError
from ..physics.grids import corner_means, hat_functions


def point_operator(x: np.ndarray, y: np.ndarray, cells: int) -> sparse.csr_array:
    """Bilinear interpolation from flattened nodal values, [iy, ix], to points."""
    ones = np.ones((1, cells + 1))
    along_y = sparse.kron(hat_functions(y, cells), ones, format="csr")
    return sparse.csr_array(along_y.multiply(sparse.kron(ones, hat_functions(x, cells), "csr")))


@dataclass(frozen=True, eq=False)
class Observations:
    """Readings `u` at the points (`x`, `y`) of the unit square.

    `sigma` is each reading's noise deviation, where known. `boundary` is the Dirichlet value
    under which they were taken, where it is not the model's own. `rows` numbers them for
    messages. For readings that are not point values, see `of_regions` and `of_functionals`.
    """

    x: np.ndarray
    y: np.ndarray
    u: np.ndarray
    sigma: np.ndarray | None = None
    boundary: str | None = None
    rows: np.ndarray | None = None
    functional: Callable[[int], sparse.csr_array] | None = None

    def __post_init__(self) -> None:
        count = np.size(self.u)
        if count == 0:
            raise InputError("There are no readings. Give at least one.")
        if self.rows is None:
            object.__setattr__(self, "rows", np.arange(1, count + 1))
        if self.sigma is not None and np.ndim(self.sigma) == 0:
            object.__setattr__(self, "sigma", np.full(count, self.sigma))
        inside = "Sensors must lie in the unit square."
        self._take("u", -np.inf, np.inf, "Leave out readings that are missing.")
        self._take("x", 0.0, 1.0, inside)
        self._take("y", 0.0, 1.0, inside)
        if self.sigma is not None:
            self._take("sigma", 0.0, np.inf, "A standard deviation must be 0 or more.")

    def _take(self, name: str, low: float, high: float, cure: str) -> None:
        try:
            values = np.array(getattr(self, name), dtype=float).ravel()
        except (TypeError, ValueError):
            raise InputError(f"The values of {name} must be numbers.") from None
        if len(values) != np.size(self.u):
            raise InputError(f"There are {len(values)} values of {name} for {len(self)} readings.")
        wrong = np.flatnonzero(~(np.isfinite(values) & (values >= low) & (values <= high)))
        if len(wrong):
            raise InputError(f"Reading {wrong[0] + 1} has {name} = {values[wrong[0]]:g}. {cure}")
        object.__setattr__(self, name, values)

    def __len__(self) -> int:
        return np.size(self.u)

    def operator(self, resolution: int) -> sparse.csr_array:
        """H, such that the noiseless readings are `H @ u.ravel()`."""
        if self.functional is not None:
            return self.functional(resolution)
        return point_operator(self.x, self.y, resolution)

    @classmethod
    def of_field(cls, field: ArrayLike, boundary: str | None = None) -> "Observations":
        """Nodal values [iy, ix] on an even grid over the square; NaN means not observed."""
        values = np.asarray(field, dtype=float)
        if values.ndim != 2 or min(values.shape) < 2:
            raise InputError(f"A field must be a 2-D array, not one of shape {values.shape}.")
        iy, ix = np.nonzero(~np.isnan(values))
        height, width = values.shape
        return cls(ix / (width - 1), iy / (height - 1), values[iy, ix], boundary=boundary)

    @classmethod
    def of_functionals(
        cls,
        weights: ArrayLike,
        u: ArrayLike,
        sigma: ArrayLike | None = None,
        boundary: str | None = None,
    ) -> "Observations":
        """Readings `(weights[k] * u_nodal).sum()`, with `weights` of shape (reading, iy, ix)."""
        table = np.asarray(weights, dtype=float)
        if table.ndim != 3 or table.shape[1] != table.shape[2] or table.shape[1] < 2:
            raise InputError(f"Weights must have shape (reading, n, n), not {table.shape}.")
        size = np.abs(table)
        if not np.isfinite(table).all() or not size.any(axis=(1, 2)).all():
            raise InputError("Each reading's weights must be finite and not all zero.")
        line = np.linspace(0, 1, table.shape[1])
        x, y = (np.clip(size.sum(axis) @ line / size.sum((1, 2)), 0, 1) for axis in (1, 2))
        matrix = sparse.csr_array(table.reshape(len(table), -1))

        def functional(resolution: int) -> sparse.csr_array:
            along = hat_functions(line, resolution)
            return sparse.csr_array(matrix @ sparse.kron(along, along))

        noise = None if sigma is None else np.asarray(sigma)
        return cls(x, y, np.asarray(u), noise, boundary, functional=functional)

    @classmethod
    def of_regions(
        cls,
        masks: ArrayLike,
        u: ArrayLike,
        sigma: ArrayLike | None = None,
        boundary: str | None = None,
    ) -> "Observations":
        """Averages of u over regions, each a mask of pixels: shape (reading, iy, ix)."""
        regions = np.asarray(masks, dtype=bool)
        if regions.ndim != 3 or not regions.any(axis=(1, 2)).all():
            raise InputError("Masks must have shape (reading, n, n), each with a pixel set.")
        padded = np.pad(regions / regions.sum((1, 2), keepdims=True), ((0, 0), (1, 1), (1, 1)))
        return cls.of_functionals(corner_means(padded), u, sigma, boundary)
