"""What the title of a column says: its name, and its unit."""

import re
import unicodedata
from typing import NamedTuple

from ...measurement.units import QUANTITY, unit_name

BRACKETED = r"\([^()]*\)|\[[^\[\]]*\]"
TITLE = re.compile(
    r"(?:(?:well|port|electrode)[\s_](?=dia|rad)|is[\s_]?(?=valid))?(?P<name>[^\W\d_]+)"
    rf"(?:\s*(?P<stated>{BRACKETED}|%|(?<=\s)/\s+\S+)|(?:\s*[/,]\s*|[\s_]+)(?P<bare>.+))?",
    re.IGNORECASE,
)
SYNONYMS = {"σ": "sigma", "dia": "diameter", "diam": "diameter"}


class Title(NamedTuple):
    """`name` is in lower case, and empty unless the title is one word and perhaps a unit."""

    name: str
    unit: str
    text: str


def parse_title(cell: object) -> Title:
    """Read a title such as `x`, `X (mm)`, `x/mm`, `x_mm` or `x in mm`."""
    text = unicodedata.normalize("NFKC", str(cell)[:100]).lstrip(" \t#%/'\"").rstrip(" \t'\"")
    if not (match := TITLE.fullmatch(text)):
        return Title("", "", text)
    name, unit = (
        match["name"].lower(),
        unit_name((match["stated"] or match["bare"] or "").lstrip("/")),
    )
    # Only a known unit may follow without brackets, so that u_err and u_a are not taken for u.
    if match["bare"] and (unit not in QUANTITY or (unit in ("A", "W", "°F") and name != "current")):
        return Title("", "", text)
    return Title(SYNONYMS.get(name, name), unit, text)


def spaced_titles(line: str) -> str:
    """Prepare a header for splitting at spaces, where `#` and `(mm)` are no columns."""
    line = re.sub(r"^(#|%|//) ", r"\1", " ".join(line.split()))
    return re.sub(rf" ?({BRACKETED})", lambda unit: unit[1].replace(" ", ""), line)
