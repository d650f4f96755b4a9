"""The one door for input: tell a file's format from its content, and list what it holds."""

import os
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

from ...errors import InputError
from ..files import check_input_file, damage, split_name
from .arrays import NPY_MAGIC, npy_entries, npz_entries
from .catalogue import Catalogue, Entry, object_entries
from .gslib import gslib_entries, gslib_header
from .matlab import is_version_4, matlab_entries
from .netcdf import CLASSIC_MAGIC, classic_entries
from .others import refuse_other_formats
from .raw import is_raw, is_stated_raw, raw_entries, split_shape
from .tensors import LEGACY_MAGIC, torch_entries

NPY, NPZ, TORCH, OLD_TORCH = "a .npy file", "an .npz file", "a torch file", "an old torch file"
MATLAB_4, MATLAB, MATLAB_73 = "a MATLAB 4 file", "a MATLAB file", "a MATLAB 7.3 file"
HDF5, NETCDF_3 = "an HDF5 or netCDF file", "a netCDF-3 file"
GSLIB, RAW = "a GSLIB grid", "a raw file"
TIFF, PICTURE, WORKBOOK, TEXT = "a TIFF", "a picture", "a workbook", "text"

HDF5_MAGIC, HDF5_PLACES = b"\x89HDF\r\n\x1a\n", (0, *(2**n for n in range(9, 17)))
SIGNATURES: dict[str, tuple[bytes, ...]] = {
    NPY: (NPY_MAGIC,),
    NETCDF_3: CLASSIC_MAGIC,
    TIFF: (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    PICTURE: (b"\x89PNG", b"\xff\xd8\xff", b"GIF87a", b"GIF89a"),
}


class Plain(NamedTuple):
    """A file that is no collection of arrays. TEXT stands for every format without a signature."""

    path: str
    pick: str
    kind: str


def is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


@contextmanager
def opened(source: Any, origin: str, most_bytes: int) -> Iterator[Catalogue | Plain]:
    """A FILE, a FILE:NAME, or an object, which messages call `origin`.

    `most_bytes` bounds what must be loaded merely to list the arrays.
    """
    if not is_path(source):
        catalogue = Catalogue(origin, object_entries(source))
        if any(not e.path and not e.shape and e.dtype == object for e in catalogue.all):
            raise InputError(
                f"{origin} must be a file, an array or a table, and not a {type(source).__name__}."
            )
        yield catalogue
        return
    path, pick = split_name(source)
    check_input_file(path)
    with ExitStack() as stack:
        with damage(path, "an archive"):
            kind, archive = _kind(path, pick, stack)
        if kind in (TIFF, PICTURE, WORKBOOK, TEXT):
            yield Plain(path, pick, kind)
            return
        with damage(path, kind):
            if kind == RAW:
                entries, pick = raw_entries(path, pick), ""
            elif kind == GSLIB:
                entries, pick = (
                    gslib_entries(path, _start(path), pick, most_bytes),
                    split_shape(pick)[0],
                )
            else:
                entries = _entries(path, kind, archive, most_bytes, stack)
            catalogue = Catalogue(path, entries, pick, kind)
        yield catalogue


def refuse_pick(file: Plain) -> None:
    if file.pick:
        raise InputError(f"{file.path} has no named parts. Leave out :{file.pick:.60}.")


def _start(path: str) -> bytes:
    with open(path, "rb") as file:
        return file.read(HDF5_PLACES[-1] + len(HDF5_MAGIC))


def _kind(path: str, pick: str, stack: ExitStack) -> tuple[str, zipfile.ZipFile | None]:
    start = _start(path)
    if is_stated_raw(path, pick):  # whose voxels may look like any signature
        return GSLIB if gslib_header(start, pick) else RAW, None
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        archive = stack.enter_context(zipfile.ZipFile(path))
        names = archive.namelist()
        if any(name.endswith("/data.pkl") for name in names):
            return TORCH, archive
        return NPZ if any(
            name.endswith(".npy") for name in names or [".npy"]
        ) else WORKBOOK, archive
    for kind, signatures in SIGNATURES.items():
        if start.startswith(signatures):
            return kind, None
    if any(start.startswith(HDF5_MAGIC, place) for place in HDF5_PLACES):
        return MATLAB_73 if start.startswith(b"MATLAB") else HDF5, None
    if start[124:128] in (b"\0\1IM", b"\1\0MI"):
        return MATLAB, None
    if start.startswith(b"\x80") and LEGACY_MAGIC in start[:32]:
        return OLD_TORCH, None
    refuse_other_formats(path, start)
    if gslib_header(start, pick):
        return GSLIB, None
    if is_raw(path, pick, start):  # before the formats below, whose few marks voxels often have
        return RAW, None
    if start[:1] == b"\x80" and start[1:2] in b"\2\3\4\5":
        raise InputError(f"{path} is a pickle, and loading one runs code. Save it with numpy.save.")
    if is_version_4(start):
        return MATLAB_4, None
    return TEXT, None


def _entries(
    path: str, kind: str, archive: zipfile.ZipFile | None, most_bytes: int, stack: ExitStack
) -> Iterator[Entry]:
    if kind == NPY:
        return npy_entries(path)
    if kind == NPZ and archive:
        return npz_entries(archive, path)
    if kind in (TORCH, OLD_TORCH):
        return torch_entries(path, archive, most_bytes)
    if kind in (MATLAB, MATLAB_4):
        check_input_file(path, most_bytes)
        file = stack.enter_context(open(path, "rb"))  # noqa: SIM115
        return matlab_entries(file, path, kind == MATLAB_4, most_bytes)
    if kind == NETCDF_3:
        return classic_entries(path, check_input_file(path)[3], stack)
    from .hdf5 import hdf5_entries

    return hdf5_entries(path, kind == MATLAB_73, stack)
