"""What a table says beside the numbers that we read: its other columns, and its units."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from contextlib import suppress

from ...errors import caution
from ..text import quoted
from .numerals import is_missing

# By the words of a title: what follows if that column varies.
MUST_NOT_VARY = {
    r"^(pos )?z(coord\w*| |$)|^height|depth|\belev|altitude": (
        "The model is a plane, so all rows were put at one z. Give the rows of one plane, with "
        "its two coordinates as x and y."
    ),
    r"time|\bdate|^(day|hour|minute|second|year)s?$|^t( (m?s|sec|min|h|d|days?))?$": (
        "The model is steady, so all rows were taken at one time. Give those of one steady state."
    ),
    r"^valid$": "Rows that are not valid were used too. Remove them.",
}
SIZE = r"\bdia(m\w*)?\b|radius|width|length|^[dr]( [cm]?m)?$"
LENGTH = r"[nμmcdk]?m|in|ft|px"
UNIT = rf"{LENGTH}|[nμmk]?[av]|[hkmg]?pa|m?bar|psi"
SPELLINGS = {r"\bu(?=[mav]$)|micro": "μ", "milli": "m", "centi": "c", "kilo": "k"}
SPELLINGS |= {"met(er|re)s?$": "m", "f(oo|ee)t$": "ft", "inch(es)?$": "in"}


def may_matter(title: object) -> bool:
    return any(re.search(pattern, _words(title)) for pattern in (*MUST_NOT_VARY, SIZE))


def caution_of_unread(
    origin: str, title: object, cells: Iterable, lacks_size: bool = False
) -> None:
    """For a column that is not read. `lacks_size` says that the table is of ports without one."""
    if not may_matter(title):
        return
    words, levels = _words(title), set(map(_level, set(map(str, cells)))) - {""}
    column = f"{origin} has the column {quoted(title)}, which"
    for pattern, outcome in MUST_NOT_VARY.items():
        if len(levels) > 1 and re.search(pattern, words):
            caution(f"{column} varies, but was not read. {outcome}")
    if lacks_size and levels - {"0.0"} and re.search(SIZE, words):
        caution(f"{column} was not read, so the ports are points. Give the diameter as size.")


def stated_units(origin: str, titles: Mapping[str, str]) -> dict[str, str]:
    """The known unit that ends each column's title. Any that must agree are compared."""
    units: dict[str, str] = {}
    for name, title in titles.items():
        unit = _words(title).partition(" ")[2].rpartition(" ")[2]
        for spelling, short in SPELLINGS.items():
            unit = re.sub(spelling, short, unit)
        units |= {name: unit} if re.fullmatch(UNIT, unit) else {}
    for names in (("x", "y", "z", "bottom", "top", "size"), ("u", "sigma")):
        given = [name for name in names if name in titles]
        caution_if_mixed(f"The columns {', '.join(given)} of {origin}", map(units.get, given))
    return units


def caution_if_mixed(what: str, units: Iterable[str | None]) -> None:
    if len(stated := sorted(set(filter(None, units)))) > 1:
        caution(
            f"{what} are in different units, {' and '.join(stated)}, but units are never "
            "converted. Give them in one."
        )


def _words(title: object) -> str:
    return " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", str(title)[:100]).lower()))


def _level(text: str) -> str:
    """The same for 1, 1.0 and 1,0, and for the rounding that a mesh leaves about 0."""
    with suppress(ValueError):
        text = str(round(float(text.replace(",", ".")), 9) + 0.0)
    return "" if is_missing(text) else text
