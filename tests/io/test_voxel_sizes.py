"""A file that states its voxel sides conducts as the same array does with that spacing."""

import numpy as np
import pytest
import tifffile
import xarray as xr

import genpanis_pyro as genpanis
from genpanis_pyro.cli.main import main
from genpanis_pyro.errors import InputError
from genpanis_pyro.io.images.media import read_micrographs
from genpanis_pyro.io.tables.readings import read_observations

pytestmark = pytest.mark.filterwarnings("error::genpanis_pyro.errors.InputWarning")

VOLUME = np.random.default_rng(0).integers(2, size=(5, 6, 7), dtype=np.uint8)
PAGES = 255 * VOLUME[:, ::-1]
COEFFICIENTS = 0.1, 1


@pytest.fixture
def path(tmp_path):
    return tmp_path / "scan"


def check(source, sides, values=VOLUME, **options):
    wanted = genpanis.effective(values, COEFFICIENTS, spacing=sides)
    assert genpanis.effective(source, COEFFICIENTS, **options) == pytest.approx(wanted, rel=1e-4)


def refused(source, sides=""):
    with pytest.raises(InputError, match=f"{sides}.*Give --spacing"):
        genpanis.effective(source, COEFFICIENTS)
    check(source, (1, 2, 3), spacing=(1, 2, 3))


def imagej(path, resolution, pages=PAGES, **metadata):
    metadata["axes"] = "ZYX"[-pages.ndim :]
    tifffile.imwrite(path, pages, imagej=True, resolution=resolution, metadata=metadata)
    return path


def ome(path, pages=PAGES, **sizes):
    metadata = {f"PhysicalSize{key}": size for key, size in sizes.items()}
    tifffile.imwrite(path, pages, ome=True, metadata=metadata | {"axes": "ZYX"[-pages.ndim :]})
    return path


def gslib(path, title, count, **columns):
    columns = columns or {"facies": VOLUME}
    rows = np.stack([np.ravel(values) for values in columns.values()], 1)
    np.savetxt(path, rows, "%g", header="\n".join([title, count, *columns]), comments="")
    return path


@pytest.mark.parametrize(
    ("resolution", "metadata", "spacing"),
    [
        ((2, 1), {"unit": "um", "spacing": 1.5}, (1, 2, 3)),
        ((4, 4), {"unit": "micron"}, (1, 1, 4)),
        ((1, 1), {"spacing": 3}, (1, 1, 3)),
        ((1, 1), {"unit": "furlong", "spacing": 3}, (1, 1, 3)),
        ((1e9, 1e9), {"unit": "m", "spacing": 3e-9}, (1, 1, 3)),
        (
            (2, 0.001),
            {"unit": r"\u00B5m", "yunit": "nm", "zunit": "mm", "spacing": 2e-3},
            (1, 2, 4),
        ),
        ((300, 300), {"unit": "inch", "spacing": 0.01}, (1, 1, 3)),
        ((300, 300), {"unit": "inch"}, None),
        ((118, 118), {"unit": "cm"}, None),
        ((72, 72), {}, None),
    ],
)
def test_imagej(path, resolution, metadata, spacing):
    check(imagej(path, resolution, **metadata), spacing)


def test_ome(path):
    check(ome(path, X=0.5, Y=1, Z=1500, ZUnit="nm"), (1, 2, 3))
    check(ome(path, X=0.5, Y=0.5), None)
    check(ome(path), None)


@pytest.mark.parametrize("dpi", [0, 72, 300])
def test_a_plain_dpi_is_no_voxel_size(path, dpi):
    tifffile.imwrite(path, PAGES, resolution=(dpi, dpi), resolutionunit="inch")
    check(path, None)


def test_unclear_tiffs(path):
    refused(imagej(path, (2, 2), unit="um", spacing=0), "0.5 x 0.5 x 0 ")
    refused(imagej(path, (2, 2), unit="um", spacing=-2), "0.5 x 0.5 x -2")
    refused(imagej(path, (2, 2), unit="um", spacing="0,5"), r"0.5 x 0.5 x \?")
    refused(imagej(path, (0, 0), unit="um", spacing=2), "0 x 0 x 2")
    refused(imagej(path, (2, 2), unit="um", zunit="pixel", spacing=2))
    refused(imagej(path, (300, 150), unit="inch"))
    refused(ome(path, X=1, Y=1, Z=2, ZUnit="reference frame"))
    refused(ome(path, X=1, Y=2))
    refused(ome(path, Z=2))


def test_damaged_xml_is_refused(path):
    path.write_bytes(ome(path, X=1, Y=1, Z=2).read_bytes().replace(b"</Pixels>", b"</Pixelz>"))
    with pytest.raises(InputError, match="Save"):
        genpanis.effective(path, COEFFICIENTS)


def test_a_flat_image_needs_no_z(path):
    check(f"{imagej(path, (3, 1), unit='um', spacing=0)}:1", (1, 3), VOLUME[0])
    check(gslib(path, "TI", "1 7 6 1 0 0 0 1 3 0", facies=VOLUME[0]), (1, 3), VOLUME[0])


def test_the_sides_turn_with_the_picture(path):
    tifffile.imwrite(path, PAGES[0].T, resolution=(100, 300), extratags=[(274, "H", 1, 5)])
    check(path, (1, 3), VOLUME[0])


def test_a_folder_of_slices(tmp_path):
    for k, page in enumerate(PAGES):
        ome(tmp_path / f"{k}.tif", page, X=1, Y=2, Z=3)
    check(tmp_path, (1, 2, 3))
    for k, page in enumerate(PAGES):  # ImageJ gives no single image a spacing
        imagej(tmp_path / f"{k}.tif", (4, 4), page, unit="um")
    check(tmp_path, None)


@pytest.mark.parametrize(
    ("title", "count", "spacing"),
    [
        (
            "SISIM",
            " 1    7    6    5 0.50000000 9.0 -4.0 1.00000 2.00000 0.300000E+01   1",
            (1, 2, 3),
        ),
        ("Isatis", "1, 7, 6, 5, 0, 0, 0, 1, 2, 3.0D0", (1, 2, 3)),
        ("7 6 5 1 1 1", "1 7 6 5 0 0 0 1 2 3 - the grid", (1, 2, 3)),
        ("7 6 5 1.0 2.0 3.0 9 0 -4", "1", (1, 2, 3)),
        ("7,6,5,1,2,3", "1", (1, 2, 3)),
        ("A note\n7 6 5 1 2 3", "1", (1, 2, 3)),
        ("Cells of 10x10x1 m", "1 7 6 5", None),
        ("Only an origin, perhaps", "1 7 6 5 1 2 3", None),
    ],
)
def test_gslib(path, title, count, spacing):
    check(gslib(path, title, count), spacing)


def test_unclear_gslib_headers(path):
    refused(gslib(path, "7 6 5 0 0 0 1 2 3", "1"), "0 x 0 x 0")
    refused(gslib(path, "7 6 5 1,5 1,5 2,5", "1"))
    refused(gslib(path, "TI", "1 7 6 5 0 0 0 1 1 -2"))
    refused(f"{gslib(path, '5 6 7 1 2 3', '1')}:7x6x5")


def test_gslib_coordinates_win_unless_they_count_cells(path):
    z, y, x = np.indices(VOLUME.shape)
    check(gslib(path, "7 6 5 1 1 1", "4", x=x, y=2 * y, z=3 * z, facies=VOLUME), (1, 2, 3))
    check(gslib(path, "7 6 5 1 2 3", "4", ix=x, iy=y, iz=z, facies=VOLUME), (1, 2, 3))


def test_a_gslib_header_does_not_place_a_field(path):
    u = np.random.default_rng(0).random((6, 6))
    plain = read_observations(gslib(path, "u", "1 6 6 1", u=u))
    sized = read_observations(gslib(path, "u", "1 6 6 1 5 5 0 10 10 1", u=u))
    np.testing.assert_equal(vars(sized), vars(plain))


def test_a_field_of_oblong_cells_is_no_square(path):
    u = np.random.default_rng(0).random((33, 33))
    tifffile.imwrite(path, u, extratags=[(33550, "d", 3, (1.0, 4.0, 0.0))])
    with pytest.raises(InputError, match="square"):
        genpanis.condition("darcy", path, noise=1)


def test_a_netcdf_field_in_two_units(path):
    line = np.linspace(0, 1, 5)
    places = {"y": ("y", 100 * line, {"units": "cm"}), "x": ("x", line, {"units": "m"})}
    xr.DataArray(np.eye(5), places, name="u").to_netcdf(path, engine="scipy")
    np.testing.assert_allclose(read_observations(path).y, line.repeat(5))


def test_the_command_tells_of_unequal_sides_from_the_file(path, capsys):
    def printed(*options):
        main(["effective", str(path), "--coefficients", "0.1", "1", "-o", f"{path}.json", *options])
        return capsys.readouterr().out

    imagej(path, (2, 2), unit="um", spacing=2)
    assert "Voxel sides from the file: x 0.5, y 0.5, z 2\n" in printed()
    assert "sides" not in printed("--spacing", "1", "1", "4")
    imagej(path, (3, 3), unit="um", spacing=0.33333)
    assert "sides" not in printed()


def test_training_images_get_equal_sides(path):
    def read(dimensions, **sides):
        return read_micrographs([ome(path, **sides)], 2, dimensions=dimensions)

    np.testing.assert_array_equal(read(3, X=1, Y=2, Z=3)[0], VOLUME.repeat(3, 0).repeat(2, 1))
    np.testing.assert_array_equal(read(2, X=4, Y=2, Z=1), VOLUME.repeat(2, 2))
    np.testing.assert_array_equal(read(3, X=1, Y=1, Z=1.01)[0], VOLUME)
