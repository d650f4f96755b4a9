"""VTK's even grids: ImageData (.vti) and the legacy STRUCTURED_POINTS (.vtk).

VTK's own library would be the largest dependency but torch, for these two layouts.
"""

import base64
import re
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...errors import InputError
from ...foreign import Raster
from .catalogue import Entry
from .scans import placed

LEGACY_TYPES = {"char": "i1", "short": "i2", "int": "i4", "long": "i8", "vtkidtype": "i4"}
LEGACY_TYPES |= {f"unsigned_{name}": code.replace("i", "u") for name, code in LEGACY_TYPES.items()}
LEGACY_TYPES |= {"float": "f4", "double": "f8", "signed_char": "i1"}
LEGACY_TYPES |= {"vtktypeint64": "i8", "vtktypeuint64": "u8"}
# The line that starts a section, or the lines in front of an array of one value for each place.
LEGACY_PART = re.compile(
    rb"(?im)^(?:(?P<section>POINT|CELL)_DATA\b|COLOR_SCALARS (?P<colour>\S+) 1\s*?\n|"
    rb"(?:SCALARS +)?(?P<name>[!-~]+) +(?:1 \d+ )?(?P<type>%s)(?: +1)?\s*?\n(?:LOOKUP_TABLE.*\n)?)"
    % "|".join(LEGACY_TYPES).encode()
)


def vti_entries(path: str) -> Iterator[Entry]:
    """Each array of the cells or of the points, by its name."""
    text, *rest = re.split(rb'<AppendedData[^>]*"(\w+)"[^>]*>\s*_', Path(path).read_bytes())
    root = ElementTree.fromstring(text + b"</VTKFile>" * bool(rest))
    if len(pieces := root.findall("ImageData/Piece")) != 1 or "LZ" in root.get("compressor", ""):
        raise InputError(f"{path} is in pieces, or has LZ compression. Save it whole, with ZLib.")
    stated = {"Origin": "0 0 0", "Spacing": "1 1 1", "Direction": "1 0 0 0 1 0 0 0 1"}
    stated |= root.findall("ImageData")[0].attrib | pieces[0].attrib
    origin, spacing, direction, extent = (
        np.array(stated[key].split(), float) for key in ("Origin", "Spacing", "Direction", "Extent")
    )
    steps, points = direction.reshape(3, 3).T * spacing[:, None], extent[1::2] - extent[::2] + 1
    for section in ("CellData", "PointData"):
        for array in pieces[0].findall(f"{section}/DataArray"):
            if array.get("NumberOfComponents", "1") == "1":
                read, corner = partial(_xml_values, root, array, rest), origin + extent[::2] @ steps
                yield _entry(
                    array.get("Name", ""), section == "CellData", points, steps, corner, read
                )


def _xml_values(root: Any, array: Any, appended: list[bytes], count: int) -> np.ndarray:
    """`appended` is the encoding and the content of the file's last section, if it has one."""
    if array.get("format") == "ascii":
        return np.array(array.text.split(), float)
    order = ">" if root.get("byte_order") == "BigEndian" else "<"
    names = array.get("type"), root.get("header_type", "UInt32")
    dtype, counter = (np.dtype(name.lower()).newbyteorder(order) for name in names)
    inline = array.get("format") == "binary"
    data = array.text.strip().encode() if inline else appended[1][int(array.get("offset")) :]
    if inline or appended[0] == b"base64":  # the sizes and the values may be encoded apart
        data = b"".join(map(base64.b64decode, re.findall(rb"[^=]+=*", data.split(b"<")[0])))
    if not root.get("compressor"):
        return np.frombuffer(data, dtype, count, counter.itemsize)
    # In front of the blocks: their count, two unpacked sizes, and the packed size of each.
    sizes = np.frombuffer(data, counter, 3 + int(np.frombuffer(data, counter, 1)[0]))
    ends = np.cumsum([sizes.nbytes, *sizes[3:].tolist()])
    blocks = (zlib.decompressobj().decompress(data[a:b], sizes[1]) for a, b in pairwise(ends))
    return np.frombuffer(b"".join(blocks), dtype)


def legacy_entries(path: str) -> Iterator[Entry]:
    """Each array of the cells or of the points, by its name."""
    data = Path(path).read_bytes()
    _, _, encoding, header = (
        data[:4096].upper().replace(b"ASPECT_RATIO", b"SPACING").split(b"\n", 3)
    )
    stated = dict(re.findall(rb"(DIMENSIONS|SPACING|ORIGIN)(.*)", header))
    points, spacing, origin = (
        np.array(stated.get(key, default).split(), float)
        for key, default in {b"DIMENSIONS": b"", b"SPACING": b"1 1 1", b"ORIGIN": b"0 0 0"}.items()
    )

    def read(part: re.Match[bytes], count: int) -> np.ndarray:
        if b"BINARY" in encoding:
            code = LEGACY_TYPES[part["type"].decode().lower()] if part["type"] else "u1"
            return np.frombuffer(data, f">{code}", count, part.end())
        values = np.array(data[part.end() :].split(None, count)[:count], float)
        return values if part["type"] else np.round(255 * values)  # bytes are written as shares

    section = b""
    for part in LEGACY_PART.finditer(data):
        section = (part["section"] or section).upper()
        if section and (name := (part["name"] or part["colour"] or b"").decode()):
            cells = section == b"CELL"
            yield _entry(name, cells, points, np.diag(spacing), origin, partial(read, part))


def _entry(
    name: str,
    cells: bool,
    points: np.ndarray,
    steps: np.ndarray,
    origin: np.ndarray,
    read: Callable[[int], np.ndarray],
) -> Entry:
    """`points` counts those along x, y and z, between which the cells lie."""
    shape = tuple(max(int(count) - cells, 1) for count in points[::-1])

    def load() -> Raster:
        values = read(int(np.prod(shape))).reshape(shape)
        return placed(values.T, steps, origin + cells * steps.sum(axis=0) / 2)

    return Entry((name,), shape, np.dtype(float), load)
