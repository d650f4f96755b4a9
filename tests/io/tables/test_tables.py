import numpy as np
import openpyxl
import pytest

from genpanis_pyro import limits
from genpanis_pyro.errors import InputError, InputWarning
from genpanis_pyro.io.tables.readings import read_observations, read_positions


@pytest.fixture
def saved(tmp_path):
    def save(content):
        if isinstance(content, np.ndarray):
            np.save(tmp_path / "readings.npy", content)
            return tmp_path / "readings.npy"
        (tmp_path / "readings.csv").write_text(content, encoding="utf-8")
        return tmp_path / "readings.csv"

    return save


@pytest.mark.parametrize("gap", ["", "NaN", "n/a", "#N/A", "-", "\u2014"])
def test_a_missing_reading_is_dropped_and_named(saved, gap):
    with pytest.warns(InputWarning, match=r"readings.csv, line 5: .* dropped"):
        found = read_observations(saved(f"Title\nx,y,u,sigma\n0,0,1,0.1\n\n1,0,{gap},\n1,1,3,0\n"))
    assert found.rows.tolist() == [3, 6]
    assert found.u.tolist() == [1, 3] and found.sigma.tolist() == [0.1, 0]


def test_an_empty_sigma_column_is_no_sigma(saved):
    assert read_observations(saved("x,y,u,sigma\n0,0,1,\n")).sigma is None


@pytest.mark.parametrize(
    "rows, expected",
    [
        ("0,5;0;1,234", 1.234),
        ("0.5;0;1.234", 1.234),
        ("0,5;0;1.234,5", 1234.5),
        ("0.5;0;1,234.5", 1234.5),
        ("0,5;0;1\u202f234,5", 1234.5),
        ("0.5;0;1.5D+03", 1500),
        ("0.5;0;\uff11\uff0e\uff15", 1.5),
    ],
)
def test_spellings_of_numbers(saved, rows, expected):
    assert read_observations(saved(f"x;y;u\n{rows}")).u.tolist() == [expected]


@pytest.mark.parametrize(
    "content, message",
    [
        ("", "is empty"),
        ("x,y,u\n", "line 1: no row below"),
        ("0,0,1\n", "no header names the columns x, y, u"),
        ("x,y,u_err\n0,0,1\n", "line 1: there is no column u among .*u_err"),
        ("x,y,u,U\n0,0,1,2\n", "two columns are named u"),
        ("x,y,u\n0,0,1\n0,0,high\n", "line 3: u is 'high', not a number"),
        ("x,y,u\n0,0,1e999\n", "line 2: u .* too large"),
        ("x,y,u\n0,0,1_0\n", "not a number"),
        ("x,y,u\n0,0,1\n0,25,1\n", "line 3: y = 25 is outside 0 to 1.*--extent"),
        ("x,y,u,sigma\n0,0,1,-1\n", "line 2: sigma is -1"),
        ("x,y,u,sigma\n0,0,1,1\n0,0,1,\n", "line 3: sigma is missing"),
        ("x,y,u (V),sigma (Pa)\n0,0,1,5\n", "sigma is in Pa, which cannot be converted to V"),
        ("x (mm),y (px),u\n0,0,1\n", "y is in px"),
        ("x,y,u,valid\n0,0,1,perhaps\n", "line 2: valid is 'perhaps'"),
        ("x,y,u,valid\n0,0,1,0\n0,0,1,\n0,0,1,1\n", "line 3: valid is missing"),
        ("id,x,y,u\nW1,0,0,1\n#W2,0,1,1\n", "line 3: '#W2' may be a name or start a comment"),
        ("id,x,y,u\n#1,0,0,1\n#2,near 0,0,1\n", "line 3: x is 'near 0'"),
        ("id,x,y,u\nW1,0,0,1\nTotal,0,0,1\n", "line 3 seems to sum up"),
        ('x,y,u,note\n0,0,1,"\n1,1,2,"\n', "line 2: a quotation mark"),
        ('x,y,u,note\n0,0,1,"two\nlines"\n\n0,0,high\n', "line 5: u is 'high'"),
        (np.zeros((121, 5)), "not a field"),
        (np.eye(3), "several ways"),
        ("x,y,u\n0,1,0,5\n", "line 2 has 4 cells.*decimal commas"),
        ("x y u depth\n0 0 7\n", "line 2 has 3 cells"),
        ("x;y;u\n0,5;0;1.234\n", "line 2: .*decimals or thousands"),
        ('x,y,u\n0.5,0,"1,234"\n', "decimals or thousands"),
        ('x,y,u,note\n0,0,1,"open\n1,1,2,\n', "line 2: a quotation mark"),
        ("x,y,u\n\0\1\2", "not a text file"),
        (np.zeros((121, 2)), "not a field"),
        (np.zeros((2, 9, 9)), "not a field"),
        (np.full((9, 9), np.nan), "0 values that are not NaN"),
        (np.diag([0, np.inf]), "value 4: u is infinite"),
        (np.array([{}]), "type object"),
        (np.ones((9, 9), complex), "type complex"),
    ],
)
def test_refusals_name_the_file_and_the_cause(saved, content, message):
    with pytest.raises(InputError, match=rf"readings\..*{message}"):
        read_observations(saved(content))


def test_absent_files_and_folders(tmp_path):
    with pytest.raises(InputError, match="absent.csv does not exist"):
        read_observations(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="is a folder"):
        read_observations(tmp_path)


@pytest.mark.parametrize("limit", ["MAX_TABLE_ROWS", "MAX_TABLE_LINES", "MAX_TABLE_BYTES"])
def test_limits(saved, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(InputError, match="limit"):
        read_observations(saved("x,y,u\n" + "0,0,1\n" * 3))


@pytest.mark.parametrize("extent, x, y", [((40, 20), 0.25, 1), ((-10, 30, 10, 50), 0.5, 0.25)])
def test_the_extent_maps_to_the_unit_square(saved, extent, x, y):
    assert np.ravel(read_positions(saved("x,y\n10,20\n"), extent)).tolist() == [x, y]


@pytest.mark.parametrize("extent", [(1,), (0, 1), (0, 1, 1, 0), (1, 2, 3), (1, np.inf), "wide"])
def test_impossible_extents(saved, extent):
    with pytest.raises(InputError, match="The extent cannot be"):
        read_observations(saved("x,y,u\n0,0,1\n"), extent)


@pytest.mark.parametrize("order", "CF")
def test_a_field_is_indexed_by_y_then_x(saved, order):
    field = np.full((5, 5), np.nan, order=order)
    field[1, 4] = 7
    found = read_observations(saved(field))
    assert np.r_[found.x, found.y, found.u].tolist() == [1, 0.25, 7]


def test_two_sheets_of_readings_are_ambiguous(tmp_path):
    book = openpyxl.Workbook()
    for title in ("May", "June"):
        book.create_sheet(title).append(["x", "y", "u"])
    book.save(tmp_path / "runs.xlsx")
    with pytest.raises(InputError, match="'May', 'June'"):
        read_observations(tmp_path / "runs.xlsx")
