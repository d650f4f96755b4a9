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
from ...errors import InputError, InputWarning, caution
from ..formats.opening import is_path
from ..text import quoted, read_text
from .ground import caution_if_on_ground
from .records import Table
from .unread import caution_of_unread

SUFFIXES = (".ohm", ".dat", ".shm", ".data", ".txt")
UNIT = re.compile(r"\s*(?:/\s*|[(\[]\s*)([^\s)\]]*)\s*?[)\]]?|(?<=\b[xyzuir])_(\w+)")
# pyGIMLi's other names for a column. They count only where its own name is absent.
SYNONYMS = {"c1": "a", "c2": "b", "p1": "m", "p2": "n", "v": "u", "error": "err", "std": "err"}
SYNONYMS |= dict.fromkeys(("ra", "rho_a", "rs", "rhos"), "rhoa")
RESISTANCES = ("u/i", "imp", "rho", "z")  # names for r, which other programs use otherwise
PERCENT = 0.5  # a usual err of this size is hardly a share
UNITS = {
    "u": {"v": 1.0, "mv": 1e-3},
    "i": {"a": 1.0, "ma": 1e-3},
    **dict.fromkeys(("r", *RESISTANCES), {"ohm": 1.0}),
    "rhoa": {"ohmm": 1.0, "ohmmeter": 1.0},
    "k": {"m": 1.0},
    "err": {"%": 1e-2},
    **dict.fromkeys((*"abmn", "valid"), {}),
}
PLACE_UNITS = dict.fromkeys("xyz", {"m": 1.0, "cm": 1e-2, "mm": 1e-3})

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
            if cells != ["0"]:
                caution(
                    f"{origin} {number}: the topography was not read, since the medium fills the "
                    'model\'s own shape. For another, train a model with domain = "mask".'
                )
            break
    if not data.columns.keys() >= set("abmn"):
        raise InputError(f"{data.place(0)}: the line that names the columns a b m n must be above.")
    valid = data.columns.get("valid", np.ones(len(data.rows))) != 0
    data = _kept(data, valid, f"{path} marks {{}} of its readings as not valid")
    places, electrodes = _finite(_in_plane(places, path)), _electrodes(data, len(places.rows))
    caution_if_on_ground(places, data)
    caution_of_unread(str(path), "t", data.columns.get("t", ()))
    readings, usable = _readings(data, path, with_readings)
    lacking = f"{path} has NaN, or the placeholder 0 or -1, in {{}} of its readings"
    return places, _finite(_kept(Table(origin, data.rows, electrodes | readings), usable, lacking))


def _kept(data: Table, kept: np.ndarray, fault: str) -> Table:
    """`fault` has {} where the count of the others goes."""
    start, _, end = fault.rpartition("{}")
    if not kept.any():
        raise InputError(f"{start}all{end}. Correct them.")
    if not kept.all():
        message = f"{start}{np.sum(~kept):,}{end}, from line {data.rows[~kept][0]}."
        warnings.warn(f"{message} They were dropped.", InputWarning, stacklevel=4)
    return Table(data.origin, data.rows[kept], {k: v[kept] for k, v in data.columns.items()})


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
    words = UNIT.sub(r"/\1\2", comment[:1000].lower()).split()
    titles = [(word, "") if word == "u/i" else word.partition("/")[::2] for word in words]
    for index, (name, unit) in enumerate(titles):
        if (own := SYNONYMS.get(name)) and own not in dict(titles) and unit in ("", *UNITS[own]):
            titles[index] = own, unit
    return titles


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
    units = PLACE_UNITS if _names_places(titles) else UNITS
    for number, row in rows.items():
        if len(row) != len(titles):
            raise InputError(
                f"{origin} {number} has {len(row)} numbers for the columns "
                f"{quoted(' '.join(name for name, _ in titles))}. Check it, and the count above."
            )
    columns: dict[str, np.ndarray] = {}
    for (name, unit), values in zip(titles, np.array(list(rows.values())).T, strict=True):
        unknown = unit and unit not in units.get(name, ())
        if name not in units or (unknown and name in RESISTANCES):
            columns |= {"t": values} if name in ("t", "time") else {}
            continue
        if name in columns or unknown:
            fault = "is named twice" if name in columns else f"has the unknown unit {quoted(unit)}"
            raise InputError(
                f"{origin} {numbers[0]}: the column {name} {fault}. Correct its title."
            )
        columns[name] = values * units[name].get(unit, 1.0)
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


@np.errstate(all="ignore")
def _readings(
    data: Table, path: Any, with_readings: bool
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The columns current, u and perhaps sigma, and which rows have them all."""
    # pyGIMLi fills the columns that it has no values for with 0, or with -1.
    given = {
        name: values
        for name, values in data.columns.items()
        if np.nan_to_num(values).any() and (name == "i" or (values != -1).any())
    }
    current, u = np.ones(len(data.rows)), None
    if given.keys() >= {"u", "i"}:
        current, u = given["i"], given["u"]
    elif "r" in given:
        u = given["r"]
    elif given.keys() >= {"rhoa", "k"}:
        u = np.where((given["rhoa"] == -1) | (given["k"] == -1), np.nan, given["rhoa"] / given["k"])
    elif name := next((each for each in RESISTANCES if each in given), None):
        u = given[name]
        if name == "rho" and "k" in given:
            caution(f"{path}: rho was read as a resistance. If it is a resistivity, name it rhoa.")
    if not with_readings:
        current = given.get("i", current) if u is None else current
        return {"current": current}, np.nan_to_num(current) != 0
    if u is None:
        raise InputError(
            f"{path} has no readings to use; a column of only 0 or -1 is a placeholder. Save u and "
            "i, or r, or rhoa and k."
        )
    usable = np.isfinite(u / current) & (u / current != 0)
    if (err := given.get("err")) is None:
        return {"current": current, "u": u}, usable
    if (usual := np.nanmedian(err)) >= PERCENT:
        caution(
            f"{path}: err is about {usual:.3g}, which was read as {100 * usual:.0f} % of each "
            "reading. If it is a percentage, title it err/%."
        )
    if (exact := usable & (err == 0)).any():
        place = data.place(int(exact.argmax()))
        caution(f"{place}: err is 0, so the reading counts as noiseless without --noise.")
    sigma = err * np.abs(u)
    return {"current": current, "u": u, "sigma": sigma}, usable & np.isfinite(err) & (err != -1)
