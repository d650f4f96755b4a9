"""The one door for input: tell a file's format from its content, and list what it holds."""

import os
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

from ...errors import InputError
from ..files import check_input_file, damage, split_name
from .arrays import npy_entries, npz_entries
from .catalogue import Catalogue, Entry, object_entries
from .gslib import gslib_entries, gslib_header
from .hdf5 import hdf5_entries
from .matlab import matlab_entries
from .netcdf import netcdf_entries
from .others import refuse_other_formats
from .raw import is_raw, is_stated_raw, raw_entries, split_shape
from .scans import metaimage_entries, nifti_entries, nrrd_entries
from .tensors import torch_entries
from .vtk import legacy_entries, vti_entries

NPY, NPZ, TORCH = "a .npy file", "an .npz file", "a torch file"
MATLAB_4, MATLAB, MATLAB_73 = "a MATLAB 4 file", "a MATLAB file", "a MATLAB 7.3 file"
HDF5, NETCDF_3 = "an HDF5 or netCDF file", "a netCDF-3 file"
NRRD, NIFTI, METAIMAGE = "a NRRD file", "a NIfTI file", "a MetaImage file"
VTK, VTI, GSLIB, RAW = "a VTK file", "a .vti file", "a GSLIB grid", "a raw file"
TIFF, PICTURE, WORKBOOK, TEXT = "a TIFF", "a picture", "a workbook", "text"

USER_BLOCK = b"|".join(b".{%d}" % 2**power for power in range(9, 17))  # before HDF5's mark
SIGNATURES = {
    NPY: rb"\x93NUMPY",
    NETCDF_3: rb"CDF[\x01\x02]",
    TIFF: rb"II[*+]\0|MM\0[*+]",
    PICTURE: rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|BM.{12}[\x0c-\x7c]\0\0\0|RIFF.{4}WEBP|"
    rb"\0\0\0\x0cjP|P[1-6f](\s+(#[^\n]*\n\s*)*\d+){2}\s",
    MATLAB_73: rb"MATLAB.{506}\x89HDF",
    HDF5: rb"(%s|)\x89HDF\r\n\x1a\n" % USER_BLOCK,
    MATLAB: rb".{124}(\0\x01IM|\x01\0MI)",
    TORCH: rb"\x80.{0,20}\x8a\x0al\xfc\x9cF\xf9 j\xa8P\x19",  # from before torch 1.6
    NRRD: rb"NRRD000",
    METAIMAGE: rb"(\s*\w+ *=[^\n]*\n)*\s*NDims *=",
    VTK: rb"# vtk DataFile.{0,400}(?i:STRUCTURED_POINTS)",
    VTI: rb".{0,999}<VTKFile[^>]*[\"']ImageData",
}
# MATLAB 4 has no signature. In either byte order, it starts with five numbers of four bytes: a type
# below 53 (plus 1,000 if big-endian), two sizes, a flag, and the length of a name.
MATLAB_4_START = (
    rb"[\0-\x34]\0{3}(...[\0-\x7f]){2}[\0\x01]\0{3}[\x02-\xff]\0{3}|"
    rb"\0\0(\x03[\xe8-\xff]|\x04[\0-\x1c])([\0-\x7f]...){2}\0{3}[\0\x01]\0{3}[\x02-\xff]"
)
LOADED_WHOLE = MATLAB_4, MATLAB, NRRD, METAIMAGE, VTK, VTI, TIFF  # so the file's size is bounded


class Plain(NamedTuple):
    """A file that is no collection of arrays. TEXT stands for every format without a signature."""

    path: str
    pick: str
    kind: str


def is_path(source: object) -> bool:
    """Whether a user's argument names a file, and is no object that holds the data itself."""
    return isinstance(source, str | os.PathLike)


@contextmanager
def opened(source: Any, origin: str, most_bytes: int) -> Iterator[Catalogue | Plain]:
    """Open a FILE, a FILE:NAME, or an object, which messages call `origin`.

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
    start = check_input_file(path)
    with damage(path, "an archive"):
        kind = _kind(path, pick, start)
    check_input_file(path, most_bytes if kind in LOADED_WHOLE else None)
    if pick and kind in (PICTURE, TEXT):
        raise InputError(f"{path} has no named parts. Leave out :{pick:.60}.")
    if kind in (TIFF, PICTURE, WORKBOOK, TEXT):
        yield Plain(path, pick, kind)
        return
    with ExitStack() as stack:
        readers: dict[str, Callable[[], Iterator[Entry]]] = {
            NPY: lambda: npy_entries(path),
            NPZ: lambda: npz_entries(stack.enter_context(zipfile.ZipFile(path)), path),
            TORCH: lambda: torch_entries(path, most_bytes),
            MATLAB_4: lambda: matlab_entries(path, True, most_bytes, stack),
            MATLAB: lambda: matlab_entries(path, False, most_bytes, stack),
            MATLAB_73: lambda: hdf5_entries(path, True, stack),
            HDF5: lambda: hdf5_entries(path, False, stack),
            NETCDF_3: lambda: netcdf_entries(path, 3, stack),
            NRRD: lambda: nrrd_entries(path),
            NIFTI: lambda: nifti_entries(path),
            METAIMAGE: lambda: metaimage_entries(path, start),
            VTK: lambda: legacy_entries(path),
            VTI: lambda: vti_entries(path),
            GSLIB: lambda: gslib_entries(path, start, pick, most_bytes),
            RAW: lambda: raw_entries(path, pick),
        }
        name = {RAW: "", GSLIB: split_shape(pick)[0]}.get(kind, pick)
        with damage(path, kind):
            catalogue = Catalogue(path, readers[kind](), name, kind)
        yield catalogue


def _kind(path: str, pick: str, start: bytes) -> str:
    if is_stated_raw(path, pick):  # whose voxels may look like any signature
        return GSLIB if gslib_header(start, pick) else RAW
    if path.lower().endswith((".nii", ".nii.gz")):  # nibabel goes by the name
        return NIFTI
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist() or [".npy"]
        endings = {"/data.pkl": TORCH, ".npy": NPZ, "": WORKBOOK}
        return next(kind for end, kind in endings.items() if any(n.endswith(end) for n in names))
    for kind, signature in SIGNATURES.items():
        if re.match(signature, start, re.DOTALL):
            return kind
    if is_raw(path, pick, start):  # before the formats below, whose few marks voxels often have
        return GSLIB if gslib_header(start, pick) else RAW
    refuse_other_formats(path, start)
    if gslib_header(start, pick):
        return GSLIB
    return MATLAB_4 if re.match(MATLAB_4_START, start, re.DOTALL) else TEXT
