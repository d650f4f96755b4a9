"""An image as a matrix of numbers in a text file: bare, or as an ESRI ASCII grid."""

import io
import re

import numpy as np

from ... import limits
from ...errors import InputError
from ...foreign import Raster
from ..text import quoted, read_text
from .gslib import NUMBER

CELL = re.compile(r"[^\s,;|]+")
# Quotes, and comments, which a row that starts with a spreadsheet's #DIV/0! is not.
IGNORED = re.compile(r"""["']|^ *(#(?![A-Z/0!?]+[,;\t])|%|//).*""", re.MULTILINE)
VALUE = re.compile(rf"{NUMBER}|NA", re.ASCII)


def read_text_grid(path: str) -> Raster:
    """Read the matrix as [iy, ix]. iy = 0 is a bare one's first line, and an ESRI grid's last."""
    import pandas as pd

    text = IGNORED.sub("", read_text(path, limits.MAX_IMAGE_BYTES))
    lines = [line.strip(" ") for line in text.split("\n") if CELL.search(line)]
    top = next((k for k, line in enumerate(lines) if _is_row(line)), len(lines))
    titles = [CELL.findall(line.lower()) for line in lines[:top]]
    if top == len(lines) or any({"x", "y"} <= set(words) for words in titles):
        raise InputError(
            f"{path} is text, but no matrix of numbers. Give one line for each row of pixels, or "
            "save the image as PNG, TIFF or .npy."
        )
    separator = next((sign for sign in ";\t|," if sign in lines[top]), r"\s+")
    body = "\n".join(lines[top:]).replace(",", "," if separator == "," else ".")
    try:
        frame = pd.read_csv(io.StringIO(body), sep=separator, header=None, dtype=float)
    except ValueError:
        cells = ((k, cell) for k, line in enumerate(lines[top:], 1) for cell in CELL.findall(line))
        wrong = (f"row {k} has {quoted(cell)}" for k, cell in cells if not VALUE.fullmatch(cell))
        raise InputError(
            f"{path} is no matrix of numbers: {next(wrong, 'its rows differ in length')}. Give "
            "each row of pixels a line of the same length, with numbers alone."
        ) from None
    # Separators in front of every row, or after it, make no column unless it has a name.
    filled = np.flatnonzero(frame.notna().any() | (top > 0 and len(titles[-1]) == frame.shape[1]))
    values = frame.to_numpy()[:, filled[0] : filled[-1] + 1]
    header = {words[0]: words[1] for words in titles if len(words) == 2}
    if "ncols" not in header:
        return Raster(values[int(_counts(values[0, 1:])) :, int(_counts(values[1:, 0])) :])
    values = values[::-1].reshape(int(header["nrows"]), int(header["ncols"]))
    missing = values == float(header.get("nodata_value", -9999))
    sides = tuple(float(header.get(key, header.get("cellsize", 1))) for key in ("dx", "dy"))
    return Raster(np.ma.masked_where(missing, values), spacing=sides)


def _is_row(line: str) -> bool:
    """Whether most of its cells are numbers, as those of a title or of column names are not."""
    cells = CELL.findall(line)
    return 2 * sum(bool(VALUE.fullmatch(cell)) for cell in cells) > len(cells)


def _counts(line: np.ndarray) -> bool:
    """Whether it numbers the rows or the columns, as a data frame's index does. No phases could."""
    return len(line) > limits.MAX_PHASES and bool((np.diff(line) == 1).all())
