"""The header and rows of a text table, split at commas, semicolons, tabs, bars or spaces."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from .. import limits
from ..errors import InputError
from .headers import BRACKETED, COMMENT, Header, Row, find_header
from .text import read_text

DELIMITERS = "\t;,| "
LONGEST_HEADER = 100_000


def read_delimited(
    path: str | Path, required: Sequence[str]
) -> tuple[Header | None, Iterator[Row]]:
    """The header, if there is one, and the rows below it."""
    text, _ = read_text(path, limits.MAX_TABLE_BYTES)
    top = enumerate(islice(io.StringIO(text), limits.MAX_LINES_ABOVE_HEADER + 1), 1)
    header = find_header((_splits(number, line) for number, line in top), required)
    return header, iter(()) if header is None else _rows(text, header, path)


def _splits(number: int, line: str) -> list[Header]:
    if len(line) > LONGEST_HEADER:
        return []
    splits = []
    for delimiter in DELIMITERS:
        if delimiter == " ":
            # Neither the mark in "# x y u" nor the unit in "x (m)" is a column of its own.
            line = re.sub(r"^(#|%|//) +", r"\1", _spaced(line))
            line = re.sub(rf" ?({BRACKETED})", lambda unit: unit[1].replace(" ", ""), line)
        cells = next(_reader([line], delimiter), [])
        splits.append(Header(Row(number, [cell.strip() for cell in cells]), delimiter))
    return splits


def _rows(text: str, header: Header, path: str | Path) -> Iterator[Row]:
    record: list[str] = []  # the lines of the current row; a quoted cell may span several

    def lines() -> Iterator[str]:
        for line in islice(io.StringIO(text), header.row.number, None):
            if not record and COMMENT.match(line):
                line = ""
            record.append(_spaced(line) if header.delimiter == " " else line)
            yield record[-1]

    number = header.row.number + 1
    try:
        for cells in _reader(lines(), header.delimiter):
            if len(record) > 1:  # a stray quote must not swallow the rows below it
                list(_reader(record, header.delimiter, strict=True))
            if cells:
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
