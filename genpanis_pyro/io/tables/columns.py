"""Which arrays of a file or an object are the readings, and whether as a table or as a field."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ... import limits
from ...errors import InputError, caution
from ...foreign import Raster
from ...physics.surveys import SURVEY
from ..formats.catalogue import Catalogue, Entry
from .headers import Header, Row, column_indices, not_points
from .records import Coder, Table, table_of
from .unread import caution_of_unread, may_matter, stated_units

TEXT_TOO = "biufOSU"


def find_readings(catalogue: Catalogue, bounds: np.ndarray) -> Table | tuple[Raster, Raster | None]:
    """A table, or a field and perhaps its sigma. `bounds` are the ends of x, y and any z."""
    axes = tuple("xyz"[: len(bounds)])
    picked, required = catalogue.picked(), (*axes, "u")
    if column_names(catalogue) >= set(SURVEY):
        raise not_points(catalogue.origin)
    named = [entry for entry in picked if _column(entry) == "u"]
    if len({entry.path[:-1] for entry in named}) == 1 and len(named) > 1:
        _named_columns(catalogue, picked, required, ())  # which refuses two of one name
    arrays = [entry for entry in picked if entry.rank >= 2 and entry.dtype.kind in "biuf"]
    if not (named or arrays or len(picked) == 1):
        _named_columns(catalogue, picked, required, ())  # which says what is missing
    u = catalogue.only(named or arrays, "the readings")
    beside = [entry for entry in catalogue.beside(u) if _column(entry) != "u"]
    _look_beside(catalogue, u, required)
    if u.rank < 2 and any(_column(entry) in ("x", "y") for entry in beside):
        columns = _named_columns(catalogue, [u, *beside], required, ("sigma",), u)
        return _table(catalogue, columns, required)

    stated_units(catalogue.origin, {name: e.leaf for e in beside if (name := _column(e))})
    read = catalogue.volume if u.rank == len(axes) == 3 else catalogue.grid
    grid = read(u, limits.MAX_FIELD_VALUES)
    noises = [entry for entry in beside if _column(entry) == "sigma"]
    sigma = None
    if noises:
        sigma = (read if noises[0].rank == u.rank else catalogue.grid)(
            noises[0], limits.MAX_FIELD_VALUES
        )
    if grid.x is not None and grid.y is not None and not grid.named and u.rank < 2:  # stations
        arrays_of = {"x": grid.x, "y": grid.y, "u": grid.values}
        arrays_of |= {"z": grid.z} if grid.z is not None and "z" in axes else {}
        arrays_of |= {"sigma": sigma.values} if sigma else {}
        return _checked(_of_one_length(arrays_of, catalogue.origin), required, catalogue.origin)
    if (
        rows := _rows(grid, (len(required), len(required) + 1), bounds, catalogue.place(u))
    ) is not None:
        numbers = dict(zip((*required, "sigma"), rows.T, strict=False))
        if sigma:
            numbers = _of_one_length(numbers | {"sigma": sigma.values}, catalogue.origin)
        return _checked(numbers, required, catalogue.place(u))
    return grid, sigma


def find_positions(catalogue: Catalogue, required: Sequence[str]) -> Table:
    picked = catalogue.picked()
    if len(picked) > 1 and any(_column(entry) in required for entry in picked):
        return find_columns(catalogue, required, (), {})
    entry = catalogue.only([each for each in picked if each.rank == 2], "the positions")
    grid = catalogue.read(entry, 4 * limits.MAX_TABLE_ROWS)
    if grid.x is not None and grid.y is not None:
        x, y = np.broadcast_arrays(grid.x, grid.y)
        return _checked({"x": x.ravel(), "y": y.ravel()}, required, catalogue.origin)
    if (
        grid.values.ndim != 2
        or grid.values.shape[1] not in (2, 3, 4)
        or grid.values.shape == (2, 3)
    ):
        raise InputError(
            f"{catalogue.place(entry)} has shape {entry.shape}. Give a grid's side, or a table or "
            "an array with the columns x and y."
        )
    return _checked(dict(zip(required, grid.values.T, strict=False)), required, catalogue.origin)


def column_names(catalogue: Catalogue) -> set[str]:
    return Header(Row(1, [entry.leaf for entry in catalogue.picked()])).names()


def find_columns(
    catalogue: Catalogue,
    required: Sequence[str],
    optional: Sequence[str],
    coders: Mapping[str, Coder],
) -> Table:
    columns = _named_columns(catalogue, catalogue.picked(), required, optional)
    longest = max(columns.values(), key=lambda entry: entry.size)
    _look_beside(catalogue, longest, required, "size" in optional and "size" not in columns)
    return _table(catalogue, columns, required, coders)


def _look_beside(
    catalogue: Catalogue, column: Entry, read: Sequence[str], lacks_size: bool = False
) -> None:
    for entry in catalogue.beside(column):
        if may_matter(entry.leaf) and _column(entry) not in read and entry.size in (1, column.size):
            with suppress(InputError):  # a column that is not read need not be readable
                values = catalogue.read(entry, limits.MAX_TABLE_ROWS, TEXT_TOO + "Mm").values
                caution_of_unread(catalogue.origin, entry.leaf, values.flat, lacks_size)


def _column(entry: Entry) -> str | None:
    return next(iter(Header(Row(1, [entry.leaf])).names()), None)


def _named_columns(
    catalogue: Catalogue,
    entries: Sequence[Entry],
    required: Sequence[str],
    optional: Sequence[str],
    u: Entry | None = None,
) -> dict[str, Entry]:
    """`u` holds the readings, whatever its name."""
    titles = ["u" if e is u and _column(e) != "u" else e.leaf for e in entries]
    indices = column_indices(Header(Row(1, titles)), required, optional, catalogue.origin)
    return {name: entries[index] for name, index in indices.items()}


def _table(
    catalogue: Catalogue,
    columns: dict[str, Entry],
    required: Sequence[str],
    coders: Mapping[str, Coder] | None = None,
) -> Table:
    arrays = {
        name: catalogue.read(entry, limits.MAX_TABLE_ROWS, TEXT_TOO).values
        for name, entry in columns.items()
    }
    table = table_of(_of_one_length(arrays, catalogue.origin), required, catalogue.origin, coders)
    titles = {name: entry.leaf for name, entry in columns.items()}
    return replace(table, units=stated_units(catalogue.origin, titles))


def _of_one_length(arrays: dict[str, np.ndarray], origin: str) -> dict[str, np.ndarray]:
    """A single number, as for sigma or a line of sensors, holds for every row."""
    count = arrays["u"].size if "u" in arrays else max(each.size for each in arrays.values())
    for name, values in arrays.items():
        if values.size != count and (values.size != 1 or name == "u"):
            raise InputError(f"{origin} has {values.size:,} values of {name} for {count:,} rows.")
    return {name: values.ravel().repeat(count // values.size) for name, values in arrays.items()}


def _checked(columns: dict[str, np.ndarray], required: Sequence[str], origin: str) -> Table:
    if "z" in required and "z" not in columns:
        raise InputError(f"{origin} has no z, but the model is of a volume. Give x, y and z.")
    if len(columns["x"]) > limits.MAX_TABLE_ROWS:
        raise InputError(
            f"{origin} passes the limit of {limits.MAX_TABLE_ROWS:,} rows. Average or thin them."
        )
    return table_of(columns, required, origin)


def _rows(grid: Raster, widths: Sequence[int], bounds: np.ndarray, place: str) -> np.ndarray | None:
    """The rows of x, y, u and perhaps sigma, unless the array is a field."""
    values = grid.values
    if grid.named or values.ndim != 2:
        return None
    height, width = values.shape
    if width in widths and (height > max(widths) or height == 1):
        return values
    if height in widths and width > max(widths):
        return values.T
    if width in widths:  # so small that either could be meant
        places = grid.floats()[:, : len(bounds)]
        if ((bounds[:, 0] <= places) & (places <= bounds[:, 1])).all():
            taken = "a field" if height == width else "a table of x, y and u"
            caution(
                f"{place} has shape {values.shape}, and was taken as {taken}. To be sure, name "
                "the columns, or use Observations.of_field."
            )
            return None if height == width else values
    return None
