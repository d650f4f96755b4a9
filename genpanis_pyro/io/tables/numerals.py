"""Numbers as people and spreadsheets write them, with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Iterable

from ...errors import InputError
from ..text import FULL_WIDTH_TO_ASCII, quoted

Cell = str | float  # a spreadsheet's numbers arrive as numbers

MISSING = {"", "na", "n/a", "n.a.", "#n/a", "#nv", "nan", "-nan", "<na>", "null", "none"}
MISSING |= {"missing", "-", "--", "---", "?", "."}
SPELLINGS = str.maketrans("\u2212\u2013\u2014\u2019dD", "---'ee")  # dashes; Fortran's 1.0D-3
LONGEST_NUMBER = 100


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?")


PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower().replace("\u2013", "-").strip("\u2014") in MISSING


def looks_numeric(cell: Cell) -> bool:
    return not isinstance(cell, str) or bool(_possible_marks(_respelt(cell)))


class NumberReader:
    """Reads the cells of one table. Those that are clear settle what 1,234 means in the rest."""

    def __init__(self, cells: Iterable[Cell]) -> None:
        self.decimal_marks: set[str] = set()
        for cell in cells:
            if isinstance(cell, str) and len(marks := _possible_marks(_respelt(cell))) == 1:
                self.decimal_marks.update(marks)

    def read(self, cell: Cell) -> float:
        """The cell's finite value. The error's message lacks the place, which the caller adds."""
        value = self._parse(cell) if isinstance(cell, str) else cell
        if not math.isfinite(value):
            raise InputError(f"is {quoted(cell)}, which is too large. Correct it.")
        return value

    def _parse(self, cell: str) -> float:
        text = _respelt(cell)
        marks = _possible_marks(text)
        if not marks:
            raise InputError(
                f"is {quoted(cell)}, not a number. Write the number alone, such as 0.25, or "
                "leave the cell empty if the reading is missing."
            )
        mark = marks[0]
        if len(marks) == 2 and ("," in text or "." in text):
            mark = "," if "," in text else "."
            if (self.decimal_marks or {"."}) != {mark}:
                raise InputError(
                    f"is {quoted(cell)}, in which {mark!r} may mark decimals or thousands. Write "
                    "every number with a decimal point and no thousands separator."
                )
        for separator in " '" + ("," if mark == "." else "."):
            text = text.replace(separator, "")
        return float(text.replace(",", "."))


def _respelt(cell: str) -> str:
    if cell.startswith('="') and cell.endswith('"'):  # how exports keep Excel from rounding
        cell = cell[2:-1]
    return cell.translate(FULL_WIDTH_TO_ASCII).translate(SPELLINGS).strip("'")


def _possible_marks(text: str) -> list[str]:
    """The decimal marks under which the text is a number."""
    if len(text) > LONGEST_NUMBER:
        return []
    return [mark for mark, pattern in PATTERNS.items() if pattern.fullmatch(text)]
