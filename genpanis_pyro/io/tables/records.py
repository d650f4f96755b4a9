"""Named columns of numbers, from the rows of a text table or a sheet, or from arrays."""

import re
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from ... import limits
from ...errors import InputError, InputWarning
from ..files import check_input_file
from ..formats.opening import WORKBOOK, Plain, refuse_pick
from .delimited import read_delimited
from .headers import BRACKETED, UNITS, Header, Row, column_indices
from .numerals import Cell, NumberReader, is_missing, looks_numeric
from .unread import caution_of_unread, stated_units
from .workbooks import read_workbook

OLD_EXCEL_MAGIC = b"\xd0\xcf\x11\xe0"
ROWS_NAMED = 20
UNIT_OR_RULE = re.compile(rf"{BRACKETED}|{UNITS}|[um]?a|[-=:+]*", re.IGNORECASE)

# For a column of names: the number that stands for a cell. Its errors lack the place.
Coder = Callable[[Cell], float]


@dataclass(frozen=True)
class Table:
    origin: str  # such as "sensors.csv, line"
    rows: np.ndarray
    columns: dict[str, np.ndarray]
    units: dict[str, str] = field(default_factory=dict)

    def place(self, index: int) -> str:
        return f"{self.origin} {self.rows[index]}"


def _open(file: Plain, required: Sequence[str]) -> tuple[str, Header | None, Iterator[Row]]:
    if check_input_file(file.path, limits.MAX_TABLE_BYTES).startswith(OLD_EXCEL_MAGIC):
        raise InputError(
            f"{file.path} is an old or encrypted workbook. Save it as plain .xlsx or CSV."
        )
    if file.kind == WORKBOOK:
        return f"{file.path}, row", *read_workbook(file.path, required, file.pick)
    refuse_pick(file)
    return f"{file.path}, line", *read_delimited(file.path, required)


def header_names(file: Plain, wanted: Sequence[str]) -> set[str]:
    header = _open(file, wanted)[1]
    return header.names() if header else set()


def read_table(
    file: Plain,
    required: Sequence[str],
    optional: Sequence[str],
    coders: Mapping[str, Coder] | None = None,
) -> Table:
    origin, header, rows = _open(file, required)
    indices = column_indices(header, required, optional, origin, numbered=True)
    assert header is not None
    titles = {name: str(header.row.cells[index]) for name, index in indices.items()}
    records = dict(_records(rows, header, indices, titles, origin, coders or {}))
    lacks_size = "size" in optional and "size" not in indices
    for index, title in enumerate(header.row.cells):
        if index not in indices.values():
            cells = (row[index] for row in records.values())
            caution_of_unread(file.path, title, cells, lacks_size)
    wanted = {number: [cells[i] for i in indices.values()] for number, cells in records.items()}
    values = _values(wanted, list(indices), origin, coders or {})
    table = Table(origin, np.array(list(records), int), values, stated_units(file.path, titles))
    return _complete(table, required, header.row.number)


def table_of(
    columns: dict[str, np.ndarray],
    required: Sequence[str],
    origin: str,
    coders: Mapping[str, Coder] | None = None,
) -> Table:
    """From arrays of one length, which may be masked or hold text. Rows count from 1."""
    origin, values, coders = f"{origin}, row", {}, coders or {}
    rows = np.arange(1, len(columns[required[0]]) + 1)
    texts = {
        name: column
        for name, column in columns.items()
        if column.dtype.kind in "OSU" or name in coders
    }
    if texts:
        cells = zip(*(map(_cell, column.tolist()) for column in texts.values()), strict=True)
        values = _values(
            dict(zip(rows.tolist(), map(list, cells), strict=True)), list(texts), origin, coders
        )
    for name in columns.keys() - texts.keys():
        values[name] = np.ma.filled(columns[name].astype(float), np.nan)
        if len(wrong := np.flatnonzero(np.isinf(values[name]))):
            raise InputError(
                f"{origin} {rows[wrong[0]]}: {name} is infinite. Correct it, or use NaN."
            )
    return _complete(Table(origin, rows, values), required, 1)


def _cell(value: Any) -> Cell:
    if isinstance(value, Real) and not isinstance(value, bool):
        return "" if np.isnan(float(value)) else float(value)
    return (value.decode("latin-1") if isinstance(value, bytes) else str(value)).strip()


def _complete(table: Table, required: Sequence[str], first: int) -> Table:
    """Without the rows that lack a required value."""
    origin, numbers, values = table.origin, table.rows, table.columns
    absent = np.isnan([values[name] for name in required]).any(axis=0)
    if absent.all():
        raise InputError(
            f"{origin} {first}: no row below the header has a number in each of "
            f"{', '.join(required)}. Add the readings; save formulas with their values."
        )
    kept = {name: column[~absent] for name, column in values.items()}
    table = replace(table, rows=numbers[~absent], columns=kept)
    for name in set(kept) - set(required):
        gaps = np.isnan(kept[name])
        if gaps.all():
            del kept[name]
        elif gaps.any():
            raise InputError(
                f"{table.place(int(gaps.argmax()))}: {name} is missing. Give it in every row, "
                "or in none."
            )
    if absent.any():
        _warn_of_dropped(numbers[absent], origin)
    return table


def _records(
    rows: Iterator[Row],
    header: Header,
    indices: dict[str, int],
    titles: dict[str, str],
    origin: str,
    names: Collection[str],
) -> Iterator[tuple[int, list[Cell]]]:
    """The number and the cells of each row that holds data. Some columns hold `names`.

    A row of units is added to `titles`.
    """
    width, count = len(header.row.cells), 0
    heading = [header.row.cells[index] for index in indices.values()]
    for row in rows:
        cells = _without_remark(row.cells, width)
        if all(cell == "" for cell in cells):
            continue
        padded = [*cells, *[""] * (width - len(cells))]
        wanted = [padded[index] for index in indices.values()]
        numeric = [cell for name, cell in zip(indices, wanted, strict=True) if name not in names]
        if wanted == heading:
            continue
        if count == 0 and _is_subheading(numeric):
            titles |= {name: f"{titles[name]} {padded[index]}" for name, index in indices.items()}
            continue
        if header.delimiter and any(indices[name] >= len(cells) for name in names):
            raise InputError(
                f"{origin} {row.number} has only {len(cells)} of the header's {width} cells. Give "
                "them all; between spaces, write NaN for an empty one."
            )
        _check_width(cells, header, max(indices.values()), f"{origin} {row.number}")
        count += 1
        if count > limits.MAX_TABLE_ROWS:
            raise InputError(
                f"{origin} {row.number}: the table passes the limit of {limits.MAX_TABLE_ROWS:,} "
                "rows. Average or thin the readings."
            )
        yield row.number, padded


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


def _values(
    records: dict[int, list[Cell]], names: list[str], origin: str, coders: Mapping[str, Coder]
) -> dict[str, np.ndarray]:
    """Each column's numbers, with NaN for those that are missing."""
    numeric = [index for index, name in enumerate(names) if name not in coders]
    reader = NumberReader(cells[i] for cells in records.values() for i in numeric)
    columns: dict[str, list[float]] = {name: [] for name in names}
    for number, cells in records.items():
        for name, cell in zip(names, cells, strict=True):
            try:
                if name in coders:
                    columns[name].append(coders[name](cell))
                else:
                    columns[name].append(np.nan if is_missing(cell) else reader.read(cell))
            except InputError as error:
                raise InputError(f"{origin} {number}: {name} {error}") from None
    return {name: np.array(column, float) for name, column in columns.items()}


def _warn_of_dropped(numbers: np.ndarray, origin: str) -> None:
    listed = ", ".join(map(str, numbers[:ROWS_NAMED]))
    if len(numbers) > ROWS_NAMED:
        listed += f" and {len(numbers) - ROWS_NAMED:,} more"
    plural, outcome = ("s", "these rows were") if len(numbers) > 1 else ("", "this row was")
    message = f"{origin}{plural} {listed}: a value is missing, so {outcome} dropped."
    warnings.warn(message, InputWarning, stacklevel=4)
