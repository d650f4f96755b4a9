"""NumPy files, with the header checked before any data is loaded. Nothing is ever unpickled."""

import math
import warnings
from dataclasses import dataclass
from pathlib import Path
from tokenize import TokenError
from typing import IO, Literal

import numpy as np

from ..errors import InputError

NPY_MAGIC = b"\x93NUMPY"
ZIP_MAGIC = b"PK"


@dataclass(frozen=True)
class ArrayHeader:
    shape: tuple[int, ...]
    dtype: np.dtype
    order: Literal["C", "F"]
    offset: int  # of the data, from the start of the .npy

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def read_array_header(
    file: IO[bytes], file_bytes: int, origin: str | Path, kinds: str = "biuf"
) -> ArrayHeader:
    """Parse the start of a .npy of `file_bytes`, whose dtype must be of one of the `kinds`."""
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
    if dtype.kind not in kinds:
        raise InputError(f"{origin} holds values of type {dtype}. Save a plain array of numbers.")
    header = ArrayHeader(shape, dtype, "F" if fortran else "C", file.tell())
    if min(shape, default=0) < 0 or header.offset + header.size * dtype.itemsize > file_bytes:
        raise damaged
    return header


def read_array(path: str | Path, max_values: int) -> np.ndarray:
    """The real numbers in a .npy file."""
    with open(path, "rb") as file:
        header = read_array_header(file, Path(path).stat().st_size, path)
        if not 0 < header.size <= max_values:
            raise InputError(
                f"{path} holds an array of shape {header.shape}. Give one with 1 to "
                f"{max_values:,} values."
            )
        values = np.fromfile(file, header.dtype, header.size)
    return values.reshape(header.shape, order=header.order)
