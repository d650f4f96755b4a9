"""Bare voxels without a header, whose shape and type the user states: FILE:NXxNYxNZ,TYPE."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...foreign import Raster
from ..text import quoted
from .catalogue import Entry

SUFFIXES = ".raw", ".bin", ".vol"
SIDE = r"[1-9]\d{0,8}"
SHAPE = re.compile(rf"{SIDE}(?:\s*[xX×]\s*{SIDE}){{1,2}}")
CODES = "u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8"
TYPES = {name: code for code in CODES for name in (code, np.dtype(code).name)} | {"bool": "u1"}
USUAL_TYPES = {1: "uint8", 2: "uint16", 4: "float32 or int32", 8: "float64 or int64"}
TEXT = re.compile(rb"[\t\r -~]*\n[\t\r\n -~]*")

Shape = tuple[int, ...]  # of the array: (ny, nx) or (nz, ny, nx)


def array_shape(text: str) -> Shape:
    """The shape of an array whose sides are written nx, ny and perhaps nz. One slice is flat."""
    shape = tuple(map(int, re.findall(r"\d+", text)))[::-1]
    return shape[1:] if len(shape) == 3 and shape[0] == 1 else shape


def written(shape: Shape) -> str:
    """An array's shape as NXxNYxNZ."""
    return "x".join(map(str, shape[::-1]))


def split_shape(pick: str) -> tuple[str, Shape]:
    """What is left of a pick without its NXxNYxNZ, and that shape, which may be empty."""
    parts = pick.split(",")
    for index, part in enumerate(parts):
        if SHAPE.fullmatch(part.strip()):
            return ",".join(parts[:index] + parts[index + 1 :]).strip(), array_shape(part)
    return pick, ()


def is_stated_raw(path: str, pick: str) -> bool:
    """Whether both the suffix and a stated shape say that a file is raw."""
    return Path(path).suffix.lower() in SUFFIXES and bool(split_shape(pick)[1])


def is_raw(path: str, pick: str, start: bytes) -> bool:
    """Whether a file without a signature is raw. A table may have any suffix."""
    by_suffix = Path(path).suffix.lower() in SUFFIXES and not TEXT.fullmatch(start[:1024])
    return by_suffix or bool(split_shape(pick)[1])


def raw_entries(path: str, pick: str) -> Iterator[Entry]:
    """The one array of a raw file, in which x runs fastest, then y, then z."""
    (name, shape), size = split_shape(pick), Path(path).stat().st_size
    if not shape:
        raise InputError(
            f"{path} holds {size:,} raw bytes, which do not tell their shape. State it, and the "
            f"type unless that is uint8, as {path}:NXxNYxNZ or {path}:256x256x128,uint16."
        )
    dtype, count = _dtype(name or "uint8", path), math.prod(shape)
    if size != count * dtype.itemsize:
        cure = "Check the shape and the type, and that the file has no header."
        if size % count == 0 and (fitting := USUAL_TYPES.get(size // count)):
            example = f"{path}:{written(shape)},{fitting.split()[0]}"
            cure = f"The type {fitting} would fit, as {example}."
        raise InputError(
            f"{path} has {size:,} bytes, but {written(shape)} values of {dtype.name} take "
            f"{count * dtype.itemsize:,}. {cure}"
        )

    def load() -> Raster:
        values = np.fromfile(path, dtype).reshape(shape)
        return Raster(values, named=True, layered=len(shape) == 3)

    yield Entry((), shape, dtype, load)


def _dtype(name: str, path: str) -> np.dtype:
    if not (code := TYPES.get(name.lower()[name.startswith(("<", ">")) :])):
        raise InputError(
            f"{path} cannot have the type {quoted(name)}. Give one such as uint8, uint16, int32 or "
            "float32, with > in front if it is big-endian."
        )
    return np.dtype((">" if name.startswith(">") else "<") + code)
