import numpy as np
import pytest
from known_volume import CUBE, RNG, VOLUME, check, medium, refused

from genpanis_pyro.errors import InputError
from genpanis_pyro.io.tables.readings import read_observations

pytestmark = pytest.mark.filterwarnings("error::genpanis_pyro.errors.InputWarning")


def gslib(path, title, count, **columns):
    rows = np.stack([np.ravel(values) for values in columns.values()], 1)
    np.savetxt(path, rows, "%.10g", header="\n".join([title, count, *columns]), comments="")
    return path


@pytest.fixture
def path(tmp_path):
    return tmp_path / "sample"


@pytest.mark.parametrize(
    ("title", "count", "pick"),
    [
        ("Channels (7x6x12)", "1", ""),
        ("7 6 12", "1", ""),
        ("7 6 12 1.0 1.0 0.5 0 0 0", "1", ""),
        ("Run 3, nx=7, ny=6, nz=12", "1", ""),
        ("Run 3 on 7 6 12 cells", "1", ""),
        ("Cells of 10x10x1 m", "   1   7   6   12  0.5 0.5 0.5 1 1 1   1", ""),
        ("", "1", ":7x6x12"),
        ("\n7 6 12", "1\n ", ""),
        ("Exported today\nChannels (7x6x12),\n", "1,", ""),
        ("12 6 7", "1", ":facies,7x6x12"),
    ],
)
def test_a_gslib_grid(path, title, count, pick):
    check(f"{gslib(path, title, count, facies=VOLUME)}{pick}")
    refused(f"{path}{pick}", "passes the limit", most=503)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("row", ["{}\t{}", " {}.0D+00  {}.", "{},{}"])
def test_gslib_variables_as_other_programs_write_them(path, encoding, row):
    rows = [row.format(1 - value, value) for value in VOLUME.flat]
    text = "\n".join(["Grès 7 x 6 x 12", "2", "porosity", "rock type", *rows, "", ""])
    path.write_text(text, encoding, newline="\r\n")
    check(f"{path}:rock type")
    check(f"{path}:porosity,7x6x12", 1 - VOLUME)
    refused(path, "'porosity'.*'rock type'.*Pick")


def test_gslib_coordinates_place_the_cells(path):
    z, y, x = np.indices(VOLUME.shape)
    check(gslib(path, "7 6 12", "4", X=x.T, Y=y.T, Z=-z.T, facies=VOLUME[::-1].T))
    refused(f"{path}:12x6x7", "GSLIB")


def test_a_gslib_grid_is_an_image_too(path):
    gslib(path, "TI", "1 6 6 1", facies=CUBE[0])
    check(path, CUBE[0])
    np.testing.assert_array_equal(medium(path, 2, 6), CUBE[0])


def test_gslib_files_that_do_not_fit(path):
    refused(gslib(path, "Facies", "1", facies=VOLUME), "GSLIB.*sample:NXxNYxNZ")
    refused(f"{path}:7x6x13", "504 values.*has 546")
    refused(f"{path}:7x6x4", "3 realisations")
    refused(gslib(path, "7x6x12, each 12x6x7 m", "1", facies=VOLUME), "NXxNYxNZ")
    for code in (-999, -9999999):
        refused(gslib(path, "7 6 12", "1", facies=np.where(VOLUME, 1.0, code)), "no-data")
    path.write_text("2 2 1\n1\nfacies\n0\n1\nsand\n0\n")
    refused(path, "line 6: 'sand'")


@pytest.mark.parametrize("title", ["Wells", "Wells on 2x2 km", "Wells on 50x50 m"])
def test_scattered_gslib_readings_are_refused(path, title):
    x, y, u = RNG.random((3, 4))
    with pytest.raises(InputError, match="GSLIB.*Save readings as a table x,y,u"):
        read_observations(gslib(path, title, "3", x=x, y=y, u=u))


@pytest.mark.parametrize("gap", [",", " "])
def test_a_table_below_such_a_title_is_no_grid(path, gap):
    path.write_text("Plot 3x2\n1\n" + "x y u\n0.2 0.5 8\n0.4 0.5 9\n".replace(" ", gap))
    assert read_observations(path).u.tolist() == [8, 9]
