"""The unified data format of pyGIMLi and BERT: the electrodes' places, and then the readings.

Each block is a count, a comment that names the columns, and that many rows of numbers.
"""

import os
import re
import warnings
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import numpy as np

from ... import limits
from ...errors import InputError, InputWarning
from ..formats.opening import is_path
from ..text import quoted, read_text
from .records import Table

SUFFIXES = (".ohm", ".dat", ".shm", ".data", ".txt")
UNIT = re.compile(r"\s*(?:/\s*|[(\[]\s*)([^\s)\]]*)\s*?[)\]]?|(?<=\b[xyzuir])_(\w+)")
SYNONYMS = {"c1": "a", "c2": "b", "p1": "m", "p2": "n", "ra": "rhoa", "rho_a": "rhoa"}
UNITS = {
    **dict.fromkeys("xyz", {"m": 1.0, "cm": 1e-2, "mm": 1e-3}),
    "u": {"v": 1.0, "mv": 1e-3},
    "i": {"a": 1.0, "ma": 1e-3},
    "r": {"ohm": 1.0},
    "rhoa": {"ohmm": 1.0, "ohmmeter": 1.0},
    "k": {"m": 1.0},
    "err": {"%": 1e-2},
    **dict.fromkeys((*"abmn", "valid"), {}),
}

Lines = Iterator[tuple[int, str]]
Titles = list[tuple[str, str]]


def is_unified(source: Any) -> bool:
    """Whether it starts with a count, and a comment names the electrodes' columns."""
    if not (is_path(source) and os.fspath(source).lower().endswith(SUFFIXES)):
        return False
    try:
        text = read_text(source, limits.MAX_TABLE_BYTES)[0]
    except InputError:  # another reader may know it, or will say what is wrong
        return False
    top = text.split("\n", limits.MAX_LINES_ABOVE_HEADER)[: limits.MAX_LINES_ABOVE_HEADER]
    lines = [line.partition("#") for line in top]
    first = next((content.strip() for content, _, _ in lines if content.strip()), "")
    return first.isdecimal() and any(_names_readings(_titles(each[2])) for each in lines)


def read_unified(path: Any, with_readings: bool) -> tuple[Table, Table]:
    """The electrodes' x and y; and a, b, m, n, current, u and sigma. All are in SI units."""
    text, origin = read_text(path, limits.MAX_TABLE_BYTES)[0], f"{path}, line"
    lines = enumerate(islice(text.split("\n"), limits.MAX_TABLE_LINES), 1)
    places = _block(lines, origin, "electrodes", limits.MAX_PORTS, _names_places)
    data = _block(lines, origin, "readings", limits.MAX_SURVEY_ROWS, _names_readings)
    for number, line in lines:  # only another block, of the terrain, may follow
        if cells := line.partition("#")[0].split():
            if len(cells) > 1:
                raise InputError(f"{origin} {number}: there are more rows than counted.")
            break
    if not data.columns.keys() >= set("abmn"):
        raise InputError(f"{data.place(0)}: the line that names the columns a b m n must be above.")
    if not (valid := data.columns.get("valid", np.ones(len(data.rows))) != 0).all():
        if not valid.any():
            raise InputError(f"{path} marks no reading as valid. Set the column valid to 1.")
        count = f"{np.sum(~valid):,} of its readings"
        _warn(f"{path} marks {count} as not valid, so they were dropped.")
    data = Table(origin, data.rows[valid], {k: v[valid] for k, v in data.columns.items()})
    columns = _electrodes(data, len(places.rows)) | _readings(data, path, with_readings)
    return _finite(_in_plane(places, path)), _finite(Table(origin, data.rows, columns))


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=4)


def _block(
    lines: Lines, origin: str, what: str, most: int, are_titles: Callable[[Titles], bool]
) -> Table:
    count, number = None, 0
    titles: Titles = []
    rows: dict[int, list[float]] = {}
    for number, line in lines:
        content, _, comment = line.partition("#")
        cells = content.split()
        if count is None and cells:
            count = int(cells[0]) if re.fullmatch(r"\d{1,9}", content.strip()) else 0
            if not 0 < count <= most:
                raise InputError(
                    f"{origin} {number}: {quoted(content.strip())} should be the number of {what}, "
                    f"from 1 to {most:,}."
                )
        elif cells:
            rows[number] = _numbers(cells, f"{origin} {number}")
            if len(rows) == count:
                return _named(rows, titles, origin)
        if count and not (rows or titles) and are_titles(words := _titles(comment)):
            titles = words
    raise InputError(f"{origin} {number}: the file ends after {len(rows):,} of its {what}.")


def _titles(comment: str) -> Titles:
    """Each word's name and unit, as in u/mV or u (mV)."""
    words = (word.partition("/") for word in UNIT.sub(r"/\1\2", comment[:1000].lower()).split())
    return [(SYNONYMS.get(name, name), unit) for name, _, unit in words]


def _names_places(titles: Titles) -> bool:
    return {"x"} <= dict(titles).keys() <= set("xyz")


def _names_readings(titles: Titles) -> bool:
    return dict(titles).keys() >= set("abmn") and "current" not in dict(titles)


def _finite(table: Table) -> Table:
    for name, values in table.columns.items():
        if (wrong := ~np.isfinite(values)).any():
            place = table.place(int(wrong.argmax()))
            raise InputError(f"{place}: what gives {name} is not finite. Correct it.")
    return table


def _numbers(cells: list[str], place: str) -> list[float]:
    try:
        return [float(cell) for cell in cells]
    except ValueError:
        raise InputError(f"{place}: {quoted(' '.join(cells))} is not a row of numbers.") from None


def _named(rows: dict[int, list[float]], titles: Titles, origin: str) -> Table:
    numbers = np.array(list(rows))
    titles = titles or [(name, "") for name in "xyz"[: len(rows[numbers[0]])]]
    for number, row in rows.items():
        if len(row) != len(titles):
            raise InputError(
                f"{origin} {number} has {len(row)} numbers for the columns "
                f"{quoted(' '.join(name for name, _ in titles))}. Check it, and the count above."
            )
    columns: dict[str, np.ndarray] = {}
    for (name, unit), values in zip(titles, np.array(list(rows.values())).T, strict=True):
        if name not in UNITS:
            continue
        if name in columns or (unit and unit not in UNITS[name]):
            fault = "is named twice" if name in columns else f"has the unknown unit {quoted(unit)}"
            raise InputError(
                f"{origin} {numbers[0]}: the column {name} {fault}. Correct its title."
            )
        columns[name] = values * UNITS[name].get(unit, 1.0)
    return Table(origin, numbers, columns)


def _in_plane(places: Table, path: Any) -> Table:
    """Our y is the file's y or z, whichever is in use."""
    axes = [places.columns.get(name, np.zeros(len(places.rows))) for name in "yz"]
    if all(np.ptp(axis) for axis in axes):
        raise InputError(f"The electrodes of {path} vary in y and in z, but a model is a plane.")
    y = max(axes, key=lambda axis: (np.ptp(axis), abs(axis[0])))
    return Table(places.origin, places.rows, {"x": places.columns["x"], "y": y})


def _electrodes(data: Table, count: int) -> dict[str, np.ndarray]:
    for name in "abmn":
        numbers, least = data.columns[name], int(name in "am")
        if (wrong := ~np.isin(numbers, range(least, count + 1))).any():
            raise InputError(
                f"{data.place(int(wrong.argmax()))}: {name} is {numbers[wrong][0]:g}. Electrodes "
                f"count from 1 to {count}, and only b and n may be 0, for none."
            )
    return {name: data.columns[name] for name in "abmn"}


def _readings(data: Table, path: Any, with_readings: bool) -> dict[str, np.ndarray]:
    # pyGIMLi saves the columns that it has no values for as zeros.
    given = {name: values for name, values in data.columns.items() if values.any()}
    current, u = np.ones(len(data.rows)), None
    if given.keys() >= {"u", "i"}:
        current, u = given["i"], given["u"]
    elif "r" in given:
        u = given["r"]
    elif "rhoa" in given and "k" in given and given["k"].all():
        u = given["rhoa"] / given["k"]
    if not with_readings:
        return {"current": given.get("i", current) if u is None else current}
    if u is None:
        raise InputError(f"{path} has no readings to use. Save u and i, or r, or rhoa and k.")
    if "err" not in given:
        return {"current": current, "u": u}
    sigma = given["err"] * np.abs(u)
    if not sigma.all():
        place = data.place(int(np.argmax(sigma == 0)))
        _warn(f"{place}: err or the reading is 0, so it counts as noiseless without --noise.")
    return {"current": current, "u": u, "sigma": sigma}
