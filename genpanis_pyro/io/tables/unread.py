"""Columns that are not read, but show that a table is of something that the model cannot hold."""

import re
from collections.abc import Collection, Iterable

from ...errors import InputError
from ..text import quoted
from .numerals import Cell, is_missing, meanings
from .titles import Title

# By the words of a title.
VERTICAL = re.compile(r"^(pos )?z(coord\w*| |$)|^height|depth|\belev|altitude|^(layer|slice)$")
TEMPORAL = re.compile(
    r"\btime|time\b|\bdate|^(day|hour|minute|second|year)s?$|^t( (m?s|sec|min|h|d|days?))?$"
)
SIZE = re.compile(r"\bdia(m\w*)?\b|radius|width|length|^[drø]( [cm]?m)?$")
SLANT = re.compile(
    r"\b(dip|plunge|incl\w*|tilt|deviation)\b|^(hole )?angle|^[xy] ?(top|bot\w*|end|to|toe|2)\b"
)
SIZES = ("size", "diameter", "radius")  # the columns that give a port's size, the first of them
HARMLESS = "If it makes no difference, delete the column, or call it note."


def may_matter(title: Title) -> bool:
    """Whether `check_unread` has to see the column."""
    return any(pattern.search(_words(title)) for pattern in (VERTICAL, TEMPORAL, SIZE, SLANT))


def check_unread(
    place: str,
    title: Title,
    cells: Iterable[Cell],
    required: Collection[str],
    read: Collection[str],
) -> None:
    """Refuse a column that changes what the `required` ones mean, given all that are `read`."""
    levels = (
        {_level(cell) for cell in set(cells) if not is_missing(cell)} if may_matter(title) else ()
    )
    column, words = f"{place}: the column {quoted(title.text)}", _words(title)
    if len(levels) > 1 and VERTICAL.search(words) and "y" in required and "z" not in required:
        raise InputError(
            f"{column} varies, but the model is a plane. Give the rows of one plane, with its two "
            f"coordinates as x and y, or use a model of a volume. {HARMLESS}"
        )
    if len(levels) > 1 and TEMPORAL.search(words) and {"u", "a"} & set(required):
        raise InputError(
            f"{column} varies, but the model is steady, and knows no time. Give the rows of one "
            f"steady state. {HARMLESS}"
        )
    if any(levels) and SIZE.search(words) and "port" in required and set(SIZES).isdisjoint(read):
        raise InputError(
            f"{column} may be the ports' size. Call it size if it is their diameter, or their "
            f"length along a side. {HARMLESS}"
        )
    upright = {90, -90} if re.search("dip|plunge", words) else {0, -90}  # in degrees
    if "phase" in required and SLANT.search(words) and set(levels) - upright:
        raise InputError(
            f"{column} shows that a hole is inclined, but each row of a log is an upright stretch. "
            "Give the hole in short stretches, each at its own place, and delete the column."
        )


def _words(title: Title) -> str:
    return " ".join(re.findall(r"[^\W_]+", title.text.lower()))


def _level(cell: Cell) -> Cell:
    """The same for 1, 1.0 and 1,0, and for the rounding that a mesh leaves about 0."""
    return round(min(values.values()), 9) if (values := meanings(cell)) else cell
