"""Every form of a volume gives the same [iz, iy, ix]."""

from itertools import permutations

import h5py
import numpy as np
import pytest
import tifffile
import torch
import xarray as xr
from containers import WRITERS
from known_volume import CUBE, THIN, VOLUME, check, refused
from PIL import Image

from genpanis_pyro.io.images.volumes import read_sample

pytestmark = pytest.mark.filterwarnings("error::genpanis_pyro.errors.InputWarning")

PAGES = 255 * VOLUME[:, ::-1]
GREY = {"photometric": "minisblack"}


def labelled(volume):
    places = {axis: 0.5 * np.arange(n) for axis, n in zip("zyx", volume.shape, strict=True)}
    return xr.DataArray(volume, places, name="phase")


def slices(folder, names, pages=PAGES):
    for name, page in zip(names, pages, strict=False):
        if name.endswith(".npy"):
            np.save(folder / name, page[::-1])
        else:
            Image.fromarray(page).save(folder / name)
    return folder


@pytest.fixture
def path(tmp_path):
    return tmp_path / "sample"


@pytest.mark.parametrize(
    "options",
    [
        GREY | {"metadata": None},
        GREY | {"bigtiff": True, "compression": "lzw"},
        {"imagej": True},
        {"imagej": True, "truncate": True, "metadata": {"axes": "ZYX"}},
        {"ome": True, "compression": "zlib", "metadata": {"axes": "ZYX"}},
    ],
)
def test_tiff_stacks(path, options):
    tifffile.imwrite(path, PAGES, **options)
    check(path)
    check(f"{path}:3", VOLUME[2])
    refused(path, "passes the limit", most=VOLUME.size - 1)


def test_an_open_stack(path):
    tifffile.imwrite(path, PAGES, **GREY)
    with Image.open(path) as stack:
        check(stack)
        stack.seek(2)
        check(stack, VOLUME[2])


def test_a_stack_keeps_its_stored_values(path):
    tifffile.imwrite(path, PAGES, photometric="miniswhite")
    refused(path, "white-is-zero.*--labels 0 255")
    check(path, 1 - VOLUME, labels=(255, 0))
    check(path, labels="stored")


def test_a_few_like_slices_that_were_saved_as_colours(path):
    layers = np.stack([VOLUME[0]] * 3)
    tifffile.imwrite(path, layers[:, ::-1], photometric="rgb", planarconfig="separate")
    check(path, layers)
    tifffile.imwrite(path, 255 * layers[:, ::-1], photometric="rgb", planarconfig="separate")
    refused(path, "3 slices")


def test_channels_are_picked_and_times_refused(path):
    both = np.stack([PAGES, 255 - PAGES], 1)
    tifffile.imwrite(path, both, imagej=True, metadata={"axes": "ZCYX"})
    check(f"{path}:2", 1 - VOLUME)
    refused(path, "2 channel")
    tifffile.imwrite(path, PAGES.reshape(2, 6, 6, 7), imagej=True, metadata={"axes": "TZYX"})
    refused(path, "2 stacks")


@pytest.mark.parametrize(
    "name",
    [
        "slice{0}.png",
        "{0:03}.TIF",
        "ct_2024_{0}_of_12.bmp",
        "s{0}.npy",
        "s{0}_{1}mm.png",
        "{0}.jp2",
    ],
)
def test_a_folder_runs_in_numeric_order(tmp_path, name):
    slices(tmp_path, [name.format(k + 1, 30 - 0.25 * k) for k in range(12)])
    for other in ("Thumbs.db", "scan.log", "notes.txt", ".DS_Store", "._slice1.png"):
        (tmp_path / other).write_text("no image")
    (tmp_path / "old.png").mkdir()
    check(tmp_path)
    check(f"{tmp_path}/")


@pytest.mark.parametrize(
    ("names", "match"),
    [
        ([], "no slices"),
        (["s1.png", "s2.png", "s4.png"], "gap.*s2.png and s4.png"),
        (["ct7_0.png", "ct7_2.png", "ct7_4.png"], "gap"),
        (["s1.png", "s01.png", "s2.png"], "unclear"),
        (["s1.png", "s1.tif"], "unclear"),
        (["s1.png", "s2.png", "preview.png"], "preview.png.*unclear"),
        (["top.png", "bottom.png"], "unclear"),
        (["t0_z0.png", "t0_z1.png", "t1_z0.png", "t1_z1.png"], "unclear"),
        (["z-1.png", "z0.png", "z1.png"], "unclear"),
    ],
)
def test_a_folder_whose_order_is_in_doubt(tmp_path, names, match):
    refused(slices(tmp_path, names), match)


def test_a_folder_is_measured_by_its_first_slice(tmp_path):
    slices(tmp_path, ["1.png", "2.png"], [PAGES[0], PAGES[1, :5]])
    refused(tmp_path, "2.png has 7 x 5 pixels.*1.png has 7 x 6")
    (tmp_path / "2.png").write_text("never opened")
    refused(tmp_path, "passes the limit", most=83)


def test_lists_of_slices(tmp_path):
    names = [f"{11 - k}.png" for k in range(12)]
    slices(tmp_path, names)
    check([tmp_path / name for name in names])
    check([Image.fromarray(page) for page in PAGES])
    check(list(torch.tensor(VOLUME)))
    check(tuple(THIN), THIN)
    check(VOLUME.tolist())
    refused([VOLUME[0], VOLUME[1].T], r"sample\[1\] has 6 x 7")
    refused([VOLUME, VOLUME], "is a stack")


@pytest.mark.parametrize(
    "volume", [VOLUME, CUBE, VOLUME[:3], VOLUME[0]], ids=lambda v: str(v.shape)
)
@pytest.mark.parametrize("kind", WRITERS)
def test_files_of_arrays(path, kind, volume):
    paged = kind.startswith("matlab") and volume.ndim == 3
    WRITERS[kind](path, {"rock": np.moveaxis(volume, 0, -1) if paged else volume})
    check(path, volume)
    refused(path, "passes the limit", most=volume.size - 1)


def test_arrays_and_their_spare_axes():
    for source in (VOLUME, VOLUME > 0, VOLUME[None], VOLUME[:, None], VOLUME[..., None]):
        check(source)
    check(torch.tensor(VOLUME).float())
    for source in (VOLUME[0], VOLUME[:1], VOLUME[0, ..., None], VOLUME[None, :1]):
        check(source, VOLUME[0])
    check(VOLUME[:, :1], VOLUME[:, :1])
    refused(np.stack([VOLUME] * 2), "has shape")
    refused(VOLUME[0, 0], "has shape")
    refused(np.ma.masked_equal(VOLUME, 0), "masked")


def test_a_last_axis_of_three_may_be_colours():
    for source in (THIN, THIN[None], xr.DataArray(THIN, dims=("y", "x", "band"))):
        refused(source, "may be colours")
    check(labelled(THIN), THIN)
    check(xr.DataArray(THIN, dims=("slice", "y", "x")), THIN)


def test_an_array_past_the_limit_is_not_loaded(path):
    with h5py.File(path, "w") as file:
        refused(file.create_dataset("rock", (10**4,) * 3, "u1", chunks=True), "passes the limit")
    refused(path, "limit of 150,000,000")


@pytest.mark.parametrize("order", list(permutations("xyz")), ids="".join)
@pytest.mark.parametrize("volume", [VOLUME, CUBE], ids=["box", "cube"])
def test_names_decide_over_storage(path, order, volume):
    back = slice(None, None, -1)
    stored = labelled(volume).isel(z=back, y=back).transpose(*order)
    check(stored, volume)
    check(stored.expand_dims("time", 1), volume)
    check(stored.rename(z="elevation"), volume)
    check(labelled(volume).transpose(*order).drop_vars(order), volume)
    for engine in ("scipy", "h5netcdf"):
        stored.astype("i2").to_netcdf(path, engine=engine)
        check(path, volume)
    with h5py.File(path, "w") as file:
        file["phase"] = stored.values
        for axis, dimension in zip(order, file["phase"].dims, strict=True):
            file[axis] = stored[axis].values
            file[axis].make_scale()
            dimension.attach_scale(file[axis])
    check(path, volume)
    meshes = {axis: stored[axis].broadcast_like(stored).values for axis in order}
    check(meshes | {"phase": stored.values}, volume)


def test_z_alone_may_be_named():
    stored = xr.DataArray(np.moveaxis(VOLUME[::-1], 0, -1), dims=("row", "column", "level"))
    check(stored.assign_coords(level=("level", -np.arange(12), {"axis": "Z"})))
    refused(labelled(VOLUME).assign_coords(z=np.arange(12) ** 2), "unevenly spaced z")


@pytest.mark.parametrize("corners", [0, 1])
def test_coordinates_beside_a_volume(path, corners):
    x, y, z = (np.arange(n + corners) for n in (7, 6, 12))
    check({"rock": VOLUME[::-1], "x": x, "y": y, "z": -z})
    check({"rock": VOLUME.T, "x": x, "y": y, "z": z})
    check({"rock": CUBE, "x": y, "y": y, "z": y}, CUBE)
    WRITERS["matlab 5"](path, {"rock": VOLUME.T, "x": x, "y": y, "z": z})  # as from ndgrid
    check(path)
    refused({"rock": VOLUME[..., :6].T, "x": y, "y": y, "z": z}, "which axis is which")


@pytest.mark.parametrize(
    ("dtype", "stated"),
    [("u1", ""), ("<u2", ",uint16"), (">u2", ",>u2"), (">i4", ", >int32"), ("<f4", ",Float32")],
)
def test_raw_bytes(path, dtype, stated):
    (200 * VOLUME + 3).astype(dtype).tofile(path)
    source = f"{path}:7x6x12{stated}"
    np.testing.assert_array_equal(read_sample(source, "", 504).values, 200 * VOLUME + 3)
    check(source)
    check(f"{path}:7x72{stated}", VOLUME.reshape(72, 7))
    check(f"{path}:3x14x12{stated}", VOLUME.reshape(12, 14, 3))
    refused(source, "passes the limit", most=503)


@pytest.mark.parametrize("start", [b"\xff\xd8\xff", b"\x80\2", bytes(16) + b"\2\0\0\0"])
def test_voxels_that_look_like_a_signature(tmp_path, start):
    (path := tmp_path / "scan.raw").write_bytes(data := start.ljust(60, b"\0"))
    assert read_sample(f"{path}:5x4x3", "", 60).values.tobytes() == data


@pytest.mark.parametrize("suffix", ["raw", "BIN", "vol"])
def test_raw_bytes_that_do_not_fit(tmp_path, suffix):
    VOLUME.astype("u2").tofile(path := tmp_path / f"scan.{suffix}")
    refused(path, f"scan.{suffix}:NXxNYxNZ")
    refused(f"{path}:7,6,12", "NXxNYxNZ")
    refused(f"{path}:7x6x12", "1,008 bytes.*take 504.*7x6x12,uint16")
    refused(f"{path}:7x6x11,u2", "1,008 bytes.*take 924. Check")
    refused(f"{path}:7x6x12,object", "cannot have the type")
