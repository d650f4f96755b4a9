"""The header and rows of the one sheet of an .xlsx workbook that holds the table."""

import warnings
import zipfile
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from ... import limits
from ...errors import InputError
from ..files import damage
from ..text import plain
from .headers import COMMENT, Header, Row, find_header
from .numerals import Cell

SHEET_ROWS = 2**20  # as many as Excel has


def read_workbook(
    path: str | Path, required: Sequence[str], pick: str = ""
) -> tuple[Header | None, Iterator[Row]]:
    """The header, if there is one, and the rows below it. `pick` names the sheet."""
    import openpyxl  # slow to import, and seldom needed

    with (
        damage(path, "an .xlsx workbook", "Save it again as .xlsx or CSV."),
        warnings.catch_warnings(action="ignore"),  # of styles
        open(path, "rb") as file,  # given a name, openpyxl would go by its suffix
    ):
        _check_archive(path)
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        if pick and pick not in book.sheetnames:
            raise InputError(f"{path} has no sheet {pick!r:.60}, only {book.sheetnames[:20]}.")
        sheets = [each for each in book.worksheets if each.sheet_state == "visible"]
        sheet, header = _choose_sheet([book[pick]] if pick else sheets, required, path)
        if header is None:
            return None, iter(())
        below = (row for row in _rows(sheet) if row.number > header.row.number)
        rows = (row for row in below if not COMMENT.match(str(row.cells[0])))
        return header, iter(list(islice(rows, limits.MAX_TABLE_ROWS + 2)))


def _check_archive(path: str | Path) -> None:
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    if sum(member.file_size for member in members) > limits.MAX_TABLE_BYTES:
        raise InputError(
            f"{path} unpacks to more than the limit of {limits.MAX_TABLE_BYTES / 2**20:.0f} MiB. "
            "Save only the readings, as CSV."
        )


def _choose_sheet(
    sheets: list[Any], required: Sequence[str], path: str | Path
) -> tuple[Any, Header | None]:
    found = []
    for sheet in sheets:
        top = islice(_rows(sheet), limits.MAX_LINES_ABOVE_HEADER + 1)
        header = find_header(([Header(row)] for row in top), required)
        if header is not None:
            found.append((sheet, header))
    complete = [(sheet, header) for sheet, header in found if header.names() >= set(required)]
    if len(complete) > 1:
        titles = ", ".join(repr(sheet.title) for sheet, _ in complete)
        raise InputError(
            f"{path} has a table on each of the sheets {titles}. Pick one, as FILE:NAME."
        )
    return next(iter(complete + found), (None, None))


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some writers record a wrong size
    for number, values in enumerate(islice(sheet.iter_rows(values_only=True), SHEET_ROWS), 1):
        if any(value is not None for value in values):
            yield Row(number, [_cell(value) for value in values[: limits.MAX_SHEET_COLUMNS]])


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else plain(str(value)).strip()
