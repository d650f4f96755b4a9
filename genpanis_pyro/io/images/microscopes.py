"""What electron microscopes note of their pictures: the data bar, and the sides of a pixel."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError

ZEISS = 34118
# The TIFF tags of FEI (three), Tescan and Hitachi. An ImageDescription may hold JEOL's lines.
TAGS = 34680, 34682, 34683, 50431, 40092, 270
MOST_NOTE_BYTES = 2**16
SETTING = re.compile(r"(?<![A-Za-z_])([A-Za-z_]+)['\">]?\s*[=:> ]\s*(\d[\d.eE+-]*)(?:[ x](\d+))?")
FLAT = 0.95  # the share of a row that has one grey, in the frame of Zeiss's data zone


def settings_of(path: Any, tags: Mapping[int, Any]) -> dict[str, Any]:
    """The numbers that a microscope noted, by their names in lower case.

    They stand in the picture's TIFF tags, or in the note that is saved beside it under its own
    name: NAME.txt by JEOL and Hitachi, and NAME-tif.hdr by Tescan.
    """
    texts, file = [tags.get(code, "") for code in TAGS], Path(path or "")
    for name in (f"{file.stem}.txt", f"{file.stem}-{file.suffix[1:]}.hdr") if path else ():
        if (note := file.with_name(name)).is_file() and note.stat().st_size < MOST_NOTE_BYTES:
            texts.append(note.read_bytes())
    text = " ".join(t.decode("latin-1") if isinstance(t, bytes) else str(t) for t in texts)
    found = SETTING.findall(text.replace("\0", ""))  # Hitachi's is UTF-16
    settings = {name.lower(): (a, b) if b else a for name, a, b in found}
    return settings | {"zeiss": ZEISS in tags}


def pixel_sides(settings: Mapping[str, Any]) -> tuple[Any, Any] | None:
    """The width and the height of a pixel as they are written, where they differ."""
    width = settings.get("pixelwidth", settings.get("pixelsizex"))
    height = settings.get("pixelheight", settings.get("pixelsizey"))
    return (width, height) if width and height and width != height else None


def rows_above_bar(settings: Mapping[str, Any], picture: np.ndarray, origin: str) -> int:
    """How many rows of a picture, from its top, show the sample and not the data bar."""
    height, width = picture.shape
    bar = int(float(settings.get("databarheight", settings.get("imagestripsize", 0))))
    scanned = settings.get("cm_full_size", settings.get("datasize", ()))
    if "databarheight" in settings and "resolutiony" in settings:
        scanned = settings.get("resolutionx", width), settings["resolutiony"]
    noted = isinstance(scanned, tuple) and scanned  # as its width and its height
    columns, rows = map(int, noted or (width, height - bar))
    # Hitachi may draw its bar over the scan, and Zeiss does, without noting where.
    drawn_over = settings.get("datadisplaycombine") == "1" and rows >= height
    if settings["zeiss"]:
        lowest = np.ma.getdata(picture)[2 * height // 3 :]
        drawn_over = (np.mean(lowest == np.median(lowest, 1)[:, None], axis=1) > FLAT).any()
    if drawn_over or (bar and columns != width) or rows < 1:
        raise InputError(
            f"{origin} has a microscope's data bar, and does not tell which rows that covers. Crop "
            "the bar off, and save the rest as a PNG of another name."
        )
    return min(rows, height) if columns == width else height
