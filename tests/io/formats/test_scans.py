"""NRRD, NIfTI, MetaImage, VTK and text grids give the same [iz, iy, ix], with its voxel sides."""

import base64
import gzip
import struct
import zlib

import nibabel
import nrrd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from known_volume import RNG, VOLUME, check, refused
from properties import repeatable

from genpanis_pyro.errors import InputError
from genpanis_pyro.io.images.volumes import read_sample
from genpanis_pyro.store.volumes import write_vtk

SIDES = 0.5, 1.0, 2.0
FLAT = RNG.integers(2, size=(11, 13), dtype=np.uint8)


def write_nrrd(path, values=VOLUME.T, **header):
    nrrd.write(str(path), values, header or {"spacings": SIDES})


def write_nifti(path, values=VOLUME.T, affine=None):
    nibabel.save(
        nibabel.Nifti1Image(values, np.diag([*SIDES, 1]) if affine is None else affine), path
    )


def write_meta(path, data=None, source="LOCAL", **others):
    header = {"ObjectType": "Image", "NDims": 3, "DimSize": "7 6 12", "ElementType": "MET_UCHAR"}
    header |= {"ElementSpacing": "0.5 1 2", **others, "ElementDataFile": source}
    text = "".join(f"{key} = {value}\r\n" for key, value in header.items())
    path.write_bytes(text.encode() + (VOLUME.tobytes() if data is None else data))


def write_legacy(
    path, section="POINT", binary=True, array="SCALARS rock int 1\nLOOKUP_TABLE default"
):
    sides = "7 6 12" if section == "POINT" else "8 7 13"
    text = (
        f"# vtk DataFile Version 3.0\nA scan\n{'BINARY' if binary else 'ASCII'}\n"
        f"DATASET STRUCTURED_POINTS\nDIMENSIONS {sides}\nORIGIN 3 0 0\nSPACING 0.5 1 2\n"
        f"{section}_DATA 504\n{array}\n"
    )
    data = VOLUME.astype(">i4").tobytes() if binary else " ".join(map(str, VOLUME.flat)).encode()
    path.write_bytes(text.encode() + data)


def write_vti(path, form="raw"):
    data = struct.pack("<I", VOLUME.size) + VOLUME.tobytes()
    inline = {"ascii": " ".join(map(str, VOLUME.flat)), "binary": base64.b64encode(data).decode()}
    text = (
        '<VTKFile type="ImageData"><ImageData WholeExtent="0 7 0 6 0 12" Spacing="0.5 1 2">'
        '<Piece Extent="0 7 0 6 0 12"><CellData><DataArray type="UInt8" Name="rock" offset="0" '
        f'format="{form if form in inline else "appended"}">{inline.get(form, "")}</DataArray>'
        "</CellData></Piece></ImageData>"
    ).encode()
    if form not in inline:
        data = data if form == "raw" else base64.b64encode(data)
        text += f'<AppendedData encoding="{form}">\n_'.encode() + data + b"\n</AppendedData>"
    path.write_bytes(text + b"</VTKFile>")


WRITERS = {
    "a.nrrd": write_nrrd,
    "raw.nrrd": lambda path: write_nrrd(path, spacings=SIDES, encoding="raw"),
    "units.nrrd": lambda path: write_nrrd(path, spacings=(0.5, 1, 2000), units=["um", "um", "nm"]),
    "turned.nrrd": lambda path: write_nrrd(
        path, VOLUME[::-1], **{"space directions": [[0, 0, -2], [0, 1, 0], [0.5, 0, 0]]}
    ),
    "a.nhdr": write_nrrd,
    "a.nii": write_nifti,
    "a.nii.gz": write_nifti,
    "lps.nii": lambda path: write_nifti(path, affine=np.diag([-0.5, -1, 2, 1])),
    "one-time.nii": lambda path: write_nifti(path, VOLUME.T[..., None]),
    "a.mha": write_meta,
    "packed.mha": lambda path: write_meta(path, zlib.compress(VOLUME), CompressedData=True),
    "wide.mha": lambda path: write_meta(
        path,
        (300 * VOLUME.astype(int) + 1).astype(">u2").tobytes(),
        ElementType="MET_USHORT",
        ElementByteOrderMSB=True,
    ),
    "turned.mha": lambda path: write_meta(
        path, VOLUME[::-1].tobytes(), TransformMatrix="1 0 0 0 1 0 0 0 -1"
    ),
    "points.vtk": write_legacy,
    "cells.vtk": lambda path: write_legacy(path, "CELL"),
    "text.vtk": lambda path: write_legacy(path, "CELL", binary=False),
    "field.vtk": lambda path: write_legacy(path, array="FIELD FieldData 1\nrock 1 504 int"),
    "raw.vti": write_vti,
    "base64.vti": lambda path: write_vti(path, "base64"),
    "inline.vti": lambda path: write_vti(path, "binary"),
    "text.vti": lambda path: write_vti(path, "ascii"),
    "ours.vti": lambda path: write_vtk(path, (0, 3.5, 0, 6, 0, 24), {"phase": VOLUME}, {}),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_volume_keeps_its_axes_and_sides(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    check(path)
    assert read_sample(path, "", VOLUME.size).spacing == pytest.approx(SIDES)
    refused(path, "passes the limit", most=VOLUME.size - 1)


@pytest.mark.parametrize("name", sorted(WRITERS.keys() - {"a.nhdr"}))
def test_a_file_that_is_cut_short_is_refused(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    path.write_bytes(path.read_bytes()[:-60])
    refused(path, "cut short")


@pytest.mark.parametrize("name", ["a.nrrd", "a.nii", "a.mha", "cells.vtk", "ours.vti"])
@repeatable(40)
@given(data=st.data(), patch=st.binary(min_size=1, max_size=3))
def test_damage_is_read_or_refused_by_name(tmp_path_factory, name, data, patch):
    WRITERS[name](path := tmp_path_factory.getbasetemp() / name)
    whole, start = path.read_bytes(), data.draw(st.integers(0, 360))
    path.write_bytes(whole[:start] + patch + whole[start + len(patch) :])
    try:
        read_sample(path, "", 10**6)
    except InputError as error:
        assert name in str(error)


def test_a_header_opens_only_a_file_beside_it(tmp_path):
    (folder := tmp_path / "scan").mkdir()
    for place in (tmp_path, folder):
        VOLUME.tofile(place / "voxels.raw")
    write_meta(folder / "a.mhd", b"", "voxels.raw")
    check(folder / "a.mhd")
    for name in ("../voxels.raw", tmp_path / "voxels.raw", "LIST", "lost.raw"):
        write_meta(folder / "a.mhd", b"", name)
        refused(folder / "a.mhd", "header's own folder")
        (folder / "a.nhdr").write_text(
            f"NRRD0004\ntype: uint8\ndimension: 1\nsizes: 504\nencoding: raw\ndata file: {name}\n"
        )
        refused(folder / "a.nhdr", "header's own folder")


def test_colours_times_and_gaps_are_no_voxels(tmp_path):
    write_nrrd(tmp_path / "a.nrrd", VOLUME[:2], kinds=["list", "domain", "domain"])
    refused(tmp_path / "a.nrrd", "channels or times")
    write_nifti(tmp_path / "a.nii", np.stack([VOLUME] * 2, -1))
    refused(tmp_path / "a.nii", "has shape")
    write_nifti(tmp_path / "a.nii", np.where(VOLUME, 1.0, np.nan))
    refused(tmp_path / "a.nii", "NaN")


@pytest.mark.parametrize(
    "write",
    [
        lambda path: np.savetxt(path, FLAT),
        lambda path: np.savetxt(path, FLAT, "%d", ",", header="facies, from the top"),
        lambda path: np.savetxt(path, FLAT, "%d", "\t", "\t\r\n", "Sample 3", comments=""),
        lambda path: pd.DataFrame(FLAT).to_csv(path),
        lambda path: pd.DataFrame(FLAT).to_csv(path, index=False, encoding="utf-16"),
        lambda path: pd.DataFrame(FLAT).add_prefix("V").to_csv(path, quoting=1),
        lambda path: pd.DataFrame(FLAT / 2).to_csv(path, sep=";", decimal=",", header=False),
    ],
)
def test_a_text_matrix(tmp_path, write):
    write(tmp_path / "facies.csv")
    check(tmp_path / "facies.csv", FLAT)


@pytest.mark.parametrize(
    ("text", "match"),
    [
        ("0 1 0\n1 1\n", "NaN"),
        ("0,1\n1,1,0\n", "no matrix"),
        ("NA,1,0\n1,1,0\n", "NaN"),
        ("0 1 0\n1 sand 0\n", "row 2 has 'sand'"),
        ("#DIV/0!,1,0\n1,1,0\n0,0,1\n", "row 1 has '#DIV"),
        ("0,,1\n1,,0\n", "NaN"),
        ("a,b,c\n0,1,\n1,0,\n", "NaN"),
        ("x,y,phase\n0,0,1\n1,0,0\n", "no matrix"),
    ],
)
def test_text_that_is_no_matrix(tmp_path, text, match):
    (tmp_path / "facies.csv").write_text(text)
    refused(tmp_path / "facies.csv", match)


def test_an_esri_grid_has_north_at_its_top(tmp_path):
    header = "NCOLS 13\nNROWS 11\nxllcorner 5\nyllcorner 9\ndx 2\ndy 6\nNODATA_value -1"
    np.savetxt(path := tmp_path / "map.asc", FLAT[::-1], "%d", header=header, comments="")
    check(path, FLAT)
    assert read_sample(path, "", FLAT.size).spacing == (2, 6)
    np.savetxt(path, -1.0 * FLAT, "%d", header=header, comments="")
    refused(path, "no-data")


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (bytes(128) + b"DICM", "DICOM"),
        (b"# AmiraMesh BINARY-LITTLE-ENDIAN 2.1\n", "Amira"),
        (b'<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid">', "VTK mesh"),
        (gzip.compress(b"0 1\n1 0\n", mtime=0), "compressed"),
        (b"\0\0\0\4 and so on", "binary format"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, content, name):
    (tmp_path / "scan").write_bytes(content)
    refused(tmp_path / "scan", f"{name}.*not read.*Save the image as")
