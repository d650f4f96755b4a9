"""From the cells of a table, wherever they came from, to named columns of numbers."""

import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from ... import limits
from ...errors import InputError, InputWarning
from ...measurement.missing_codes import missing_codes
from ...physics.surveys import SURVEY
from ..text import plain, quoted
from .numerals import Cell, decimal_mark, is_missing, number
from .titles import Title
from .unread import check_unread

ROWS_NAMED = 20
READINGS = ("u", "sigma", "r", "rhoa")  # the columns in which loggers write their codes
VALID = re.compile(r"1([.,]0*)?|true|t|yes|y|ok|good|valid|wahr|ja|vrai|oui", re.IGNORECASE)
INVALID = re.compile(r"0([.,]0*)?|false|f|no|n|bad|invalid|falsch|nein|faux|non", re.IGNORECASE)

# For a column of names: the number that stands for a cell. Its errors lack the place.
Coder = Callable[[Cell], float]


@dataclass(frozen=True)
class Cells:
    """A table as it was written: a column of text or of numbers under each title."""

    origin: str  # such as "sensors.csv, line"
    heading: str  # the place of the titles
    titles: Sequence[Title]
    rows: np.ndarray  # the number of each, for messages
    columns: Sequence[np.ndarray]
    field_shape: tuple[int, ...] | None = None  # if they are the nodes of one without coordinates


@dataclass(frozen=True)
class Table:
    """Columns of numbers by their names, with the units that their titles state."""

    origin: str
    rows: np.ndarray
    columns: dict[str, np.ndarray]
    units: dict[str, str] = field(default_factory=dict)

    def place(self, index: int) -> str:
        """Name a row for a message."""
        return f"{self.origin} {self.rows[index]}"

    def refuse(self, wrong: np.ndarray, fault: str, name: str = "") -> None:
        """Raise for the first row that is `wrong`, showing its value in the column `name`."""
        if wrong.any():
            first = int(wrong.argmax())
            value = f"{name} is {self.columns[name][first]:.10g}" if name else ""
            raise InputError(f"{self.place(first)}: {value}{fault}")

    def without(self, absent: np.ndarray, why: str) -> "Table":
        """Drop some rows, and tell the user which."""
        if absent.all():
            raise InputError(f"{self.place(0)}: {why}, here and in every other row. Correct them.")
        if count := absent.sum():
            listed = ", ".join(map(str, self.rows[absent][:ROWS_NAMED]))
            listed += f" and {count - ROWS_NAMED:,} more" * bool(count > ROWS_NAMED)
            plural, outcome = ("s", "these rows were") if count > 1 else ("", "this row was")
            message = f"{self.origin}{plural} {listed}: {why}, so {outcome} dropped."
            warnings.warn(message, InputWarning, stacklevel=4)
        kept = {name: column[~absent] for name, column in self.columns.items()}
        return replace(self, rows=self.rows[~absent], columns=kept)


def table_of(
    cells: Cells,
    required: Sequence[str],
    optional: Sequence[str] = (),
    coders: Mapping[str, Coder] | None = None,
) -> Table:
    """Read the rows that are valid and have every required value.

    An optional column is there in all of them, or in none. `coders` read the columns of names.
    """
    table = numbers_of(cells, required, optional, coders or {})
    for name in table.columns.keys() - set(required):
        if (gaps := np.isnan(table.columns[name])).all():
            del table.columns[name]
        else:
            table.refuse(gaps, f"{name} is missing. Give it in every row, or in none.")
    return table


def numbers_of(
    cells: Cells, required: Sequence[str], optional: Sequence[str], coders: Mapping[str, Coder]
) -> Table:
    """Like `table_of`, but leave the gaps of optional columns as NaN."""
    indices = _indices(cells, required, (*optional, "valid"))
    units = {name: unit for name, index in indices.items() if (unit := cells.titles[index].unit)}
    table = Table(
        cells.origin, cells.rows, {n: cells.columns[i] for n, i in indices.items()}, units
    )
    if "valid" in indices:  # first, since the other cells of such a row may hold anything
        table = table.without(coded(table, "valid", _validity) == 0, "it is marked as not valid")
        table.columns["valid"] = coded(table, "valid", _validity)
    texts = [
        n
        for n, column in table.columns.items()
        if column.dtype.kind not in "biuf" and n not in coders
    ]
    mark = decimal_mark({as_cell(cell) for name in texts for cell in table.columns[name].tolist()})
    for name in indices:
        if name in coders or name in texts:
            values = coded(table, name, coders.get(name, lambda cell: number(cell, mark)))
        else:
            values = np.ma.filled(table.columns[name].astype(float), np.nan)
        table.refuse(
            np.isinf(values), f"{name} is infinite, or too large. Correct it, or write NaN."
        )
        codes = missing_codes(values, lambda row: f"{table.place(row)}: {name}", name in READINGS)  # noqa: B023
        table.columns[name] = np.where(codes, np.nan, values)
    absent = np.isnan(sum((table.columns[name] for name in required), np.zeros(len(table.rows))))
    table = table.without(absent, "a value is missing, or is a code for a missing value")
    kept = np.isin(cells.rows, table.rows)
    for index in sorted(set(range(len(cells.titles))) - set(indices.values())):
        column = map(as_cell, cells.columns[index][kept])
        check_unread(cells.heading, cells.titles[index], column, required, table.columns)
    return table


def as_cell(value: Any) -> Cell:
    """Any value of an array or a sheet, as a number or as text."""
    if isinstance(value, Real) and not isinstance(value, bool):
        return "" if np.isnan(float(value)) else float(value)
    text = value.decode("latin-1") if isinstance(value, bytes) else str(value)
    return "" if value is None else plain(text).strip()


def coded(table: Table, name: str, coder: Coder) -> np.ndarray:
    """Read a column cell by cell, and name the place of one that the `coder` refuses."""
    values = np.empty(len(table.rows))
    for row, cell in enumerate(table.columns[name].tolist()):
        try:
            values[row] = coder(as_cell(cell))
        except InputError as error:
            raise InputError(f"{table.place(row)}: {name} {error}") from None
    return values


def _validity(cell: Cell) -> float:
    if not (is_missing(cell) or VALID.fullmatch(str(cell)) or INVALID.fullmatch(str(cell))):
        raise InputError(f"is {quoted(cell)}. Write 1 to use the row, or 0 to leave it out.")
    return np.nan if is_missing(cell) else float(not INVALID.fullmatch(str(cell)))


def _indices(cells: Cells, required: Sequence[str], optional: Sequence[str]) -> dict[str, int]:
    """Where each wanted column is."""
    names, place = [title.name for title in cells.titles], cells.heading
    if "x" in required:
        refuse_survey(names, place)
    if not names:
        raise InputError(
            f"{place}: no header names the columns {', '.join(required)}. Put one, such as "
            f"{','.join(required)}, above the numbers, in the first "
            f"{limits.MAX_LINES_ABOVE_HEADER:,} lines."
        )
    if absent := [name for name in required if name not in names]:
        why = "The model is of a volume. " if absent == ["z"] else ""
        raise InputError(
            f"{place}: there is no column {' or '.join(absent)} among "
            f"{quoted([title.text for title in cells.titles if title.text])}. {why}Name the "
            f"columns {','.join(required)}; units may follow in brackets."
        )
    if twice := [name for name in (*required, *optional) if names.count(name) > 1]:
        raise InputError(f"{place}: two columns are named {twice[0]}. Rename or remove one.")
    if not len(cells.rows):
        raise InputError(f"{place}: no row below the header holds data. Add the readings.")
    return {name: index for index, name in enumerate(names) if name in (*required, *optional)}


def refuse_survey(names: Sequence[str], place: str) -> None:
    """Refuse the columns of a survey, where those of points are wanted."""
    if set(names) >= set(SURVEY):
        raise InputError(
            f"{place}: these are the columns of a survey, and not of points. For a command that "
            "takes a survey, give the places of its ports with --ports."
        )
