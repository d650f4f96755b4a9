"""The formats of tomography: NRRD, NIfTI and MetaImage, with the axes that their headers state."""

import math
import re
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ... import limits
from ...errors import InputError
from ...foreign import Raster, oriented
from ...measurement.units import in_unit
from ..files import check_input_file
from .catalogue import Entry

NRRD_AXES = "domain", "space", "none", "???"  # its kinds of axis that are no colours or times
META_TYPES = {"CHAR": "i1", "SHORT": "i2", "INT": "i4", "LONG": "i4", "LONG_LONG": "i8"}
META_TYPES |= {f"U{name}": code.replace("i", "u") for name, code in META_TYPES.items()}
META_TYPES |= {"FLOAT": "f4", "DOUBLE": "f8"}
META_HEADER = re.compile(rb"(?s).*?ElementDataFile[^\n]*\n?")  # that line is always the last


def placed(values: np.ndarray, steps: Any, origin: Any = ()) -> Raster:
    """Turn an array to [iz, iy, ix] by the header's vectors, and give it their coordinates.

    Args:
        values: with the axis that runs fastest in the file first, as these headers count them.
        steps: for each axis, the vector from one voxel to the next; NaN for colours or times.
        origin: the place of the first voxel.
    """
    steps, start = np.array(steps, float), np.r_[np.nan_to_num(origin), 0, 0, 0]
    spatial = [k for k in range(min(values.ndim, len(steps))) if np.isfinite(steps[k]).all()][:3]
    nearest = np.abs(np.nan_to_num(steps)).argmax(axis=1)
    # Medical programs differ by a half turn about z (RAS or LPS), which says nothing of a sample.
    backward = {nearest[k] for k in spatial if steps[k, nearest[k]] < 0}
    backward -= {0, 1} if {0, 1} <= backward else set()
    names, lines = ["channel"] * values.ndim, {}
    for name, k in zip("xyz", sorted(spatial, key=lambda k: nearest[k]), strict=False):
        side = np.linalg.norm(steps[k]) * (-1 if nearest[k] in backward else 1)
        line = start[nearest[k]] + side * np.arange(values.shape[k])
        names[k], lines[name] = name, line.reshape([-1 if a == k else 1 for a in range(len(names))])
    return replace(
        oriented(values, names, lines), series=values.size > math.prod(map(np.size, lines.values()))
    )


def nrrd_entries(path: str) -> Iterator[Entry]:
    """The one array of a .nrrd, or of a .nhdr with its data file."""
    import nrrd

    header = nrrd.read_header(path)
    count, kinds = header["dimension"], header.get("kinds", [])
    steps = np.diag(np.nan_to_num(header.get("spacings", np.ones(count)), nan=1))
    steps = np.array(header.get("space directions", steps), float)
    steps[[k for k, kind in enumerate(kinds) if kind not in NRRD_AXES]] = np.nan
    if units := header.get("space units", header.get("units")):
        steps *= [in_unit(1, unit, units[0]) for unit in units]
    for key in header.keys() & {"data file", "datafile"}:
        header[key] = str(_data_file(path, header[key]))

    def load() -> Raster:
        with open(path, "rb") as file:
            nrrd.read_header(file)
            return placed(nrrd.read_data(header, file), steps, header.get("space origin", ()))

    yield Entry((), tuple(map(int, header["sizes"][::-1])), np.dtype(float), load)


def nifti_entries(path: str) -> Iterator[Entry]:
    """The one array of a .nii or a .nii.gz."""
    import nibabel

    image: Any = nibabel.load(path, mmap=False)
    header, affine = image.header, image.affine
    if not (header["sform_code"] or header["qform_code"]):  # nibabel would assume a mirrored x
        affine = np.diag([*header["pixdim"][1:4], 1])

    def load() -> Raster:
        return placed(np.asarray(image.dataobj), affine[:3, :3].T, affine[:3, 3])

    yield Entry((), image.shape[::-1], image.get_data_dtype(), load)


def metaimage_entries(path: str, start: bytes) -> Iterator[Entry]:
    """The one array of a .mha, or of a .mhd with its data file. `start` holds the header."""
    text = META_HEADER.findall(start)[0]
    header = dict(re.findall(r"(\w+)\s*=[ \t]*(.*\S)", text.decode(errors="replace")))
    flags = {key for key, value in header.items() if value.lower() in ("true", "t", "1")}

    def numbers(default: Any, *keys: str) -> np.ndarray:
        return np.array(next((header[k].split() for k in keys if k in header), default), float)

    sizes, channels = numbers((), "DimSize"), numbers([1], "ElementNumberOfChannels")
    shape, count = tuple(map(int, (*sizes[::-1], *channels))), len(sizes)
    order = ">" if flags & {"BinaryDataByteOrderMSB", "ElementByteOrderMSB"} else "<"
    dtype = np.dtype(
        order + META_TYPES[header["ElementType"].removeprefix("MET_").removesuffix("_ARRAY")]
    )
    steps = numbers(np.eye(count), "TransformMatrix", "Orientation", "Rotation").reshape(count, -1)
    steps *= numbers(np.ones(count), "ElementSpacing", "ElementSize")[:, None]
    local = header["ElementDataFile"].upper() == "LOCAL"
    source = Path(path) if local else _data_file(path, header["ElementDataFile"])

    def load() -> Raster:
        size = int(np.prod(shape)) * dtype.itemsize
        skipped = int(header.get("HeaderSize", 0)) or local * len(text)
        data = memoryview(source.read_bytes())[-size if skipped < 0 else skipped :]
        if "CompressedData" in flags:
            data = memoryview(zlib.decompressobj(zlib.MAX_WBITS | 32).decompress(data, size))
        written = "BinaryData" in header.keys() - flags
        values = np.array(bytes(data).split(), float) if written else np.frombuffer(data, dtype)
        origin = numbers((), "Offset", "Origin", "Position")
        return placed(values.reshape(shape).T, [[np.nan] * count, *steps], origin)

    yield Entry((), shape, dtype, load)


def _data_file(path: str, name: str) -> Path:
    """The file of voxels that a header names. It must lie beside the header."""
    folder = Path(path).absolute().parent
    if (file := folder / name).resolve().parent != folder.resolve() or not file.is_file():
        raise InputError(
            f"{path} has its voxels in {name!r:.60}, which is no file in the header's own "
            "folder. Put the data file beside the header, and name it there without a folder."
        )
    check_input_file(file, limits.MAX_IMAGE_BYTES)
    return file
