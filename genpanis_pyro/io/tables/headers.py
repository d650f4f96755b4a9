"""Finding a table's header among titles and comments, and the columns that it names."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from ... import limits
from ...errors import InputError
from ...physics.surveys import SURVEY
from ..text import quoted
from .numerals import Cell, looks_numeric

COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//|```)")  # #N/A and #DIV/0! are values
BRACKETED = r"\([^()]*\)|\[[^\[\]]*\]"
# Only known units may follow a bare name, so that u_err and u_x are not taken for u.
UNITS = r"[nuμmck]?m|in|ft|px|[hkmg]?pa|m?bar|psi|k|°?c|degc|[mk]?v"
COLUMN = re.compile(
    r"(x|y|z|u|sigma|σ|[abmn]|current|port|size|bottom|top|phase)"
    rf"(?:\s*({BRACKETED})|(?:\s*[/,]\s*|\s+in\s+|[\s_]+)({UNITS})|\s+/\s+(\S+))?"
)
AMPERES = re.compile(r"(?<=^current)[\s_/,]+(?:in\s+)?([uμm]?a)$")
CANDIDATES_KEPT = 10


@dataclass(frozen=True)
class Row:
    number: int  # the line of the file, or the row of the sheet
    cells: Sequence[Cell]


@dataclass(frozen=True)
class Header:
    """A row that may be the header, when split at `delimiter`."""

    row: Row
    delimiter: str = ""

    @cached_property
    def matches(self) -> list[tuple[str, int, str]]:
        """The name, index and unit of each column that we know."""
        found = []
        for index, cell in enumerate(self.row.cells):
            text = unicodedata.normalize("NFKC", str(cell)[:100]).lower().strip(" \t#%/'\"")
            if match := COLUMN.fullmatch(AMPERES.sub(r"(\1)", text)):
                unit = (match[2] or match[3] or match[4] or "").strip("()[] ")
                found.append((match[1].replace("σ", "sigma"), index, unit))
        return found

    def names(self) -> set[str]:
        return {name for name, _, _ in self.matches}

    def is_comment(self) -> bool:
        return bool(self.row.cells and COMMENT.match(str(self.row.cells[0])))


def find_header(splits: Iterable[list[Header]], required: Sequence[str]) -> Header | None:
    """The best header, given each line's possible splits; it may lack some required columns.

    A title can name the columns too. Of the candidates that fit the first row of numbers, the
    last wins, unless it is a comment and an earlier one is not.
    """

    def rank(header: Header) -> tuple[int, bool, int]:
        return len(header.names() & set(required)), not header.is_comment(), header.row.number

    candidates: list[Header] = []
    for line in splits:
        rows = {split.delimiter: split.row for split in line}
        for header in candidates:
            if header.names() >= set(required) and _fits(
                rows.get(header.delimiter), header, required
            ):
                return header
        candidates += [split for split in line if split.names() & set(required)]
        candidates = sorted(candidates, key=rank, reverse=True)[:CANDIDATES_KEPT]
    return candidates[0] if candidates else None


def column_indices(
    header: Header | None,
    required: Sequence[str],
    optional: Sequence[str],
    origin: str,
    numbered: bool = False,
) -> dict[str, int]:
    """Where each wanted column is. If `numbered`, `origin` ends in the word for a row."""
    example = ",".join(required)
    if header is None:
        raise InputError(
            f"{origin} 1: no header names the columns {', '.join(required)}. Put one, such as "
            f"{example}, above the numbers, in the first {limits.MAX_LINES_ABOVE_HEADER:,} lines."
        )
    place = f"{origin} {header.row.number}" if numbered else origin
    if "x" in required and header.names() >= set(SURVEY):
        raise not_points(place)
    indices, units = {}, {}
    for name, index, unit in header.matches:
        if name in indices:
            raise InputError(f"{place}: two columns are named {name}. Rename or remove one.")
        if name in (*required, *optional):
            indices[name], units[name] = index, unit
    if absent := [name for name in required if name not in indices]:
        why = "The model is of a volume. " if absent == ["z"] else ""
        raise InputError(
            f"{place}: there is no column {' or '.join(absent)} among "
            f"{quoted([cell for cell in header.row.cells if cell != ''])}. {why}Name the columns "
            f"{example}; units may follow in brackets."
        )
    noise_unit, unit = units.get("sigma", ""), units.get("u", "")
    if noise_unit and noise_unit != unit and (unit or noise_unit == "%"):
        raise InputError(f"{place}: sigma is in {noise_unit}, but u is not. Give it in u's units.")
    if units.get("size") and units["size"] != units.get("x"):
        raise InputError(
            f"{place}: size is in {units['size']}, but x is not. Give both in one unit."
        )
    return indices


def not_points(place: str) -> InputError:
    return InputError(
        f"{place}: these are the columns of a survey, and not of points. For a command that takes "
        "a survey, give the places of its ports with --ports."
    )


def _fits(row: Row | None, header: Header, required: Sequence[str]) -> bool:
    """Whether the row has numbers under the header's x and y, or under a survey's current."""
    telling = ("x", "y") if "x" in required else ("current",)
    cells = () if row is None else row.cells
    indices = [index for name, index, _ in header.matches if name in telling]
    return all(index < len(cells) and looks_numeric(cells[index]) for index in indices)
