"""Write a data set of media and their solutions, which need not fit in memory."""

import json
import shutil
import struct
import tempfile
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..io.datasets import FORMAT_VERSION
from ..io.formats.arrays import ZIP_HEADER
from ..physics.grids import Grid, Sides, shape_of
from .atomic import atomic_file

ZIP64_EXTRA_BYTES = 20
ZIP_PADDING_TAG = 0xD935


def write_dataset(
    path: str | Path,
    chunks: Iterable[tuple[np.ndarray, np.ndarray | None]],
    count: int,
    resolution: Sides,
    labelled: bool,
    description: dict[str, Any],
    u_type: str = "<f4",
) -> None:
    """Stream `count` media, in chunks of `(phase, u)`, into an uncompressed .npz at `path`."""
    notes = {"format_version": FORMAT_VERSION, "description": json.dumps(description)}
    with atomic_file(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        for name, note in notes.items():
            with _new_member(archive, name) as member:
                np.save(member, np.array(note))
        # A ZIP takes one member at a time, so the smaller array waits in a file beside it.
        with tempfile.TemporaryFile(dir=temporary.parent) as spool:
            if labelled:
                with _new_member(archive, "u") as member:
                    _stream(chunks, count, resolution, {"phase": spool, "u": member}, u_type)
            else:
                _stream(chunks, count, resolution, {"phase": spool}, u_type)
            spool.seek(0)
            with _new_member(archive, "phase") as member:
                shutil.copyfileobj(spool, member)


def _new_member(archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    """Open a member at a multiple of 64 bytes, so that its mapped array is aligned."""
    info = zipfile.ZipInfo(f"{name}.npy")
    assert archive.fp is not None
    start = archive.fp.tell() + ZIP_HEADER.size + len(info.filename) + ZIP64_EXTRA_BYTES + 4
    info.extra = struct.pack("<HH", ZIP_PADDING_TAG, -start % 64) + bytes(-start % 64)
    return archive.open(info, "w", force_zip64=True)


def _stream(
    chunks: Iterable[tuple[np.ndarray, np.ndarray | None]],
    count: int,
    resolution: Sides,
    files: dict[str, IO[bytes]],
    u_type: str,
) -> None:
    types = {"phase": "|u1", "u": u_type}
    shapes = {"phase": shape_of(resolution), "u": Grid.of(resolution).nodes}
    for name, file in files.items():
        shape = (int(count), *shapes[name])
        header = {"descr": types[name], "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
    written = 0
    for phase, u in chunks:
        for name, file in files.items():
            values = np.asarray(phase if name == "phase" else u, types[name])
            if values.shape != (len(phase), *shapes[name]):
                raise ValueError(
                    f"A chunk's {name} has shape {values.shape}, not (k, *{shapes[name]})"
                )
            file.write(values.tobytes())
        written += len(phase)
    if written != count:
        raise ValueError(f"The chunks hold {written} media, not {count}")
