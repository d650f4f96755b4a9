"""What a file says of itself is used: its pixel sides, its axes and its data bar."""

import json

import h5py
import numpy as np
import pytest
import tifffile
import xarray as xr
from known_volume import RNG, VOLUME, check, medium, refused
from PIL import Image

from genpanis_pyro.errors import InputError
from genpanis_pyro.io.images.labels import Labelling
from genpanis_pyro.io.images.media import ImageReader, read_micrographs
from genpanis_pyro.io.images.volumes import read_sample
from genpanis_pyro.physics.grids import Grid

PHASE = RNG.integers(2, size=(20, 40), dtype=np.uint8)
PICTURE = 255 * PHASE[::-1]
WITH_BAR = np.pad(PICTURE, [(0, 6), (0, 0)])
FEI = "[Image]\r\nResolutionX=40\r\nResolutionY=20\r\n[PrivateFei]\r\nDatabarHeight=6\r\n"


def tiff(path, values=PICTURE, *tags):
    tifffile.imwrite(path / "a.tif", values, metadata=None, extratags=tags)
    return path / "a.tif"


def picture(path, **options):
    Image.fromarray(PICTURE).save(path, **options)
    return path


def hdf5(path, values, **attributes):
    with h5py.File(path / "a.h5", "w") as file:
        file.create_dataset("data", data=values).attrs.update(attributes)
    return path / "a.h5"


def sides_on_the_group(path):
    with h5py.File(hdf5(path, PHASE), "a") as file:
        file.attrs["element_size_um"] = [7, 2, 1]
    return path / "a.h5"


def axistags(keys, **resolutions):
    return json.dumps({"axes": [{"key": k, "resolution": resolutions.get(k, 0)} for k in keys]})


def placed(_):
    x, y = ("x", np.arange(40) * 500, {"units": "nm"}), ("y", np.arange(20), {"units": "um"})
    return xr.DataArray(PHASE, {"y": y, "x": x})


TALL_PIXELS = {
    "GeoTIFF": lambda path: tiff(path, PICTURE, (33550, "d", 3, (5.0, 10.0, 0.0))),
    "FEI": lambda path: tiff(
        path, PICTURE, (34682, "s", 0, "[Scan]\r\nPixelWidth=1e-008\r\nPixelHeight=2e-008\r\n")
    ),
    "TIFF": lambda path: picture(path / "a.tif", dpi=(200, 100)),
    "PNG": lambda path: picture(path / "a.png", dpi=(254, 127)),
    "BMP": lambda path: picture(path / "a.bmp", dpi=(254, 127)),
    "HDF5": lambda path: hdf5(path, PHASE, element_size_um=[7, 2, 1]),
    "HDF5 group": sides_on_the_group,
    "ilastik": lambda path: hdf5(path, PHASE.T, axistags=axistags("xy", x=3, y=6)),
    "xarray": placed,
}


@pytest.mark.parametrize("name", TALL_PIXELS)
def test_stated_sides_count_on_a_model_and_in_training(tmp_path, name):
    source, square = TALL_PIXELS[name](tmp_path), PHASE.repeat(2, 0)
    np.testing.assert_array_equal(medium(source, 2, 40), square)
    np.testing.assert_array_equal(read_micrographs([source], 2), [square])
    with pytest.raises(InputError, match="proportions"):
        ImageReader().medium(source, Labelling(2), Grid.of(PHASE.shape, (0, 2, 0, 1)))


def test_a_degree_of_longitude_is_shorter_away_from_the_equator(tmp_path):
    keys = (34735, "H", 8, (1, 1, 0, 1, 1024, 0, 1, 2))
    place = (33550, "d", 3, (0.01, 0.01, 0.0)), (33922, "d", 6, (0, 0, 0, 10, 60.1, 0))
    sides = read_sample(tiff(tmp_path, PICTURE, keys, *place), "", 800).spacing
    assert sides == pytest.approx((0.005, 0.01))
    places = {"lat": np.linspace(59.905, 60.095, 20), "lon": 0.01 * np.arange(40)}
    np.testing.assert_array_equal(medium(xr.DataArray(PHASE, places), 2, 40), PHASE.repeat(2, 0))


def test_unequal_sides_in_an_unknown_order_are_refused(tmp_path):
    medium(hdf5(tmp_path, PHASE[:, :20], spacing=[2, 2]), 2, 20)
    with pytest.raises(InputError, match="voxel sides"):
        medium(hdf5(tmp_path, PHASE[:, :20], spacing=[1, 2]), 2, 20)
    medium({"phase": PHASE[:, :20], "spacing": [2, 2]}, 2, 20)
    np.savez(tmp_path / "a.npz", phase=PHASE[:, :20], spacing=[1, 2])
    with pytest.raises(InputError, match="voxel sides"):
        medium(tmp_path / "a.npz", 2, 20)


@pytest.mark.parametrize("order", ["xyz", "zxy", "yzx"])
def test_a_stated_order_of_axes(tmp_path, order):
    turn = ["zyx".index(axis) for axis in order]
    stored = VOLUME.transpose(turn)[None, ..., None]
    check(hdf5(tmp_path, stored, axistags=axistags(f"t{order}c")))
    with h5py.File(tmp_path / "a.h5") as file:
        check(file["data"])
    check(hdf5(tmp_path, stored, DIMENSION_LABELS=["t", *order, "c"]))
    check(hdf5(tmp_path, stored, axes=f"T{order.upper()}C"))
    check(hdf5(tmp_path, VOLUME.transpose(turn), dims=list(order)))
    pages = VOLUME[:, ::-1].transpose(turn)
    tifffile.imwrite(tmp_path / "a.tif", pages, metadata={"axes": order.upper()})
    check(tmp_path / "a.tif")


def test_one_page_with_named_axes(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", PICTURE.T, metadata={"axes": "XY"})
    check(tmp_path / "a.tif", PHASE)


def test_channels_and_times_are_no_slices(tmp_path):
    refused(hdf5(tmp_path, np.stack([PHASE] * 2, -1), axistags=axistags("yxc")), "channels")
    refused(xr.DataArray(VOLUME, dims=("time", "y", "x")), "times")


@pytest.mark.parametrize(
    "tag",
    [
        (34682, "s", 0, FEI),
        (34680, "s", 0, FEI),
        (34683, "s", 0, "<FeiImage><databarHeight>6</databarHeight></FeiImage>"),
        (50431, "B", 0, b"\xff\xd9Device=MIRA3\r\nImageStripSize=6\r\n"),
        (40092, "B", 0, "DataSize=40x20\r\nDataDisplayCombine=1\r\n".encode("utf-16-le")),
    ],
)
def test_a_data_bar_is_cropped_off(tmp_path, tag):
    check(path := tiff(tmp_path, WITH_BAR, tag), PHASE)
    with Image.open(path) as opened:
        check(opened, PHASE)


def test_a_bar_that_was_not_saved_costs_no_rows(tmp_path):
    check(tiff(tmp_path, PICTURE, (34682, "s", 0, FEI)), PHASE)


@pytest.mark.parametrize(
    ("name", "note"), [("a.txt", "$CM_FULL_SIZE 40 20\n"), ("a-png.hdr", "ImageStripSize=6\n")]
)
def test_a_note_beside_the_picture_tells_of_its_bar(tmp_path, name, note):
    Image.fromarray(WITH_BAR).save(tmp_path / "a.png")
    (tmp_path / name).write_text(note)
    check(tmp_path / "a.png", PHASE)


def test_a_bar_of_unknown_height_is_refused(tmp_path):
    zeiss = 34118, "s", 0, "AP_WD\r\nWD = 5 mm\r\n"
    check(tiff(tmp_path, PICTURE, zeiss), PHASE)
    refused(tiff(tmp_path, WITH_BAR, zeiss), "data bar")
    hitachi = "DataSize=40x26\r\nDataDisplayCombine=1\r\n".encode("utf-16-le")
    refused(tiff(tmp_path, WITH_BAR, (40092, "B", 0, hitachi)), "data bar")
    refused(tiff(tmp_path, WITH_BAR[::2, ::2], (34682, "s", 0, FEI)), "data bar")
