"""MATLAB files of versions 4 to 7, through SciPy. Version 7.3 is HDF5."""

import struct
import warnings
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import IO, Any

import numpy as np

from ...errors import InputError
from .catalogue import Entry, object_entries

NUMBER_CLASSES = {"double": "f8", "single": "f4", "logical": "u1", "sparse": "f8"}
NUMBER_CLASSES |= {f"{sign}int{n}": f"{sign}int{n}" for sign in ("", "u") for n in (8, 16, 32, 64)}
HEADER_BYTES, COMPRESSED = 128, 15


def matlab_entries(
    path: str, version_4: bool, most_bytes: int, stack: ExitStack
) -> Iterator[Entry]:
    """The numeric variables, and the fields of structs. `stack` keeps the file open."""
    from scipy.io import matlab

    file = stack.enter_context(open(path, "rb"))  # noqa: SIM115
    # One variable at a time, since an object such as a table stops SciPy from listing the rest.
    for part in [file] if version_4 else (part for _, part in matlab.varmats_from_mat(file)):
        try:
            variables = matlab.whosmat(part)
        except TypeError:
            continue
        for name, shape, kind in variables:
            if kind in NUMBER_CLASSES and not name.startswith("__"):
                load = partial(_variable, part, name, kind)
                yield Entry((name,), shape, np.dtype(NUMBER_CLASSES[kind]), load, from_matlab=True)
            elif kind == "struct" and _unpacked_bytes(part) <= most_bytes:
                fields = object_entries(_variable(part, name, kind), (name,))
                yield from (replace(field, from_matlab=True) for field in fields)
            elif kind == "struct":  # whose header does not list its fields' shapes
                raise InputError(
                    f"{path}: the struct {name!r:.60} passes the limit of {most_bytes:,} bytes. "
                    "Save its fields as variables, with save(file, '-struct', ...)."
                )


def _variable(part: IO[bytes], name: str, kind: str) -> Any:
    from scipy.io import loadmat

    part.seek(0)
    with warnings.catch_warnings(action="ignore"):  # what it cannot read is text, which we refuse
        return loadmat(part, variable_names=[name], simplify_cells=kind == "struct")[name]


def _unpacked_bytes(part: IO[bytes]) -> int:
    """Of the one variable in `part`, as its tag states."""
    part.seek(0)
    head = part.read(HEADER_BYTES + 1024)
    tag = struct.Struct("<2I" if head[126:128] == b"IM" else ">2I")
    kind, size = tag.unpack_from(head, HEADER_BYTES)
    if kind == COMPRESSED:
        size = tag.unpack(zlib.decompressobj().decompress(head[HEADER_BYTES + 8 :], 8))[1]
    return int(size)
