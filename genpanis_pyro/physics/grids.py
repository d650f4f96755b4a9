"""An even grid of cells over a rectangle or a box, and moving values between its points.

Arrays are [iy, ix] or [iz, iy, ix], and shapes follow them. So x is the axis -1, y is -2 and z is
-3, whatever leading axes an array has.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

Shape = tuple[int, ...]
Sides = int | Shape  # the cells along each axis of an array; one number is a square

AXIS_NAMES = "xyz"
FACES = ("left", "right"), ("bottom", "top"), ("front", "back")  # the low and the high one
EDGE_TOLERANCE = 1e-6  # of the side; covers coordinates rounded to single precision


def shape_of(sides: Sides) -> Shape:
    return tuple(map(int, sides)) if isinstance(sides, Sequence) else (int(sides),) * 2


def sides_of(shape: Sides) -> Sides:
    """One number for a square, which is what parts that were written for squares expect."""
    shape = shape_of(shape)
    return shape[0] if shape == (shape[0],) * 2 else shape


def last_axes(dimensions: int) -> tuple[int, ...]:
    """Those of x, y and perhaps z."""
    return (-1, -2, -3)[:dimensions]


@dataclass(frozen=True)
class Grid:
    shape: Shape  # in cells
    extent: tuple[float, ...]  # xmin, xmax, ymin, ymax, and for a volume zmin, zmax

    @classmethod
    def of(cls, sides: Sides, extent: Sequence[float] | None = None) -> "Grid":
        """Without an extent, cells are square and the longest side is 1."""
        shape = shape_of(sides)
        extent = extent or [end for cells in shape[::-1] for end in (0, cells / max(shape))]
        return cls(shape, tuple(map(float, extent)))

    def with_cells(self, sides: Sides | None) -> "Grid":
        return self if sides is None else replace(self, shape=shape_of(sides))

    @property
    def dimensions(self) -> int:
        return len(self.shape)

    @property
    def axes(self) -> tuple[int, ...]:
        return last_axes(self.dimensions)

    @property
    def names(self) -> str:
        return AXIS_NAMES[: self.dimensions]

    @property
    def nodes(self) -> Shape:
        """The shape of values at the cells' corners."""
        return tuple(cells + 1 for cells in self.shape)

    @property
    def bounds(self) -> np.ndarray:
        """[[xmin, xmax], [ymin, ymax], ...]"""
        return np.reshape(self.extent, (-1, 2))

    @property
    def lengths(self) -> tuple[float, ...]:
        """Of the sides, in the order of `shape`."""
        return tuple(np.ptp(self.bounds, axis=1)[::-1].tolist())

    @property
    def spacing(self) -> tuple[float, ...]:
        return tuple(np.divide(self.lengths, self.shape).tolist())

    @property
    def cell_volume(self) -> float:
        return math.prod(self.spacing)

    def conductance(self, axis: int) -> float:
        """Of one cell of unit conductivity, along that axis."""
        return self.cell_volume / self.spacing[axis] ** 2

    def coordinates(self) -> list[np.ndarray]:
        """x, y and perhaps z of the nodes, which broadcast against each other."""
        lines = (
            np.linspace(a, b, n) for (a, b), n in zip(self.bounds, self.nodes[::-1], strict=True)
        )
        return [line.reshape(-1, *[1] * place) for place, line in enumerate(lines)]

    def in_units(self, shares: np.ndarray) -> np.ndarray:
        """From rows of (x, y, ...) as shares of the sides."""
        return self.bounds[:, 0] + shares * np.ptp(self.bounds, axis=1)

    def __str__(self) -> str:
        return " x ".join(map(str, self.shape[::-1])) + (" pixels", " voxels")[self.dimensions > 2]


def along_axes(matrices: Sequence[Any], values: Any) -> Any:
    """Apply one matrix along each of the last axes, of an array or a tensor."""
    *deeper, along_y, along_x = matrices
    if deeper:
        *lead, depth, height, width = values.shape
        values = deeper[0] @ values.reshape(*lead, depth, height * width)
        values = values.reshape(*values.shape[:-1], height, width)
        along_y, along_x = (
            each[..., None, :, :] if each.ndim > 2 else each for each in matrices[1:]
        )
    return along_y @ values @ along_x.swapaxes(-1, -2)


def flattened(matrices: Sequence[Any]) -> sparse.csr_array:
    """`along_axes` as one matrix on flattened values."""
    each = (sparse.csr_array(matrix) for matrix in matrices)
    return sparse.csr_array(reduce(lambda a, b: sparse.kron(a, b, "csr"), each))


def hat_functions(points: np.ndarray, cells: int) -> sparse.csr_array:
    """Linear interpolation from `cells + 1` even nodes on [0, 1] to `points`."""
    return point_operator(points[:, None], (cells,))


def interpolations(old: Sides, new: Sides) -> list[np.ndarray]:
    """For each axis, the linear interpolation from the nodes of one grid to those of another."""
    pairs = zip(shape_of(old), shape_of(new), strict=True)
    return [hat_functions(np.linspace(0, 1, to + 1), cells).toarray() for cells, to in pairs]


def averaging(old: int, new: int) -> np.ndarray:
    """(new, old): the share of each new cell that each old one covers."""
    ends = np.arange(old + 1) * new - np.arange(new)[:, None] * old
    return np.diff(ends.clip(0, old), axis=1) / old


def point_operator(places: np.ndarray, sides: Sides) -> sparse.csr_array:
    """Interpolation from flattened nodal values to rows of (x, y, ...), as shares of the sides."""
    cells = np.array(shape_of(sides))
    low = np.minimum((places[:, ::-1] * cells).astype(int), cells - 1)
    share, nodes = places[:, ::-1] * cells - low, tuple(cells + 1)
    corners = np.array(list(product((0, 1), repeat=len(cells))))[:, None]
    weights = np.where(corners, share, 1 - share).prod(-1)
    columns = np.ravel_multi_index(tuple(np.moveaxis(low + corners, -1, 0)), nodes)
    rows = np.tile(np.arange(len(places)), len(corners))
    operator = sparse.csr_array(
        (weights.ravel(), (rows, columns.ravel())), shape=(len(places), math.prod(nodes))
    )
    operator.eliminate_zeros()
    return operator


def ends(values: Any, axis: int) -> tuple[Any, Any]:
    """All but the last along an axis, which counts from the end; and all but the first."""
    rest = (slice(None),) * (-1 - axis)
    return values[(..., slice(-1), *rest)], values[(..., slice(1, None), *rest)]


def neighbour_means(values: Any, axes: Sequence[int]) -> Any:
    for axis in axes:
        low, high = ends(values, axis)
        values = (low + high) / 2
    return values


def corner_means(values: np.ndarray, dimensions: int = 2) -> np.ndarray:
    """The mean of each block of two a side: nodes to cells, or zero-padded cells to nodes."""
    return neighbour_means(values, last_axes(dimensions)[::-1])
