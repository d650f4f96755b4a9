"""The cells of the one sheet of an .xlsx workbook that holds the table."""

import warnings
import zipfile
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from ... import limits
from ...errors import InputError
from ..files import damage
from .headers import Row, cells_below, find_header, titles_alone
from .records import Cells, as_cell

SHEET_ROWS = 2**20  # as many as Excel has


def read_workbook(path: str | Path, required: Sequence[str], pick: str = "") -> Cells:
    """Read the sheet whose header names the `required` columns, or the one that `pick` names."""
    import pandas as pd  # slow to import

    with (
        damage(path, "an .xlsx workbook", "Save it again as .xlsx or CSV."),
        warnings.catch_warnings(action="ignore"),  # of styles
        open(path, "rb") as file,  # given a name, openpyxl would go by its suffix
    ):
        if (
            sum(each.file_size for each in zipfile.ZipFile(file).infolist())
            > limits.MAX_TABLE_BYTES
        ):
            raise InputError(
                f"{path} unpacks to more than the limit of {limits.MAX_TABLE_BYTES / 2**20:.0f} "
                "MiB. Save only the readings, as CSV."
            )
        book = pd.ExcelFile(file, "openpyxl").book
        if pick and pick not in book.sheetnames:
            raise InputError(f"{path} has no sheet {pick!r:.60}, only {book.sheetnames[:20]}.")
        sheets = (
            [book[pick]] if pick else [s for s in book.worksheets if s.sheet_state == "visible"]
        )
        found = {sheet.title: _header(sheet, required) for sheet in sheets}
        headers = {name: header for name, header in found.items() if header}
        whole = [name for name, row in headers.items() if row.count(required) == len(required)]
        if len(whole) > 1:
            raise InputError(
                f"{path} has a table on each of the sheets {whole}. Pick one, as FILE:NAME."
            )
        if not whole:
            return titles_alone(next(iter(headers.values()), None), f"{path}, row")
        header = headers[whole[0]]
        rows = _rows(book[whole[0]], limits.MAX_LINES_ABOVE_HEADER + limits.MAX_TABLE_ROWS + 2)
        below = {row.number: row.cells for row in rows if row.number > header.number}
    frame = pd.DataFrame(list(below.values()), list(below), dtype=object)
    frame = frame.reindex(columns=range(len(header.cells) + 1)).astype(object).fillna("")
    return cells_below(header, frame, f"{path}, row", required)


def _header(sheet: Any, required: Sequence[str]) -> Row | None:
    return find_header(([row] for row in _rows(sheet, limits.MAX_LINES_ABOVE_HEADER + 1)), required)


def _rows(sheet: Any, most: int) -> Iterator[Row]:
    """Those that hold something. pandas' own `parse` would fill in a sheet up to its last cell."""
    sheet.reset_dimensions()  # some writers record a wrong size
    rows = enumerate(islice(sheet.iter_rows(values_only=True), SHEET_ROWS), 1)
    filled = ((number, row) for number, row in rows if any(value is not None for value in row))
    for number, row in islice(filled, most):
        yield Row(number, [as_cell(value) for value in row[: limits.MAX_SHEET_COLUMNS]])
