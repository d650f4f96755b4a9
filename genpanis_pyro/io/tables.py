"""Sensor readings, from a table or from a whole field."""

import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from .. import limits
from ..errors import InputError, InputWarning
from ..measurement.observations import Observations
from .arrays import NPY_MAGIC, ZIP_MAGIC, read_array
from .delimited import read_delimited
from .files import check_input_file
from .headers import BRACKETED, UNITS, Header, Row, column_indices
from .numerals import Cell, NumberReader, is_missing, looks_numeric
from .text import quoted
from .workbooks import read_workbook

OLD_EXCEL_MAGIC = b"\xd0\xcf\x11\xe0"
EDGE_TOLERANCE = 1e-6  # of the side; covers coordinates rounded to single precision
ROWS_NAMED = 20
UNIT_OR_RULE = re.compile(rf"{BRACKETED}|{UNITS}|[-=:+]*", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    origin: str  # such as "sensors.csv, line"
    rows: np.ndarray
    columns: dict[str, np.ndarray]

    def place(self, index: int) -> str:
        return f"{self.origin} {self.rows[index]}"


def read_observations(path: str | Path, extent: Sequence[float] | None = None) -> Observations:
    """Read a table with columns x, y, u and perhaps sigma, or a 2-D .npy of nodal values.

    `extent` is `(xmin, xmax, ymin, ymax)` or `(width, height)`: the rectangle, in the table's
    units, that stands for the unit square. A field covers the square whatever the extent.
    Missing readings are dropped with an `InputWarning`.
    """
    bounds = extent_bounds(extent)
    if check_input_file(path, limits.MAX_TABLE_BYTES).startswith(NPY_MAGIC):
        return _read_field(path)
    table = _read_table(path, required=("x", "y", "u"), optional=("sigma",))
    sigma = table.columns.get("sigma")
    if sigma is not None and (sigma < 0).any():
        first = int(np.argmax(sigma < 0))
        raise InputError(
            f"{table.place(first)}: sigma is {sigma[first]:g}. A standard deviation must be 0 or "
            "more."
        )
    x, y = _unit_positions(table, bounds)
    return Observations(x, y, table.columns["u"], sigma, rows=table.rows)


def read_positions(
    path: str | Path, extent: Sequence[float] | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The columns x and y of a table, in the unit square. `extent` is as for observations."""
    bounds = extent_bounds(extent)
    return _unit_positions(_read_table(path, required=("x", "y")), bounds)


def _read_field(path: str | Path) -> Observations:
    field = read_array(path, limits.MAX_FIELD_VALUES)
    # A long array of three or four columns is a table that was saved as .npy.
    if field.ndim != 2 or min(field.shape) < 2 or min(field.shape) <= 4 < max(field.shape):
        raise InputError(
            f"{path} holds an array of shape {field.shape}, not a field. Give nodal values "
            "[iy, ix], such as 129 x 129, or save a list of sensors as CSV with the header x,y,u."
        )
    if np.isinf(field).any():
        iy, ix = np.argwhere(np.isinf(field))[0]
        raise InputError(f"{path}: entry [{iy}, {ix}] is infinite. Use NaN where u is unknown.")
    observed = np.count_nonzero(~np.isnan(field))
    if not 0 < observed <= limits.MAX_TABLE_ROWS:
        raise InputError(
            f"{path} has {observed:,} values that are not NaN. Give 1 to {limits.MAX_TABLE_ROWS:,}."
        )
    return Observations.of_field(field)


def _read_table(path: str | Path, required: Sequence[str], optional: Sequence[str] = ()) -> Table:
    start = check_input_file(path, limits.MAX_TABLE_BYTES)
    if start.startswith(OLD_EXCEL_MAGIC):
        raise InputError(f"{path} is an old or encrypted workbook. Save it as plain .xlsx or CSV.")
    is_workbook = start.startswith(ZIP_MAGIC + b"\x03\x04")
    header, rows = (read_workbook if is_workbook else read_delimited)(path, required)
    origin = f"{path}, {'row' if is_workbook else 'line'}"
    indices = column_indices(header, required, optional, origin)
    assert header is not None
    records = dict(_records(rows, header, indices, origin))
    values = _values(records, list(indices), origin)
    numbers = np.array(list(records), dtype=int)

    absent = np.isnan([values[name] for name in required]).any(axis=0)
    if absent.all():
        raise InputError(
            f"{origin} {header.row.number}: no row below the header has a number in each of "
            f"{', '.join(required)}. Add the readings; save formulas with their values."
        )
    kept = {name: column[~absent] for name, column in values.items()}
    table = Table(origin, numbers[~absent], kept)
    for name in set(kept) - set(required):
        gaps = np.isnan(kept[name])
        if gaps.all():
            del kept[name]
        elif gaps.any():
            raise InputError(
                f"{table.place(int(gaps.argmax()))}: {name} is missing. Give it for every "
                "reading, or for none."
            )
    if absent.any():
        _warn_of_dropped(numbers[absent], origin)
    return table


def _records(
    rows: Iterator[Row], header: Header, indices: dict[str, int], origin: str
) -> Iterator[tuple[int, list[Cell]]]:
    """The number and the wanted cells of each row that holds data."""
    width, count = len(header.row.cells), 0
    titles = [header.row.cells[index] for index in indices.values()]
    for row in rows:
        cells = _without_remark(row.cells, width)
        if all(cell == "" for cell in cells):
            continue
        wanted = [cells[index] if index < len(cells) else "" for index in indices.values()]
        if wanted == titles or (count == 0 and _is_subheading(wanted)):
            continue
        _check_width(cells, header, max(indices.values()), f"{origin} {row.number}")
        count += 1
        if count > limits.MAX_TABLE_ROWS:
            raise InputError(
                f"{origin} {row.number}: the table passes the limit of {limits.MAX_TABLE_ROWS:,} "
                "rows. Average or thin the readings."
            )
        yield row.number, wanted


def _without_remark(cells: Sequence[Cell], width: int) -> Sequence[Cell]:
    """Cut a trailing `# remark`, which may follow the last cell with or without a delimiter."""
    if len(cells) > width and str(cells[width]).startswith("#"):
        return cells[:width]
    if len(cells) >= width and isinstance(last := cells[width - 1], str) and " #" in last:
        return [*cells[: width - 1], last.partition(" #")[0].strip()]
    return cells


def _is_subheading(cells: list[Cell]) -> bool:
    """Whether the cells are units, or a ruled line, below the header."""
    texts = [str(cell).replace("\u00b5", "u") for cell in cells[:2]]
    return any(texts) and all(map(UNIT_OR_RULE.fullmatch, texts)) and not looks_numeric(cells[-1])


def _check_width(cells: Sequence[Cell], header: Header, last_wanted: int, place: str) -> None:
    """Refuse a row whose cells may have slipped into the wrong columns."""
    width = len(header.row.cells)
    if header.delimiter == " ":  # an empty cell leaves no trace, so only the last may be absent
        slipped = len(cells) > width or last_wanted < len(cells) < width
        cure = "Write NaN for a missing value, and put text with spaces in quotes."
    else:
        slipped = bool(header.delimiter) and any(cell != "" for cell in cells[width:])
        cure = "Name every column. With decimal commas, separate the columns by semicolons."
    if slipped:
        raise InputError(f"{place} has {len(cells)} cells, but the header has {width}. {cure}")


def _values(records: dict[int, list[Cell]], names: list[str], origin: str) -> dict[str, np.ndarray]:
    """Each column's numbers, with NaN for those that are missing."""
    reader = NumberReader(chain.from_iterable(records.values()))
    columns: dict[str, list[float]] = {name: [] for name in names}
    for number, cells in records.items():
        for name, cell in zip(names, cells, strict=True):
            try:
                columns[name].append(np.nan if is_missing(cell) else reader.read(cell))
            except InputError as error:
                raise InputError(f"{origin} {number}: {name} {error}") from None
    return {name: np.array(column) for name, column in columns.items()}


def _warn_of_dropped(numbers: np.ndarray, origin: str) -> None:
    listed = ", ".join(map(str, numbers[:ROWS_NAMED]))
    if len(numbers) > ROWS_NAMED:
        listed += f" and {len(numbers) - ROWS_NAMED:,} more"
    plural, outcome = ("s", "these rows were") if len(numbers) > 1 else ("", "this row was")
    message = f"{origin}{plural} {listed}: a value is missing, so {outcome} dropped."
    warnings.warn(message, InputWarning, stacklevel=4)


def extent_bounds(extent: Sequence[float] | None) -> np.ndarray | None:
    """The extent as [[xmin, xmax], [ymin, ymax]]."""
    if extent is None:
        return None
    try:
        values = np.array(extent, dtype=float)
        bounds = np.c_[[0, 0], values] if values.shape == (2,) else values.reshape(2, 2)
        if np.isfinite(bounds).all() and (bounds[:, 0] < bounds[:, 1]).all():
            return bounds
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"The extent cannot be {quoted(extent)}. Give a positive width and height, or xmin, "
        "xmax, ymin, ymax with each minimum below its maximum."
    )


def _unit_positions(table: Table, bounds: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    cure = "Correct it, or widen --extent."
    if bounds is None:
        bounds = np.array([[0.0, 1.0], [0.0, 1.0]])
        cure = "Sensors must lie in the unit square; for other units, give --extent."
    positions = []
    for name, (low, high) in zip("xy", bounds, strict=True):
        values, slack = table.columns[name], EDGE_TOLERANCE * (high - low)
        outside = (values < low - slack) | (values > high + slack)
        if outside.any():
            first = int(outside.argmax())
            raise InputError(
                f"{table.place(first)}: {name} = {values[first]:.10g} is outside {low:.10g} to "
                f"{high:.10g}. {cure}"
            )
        positions.append(np.clip((values - low) / (high - low), 0, 1))
    return positions[0], positions[1]
