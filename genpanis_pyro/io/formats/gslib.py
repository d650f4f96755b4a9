"""GSLIB (Geo-EAS) grids: a title, the count of variables, their names, and a row for each cell."""

import math
import re
import warnings
from collections.abc import Iterator
from functools import cache, partial
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...foreign import Raster, volume_axis
from ..text import quoted, read_text
from .catalogue import Entry
from .raw import SHAPE, SIDE, Shape, array_shape, split_shape, written

SIDES = rf"{SIDE}[\s,]+{SIDE}(?:[\s,]+{SIDE})?(?![^\s,])"
COUNT_LINE = re.compile(rf"([1-9]\d{{0,3}})(?:[\s,]+({SIDES})|[\s,]|$)")
TITLES = (
    rf"(?i)\bnx\W+{SIDE}\W+ny\W+{SIDE}(?:\W+nz\W+{SIDE})?",
    rf"(?<![\d.]){SHAPE.pattern}(?!\.?\d)",
    rf"^{SIDES}",
    rf"(?<!\S){SIDE}\s+{SIDE}\s+{SIDE}(?!\S)",
)
NUMBER = r"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?|(?i:nan|inf))"
NUMBERS = re.compile(r"[-+.,\d\s][-+.,\deE\s]*")
MOST_TITLE_LINES = 20  # the format has one, but people add notes
# As GSLIB's programs, their users, SGeMS and DeeSse mark a cell without a value.
NO_DATA = -99, -999, -9999, -99999, -9966699, -9999999, -1e21


class Header(NamedTuple):
    names: list[str]
    shape: Shape  # empty where neither the file nor the user states one
    lines: int  # above the first row
    commas: bool  # whether they set the columns apart
    spacing: tuple[float, ...] | None


def gslib_header(start: bytes, pick: str) -> Header | None:
    """Read the header from a file's first bytes. None if it has another format."""
    # In any encoding ASCII is left, which is all that a header needs.
    text = start.translate(None, b"\0\xfe\xff").decode("utf-8-sig", "replace")
    lines = [line.strip().rstrip(",") for line in re.split(r"\r\n?|\n", text)]
    for at, line in enumerate(lines[1 : MOST_TITLE_LINES + 1], 1):
        count = COUNT_LINE.match(line) if at == 1 or NUMBERS.fullmatch(line) else None
        if count and (header := _header(lines, at, count, pick)):
            return header
    return None


def _header(lines: list[str], at: int, count: re.Match[str], pick: str) -> Header | None:
    """If line `at` counts the variables, and so their names and a row of numbers follow."""
    below = [k for k in range(at + 1, len(lines)) if lines[k]][: int(count[1]) + 1]
    if len(below) <= int(count[1]):
        return None
    *names, row = (lines[k] for k in below)
    cells, words = (line.lower().replace(",", " ").split() for line in (row, names[-1]))
    is_table = {"x", "y"} <= set(words) or len(words) == len(cells) > len(names)  # below a title
    if is_table or not all(re.fullmatch(NUMBER, cell) for cell in cells):
        return None
    shape = split_shape(pick)[1] or array_shape(count[2] or "") or _title_shape(lines[:at])
    if shape:  # its rows may be wrapped, and its names may start with a digit
        fits = not any(map(NUMBERS.fullmatch, names))
    else:
        fits = len(cells) == len(names) and all(name[:1].isalpha() for name in names)
    commas = len(cells) == len(names) > len(row.split()) or ", " in row
    return Header(names, shape, below[-1], commas, _spacing(lines, at, shape)) if fits else None


def _spacing(lines: list[str], at: int, shape: Shape) -> tuple[float, ...] | None:
    """Of the two forms in use, whose orders differ. Other numbers may be anything."""
    *titles, count = map(_leading_numbers, lines[: at + 1])
    if len(count) in (10, 11):  # GSLIB: count nx ny nz xmn ymn zmn xsiz ysiz zsiz [nreal]
        cells, sizes = count[1:4], count[7:10]
    elif title := next((each for each in titles if len(each) in (6, 9)), None):
        cells, sizes = title[:3], title[3:6]  # DeeSse, Impala: nx ny nz sx sy sz [ox oy oz]
    else:
        return None
    if array_shape(" ".join(cells)) != shape and len(set(sizes)) > 1:  # of some other grid
        return (math.nan,) * 3
    return tuple(
        float(re.sub("[dD]", "e", size)) if re.fullmatch(NUMBER, size) else math.nan
        for size in sizes
    )


def _leading_numbers(line: str) -> list[str]:
    """Among spaces, a comma between digits is a decimal one, and must not make two of one."""
    words = re.split(r",?\s+" if re.search(r"\s", line) else ",", line)
    return list(takewhile(re.compile(r"[-+.\d]+").match, words))


def gslib_entries(path: str, start: bytes, pick: str, most_bytes: int) -> Iterator[Entry]:
    """The variables of a grid, in which x runs fastest. Any coordinates are named x, y and z."""
    header = gslib_header(start, pick)
    if not header or not header.shape:
        raise _no_grid(path)
    rows = cache(partial(_rows, path, header, most_bytes))

    def load(column: int) -> Raster:
        values = rows()[:, column].reshape(header.shape)
        values = np.ma.masked_where(np.isin(values, NO_DATA), values, copy=False)
        return Raster(values, named=True, layered=values.ndim == 3, spacing=header.spacing)

    names = dict(enumerate(header.names)) | {k: axis for axis, k in _coordinates(header).items()}
    for column, name in names.items():
        yield Entry((name,), header.shape, np.dtype(float), partial(load, column))


def _no_grid(path: str) -> InputError:
    return InputError(
        f"{path} is a GSLIB (Geo-EAS) file, which is not read unless it is a grid of known shape. "
        f"Save readings as a table x,y,u. For a grid, state its shape, as {path}:NXxNYxNZ."
    )


def _title_shape(titles: list[str]) -> Shape:
    """Of two, one may be the size of a cell, so neither is taken."""
    for pattern in TITLES:
        if shapes := {array_shape(each) for line in titles for each in re.findall(pattern, line)}:
            return shapes.pop() if len(shapes) == 1 else ()
    return ()


def _coordinates(header: Header) -> dict[str, int]:
    """The columns of x, y and a volume's z, in that order, if there are values beside them."""
    named = [volume_axis(name, has_values=True) for name in header.names]
    wanted = "xyz"[: min(len(header.shape), len(named) - 1)]
    axes = {axis: named.index(axis) for axis in wanted if axis in named}
    return axes if {"x", "y"} <= axes.keys() else {}


def _rows(path: str, header: Header, most_bytes: int) -> np.ndarray:
    """(cell, variable) with x fastest. Coordinates decide over the order of the rows."""
    numbers, columns = _numbers(path, header, most_bytes), [*_coordinates(header).values()]
    if numbers.size != math.prod(header.shape) * len(header.names):
        raise _miscounted(path, header, numbers.size, bool(columns))
    rows = numbers.reshape(-1, len(header.names))
    if [len(np.unique(rows[:, k])) for k in columns] != [*header.shape[::-1][: len(columns)]]:
        raise _no_grid(path)
    layers = np.arange(len(rows)) // math.prod(header.shape[-2:])  # unless there is a z
    keys = [*rows[:, columns].T, layers][: len(header.shape)]
    return rows[np.lexsort(keys)] if columns else rows


def _numbers(path: str, header: Header, most_bytes: int) -> np.ndarray:
    text = read_text(path, most_bytes).split("\n", header.lines)[-1]
    text = text.replace(",", " ") if header.commas else text.replace(",\n", "\n")
    try:
        with warnings.catch_warnings(action="error"):  # older NumPy only warns of a wrong cell
            return np.fromstring(text.replace("D", "e").replace("d", "e"), sep=" ")
    except (ValueError, DeprecationWarning):
        if not (wrong := re.search(rf"(?<!\S)(?!{NUMBER}(?!\S))\S+", text)):
            raise
    line = header.lines + 1 + text.count("\n", 0, wrong.start())
    raise InputError(
        f"{path}, line {line:,}: {quoted(wrong[0])} is not a number. Below the names, write only "
        "numbers such as 0.25, with spaces between them."
    )


def _miscounted(path: str, header: Header, found: int, located: bool) -> InputError:
    wanted = math.prod(header.shape) * len(header.names)
    cure = f"Check that the file is whole, or state its shape, as {path}:NXxNYxNZ."
    if found % wanted == 0:
        cure = f"If it holds {found // wanted:,} realisations, save one alone. Otherwise state "
        cure += f"its shape, as {path}:NXxNYxNZ."
    elif located:  # scattered readings, whose title merely looks like a shape
        return _no_grid(path)
    return InputError(
        f"{path} has {found:,} values, but a GSLIB grid of {written(header.shape)} cells with "
        f"{len(header.names)} variable(s) has {wanted:,}. {cure}"
    )
