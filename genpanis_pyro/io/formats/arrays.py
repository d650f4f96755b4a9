"""NumPy's .npy and .npz, with headers checked before any data is loaded, and nothing unpickled."""

import math
import shutil
import struct
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO, Literal

import numpy as np

from ..files import damage
from .catalogue import Entry

ZIP_HEADER = struct.Struct("<26xHH")  # a member's header ends in the lengths of name and extra
BLOCK_BYTES = 2**22
MOST_UNPACKED_BYTES = 2**28  # in memory; a larger array is unpacked into a temporary file

Header = tuple[tuple[int, ...], Literal["C", "F"], np.dtype]  # shape, order, type


def npy_entries(path: str) -> Iterator[Entry]:
    """The one array of a .npy file."""
    with open(path, "rb") as file:
        shape, _, dtype = _read_header(file, Path(path).stat().st_size, path)
    yield Entry((), shape, dtype, partial(np.load, path, allow_pickle=False))


def npz_entries(archive: zipfile.ZipFile, path: str) -> Iterator[Entry]:
    """The arrays of an open .npz file. Those that are not compressed stream from the disk."""
    for info in archive.infolist():
        if info.filename.endswith(".npy"):
            name = info.filename.removesuffix(".npy")
            with archive.open(info) as member:
                shape, _, dtype = _read_header(member, info.file_size, f"{path}: {name!r:.60}")
            load, stored = partial(_member, archive, info, path), not info.compress_type
            yield Entry(tuple(name.split("/")), shape, dtype, load, stored)


def _read_header(file: IO[bytes], size: int, origin: str) -> Header:
    """Of a .npy of `size` bytes."""
    formats, cure = np.lib.format, "Save it again with numpy.save."
    with damage(origin, "an array", cure), warnings.catch_warnings(action="ignore"):
        first = formats.read_magic(file) == (1, 0)
        parse = formats.read_array_header_1_0 if first else formats.read_array_header_2_0
        shape, fortran, dtype = parse(file)
        end = file.tell() + math.prod(shape) * dtype.itemsize * (not dtype.hasobject)
        if min(shape, default=0) < 0 or end > size:
            raise ValueError("the header does not fit the data")
    # Objects would need pickle, so they are listed under a type that no reader takes.
    return shape, "F" if fortran else "C", np.dtype("V8") if dtype.hasobject else dtype


def _member(archive: zipfile.ZipFile, info: zipfile.ZipInfo, path: str) -> np.ndarray:
    """Read-only, and mapped from the disk unless it is small and compressed.

    Each way reads the member to its end, which verifies the checksum.
    """
    with archive.open(info) as member:
        shape, order, dtype = _read_header(member, info.file_size, path)
        start = member.tell()
        if info.compress_type and info.file_size > MOST_UNPACKED_BYTES:
            with tempfile.TemporaryFile() as spool:
                shutil.copyfileobj(member, spool)
                spool.flush()
                return np.memmap(spool, dtype, "r", 0, shape, order)
        if info.compress_type or not shape:
            return np.frombuffer(member.read(), dtype).reshape(shape, order=order)
        while member.read(BLOCK_BYTES):
            pass
    with open(path, "rb") as file:
        file.seek(info.header_offset)
        lengths = ZIP_HEADER.unpack(file.read(ZIP_HEADER.size))
    start += info.header_offset + ZIP_HEADER.size + sum(lengths)
    return np.memmap(path, dtype, "r", start, shape, order)
