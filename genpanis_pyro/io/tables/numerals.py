"""Numbers as people and spreadsheets write them, with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Collection

from ...errors import InputError
from ..text import FULL_WIDTH_TO_ASCII, quoted

Cell = str | float  # a spreadsheet's numbers arrive as numbers

MISSING = {"", "na", "n/a", "n.a.", "#n/a", "#nv", "nan", "-nan", "<na>", "null", "none", "nat"}
MISSING |= {"missing", "-", "--", "---", "?", "."}
# Dashes, and Fortran's 1.0D-3.
SPELLINGS = FULL_WIDTH_TO_ASCII | str.maketrans("\u2212\u2013\u2014\u2019dD", "---'ee")
LONGEST_NUMBER = 100
PATTERNS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][-+]?\d+)?"
    )
    for mark, thousands in (".,", ",.")
}
AS_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def is_missing(cell: Cell) -> bool:
    """Whether a cell is one of the ways to write that there is no value."""
    return isinstance(cell, str) and cell.lower().replace("\u2013", "-").strip("\u2014") in MISSING


def meanings(cell: Cell) -> dict[str, float]:
    """A cell's value under each decimal mark, or none where it is no number.

    1,234 has two meanings, and 1,5 has one. So has 15, whose mark is "".
    """
    if not isinstance(cell, str):
        return {"": cell}
    # ="0.5" is how exports keep Excel from rounding.
    text = cell.removeprefix('="').translate(SPELLINGS).strip("'\"")
    return {
        mark if "." in text or "," in text else "": float(text.translate(AS_PYTHON[mark]))
        for mark, pattern in PATTERNS.items()
        if len(text) <= LONGEST_NUMBER and pattern.fullmatch(text)
    }


def decimal_mark(cells: Collection[Cell]) -> str:
    """The mark that a table's clear numbers use, which settles the rest. Empty if they use both."""
    if not any(re.search(r",|\..*\.", str(cell).translate(SPELLINGS)) for cell in cells):
        return "."  # as in most tables, which then need no second pass
    marks = {mark for each in map(meanings, cells) if len(each) == 1 for mark in each if mark}
    return "" if len(marks) > 1 else min(marks, default=".")


def number(cell: Cell, mark: str) -> float:
    """A cell's value, or NaN if it is missing. An error's message lacks the place."""
    if is_missing(cell):
        return math.nan
    values = meanings(cell)
    if not values:
        raise InputError(
            f"is {quoted(cell)}, not a number. Write the number alone, such as 0.25, or leave the "
            "cell empty if the reading is missing."
        )
    if len(values) > 1 and not (mark and mark in str(cell).translate(SPELLINGS)):
        raise InputError(
            f"is {quoted(cell)}, whose mark may be that of decimals or thousands. Write every "
            "number with a decimal point and no thousands separator."
        )
    return values[mark] if len(values) > 1 else min(values.values())
