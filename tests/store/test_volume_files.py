"""Volumes as other programs get them: .vti, TIFF and STL."""

import base64
import zlib
from xml.etree import ElementTree

import numpy as np
import pytest
import trimesh
from PIL import Image

import genpanis_pyro as genpanis
from genpanis_pyro.io.images.labels import Labelling
from genpanis_pyro.io.images.volumes import read_sample
from genpanis_pyro.media.surfaces import GAP, voxel_faces
from genpanis_pyro.store import volumes
from genpanis_pyro.store.pictures import write_microstructure_png
from genpanis_pyro.store.volumes import write_stl, write_tiff, write_vtk

RNG = np.random.default_rng(0)
SOLID = RNG.random((5, 6, 7)) < 0.4
EXTENT, SPACING = (1, 15, -3, 0, 10, 25), np.array([2, 0.5, 3])


def decoded(element):
    count = int.from_bytes(base64.b64decode(element.text[:12])[:8], "little")
    end = 4 * -(-8 * (3 + count) // 3)
    sizes = np.frombuffer(base64.b64decode(element.text[:end]), "<u8").astype(int)
    data, stops = base64.b64decode(element.text[end:]), np.cumsum([0, *sizes[3:]])
    blocks = [zlib.decompress(data[a:b]) for a, b in zip(stops, stops[1:], strict=False)]
    assert list(map(len, blocks)) == [sizes[1]] * (count - 1) + [sizes[2] or sizes[1]]
    return np.frombuffer(b"".join(blocks), element.get("type").lower())


def test_vtk_holds_the_box_and_the_arrays(tmp_path, monkeypatch):
    monkeypatch.setattr(volumes, "BLOCK_BYTES", 64)
    cells = {"phase": SOLID, 'p <"é"> & q': RNG.random((7, 6, 5)).astype(">f4").T}
    nodes = {"u": RNG.random((6, 7, 8))}
    write_vtk(path := tmp_path / "volume.vti", EXTENT, cells, nodes)
    image = ElementTree.parse(path).find("ImageData")
    assert image.attrib == {
        "WholeExtent": "0 7 0 6 0 5",
        "Origin": "1.0 -3.0 10.0",
        "Spacing": "2.0 0.5 3.0",
    }
    for tag, arrays in (("CellData", cells), ("PointData", nodes)):
        found = {each.get("Name"): decoded(each) for each in image.find(f"Piece/{tag}")}
        np.testing.assert_equal(found, {name: each.ravel() for name, each in arrays.items()})


def test_vtk_needs_one_grid(tmp_path):
    with pytest.raises(ValueError, match="one grid"):
        write_vtk(tmp_path / "volume.vti", EXTENT, {"phase": SOLID}, {"u": SOLID})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("phases", [2, 3, 8])
@pytest.mark.parametrize(
    "shape", [(5, 6, 7), (3, 6, 7), (4, 6, 7), (5, 6, 3), (4, 4, 4), (5, 6, 1), (5, 1, 6)]
)
def test_a_tiff_reads_back(tmp_path, shape, phases):
    for phase in (RNG.integers(phases, size=shape), np.ones(shape, int)):
        write_tiff(path := tmp_path / "volume.tif", phase, phases, SPACING)
        found = Labelling(phases)([read_sample(path, "", phase.size)])[0]
        np.testing.assert_array_equal(found, phase)


def test_a_tiff_has_the_highest_y_at_its_top(tmp_path):
    write_tiff(path := tmp_path / "volume.tif", SOLID, 2, SPACING)
    with Image.open(path) as stack:
        stack.seek(3)
        np.testing.assert_array_equal(stack, 255 * SOLID[3, ::-1])


@pytest.mark.parametrize("unit", [1, 1e-9, 1e4])
def test_a_designs_picture_or_stack_carries_its_sides(tmp_path, unit):
    write_tiff(tmp_path / "volume.tiff", SOLID, 2, (unit * SPACING).tolist())
    write_microstructure_png(tmp_path / "flat.png", SOLID[0], 2, unit * SPACING[:2])
    for name, medium in ("volume.tiff", SOLID), ("flat.png", SOLID[0]):
        wanted = genpanis.effective(medium, (0.1, 1), spacing=SPACING[: medium.ndim])
        assert genpanis.effective(tmp_path / name, (0.1, 1)) == pytest.approx(wanted, rel=1e-6)


@pytest.mark.parametrize("share", [0.1, 0.3, 0.5, 0.7, 0.9])
def test_an_stl_is_watertight_where_voxels_touch_along_edges(tmp_path, share):
    solid = np.random.default_rng(1).random((9, 10, 11)) < share
    write_stl(path := tmp_path / "solid.stl", solid, SPACING)
    mesh = trimesh.load(path)
    assert mesh.is_volume and mesh.area_faces.min() > 0
    # A lone voxel would lose the most, if all of its corners were moved.
    assert mesh.volume == pytest.approx(solid.sum() * SPACING.prod(), rel=3 * GAP)
    np.testing.assert_allclose(mesh.bounds / SPACING, [(0, 0, 0), (11, 10, 9)], atol=GAP)


def test_an_stl_of_a_plain_body_is_exact(tmp_path):
    solid = np.zeros((2, 3, 4), bool)
    solid[0, 0, :] = solid[0, :, 0] = True
    write_stl(path := tmp_path / "solid.stl", solid, SPACING)
    mesh = trimesh.load(path)
    assert mesh.is_volume and mesh.volume == pytest.approx(6 * SPACING.prod())
    np.testing.assert_allclose(mesh.center_mass / SPACING, np.argwhere(solid.T).mean(0) + 0.5)
    assert len(mesh.faces) == 2 * 26 and not path.read_bytes().startswith(b"solid")


def test_an_stl_of_nothing(tmp_path):
    write_stl(path := tmp_path / "solid.stl", np.zeros((2, 3, 4), bool), SPACING)
    assert path.read_bytes()[80:] == bytes(4)


def test_an_open_surface_lacks_the_faces_on_the_box():
    quads, normals = voxel_faces(SOLID, closed=True)
    centres = quads.mean(1)
    inner = ((centres > 0) & (centres < SOLID.shape[::-1])).all(1)
    np.testing.assert_equal(voxel_faces(SOLID, closed=False), (quads[inner], normals[inner]))
    assert SOLID.T[*(centres - normals / 2).astype(int).T].all()
    assert not SOLID.T[*(centres + normals / 2)[inner].astype(int).T].any()
