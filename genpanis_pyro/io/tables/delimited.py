"""The cells of a text table, split at commas, semicolons, tabs, bars or spaces."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ... import limits
from ...errors import InputError
from ..text import read_text
from .headers import PROSE, SPARE_CELLS, Row, cells_below, find_header, titles_alone
from .records import Cells
from .titles import spaced_titles

DELIMITERS = "\t;,| "
AS_WRITTEN = {"dtype": object, "na_filter": False, "skipinitialspace": True, "index_col": False}
LONGEST_HEADER_LINE = 10_000
MOST_HEADER_LINES = 12  # a quoted title may wrap; together these stay within csv's limit


def read_delimited(path: str | Path, required: Sequence[str]) -> Cells:
    """Split the table of a text file whose header names the `required` columns."""
    import pandas as pd  # slow to import

    lines, origin = read_text(path, limits.MAX_TABLE_BYTES).split("\n"), f"{path}, line"
    top = range(min(len(lines), limits.MAX_LINES_ABOVE_HEADER + 1))
    header = find_header((_splits(lines, index) for index in top), required)
    if header is None or header.count(required) < len(required):
        return titles_alone(header, origin)
    if header.delimiter == "\t" and "\t\t" in lines[header.number - 1].strip():  # that only pad
        header = _splits(lines, header.number - 1)[-1]
    delimiter, width = header.delimiter, len(header.cells)
    body = {
        number: " ".join(line.split()) if delimiter == " " else line
        for number, line in enumerate(lines[header.number - 1 :], header.number)
        if number == header.number or (line.strip(f" \t{delimiter}") and not PROSE.match(line))
    }
    if len(lines) > limits.MAX_TABLE_LINES or len(body) * width > limits.MAX_TABLE_BYTES:
        raise InputError(
            f"{path} passes the limit of {limits.MAX_TABLE_LINES:,} lines, or has too many cells. "
            "Remove empty lines, and the columns that are not read."
        )
    # pandas takes the number of columns from the first line.
    columns = range(width + SPARE_CELLS)
    text = io.StringIO("\n".join([delimiter.join(map(str, columns)), *body.values()]))
    try:
        frame = pd.read_csv(text, sep=delimiter, usecols=columns, **AS_WRITTEN)
    except pd.errors.ParserError:
        unpaired = (number for number, line in body.items() if line.count('"') % 2)
        raise _open_quote(f"{origin} {next(unpaired, header.number)}") from None
    spans = 1 + frame.map(lambda cell: cell.count("\n")).sum(axis=1).to_numpy()
    frame.index = np.array(list(body))[spans.cumsum() - spans]
    for number, *cells in frame[spans > 1].itertuples(name=None):
        if any("\n" in cell and cell.count(delimiter) >= width - 1 > 0 for cell in cells):
            raise _open_quote(f"{origin} {number}")  # which has swallowed the rows below it
    return cells_below(header, frame[1:].map(str.strip), origin, required)


def _splits(lines: list[str], index: int) -> list[Row]:
    """The row that starts at `lines[index]`, under each delimiter."""
    start = [line[:LONGEST_HEADER_LINE] + "\n" for line in lines[index : index + MOST_HEADER_LINES]]
    splits = []
    for delimiter in DELIMITERS:
        given = [spaced_titles(start[0])] if delimiter == " " else start
        cells = next(csv.reader(given, delimiter=delimiter, skipinitialspace=True))
        splits.append(Row(index + 1, [cell.strip() for cell in cells], delimiter))
    return splits


def _open_quote(place: str) -> InputError:
    return InputError(f'{place}: a quotation mark (") is never closed. Correct the line.')
