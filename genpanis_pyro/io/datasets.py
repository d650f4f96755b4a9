"""Data sets of media and their solutions: .npz files that need not fit in memory."""

import json
import shutil
import struct
import tempfile
import zipfile
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np

from .. import limits
from ..errors import InputError
from .arrays import ArrayHeader, read_array_header
from .atomic import atomic_file
from .files import check_input_file
from .images import resample
from .versions import check_version

FORMAT_VERSION = 1
DTYPES: dict[str, np.dtype] = {"phase": np.dtype("uint8"), "u": np.dtype("<f4")}
BLOCK_VALUES = 2**20
ZIP_HEADER = struct.Struct("<26xHH")  # a member's header ends in the lengths of name and extra
ZIP64_EXTRA_BYTES = 20
ZIP_PADDING_TAG = 0xD935
DAMAGE = (zipfile.BadZipFile, zlib.error, struct.error, EOFError, OSError, RuntimeError, ValueError)


@dataclass(frozen=True, eq=False)
class Dataset:
    phase: np.ndarray  # uint8 (medium, n, n)
    u: np.ndarray | None = None  # float32 (medium, n + 1, n + 1)
    description: dict[str, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.phase)


def write_dataset(
    path: str | Path,
    chunks: Iterable[tuple[np.ndarray, np.ndarray | None]],
    count: int,
    resolution: int,
    labelled: bool,
    description: dict[str, Any],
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
                    _stream(chunks, count, resolution, {"phase": spool, "u": member})
            else:
                _stream(chunks, count, resolution, {"phase": spool})
            spool.seek(0)
            with _new_member(archive, "phase") as member:
                shutil.copyfileobj(spool, member)


def open_dataset(path: str | Path) -> Dataset:
    """Check a data set in one pass, and map its arrays, read-only, into memory.

    Arrays that are compressed, or not uint8 and float32, are loaded instead. Phases given at
    the nodes, in the shape of u, are resampled to the pixels between them.
    """
    check_input_file(path)
    try:
        with zipfile.ZipFile(path) as archive:
            version = _read_note(archive, "format_version", path, default=FORMAT_VERSION)
            check_version(version, FORMAT_VERSION, path)
            description = dict(json.loads(_read_note(archive, "description", path, default="{}")))
            names = [name.removesuffix(".npy") for name in archive.namelist()]
            if "phase" not in names:
                raise InputError(
                    f"{path} has no array named phase, only {names[:10]}. Save it with "
                    "numpy.savez(file, phase=..., u=...)."
                )
            arrays = {name: _open_array(archive, name, path) for name in DTYPES if name in names}
    except InputError:
        raise
    except (*DAMAGE, TypeError):
        raise InputError(
            f"{path} is damaged, or is not an .npz data set. Generate it again, or save it with "
            "numpy.savez(file, phase=..., u=...)."
        ) from None
    phase, u = arrays["phase"], arrays.get("u")
    count, side, _ = phase.shape
    if u is not None and u.shape == phase.shape:
        phase = np.ascontiguousarray(resample(phase, side - 1))
    elif u is not None and u.shape != (count, side + 1, side + 1):
        raise InputError(
            f"{path}: u has shape {u.shape}, but phase has {phase.shape}. Give each medium's u at "
            f"the pixel corners, in the shape {(count, side + 1, side + 1)}."
        )
    return Dataset(phase, u, description)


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
    resolution: int,
    files: dict[str, IO[bytes]],
) -> None:
    shapes = {"phase": (int(resolution),) * 2, "u": (int(resolution) + 1,) * 2}
    for name, file in files.items():
        shape = (int(count), *shapes[name])
        header = {"descr": DTYPES[name].str, "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
    written = 0
    for phase, u in chunks:
        for name, file in files.items():
            values = np.asarray(phase if name == "phase" else u, DTYPES[name])
            if values.shape != (len(phase), *shapes[name]):
                raise ValueError(
                    f"A chunk's {name} has shape {values.shape}, not (k, *{shapes[name]})"
                )
            file.write(values.tobytes())
        written += len(phase)
    if written != count:
        raise ValueError(f"The chunks hold {written} media, not {count}")


def _read_note(archive: zipfile.ZipFile, name: str, path: str | Path, default: Any) -> Any:
    if f"{name}.npy" not in archive.namelist():
        return default
    size = archive.getinfo(f"{name}.npy").file_size
    if size > 8 * limits.MAX_RECIPE_BYTES:  # a description holds a recipe, at 4 bytes a letter
        raise InputError(f"{path}: {name} is too long. Shorten it, or leave it out.")
    with archive.open(f"{name}.npy") as member:
        header = read_array_header(member, size, f"{path}: {name}", kinds="iufUS")
        return np.frombuffer(member.read(), header.dtype).item()


def _open_array(archive: zipfile.ZipFile, name: str, path: str | Path) -> np.ndarray:
    info, origin = archive.getinfo(f"{name}.npy"), f"{path}: {name}"
    with archive.open(info) as member:
        header = read_array_header(member, info.file_size, origin)
        shape = _stack_shape(header, origin)
        mapped = info.compress_type == zipfile.ZIP_STORED and header.dtype == DTYPES[name]
        if not mapped and header.size * DTYPES[name].itemsize > limits.MAX_LOADED_DATASET_BYTES:
            raise InputError(
                f"{origin} is too large to load. Save phase as uint8 and u as float32, with "
                "numpy.savez and no compression, so that they can stream from the disk."
            )
        loaded = np.empty(0 if mapped else header.size, DTYPES[name])
        # Reading through the archive, not the map, also verifies its checksum.
        for start in range(0, header.size, BLOCK_VALUES):
            size = min(BLOCK_VALUES, header.size - start)
            block = np.frombuffer(member.read(size * header.dtype.itemsize), header.dtype, size)
            if (wrong := _first_wrong(name, block)) is not None:
                medium = np.unravel_index(start + wrong, shape, order=header.order)[0]
                cure = "Number the phases 0, 1, ..." if name == "phase" else "Give finite values."
                raise InputError(f"{origin}[{medium}] holds the value {block[wrong]:g}. {cure}")
            if not mapped:
                loaded[start : start + size] = block
    if not mapped:
        return loaded.reshape(shape, order=header.order)
    with open(path, "rb") as file:
        file.seek(info.header_offset)
        lengths = ZIP_HEADER.unpack(file.read(ZIP_HEADER.size))
    offset = info.header_offset + ZIP_HEADER.size + sum(lengths) + header.offset
    return np.memmap(path, header.dtype, "r", offset, shape, header.order)


def _stack_shape(header: ArrayHeader, origin: str) -> tuple[int, ...]:
    shape = (1, *header.shape) if len(header.shape) == 2 else header.shape
    if not (
        len(shape) == 3
        and 1 <= shape[0] <= limits.MAX_MEDIA
        and 2 <= shape[1] == shape[2] <= limits.MAX_RESOLUTION + 1
    ):
        raise InputError(
            f"{origin} has shape {header.shape}. Give (medium, n, n), with 1 to "
            f"{limits.MAX_MEDIA:,} square media of at most {limits.MAX_RESOLUTION} pixels a side."
        )
    return shape


def _first_wrong(name: str, block: np.ndarray) -> int | None:
    if name == "u":
        valid = np.abs(block) <= np.finfo(np.float32).max
    else:
        valid = (block >= 0) & (block < limits.MAX_PHASES)
        if block.dtype.kind == "f":
            valid &= block == block.round()
    return None if valid.all() else int(valid.argmin())
