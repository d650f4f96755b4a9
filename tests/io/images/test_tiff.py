"""TIFF in every sample type, photometric, compression and kind of stack."""

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from PIL import Image
from properties import repeatable

from genpanis_pyro import limits
from genpanis_pyro.errors import InputError
from genpanis_pyro.io.images.labels import Labelling
from genpanis_pyro.io.images.media import ImageReader, read_micrographs
from genpanis_pyro.io.tables.readings import read_observations

RNG = np.random.default_rng(0)
STACK = RNG.integers(2, size=(6, 16, 16), dtype=np.uint8)
PHASE, PAGES, PICTURE = STACK[0], STACK[:, ::-1], STACK[0, ::-1]
TYPES = ["?", "u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8"]
GREY = {"photometric": "minisblack"}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tiff") / "image.tif"


def medium(source, **options):
    return ImageReader(**options).medium(source, Labelling(2), 16)


@repeatable(120)
@given(
    phase=arrays(np.uint8, (16, 16), elements=st.integers(0, 1)),
    dtype=st.sampled_from(TYPES),
    white_is_zero=st.booleans(),
    compression=st.sampled_from([None, "lzw", "zlib", "packbits", "zstd"]),
    layout=st.sampled_from([{}, {"bigtiff": True}, {"byteorder": ">"}, {"tile": (16, 16)}]),
)
def test_any_grey_picture_reads_back(path, phase, dtype, white_is_zero, compression, layout):
    phase[0, :2] = 0, 1
    photometric = "miniswhite" if white_is_zero else "minisblack"
    stored = (phase ^ white_is_zero)[::-1].astype(dtype)
    options = {"compression": None if dtype == "?" else compression} | layout
    tifffile.imwrite(path, stored, photometric=photometric, **options)
    np.testing.assert_array_equal(medium(path, labels=(1, 0) if white_is_zero else None), phase)
    np.testing.assert_array_equal(medium(path, labels="stored"), phase ^ white_is_zero)


@pytest.mark.parametrize(
    "colours, options",
    [
        (np.uint16([[0, 0, 900], [900, 900, 0]]), {"photometric": "rgb"}),
        (np.float32([[0, 0, 1, 1], [1, 1, 0, 1]]), {"photometric": "rgb", "extrasamples": [2]}),
        (np.uint8([[0, 255], [9, 255]]), GREY | {"extrasamples": [2]}),
        (np.uint8([[0, 0, 0, 255], [0, 0, 255, 0]]), {"photometric": "separated"}),
        (np.uint8([[10, 200, 128], [200, 10, 128]]), {"photometric": "cielab"}),
    ],
)
@pytest.mark.parametrize("planes", ["contig", "separate"])
def test_colours(path, colours, options, planes):
    samples = colours[PICTURE] if planes == "contig" else np.moveaxis(colours[PICTURE], -1, 0)
    tifffile.imwrite(path, samples, planarconfig=planes, **options)
    np.testing.assert_array_equal(medium(path), PHASE)


@pytest.mark.parametrize("compression", ["group3", "group4", "tiff_ccitt"])
def test_fax_compression(path, compression):
    Image.fromarray(PICTURE.astype(bool)).save(path, compression=compression)
    np.testing.assert_array_equal(medium(path), PHASE)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_the_orientation_tag_turns_as_it_does_a_png(path, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(PICTURE).save(path.with_suffix(".png"), exif=exif)
    tifffile.imwrite(path, PICTURE, extratags=[(274, "H", 1, orientation, True)])
    np.testing.assert_array_equal(medium(path), medium(path.with_suffix(".png")))


@pytest.mark.parametrize(
    "shape, options",
    [
        ((6,), GREY | {"metadata": None}),
        ((6,), GREY | {"bigtiff": True}),
        ((6,), GREY | {"truncate": True}),
        ((6,), GREY | {"volumetric": True, "tile": (2, 16, 16)}),
        ((6,), GREY | {"planarconfig": "separate"}),
        ((6,), {"imagej": True}),
        ((6,), {"imagej": True, "truncate": True, "metadata": {"axes": "ZYX"}}),
        ((2, 3), {"imagej": True, "metadata": {"axes": "TZYX"}}),
        ((6,), {"ome": True, "compression": "zlib", "metadata": {"axes": "ZYX"}}),
    ],
)
def test_stacks(path, shape, options):
    tifffile.imwrite(path, PAGES.reshape(*shape, 16, 16), **options)
    np.testing.assert_array_equal(read_micrographs([path], 2), STACK)
    np.testing.assert_array_equal(medium(f"{path}:4"), STACK[3])
    with pytest.raises(InputError, match="stack of 6"):
        medium(path)


@pytest.mark.parametrize("axes", ["ZCYX", "CZYX"])
def test_a_stack_of_several_channels_needs_one_to_be_picked(path, axes):
    both = np.stack([PAGES, 1 - PAGES], axes.index("C"))
    tifffile.imwrite(path, both, ome=True, metadata={"axes": axes})
    np.testing.assert_array_equal(read_micrographs([f"{path}:2"], 2), 1 - STACK)
    with pytest.raises(InputError, match="2 channel"):
        read_micrographs([path], 2)


def test_a_thumbnail_is_no_page(path):
    with tifffile.TiffWriter(path) as file:
        file.write(PICTURE, metadata=None)
        file.write(PICTURE[::4, ::4], subfiletype=1, metadata=None)
    np.testing.assert_array_equal(medium(path), PHASE)


@pytest.mark.parametrize("options", [GREY | {"metadata": None}, {"imagej": True, "truncate": True}])
def test_a_stack_that_is_cut_short_is_refused(path, options):
    tifffile.imwrite(path, PAGES, **options)
    path.write_bytes(path.read_bytes()[:-400])
    with pytest.raises(InputError, match="cut short"):
        read_micrographs([path], 2)


def test_an_ome_file_does_not_open_its_companion(path):
    tifffile.imwrite(path.with_name("other.tif"), PAGES[1], ome=True)
    description = """<?xml version="1.0"?><OME UUID="urn:uuid:1"><Image><Pixels Type="uint8"
        DimensionOrder="XYZCT" SizeX="16" SizeY="16" SizeZ="2" SizeC="1" SizeT="1">
        <TiffData IFD="0" PlaneCount="1"/><TiffData FirstZ="1" IFD="0" PlaneCount="1">
        <UUID FileName="other.tif">urn:uuid:2</UUID></TiffData></Pixels></Image></OME>"""
    tifffile.imwrite(path, PICTURE, description=description, metadata=None)
    assert tifffile.imread(path).shape == (2, 16, 16)
    np.testing.assert_array_equal(read_micrographs([path], 2), [PHASE])


def test_the_limits_hold_for_a_stack_in_one_directory(path, monkeypatch):
    tifffile.imwrite(path, PAGES, imagej=True, truncate=True)
    monkeypatch.setattr(tifffile.TiffPageSeries, "asarray", None)
    for name, limit in {"MAX_IMAGE_PIXELS": 1000, "MAX_IMAGE_PAGES": 5}.items():
        with monkeypatch.context() as patch, pytest.raises(InputError, match="passes the limit"):
            patch.setattr(limits, name, limit)
            read_micrographs([path], 2)


@pytest.mark.parametrize("code, text", [(-9999, "-9999"), (np.finfo("f4").min, "-3.40282e+38")])
def test_a_field_leaves_out_its_no_data_and_is_never_inverted(path, code, text):
    field = RNG.random((5, 6), "f4")
    tags = [(42113, "s", 0, text, True)]
    holed = np.where(field > 0.8, np.float32(code), field)
    tifffile.imwrite(path, holed[::-1], photometric="miniswhite", extratags=tags)
    np.testing.assert_array_equal(read_observations(path).u, field[field <= 0.8])
    with pytest.raises(InputError, match="no-data pixels"):
        medium(path)


def test_a_packed_field_is_unpacked(path):
    packed = RNG.integers(1000, size=(5, 6), dtype="i2")
    items = '<Item sample="0" role="scale">0.5</Item><Item sample="0" role="offset">7</Item>'
    for options in (
        {"extratags": [(42112, "s", 0, f"<GDALMetadata>{items}</GDALMetadata>", True)]},
        {"imagej": True, "metadata": {"cf": 0, "c0": 7, "c1": 0.5}},
    ):
        tifffile.imwrite(path, packed[::-1], **options)
        np.testing.assert_array_equal(read_observations(path).u, 7 + packed.ravel() / 2)


def test_a_boolean_mask_as_tifffile_saves_it_needs_labels(path):
    tifffile.imwrite(path, PICTURE.astype(bool))
    with Image.open(path) as opened:
        for source in (path, opened):
            with pytest.raises(InputError, match="white-is-zero.*--labels 0 1"):
                medium(source)
            np.testing.assert_array_equal(medium(source, labels="stored"), PHASE)


@pytest.mark.parametrize("count", [3, 4])
def test_a_few_pages_that_were_saved_as_colours_are_a_stack(path, count):
    tifffile.imwrite(path, 255 * PAGES[:count], photometric="rgb", planarconfig="separate")
    np.testing.assert_array_equal(read_micrographs([path], 2), STACK[:count])


@pytest.mark.parametrize("options", [GREY, {"imagej": True}])
def test_a_page_that_kept_its_stacks_description(path, options):
    tifffile.imwrite(path, PAGES, **options)
    with Image.open(path) as stack:
        stack.save(path.with_name("page.tif"), compression="tiff_lzw")
    np.testing.assert_array_equal(medium(path.with_name("page.tif")), PHASE)


def test_a_geotiff_lies_where_it_says_within_an_extent(path):
    tags = [(33550, "d", 3, (2.0, 1.0, 0.0), True), (33922, "d", 6, (0, 0, 0, 100, 55, 0), True)]
    tifffile.imwrite(path, np.arange(30.0).reshape(5, 6), extratags=tags)
    found = read_observations(path, extent=(100, 120, 50, 60))
    np.testing.assert_allclose([found.x[0], found.y[0], found.u[0]], [0.05, 0.05, 24])
