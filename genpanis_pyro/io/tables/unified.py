"""The unified data format of pyGIMLi and BERT: the electrodes' places, and then the readings.

Each block is a count, a comment that names the columns, and that many rows of numbers.
"""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from ... import limits
from ...errors import InputError
from ...measurement.units import QUANTITY, converted, unit_name
from ..formats.opening import is_path
from ..text import quoted, read_text
from .ground import NO_PLANE, refuse_half_space, refuse_line
from .records import Cells, Table, numbers_of
from .titles import Title

SUFFIXES = (".ohm", ".dat", ".shm", ".data", ".txt")
UNIT = re.compile(r"\s*(?:/\s*|[(\[]\s*)([^\s)\]]*)\s*?[)\]]?|(?<=\b[xyzuir])_(\w+)")
# pyGIMLi's other names for a column. They count only where its own name is absent.
SYNONYMS = {"c1": "a", "c2": "b", "p1": "m", "p2": "n", "v": "u", "error": "err", "std": "err"}
SYNONYMS |= dict.fromkeys(("ra", "rho_a", "rs", "rhos"), "rhoa")
RESISTANCES = ("u/i", "imp", "rho", "z")  # names for r, which other programs use otherwise
# The columns that we read, with the unit that the format gives each.
UNITS = {"u": "V", "i": "A", "rhoa": "ohmm", "k": "m", "err": "relative"}
UNITS |= dict.fromkeys(("r", *RESISTANCES), "ohm")
PERCENT = 0.5  # a usual err of this size is hardly a share

Lines = Iterator[tuple[int, str]]


def is_unified(source: Any) -> bool:
    """Whether it is a file that starts with a count, and in which a comment names a, b, m and n."""
    if not (is_path(source) and os.fspath(source).lower().endswith(SUFFIXES)):
        return False
    try:
        text = read_text(source, limits.MAX_TABLE_BYTES)
    except InputError:  # another reader may know it, or will say what is wrong
        return False
    top = text.split("\n", limits.MAX_LINES_ABOVE_HEADER)[: limits.MAX_LINES_ABOVE_HEADER]
    lines = [line.partition("#") for line in top]
    first = next((content.strip() for content, _, _ in lines if content.strip()), "")
    return first.isdecimal() and any(
        _of_readings({t.name for t in _titles(each[2])}) for each in lines
    )


def read_unified(
    path: Any, axes: Sequence[str], with_readings: bool, sized: bool
) -> tuple[Table, Table]:
    """Read the electrodes' places along the `axes`; and a, b, m, n, current, u and sigma.

    Stated units become those of SI. `sized` says that another table gives the electrodes a size.
    """
    text, origin = read_text(path, limits.MAX_TABLE_BYTES), f"{path}, line"
    lines = enumerate(islice(text.split("\n"), limits.MAX_TABLE_LINES), 1)
    places = _places(_block(lines, origin, "electrodes", limits.MAX_PORTS, _of_places), axes)
    if "z" not in axes and not sized:
        refuse_line(places)
    cells = _block(lines, origin, "readings", limits.MAX_SURVEY_ROWS, _of_readings)
    # Only another block, of the terrain, may follow.
    rest = ((number, words) for number, line in lines if (words := line.partition("#")[0].split()))
    number, words = next(rest, (0, ["0"]))
    if len(words) > 1:
        raise InputError(f"{origin} {number}: there are more rows than counted. Correct the count.")
    if words != ["0"]:
        raise InputError(
            f"{origin} {number}: the file has a topography, which a model cannot follow. "
            f"{NO_PLANE} For a sheet of that outline, delete the block, and train a model with "
            'domain = "mask".'
        )
    data = _in_si(numbers_of(cells, "abmn", list(UNITS), {}), UNITS)
    for name in "abmn":
        data.refuse(
            ~np.isin(data.columns[name], range(name in "am", len(places.rows) + 1)),
            f". Electrodes count from 1 to {len(places.rows)}; only b and n may be 0, for none.",
            name,
        )
    if "z" not in axes and "k" in data.columns:
        refuse_half_space(places, data)
    return places, _readings(data, with_readings)


def _block(
    lines: Lines, origin: str, what: str, most: int, are_titles: Callable[[set[str]], bool]
) -> Cells:
    count, number, titles, rows = 0, 0, list[Title](), dict[int, list[str]]()
    for number, line in lines:
        content, _, comment = line.partition("#")
        if (cells := content.split()) and count:
            titles = titles or _titles(" ".join("xyz"[: len(cells)]))
            if len(cells) != len(titles):
                raise InputError(
                    f"{origin} {number} has {len(cells)} numbers for the columns "
                    f"{quoted([title.text for title in titles])}. Check it, and the count above."
                )
            # pyGIMLi writes inf where it has divided by a current of 0.
            rows[number] = ["" if cell.lower().endswith("inf") else cell for cell in cells]
        elif cells:
            count = int(cells[0]) if re.fullmatch(r"\d{1,9}", content.strip()) else 0
            if not 0 < count <= most:
                raise InputError(
                    f"{origin} {number}: {quoted(content.strip())} should be the number of {what}, "
                    f"from 1 to {most:,}."
                )
        if count and not titles and are_titles({title.name for title in _titles(comment)}):
            titles = _titles(comment)
        if len(rows) == count > 0:
            columns = list(np.array(list(rows.values()), object).T)
            return Cells(origin, f"{origin} {min(rows)}", titles, np.array(list(rows)), columns)
    raise InputError(f"{origin} {number}: the file ends after {len(rows):,} of its {what}.")


def _titles(comment: str) -> list[Title]:
    """Each word's name and unit, as in u/mV or u (mV)."""
    words = UNIT.sub(r"/\1\2", comment[:1000].lower()).split()
    pairs = [(word, "") if word == "u/i" else word.partition("/")[::2] for word in words]
    titles = []
    for word, (name, text) in zip(words, pairs, strict=True):
        unit, own = unit_name(text), SYNONYMS.get(name, name)
        fits = not unit or QUANTITY.get(unit) == QUANTITY.get(UNITS.get(own, ""))
        name = own if fits and own not in dict(pairs) else name
        # Among the readings, z/m is no impedance.
        other = name in RESISTANCES and not fits and "x" not in dict(pairs)
        titles.append(Title("" if other else name, unit, word))
    return titles


def _of_places(names: set[str]) -> bool:
    return {"x"} <= names <= set("xyz")


def _of_readings(names: set[str]) -> bool:
    return names >= set("abmn") and "current" not in names


def _in_si(table: Table, units: dict[str, str]) -> Table:
    stated = {name: units[name] for name in table.units if name in units}
    columns = {
        name: converted(table.columns[name], table.units[name], unit, f"{table.place(0)}: {name}")
        for name, unit in stated.items()
    }
    return replace(table, columns=table.columns | columns, units=stated)


def _places(cells: Cells, axes: Sequence[str]) -> Table:
    """In a plane, our y is the file's y or z, whichever is in use."""
    needed = axes if "z" in axes else ("x",)
    places = _in_si(numbers_of(cells, (), "xyz", {}), dict.fromkeys("xyz", "m"))
    columns = places.columns
    places.refuse(
        np.isnan(np.sum(list(columns.values()), 0)), "the electrode has no place. Give it."
    )
    if not columns.keys() >= set(needed):
        raise InputError(f"{cells.heading}: the model is of a volume. Give x, y and z.")
    if "z" in axes:
        return places
    others = [columns.get(name, np.zeros(len(places.rows))) for name in "yz"]
    if all(np.ptp(axis) for axis in others):
        raise InputError(
            f"{cells.heading}: the electrodes vary in y and in z, but were read for a plane. Use a "
            "model of a volume, whose box holds the ground that the current reaches. Give "
            "read_observations that model's extent."
        )
    y = max(others, key=lambda axis: (np.ptp(axis), abs(axis[0])))
    return replace(places, columns={"x": columns["x"], "y": y})


@np.errstate(all="ignore")
def _readings(data: Table, with_readings: bool) -> Table:
    """Work out current, u and perhaps sigma, and keep the rows that have them all."""
    # pyGIMLi writes 0 or -1 where it has no value.
    given = {
        name: np.where((values == -1) & (name in ("rhoa", "k", "err")), np.nan, values)
        for name, values in data.columns.items()
        if np.nan_to_num(values).any() and (name == "i" or (values != -1).any())
    }
    current, u = np.ones(len(data.rows)), None
    if given.keys() >= {"u", "i"}:
        current, u = given["i"], given["u"]
    elif "r" in given:
        u = given["r"]
    elif given.keys() >= {"rhoa", "k"}:
        u = given["rhoa"] / given["k"]
    elif name := next((each for each in RESISTANCES if each in given), None):
        u = given[name]
        if name == "rho" and "k" in given:
            raise InputError(
                f"{data.place(0)}: rho may be a resistance or a resistivity. Name it r or rhoa."
            )
    elif with_readings:
        raise InputError(
            f"{data.place(0)}: there are no readings to use; a column of only 0 or -1 is a "
            "placeholder. Save u and i, or r, or rhoa and k."
        )
    columns = {"current": given.get("i", current) if u is None else current}
    ratio = u / current if with_readings and u is not None else columns["current"]
    usable, err = np.isfinite(ratio) & (ratio != 0), given.get("err")
    if with_readings and u is not None:
        columns |= {"u": u} if err is None else {"u": u, "sigma": err * np.abs(u)}
    if with_readings and err is not None:
        if "err" not in data.units and np.nanmedian(err) >= PERCENT:
            raise InputError(
                f"{data.place(0)}: err is about {np.nanmedian(err):.3g}, which is too large for a "
                "share of the reading. If it is a percentage, title it err/%."
            )
        data.refuse(
            usable & (err == 0), ", as if it were exact. Give it, or remove the column.", "err"
        )
        usable &= np.isfinite(err)
    units = {"u": "V", "current": "A"} if data.units.keys() - {"err", "k"} else {}
    table = Table(
        data.origin, data.rows, {name: data.columns[name] for name in "abmn"} | columns, units
    )
    return table.without(~usable, "a value is missing, or is the placeholder 0 or -1")
