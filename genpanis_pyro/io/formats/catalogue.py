"""The named arrays of a file or an object: listed, chosen and measured before any is loaded."""

import math
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import islice, permutations
from typing import Any

import numpy as np

from ... import limits
from ...errors import InputError
from ...foreign import (
    ENDS,
    UNORDERED_SIDES,
    Raster,
    as_array,
    as_raster,
    axis_name,
    is_from,
    is_pivot,
    oriented,
    volume_axis,
)
from ..files import damage
from ..text import quoted

LISTED = 12
MOST_DEPTH = 20  # of dicts within dicts, which may hold themselves


@dataclass(frozen=True, eq=False)
class Entry:
    """One array of a file or an object, as its header describes it."""

    path: tuple[str, ...]  # its groups, and then its own name
    shape: tuple[int, ...]
    dtype: np.dtype
    load: Callable[[], Any]  # an array, or anything else that `as_raster` takes
    streams: bool = False  # it is mapped from the disk, and so may pass the memory's size
    from_matlab: bool = False
    record_bytes: int = 0  # of the whole record, where this is one of its fields

    @property
    def name(self) -> str:
        return "/".join(self.path)

    @property
    def leaf(self) -> str:
        return self.path[-1] if self.path else ""

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def rank(self) -> int:
        """Not counting axes of length 1, which MATLAB and channels add."""
        return sum(length != 1 for length in self.shape)


class Catalogue:
    """The arrays of one file or object, from which a reader chooses and loads what it needs.

    `pick` is the NAME of FILE:NAME. `kind` names the file's format, and is empty for objects.
    """

    def __init__(
        self, origin: str, entries: Iterable[Entry], pick: str = "", kind: str = ""
    ) -> None:
        self.origin, self.pick, self.kind = origin, pick, kind
        fields = (field for entry in entries for field in _fields(entry))
        self.all = list(islice(fields, limits.MAX_ARRAYS + 1))
        if len(self.all) > limits.MAX_ARRAYS:
            raise InputError(
                f"{origin} passes the limit of {limits.MAX_ARRAYS:,} arrays. Save fewer."
            )

    def picked(self, pick: str | None = None) -> list[Entry]:
        """The array of that name, or those in the group of that name, or without a name all."""
        if not (pick := (self.pick if pick is None else pick).strip("/")):
            return self.all
        for wanted in (pick, pick.replace(".", "/")):  # as MATLAB writes a struct's field
            if found := [e for e in self.all if f"{e.name}/".startswith(f"{wanted}/")]:
                return found
        raise InputError(
            f"{self.origin} has no array named {quoted(pick)}. It holds {listed(self.all)}."
        )

    def only(self, candidates: Sequence[Entry], what: str) -> Entry:
        """The picked array, or else the one candidate. Mesh grids of x, y and z count last."""
        if len(picked := self.picked()) == 1:
            return picked[0]
        if {"x", "y"} <= {axis_name(e.leaf) for e in candidates}:
            candidates = [e for e in candidates if not axis_name(e.leaf)] or candidates
            candidates = [e for e in candidates if not volume_axis(e.leaf)] or candidates
        if len(candidates) == 1:
            return candidates[0]
        if not candidates:
            raise InputError(f"{self.origin} has nothing that could be {what}: {listed(picked)}.")
        cure = f"as {self.origin}:{candidates[0].name:.60}" if self.kind else "and pass it alone"
        raise InputError(
            f"{self.origin} holds {listed(candidates)}. Pick {what} by its name, {cure}."
        )

    def place(self, entry: Entry) -> str:
        """How a message names the array."""
        return f"{self.origin}: {entry.name:.60}" if entry.path else self.origin

    def beside(self, entry: Entry) -> list[Entry]:
        """The other arrays of its group."""
        return [e for e in self.all if e.path[:-1] == entry.path[:-1] and e is not entry]

    def read(self, entry: Entry, most: int, kinds: str = "biuf") -> Raster:
        """Load an array of at most `most` values, as it is stored unless its axes have names."""
        self._check_type(entry, entry.dtype, kinds)
        widest = max(entry.record_bytes, entry.dtype.itemsize)
        if not 0 < entry.size <= most or (self.kind and entry.size * widest > 64 * most):
            raise InputError(
                f"{self.place(entry)} has shape {entry.shape}. Give 1 to {most:,} values."
            )
        with damage(self.origin, self.kind) if self.kind else nullcontext():
            grid = as_raster(entry.load())
        self._check_type(entry, grid.values.dtype, kinds)  # MATLAB lists complex numbers as real
        return grid

    def _check_type(self, entry: Entry, dtype: np.dtype, kinds: str) -> None:
        if dtype.kind not in kinds:
            kind = "object" if dtype.kind == "V" else dtype
            raise InputError(
                f"{self.place(entry)} holds values of type {kind}. Give a plain array of numbers."
            )

    def grid(self, entry: Entry, most: int, of_pixels: bool = False, axes: str = "yx") -> Raster:
        """Load an array with `axes` last, turned by its names or by the coordinates beside it.

        Spare axes of length 1 are dropped. The coordinates of pixels must be in order, or else
        they are taken for something else, such as sensors.
        """
        grid = self._squeezed(entry, most, axes)
        for e in self._near(entry) if of_pixels and not grid.spacing else ():
            if e.leaf in UNORDERED_SIDES and e.size in (2, 3) and np.ptp(self.read(e, 3).values):
                grid = replace(grid, spacing=(np.nan,) * 3)  # which is which is unclear
        shape = grid.values.shape
        lines, places = {}, {}
        for e in self._near(entry) if len(shape) >= len(axes) else ():
            axis = volume_axis(e.leaf, has_values=True)
            if not axis or axis not in axes or getattr(grid, axis) is not None:
                continue
            if e.rank == 1 and e.size <= max(shape[-len(axes) :]) + 1:
                lines[axis] = self.read(e, e.size).values.ravel()
            elif e.shape in (entry.shape, shape[-len(axes) :]) and volume_axis(e.leaf):
                mesh = self._squeezed(e, most, axes).values
                places[axis] = mesh.reshape((1,) * (len(shape) - mesh.ndim) + mesh.shape)
        places = places if {"x", "y"} <= places.keys() or "z" in axes else {}
        for axis, along in self._line_axes(entry, grid, lines, axes).items():
            if len(line := lines[axis]) != shape[along]:  # corners for pixels, or the other way
                line = np.pad(line, int(len(line) < shape[along]), "reflect", reflect_type="odd")
                line = line[1:] / 2 + line[:-1] / 2
            if _in_order(line[None]) or len(lines[axis]) == shape[along]:
                other_axes = tuple(k for k in range(-len(shape), 0) if k != along)
                places.setdefault(axis, np.expand_dims(line, other_axes))
        if not places or (of_pixels and not all(map(_in_order, places.values()))):
            return grid
        own = {axis: place for axis in "xyz" if (place := getattr(grid, axis)) is not None}
        turned = oriented(grid.values, coordinates=places | own)
        return replace(
            turned,
            layered=turned.layered or grid.layered,
            spacing=grid.spacing,
            units=grid.units,
            series=grid.series,
        )

    def volume(self, entry: Entry, most: int) -> Raster:
        """Load an array of three axes, and any more of length 1, as [iz, iy, ix]."""
        return self.grid(entry, most, of_pixels=True, axes="zyx")

    def _squeezed(self, entry: Entry, most: int, axes: str) -> Raster:
        """Without spare axes of length 1, in the order that its names or its format give."""
        grid = self.read(entry, most)
        shape = grid.values.shape
        ones = [axis for axis in range(len(shape) - 2 * grid.named) if shape[axis] == 1]
        spare = tuple(ones[: max(len(shape) - len(axes), 0)])
        values, x, y, z = (
            a if a is None else a.squeeze(spare) for a in (grid.values, grid.x, grid.y, grid.z)
        )
        assert values is not None
        if entry.from_matlab and "z" in axes:  # which shows A(:, :, k)
            return Raster(np.moveaxis(values, -1, 0), layered=True)
        return replace(grid, values=values, x=x, y=y, z=z)

    def _line_axes(
        self, entry: Entry, grid: Raster, lines: Mapping[str, np.ndarray], axes: str
    ) -> dict[str, int]:
        """The axis, from the end, that each line's length fits: the usual one, or the only one."""
        usual = {axis: ENDS[axis] for axis in lines}
        ends = permutations(range(-len(axes), 0), len(lines))
        others = [dict(zip(lines, at, strict=True)) for at in ends]
        if grid.named or lines.keys() in ({"x"}, {"y"}):  # one alone may fit by chance
            others = [usual]
        if grid.layered:
            others = [at for at in others if all((at[a] == -3) == (a == "z") for a in at)]
        for spare in ({0}, {0, 1}, {-1, 0, 1}):  # the cells' centres, or their corners
            fitting = [
                at
                for at in others
                if all(len(lines[a]) - grid.values.shape[at[a]] in spare for a in at)
            ]
            if usual in fitting or len(fitting) == 1:
                return usual if usual in fitting else fitting[0]
            if fitting and entry.rank == 3:
                raise InputError(
                    f"{self.place(entry)} has shape {entry.shape}. By the lengths of "
                    f"{', '.join(sorted(lines))} beside it, it is not [iz, iy, ix], but they do "
                    "not tell which axis is which. Save it as [iz, iy, ix]."
                )
        return {}

    def _near(self, entry: Entry) -> list[Entry]:
        """Arrays that may be its coordinates. The last win: of its own group, with plain names."""
        groups = [entry.path[:depth] for depth in range(len(entry.path))]
        near = [e for e in self.all if e.path[:-1] in groups and e is not entry]
        numbers = [e for e in near if e.dtype.kind in "iuf"]
        return sorted(numbers, key=lambda e: (len(e.path), -len(e.leaf)))


def listed(entries: Sequence[Entry]) -> str:
    """The names and shapes of the first few arrays, for a message."""
    names = [f"{quoted(e.name) if e.path else 'an array'} {e.shape}" for e in entries[:LISTED]]
    more = f" and {len(entries) - LISTED:,} more" if len(entries) > LISTED else ""
    return ", ".join(names) + more or "no arrays"


def object_entries(value: Any, path: tuple[str, ...] = ()) -> Iterator[Entry]:
    """The named arrays of an array, a data frame, a dict or an xarray data set."""
    if (members := _members(value)) is not None:
        for name, member in members if len(path) < MOST_DEPTH else ():
            yield from object_entries(member, (*path, str(name)))
    elif is_from(value, "torch", "Tensor"):
        dtype = as_array(sys.modules["torch"].zeros(1, dtype=value.dtype)).dtype
        yield Entry(path, tuple(value.shape), dtype, lambda: value)
    elif is_from(value, "xarray", "DataArray") or is_from(value, "h5py", "Dataset"):
        yield Entry(path, value.shape, value.dtype, lambda: value)
    elif isinstance(value, list | tuple) and value and is_from(value[0], "torch", "Tensor"):
        first = next(object_entries(value[0]))  # measured, since views cost a file nothing
        yield Entry(path, (len(value), *first.shape), first.dtype, lambda: value)
    else:
        grid = as_raster(value)
        yield Entry(path, grid.values.shape, grid.values.dtype, lambda: grid)


def _members(value: Any) -> Iterable[tuple[object, Any]] | None:
    if is_from(value, "pandas", "Series") and None not in value.index.names:
        value = value.to_frame("u") if value.index.nlevels > 1 else value
    if is_from(value, "pandas", "DataFrame"):
        if is_pivot(value) or all(isinstance(name, int) for name in value.columns):
            return None  # a field, or columns without a header
        index = [(name, value.index.get_level_values(name)) for name in value.index.names if name]
        columns = [*(level for level in index if level[0] not in value.columns), *value.items()]
        return [(name, column.to_numpy()) for name, column in columns]
    if is_from(value, "xarray", "DataArray") and value.ndim > 1:
        labels = {name: value.indexes.get(name, ()) for name in value.dims}  # may title columns
        titled = [name for name, titles in labels.items() if "u" in titles or "U" in titles]
        value = value.to_dataset(titled[0]) if titled else value
    if isinstance(value, Mapping):
        return _aligned(value).items()
    if hasattr(value, "_asdict"):
        return value._asdict().items()
    if isinstance(value, list | tuple) and value and all(map(is_record, value)):
        rows = [row if isinstance(row, Mapping) else row._asdict() for row in value]
        names = dict.fromkeys(name for row in rows for name in row)
        return [(name, [row.get(name) for row in rows]) for name in names]
    if titles := getattr(value, "column_names", None) or getattr(value, "columns", None):
        return [(name, value[name]) for name in titles]  # Arrow, Polars
    return None


def is_record(value: Any) -> bool:
    """Whether it is one row with named cells: a dict or a named tuple."""
    return isinstance(value, Mapping) or hasattr(value, "_asdict")


def _aligned(columns: Mapping[Any, Any]) -> Mapping[Any, Any]:
    """Columns that label their rows, as pandas' do, are matched by those labels."""
    if not isinstance(columns, dict):
        return columns
    labelled = {
        name: dict(column.items())
        for name, column in columns.items()
        if (is_from(column, "pandas", "Series") and column.index.is_unique)
        or (isinstance(column, dict) and column and all(isinstance(row, int) for row in column))
    }
    rows = dict.fromkeys(row for column in labelled.values() for row in column)
    return columns | {name: [column.get(row) for row in rows] for name, column in labelled.items()}


def _in_order(place: np.ndarray) -> bool:
    """Whether a line or a mesh grid never turns back."""
    steps = (np.diff(place.astype(float), axis=axis) for axis in range(place.ndim))
    return all((each >= 0).all() or (each <= 0).all() for each in steps)


def _fields(entry: Entry) -> Iterator[Entry]:
    """Each field of a structured array is an array of its own."""
    if not entry.dtype.names:
        yield entry
        return
    whole = cache(lambda: as_raster(entry.load()).values)
    for name in entry.dtype.names:
        kind = entry.dtype[name]
        yield replace(
            entry,
            path=(*entry.path, name),
            shape=entry.shape + kind.shape,
            dtype=kind.base,
            load=partial(lambda field: whole()[field], name),
            record_bytes=entry.dtype.itemsize,
        )
