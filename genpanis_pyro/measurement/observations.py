"""Readings of u from one experiment, and the linear map from nodal values to them."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..errors import InputError
from ..foreign import Raster, as_array, as_raster
from ..physics.grids import (
    EDGE_TOLERANCE,
    Sides,
    corner_means,
    flattened,
    interpolations,
    point_operator,
)
from ..physics.problem import Problem
from ..physics.surveys import Survey
from .proportions import check_square, warn_if_cornered


@dataclass(frozen=True, eq=False)
class Observations:
    """Readings `u` at the points (`x`, `y`) of the unit square.

    For a model of a box, give `z` too if it is a volume, and the box's `extent`, in whose units
    the points then are.

    `sigma` is each reading's noise deviation, where known. `boundary` is the Dirichlet value
    under which they were taken, where it is not the model's own. `rows` numbers them for
    messages. For readings that are not point values, see `of_regions` and `of_functionals`.
    Those of a `survey` come from `read_observations`, and lie at their port m.
    """

    x: np.ndarray
    y: np.ndarray
    u: np.ndarray
    sigma: np.ndarray | None = None
    boundary: str | None = None
    rows: np.ndarray | None = None
    functional: Callable[[Sides], sparse.csr_array] | None = None
    survey: Survey | None = None
    _: KW_ONLY
    units: Mapping[str, str] = field(default_factory=dict)  # by column, where a title states one
    z: np.ndarray | None = None
    extent: tuple[float, ...] | None = None
    read_in: tuple[float, ...] | None = None  # the rectangle that was laid over the unit square
    field_shape: tuple[int, ...] | None = None  # of a field that shows its proportions only so

    def __post_init__(self) -> None:
        names = [name for name in ("u", "x", "y", "z", "sigma") if getattr(self, name) is not None]
        for name in names:
            object.__setattr__(self, name, as_array(getattr(self, name)))
        count = self.u.size
        if self.rows is None:
            object.__setattr__(self, "rows", np.arange(1, count + 1))
        if self.sigma is not None and self.sigma.ndim == 0:
            object.__setattr__(self, "sigma", self.sigma.repeat(count))
        columns = {name: getattr(self, name) for name in (*names, "rows")}
        if self.functional is None and all(np.size(each) == count for each in columns.values()):
            hidden = np.any(
                [np.ma.getmaskarray(columns[k]).ravel() for k in "xyzu" if k in columns], axis=0
            )
            for name, values in columns.items():
                object.__setattr__(self, name, np.ravel(values)[~hidden])
        if not len(self) and not isinstance(self, NoReadings):
            raise InputError("There are no readings. Give at least one.")
        inside = "Sensors must lie in the unit square. For a model of a box, give its extent."
        if self.extent is not None:
            object.__setattr__(self, "extent", tuple(np.ravel(self.extent).astype(float).tolist()))
            inside = f"Sensors must lie within the extent {list(self.extent)}."
            if len(self.extent) != 2 * len(self.axis_names):
                raise InputError(f"The extent needs both ends of {', '.join(self.axis_names)}.")
        self._take("u", -np.inf, np.inf, "Leave out readings that are missing.")
        for name, (low, high) in zip(self.axis_names, self._bounds, strict=True):
            self._take(name, low, high, inside)
        if self.sigma is not None:
            self._take("sigma", 0.0, np.inf, "A standard deviation must be 0 or more.")
        if self.survey is not None and len(self.survey) != len(self):
            raise InputError(f"There are {len(self)} readings for {len(self.survey)} survey rows.")

    def _take(self, name: str, low: float, high: float, cure: str) -> None:
        try:
            given = getattr(self, name)
            if given.dtype.kind in "cMm":
                raise TypeError
            values = Raster(given).floats().ravel()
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

    @property
    def axis_names(self) -> str:
        return "xy" if self.z is None else "xyz"

    @property
    def _bounds(self) -> np.ndarray:
        return np.reshape(self.extent or (0.0, 1.0) * len(self.axis_names), (-1, 2))

    @property
    def points(self) -> np.ndarray:
        """Rows of x, y and perhaps z."""
        return np.column_stack([getattr(self, name) for name in self.axis_names])

    @property
    def places(self) -> np.ndarray:
        """The same as shares of the sides."""
        return (self.points - self._bounds[:, 0]) / np.ptp(self._bounds, axis=1)

    @classmethod
    def at(cls, places: np.ndarray, u: np.ndarray, **others: Any) -> "Observations":
        """At `places` that are shares of the sides, of whatever box the model has."""
        x, y, *z = places.T
        return cls(x, y, u, z=z[0] if z else None, extent=(0, 1) * places.shape[1], **others)

    def in_box(self, extent: tuple[float, ...]) -> "Observations":
        """For a model with that extent, or with none. Points that state none are in its units."""
        if not extent:
            rectangle = np.reshape(self.read_in or self._bounds, (-1, 2))
            check_square("The readings' extent", *np.ptp(rectangle, axis=1))
            x, y = self.places.T
            return replace(self, x=x, y=y, extent=None) if self.extent else self
        if self.extent is None:
            readings = replace(self, extent=extent)
            warn_if_cornered("The readings", readings.places)
            return readings
        if self.extent == extent and self.read_in is None:
            return self
        if (self.read_in or extent) != extent or self.extent != (0, 1) * len(self.axis_names):
            raise InputError(
                f"The readings have the extent {list(self.read_in or self.extent)}, and the "
                f"model {list(extent)}. Give them in the model's units."
            )
        low, high = np.reshape(extent, (-1, 2)).T
        columns = (low + self.places * (high - low)).clip(low, high).T
        moved: dict[str, Any] = dict(zip(self.axis_names, columns, strict=True))
        return replace(self, **moved, extent=extent, read_in=None)

    def operator(self, resolution: Sides) -> sparse.csr_array:
        """H, such that the noiseless readings are `H @ u.ravel()`."""
        if self.survey is not None:
            raise InputError("A survey reads a u for each pattern, and so has no one operator.")
        if self.functional is not None:
            return self.functional(resolution)
        return point_operator(self.places, resolution)

    @classmethod
    def of_field(cls, field: ArrayLike | Raster, boundary: str | None = None) -> "Observations":
        """Nodal values [iy, ix]; NaN or a mask means not observed.

        They lie at an xarray's coordinates x and y, or else on an even grid over the square.
        """
        grid = as_raster(field)
        values = _floats(grid, "A field")
        if values.ndim == 3 and min(values.shape) > 4:  # fewer would be a picture's colours
            places = np.argwhere(seen := ~np.isnan(values)) / np.subtract(values.shape, 1)
            if any(each is not None for each in (grid.x, grid.y, grid.z)):
                raise InputError("Give a volume with coordinates to read_observations or invert.")
            return cls.at(places[:, ::-1], values[seen], boundary=boundary, field_shape=seen.shape)
        if values.ndim != 2 or min(values.shape) < 2:
            raise InputError(f"A field must be a 2-D array, not one of shape {values.shape}.")
        height, width = values.shape
        x = np.arange(width) / (width - 1) if grid.x is None else _in_square(grid.x, "x")
        y = np.c_[:height] / (height - 1) if grid.y is None else _in_square(grid.y, "y")
        x, y, u = (each[~np.isnan(values)] for each in np.broadcast_arrays(x, y, values))
        if grid.x is None or grid.y is None:
            return cls.at(np.c_[x, y], u, boundary=boundary, field_shape=values.shape)
        return cls(x, y, u, boundary=boundary)

    @classmethod
    def of_functionals(
        cls,
        weights: ArrayLike,
        u: ArrayLike,
        sigma: ArrayLike | None = None,
        boundary: str | None = None,
    ) -> "Observations":
        """Readings `(weights[k] * u_nodal).sum()`, with `weights` of shape (reading, iy, ix)."""
        table = _floats(as_raster(weights), "The weights")
        if table.ndim not in (3, 4) or min(table.shape[1:]) < 2:
            raise InputError(f"Weights must have shape (reading, iy, ix), not {table.shape}.")
        size, cells = np.abs(table).reshape(len(table), -1), tuple(np.subtract(table.shape[1:], 1))
        if not np.isfinite(table).all() or not size.any(1).all():
            raise InputError("Each reading's weights must be finite and not all zero.")
        nodes = np.indices(table.shape[1:]).reshape(len(cells), -1).T / cells
        places = (size @ nodes / size.sum(1, keepdims=True)).clip(0, 1)[:, ::-1]
        matrix = sparse.csr_array(table.reshape(len(table), -1))

        def functional(resolution: Sides) -> sparse.csr_array:
            return sparse.csr_array(matrix @ flattened(interpolations(resolution, cells)))

        noise = None if sigma is None else as_array(sigma)
        return cls.at(places, as_array(u), sigma=noise, boundary=boundary, functional=functional)

    @classmethod
    def of_regions(
        cls,
        masks: ArrayLike,
        u: ArrayLike,
        sigma: ArrayLike | None = None,
        boundary: str | None = None,
    ) -> "Observations":
        """Averages of u over regions, each a mask of pixels: shape (reading, iy, ix)."""
        regions = np.nan_to_num(_floats(as_raster(masks), "The masks")) != 0
        axes = tuple(range(1, regions.ndim))
        if len(axes) not in (2, 3) or not regions.any(axes).all():
            raise InputError("Masks must have shape (reading, iy, ix), each with a pixel set.")
        padded = np.pad(regions / regions.sum(axes, keepdims=True), [(0, 0), *[(1, 1)] * len(axes)])
        return cls.of_functionals(corner_means(padded, len(axes)), u, sigma, boundary)


class NoReadings(Observations):
    """Stands for the experiment where all that is known is a log or an effective conductivity."""


def offset_level(observations: Observations, problem: Problem) -> np.ndarray:
    """What would be read if the solvers' u, which lacks the problem's offset, were zero."""
    if observations.survey is not None:
        return observations.survey.level(problem)
    if observations.functional is None or not problem.offset:
        return np.full(len(observations), problem.offset)
    return problem.offset * np.ravel(observations.operator(problem.resolution).sum(1))


def _floats(grid: Raster, what: str) -> np.ndarray:
    if grid.values.dtype.kind not in "biuf":
        raise InputError(f"{what} must be an array of real numbers, not of {grid.values.dtype}.")
    return grid.floats()


def _in_square(place: np.ndarray, name: str) -> np.ndarray:
    """A field's coordinates. In other units, they would not say where the sample's sides are."""
    low, high = place.min(), place.max()
    if low < -EDGE_TOLERANCE or high > 1 + EDGE_TOLERANCE:
        raise InputError(
            f"The field's {name} runs from {low:.10g} to {high:.10g}, beyond the unit square. Say "
            "where the sample's sides lie, with --extent, or in read_observations(field, extent)."
        )
    return place.clip(0, 1)
