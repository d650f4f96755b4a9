"""The header and rows of a text table, split at commas, semicolons, tabs, bars or spaces."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from ... import limits
from ...errors import InputError
from ..text import read_text
from .headers import BRACKETED, COMMENT, Header, Row, find_header

DELIMITERS = "\t;,| "
LONGEST_HEADER_LINE = 10_000
MOST_HEADER_LINES = 12  # a quoted name may wrap; together these stay within the csv field limit


def read_delimited(
    path: str | Path, required: Sequence[str]
) -> tuple[Header | None, Iterator[Row]]:
    """The header, if there is one, and the rows below it."""
    text, _ = read_text(path, limits.MAX_TABLE_BYTES)
    if text.count("\n") > limits.MAX_TABLE_LINES:
        raise InputError(
            f"{path} passes the limit of {limits.MAX_TABLE_LINES:,} lines. Remove empty ones, and "
            f"keep at most {limits.MAX_TABLE_ROWS:,} readings."
        )
    top = list(islice(io.StringIO(text), limits.MAX_LINES_ABOVE_HEADER + 1))
    header = find_header((_splits(top, index) for index in range(len(top))), required)
    if header is None:
        return None, iter(())
    index = header.row.number - 1
    if header.delimiter == "\t" and "\t\t" in top[index].strip():  # tabs that only pad
        header = _splits(top, index)[DELIMITERS.index(" ")]
    return header, _rows(text, header, path)


def _splits(top: list[str], index: int) -> list[Header]:
    """The row that starts at `top[index]`, under each delimiter."""
    lines = [line[:LONGEST_HEADER_LINE] for line in top[index : index + MOST_HEADER_LINES]]
    # Between spaces, neither the mark in "# x y u" nor the unit in "x (m)" is a column.
    spaced = re.sub(r"^(#|%|//) ", r"\1", _spaced(lines[0]))
    spaced = re.sub(rf" ?({BRACKETED})", lambda unit: unit[1].replace(" ", ""), spaced)
    splits = []
    for delimiter in DELIMITERS:
        cells = next(_reader([spaced] if delimiter == " " else lines, delimiter), [])
        splits.append(Header(Row(index + 1, [cell.strip() for cell in cells]), delimiter))
    return splits


def _rows(text: str, header: Header, path: str | Path) -> Iterator[Row]:
    record: list[str] = []  # the lines of the current row; a quoted cell may span several

    def lines() -> Iterator[str]:
        for line in islice(io.StringIO(text), header.row.number - 1, None):
            if not record and COMMENT.match(line):
                line = ""
            record.append(_spaced(line) if header.delimiter == " " else line)
            yield record[-1]

    number = header.row.number
    try:
        for cells in _reader(lines(), header.delimiter):
            if len(record) > 1:  # a stray quote must not swallow the rows below it
                list(_reader(record, header.delimiter, strict=True))
            if cells and number > header.row.number:
                yield Row(number, [cell.strip() for cell in cells])
            number += len(record)
            record.clear()
    except csv.Error:
        raise InputError(
            f'{path}, line {number}: a quotation mark (") is never closed, or a cell is far too '
            "long. Correct the line."
        ) from None


def _spaced(line: str) -> str:
    return " ".join(line.split())


def _reader(
    lines: Iterator[str] | list[str], delimiter: str, strict: bool = False
) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
