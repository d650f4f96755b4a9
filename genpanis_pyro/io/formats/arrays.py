"""NumPy's .npy and .npz, with headers checked before any data is loaded, and nothing unpickled."""

import math
import shutil
import struct
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tokenize import TokenError
from typing import IO, Literal

import numpy as np

from ...errors import InputError
from .catalogue import Entry

NPY_MAGIC = b"\x93NUMPY"
ZIP_HEADER = struct.Struct("<26xHH")  # a member's header ends in the lengths of name and extra
BLOCK_BYTES = 2**22
MOST_UNPACKED_BYTES = 2**28  # in memory; a larger array is unpacked into a temporary file


@dataclass(frozen=True)
class ArrayHeader:
    shape: tuple[int, ...]
    dtype: np.dtype
    order: Literal["C", "F"]
    offset: int  # of the data, from the start of the .npy

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def npy_entries(path: str) -> Iterator[Entry]:
    with open(path, "rb") as file:
        header = _read_header(file, Path(path).stat().st_size, path)

    def load() -> np.ndarray:
        values = np.fromfile(path, header.dtype, header.size, offset=header.offset)
        return values.reshape(header.shape, order=header.order)

    yield Entry((), header.shape, _listed_type(header), load)


def npz_entries(archive: zipfile.ZipFile, path: str) -> Iterator[Entry]:
    for info in archive.infolist():
        if info.filename.endswith(".npy"):
            name = info.filename.removesuffix(".npy")
            with archive.open(info) as member:
                header = _read_header(member, info.file_size, f"{path}: {name!r:.60}")
            load, stored = partial(_member, archive, info, header, path), not info.compress_type
            yield Entry(tuple(name.split("/")), header.shape, _listed_type(header), load, stored)


def _listed_type(header: ArrayHeader) -> np.dtype:
    """A type that no reader takes, where loading would need pickle."""
    return np.dtype("V8") if header.dtype.hasobject else header.dtype


def _read_header(file: IO[bytes], file_bytes: int, origin: str) -> ArrayHeader:
    """Parse the start of a .npy of `file_bytes`."""
    damaged = InputError(f"{origin} is damaged or cut short. Save it again with numpy.save.")
    formats = np.lib.format
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            first = formats.read_magic(file) == (1, 0)
            parse = formats.read_array_header_1_0 if first else formats.read_array_header_2_0
            shape, fortran, dtype = parse(file)
    except (ValueError, TypeError, SyntaxError, TokenError, RecursionError):
        raise damaged from None
    header = ArrayHeader(shape, dtype, "F" if fortran else "C", file.tell())
    end = header.offset + header.size * dtype.itemsize * (not dtype.hasobject)
    if min(shape, default=0) < 0 or end > file_bytes:
        raise damaged
    return header


def _member(
    archive: zipfile.ZipFile, info: zipfile.ZipInfo, header: ArrayHeader, path: str
) -> np.ndarray:
    """Read-only, and mapped from the disk unless it is small and compressed."""
    layout, size = (header.shape, header.order), header.size * header.dtype.itemsize
    if info.file_size != header.offset + size:
        raise ValueError("the header does not fit the data")
    with archive.open(info) as member:
        if info.compress_type and size > MOST_UNPACKED_BYTES:
            with tempfile.TemporaryFile() as spool:
                shutil.copyfileobj(member, spool)
                spool.flush()
                return np.memmap(spool, header.dtype, "r", header.offset, *layout)
        if info.compress_type or not header.shape:
            values = np.frombuffer(member.read(), header.dtype, offset=header.offset)
            return values.reshape(header.shape, order=header.order)
        while member.read(BLOCK_BYTES):  # which verifies the checksum
            pass
    with open(path, "rb") as file:
        file.seek(info.header_offset)
        lengths = ZIP_HEADER.unpack(file.read(ZIP_HEADER.size))
    offset = info.header_offset + ZIP_HEADER.size + sum(lengths) + header.offset
    return np.memmap(path, header.dtype, "r", offset, *layout)
