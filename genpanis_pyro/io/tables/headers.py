"""Find a table's header among titles and comments, and the rows of data below it."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ... import limits
from ...errors import InputError
from ...measurement.units import unit_name
from ..text import quoted
from .numerals import Cell, is_missing, meanings
from .records import Cells
from .titles import Title, parse_title

if TYPE_CHECKING:
    import pandas as pd

COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//|```)")  # #N/A and #DIV/0! are values
PROSE = re.compile(r"\s*(#+|%+|//)\s+[^\d\s]")  # a comment, whatever else the line holds
REMARK = re.compile(r"(^|\s)#(?!\d|N/A|[A-Z/0]+[!?]).*", re.DOTALL)
TOTAL = re.compile(r"(grand |sub)?totals?:?|sum(me)?|mean|average", re.IGNORECASE)
NAMES = {"port", "a", "b", "m", "n"}  # the columns that name ports
CANDIDATES_KEPT = 10
SPARE_CELLS = 8  # that are read beyond the header, to see whether a row has slipped


@dataclass(frozen=True)
class Row:
    """A line of a file when split at `delimiter`, or a row of a sheet. It may be the header."""

    number: int
    cells: Sequence[Cell]
    delimiter: str = ""

    @cached_property
    def titles(self) -> list[Title]:
        return [parse_title(cell) for cell in self.cells]

    def count(self, names: Sequence[str]) -> int:
        """How many of these columns it names."""
        return len({title.name for title in self.titles} & set(names))

    def heads(self, cells: Sequence[Cell], required: Sequence[str]) -> bool:
        """Whether a row has numbers under this header's x and y, or under a survey's current."""
        telling = {"x", "y", "current"} & set(required)
        indices = [index for index, title in enumerate(self.titles) if title.name in telling]
        return all(index < len(cells) and meanings(cells[index]) for index in indices)


def find_header(lines: Iterable[list[Row]], required: Sequence[str]) -> Row | None:
    """Choose the header, given each line's possible splits. It may lack some required columns.

    A title can name the columns too. Of the candidates that fit the first row of numbers, the
    last wins, unless it is a comment and an earlier one is not.
    """

    def rank(row: Row) -> tuple[int, bool, int]:
        return row.count(required), not COMMENT.match(str(row.cells[0])), row.number

    candidates: list[Row] = []
    for splits in lines:
        cells = {split.delimiter: split.cells for split in splits}
        for row in candidates:
            if row.count(required) == len(required) and row.heads(cells[row.delimiter], required):
                return row
        candidates += [split for split in splits if split.count(required)]
        candidates = sorted(candidates, key=rank, reverse=True)[:CANDIDATES_KEPT]
    return candidates[0] if candidates else None


def titles_alone(header: Row | None, origin: str) -> Cells:
    """Stand for a table that lacks some required column, and whose rows are therefore not read."""
    number, titles = (header.number, header.titles) if header else (1, [])
    return Cells(origin, f"{origin} {number}", titles, np.empty(0, int), [])


def cells_below(header: Row, frame: "pd.DataFrame", origin: str, required: Sequence[str]) -> Cells:
    """Keep the rows of data of a frame, whose index numbers the rows below the header."""
    width, titles = len(header.cells), header.titles
    rows = {
        number: cells
        for number, *cells in frame.itertuples(name=None)
        if any(cell != "" for cell in cells)
        and cells[:width] != list(header.cells)
        and not _is_comment(cells, titles[0].name in set(required) - NAMES)
    }
    for number, cells in list(rows.items())[:2]:  # perhaps a ruled line, and a row of units
        if any(meanings(cell) or re.match(r"\W*\d+[.,]\d", str(cell)) for cell in cells):
            break
        for index, cell in enumerate(rows.pop(number)[:width]):
            if not (titles[index].unit or is_missing(str(cell).strip("-=:+"))):
                titles[index] = titles[index]._replace(unit=unit_name(str(cell)))
    _check_labels({number: str(cells[0]) for number, cells in rows.items()}, titles[0], origin)
    if len(rows) > limits.MAX_TABLE_ROWS:
        raise InputError(
            f"{origin} {header.number}: the table passes the limit of {limits.MAX_TABLE_ROWS:,} "
            "rows. Average or thin the readings."
        )
    table = [_fitted(cells, header, f"{origin} {number}") for number, cells in rows.items()]
    columns = list(np.array(table, object).reshape(-1, width).T)
    return Cells(origin, f"{origin} {header.number}", titles, np.array(list(rows), int), columns)


def _is_comment(cells: Sequence[Cell], starts_with_number: bool) -> bool:
    """Where rows start with a name, one with a mark and then numbers may be data, as #1,0.2,0.5."""
    first = str(cells[0])
    return bool(COMMENT.match(first)) and (
        starts_with_number or bool(PROSE.match(first)) or not any(map(meanings, cells[1:]))
    )


def _check_labels(labels: dict[int, str], title: Title, origin: str) -> None:
    """Refuse a row whose first cell leaves it open whether it is data.

    Wells are often named #1, and a row is often switched off by a # before it. Where the cells
    name ports, the list of ports settles that.
    """
    marked = {number: label for number, label in labels.items() if COMMENT.match(label)}
    plain = [label for number, label in labels.items() if number not in marked]
    for number, label in marked.items() if plain and title.name not in NAMES else ():
        if not re.match(r"#\d", label) or any(other[:1].isdigit() for other in plain):
            raise InputError(
                f"{origin} {number}: {quoted(label)} may be a name or start a comment. Remove the "
                "mark to use the row, or delete the row."
            )
    totals = [number for number, label in labels.items() if TOTAL.fullmatch(label)]
    if 0 < len(totals) < len(labels):
        raise InputError(f"{origin} {totals[0]} seems to sum up other rows. Delete it.")


def _fitted(cells: list[Cell], header: Row, place: str) -> list[Cell]:
    """A row's cell for each title, less a `# remark`. Refuse a row that may have slipped."""
    width = len(header.cells)
    for index in (width - 1, width):
        if isinstance(cell := cells[index], str) and (remark := REMARK.search(cell, index < width)):
            cells = [*cells[:index], cell[: remark.start()].strip()]
            break
    count = max((index + 1 for index, cell in enumerate(cells) if cell != ""), default=0)
    cure = "Name every column. With decimal commas, separate the columns by semicolons."
    slipped = header.delimiter and count > width
    if header.delimiter == " ":  # an empty cell leaves no trace, so only a last u may be absent
        cure = "Write NaN for a missing value, and put text with spaces in quotes."
        slipped = count != width and not (
            "u" in (t.name for t in header.titles[count:]) and header.count("x")
        )
    if slipped:
        more = "" if count < width + SPARE_CELLS else " or more"
        raise InputError(f"{place} has {count} cells{more}, but the header has {width}. {cure}")
    return cells[:width]
