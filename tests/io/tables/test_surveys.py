import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import savemat

from genpanis_pyro import InputError, InputWarning, limits, read_observations
from genpanis_pyro.io.tables.surveys import read_survey

PORTS = "port,x,y,size\n1,2,4,0\n2,5,5,0.5\nW 3,8,1,0\n"
SURVEY = "a,b,m,n,current,u\n1,,2,,-1.5,0.25\n2,W 3,1,2,2,-3\nW 3,1,2,,1,1e-3\n"
UNIFIED = """3# Number of electrodes
# x z
2\t4
5\t5
8\t1
3# Number of data
#a\tb\tm\tn\t{}
   1\t   0\t   2\t   0\t{}
   2\t   3\t   1\t   2\t{}
   3\t   1\t   2\t   0\t{}
0
"""


@pytest.fixture
def read(tmp_path):
    def read(survey=SURVEY, ports=PORTS, name="survey.csv", extent=(10, 10)):
        given = []
        for each, file in ((survey, name), (ports, "ports.csv")):
            if isinstance(each, str):
                (tmp_path / file).write_text(each, "utf-8")
            given.append(tmp_path / file if isinstance(each, str) else each)
        return read_observations(given[0], extent, ports=given[1])

    return read


def assert_is_the_survey(readings, current=(-1.5, 2, 1), u=(0.25, -3, 1e-3)):
    survey = readings.survey
    rows = [[0, -1, 1, -1], [1, 2, 0, 1], [2, 0, 1, -1]]
    assert np.c_[survey.a, survey.b, survey.m, survey.n].tolist() == rows
    assert survey.current == pytest.approx(current) and readings.u == pytest.approx(u)
    assert np.r_[survey.ports.x, survey.ports.y] == pytest.approx([0.2, 0.5, 0.8, 0.4, 0.5, 0.1])


def frame(text):
    return pd.read_csv(pd.io.common.StringIO(text))


@pytest.mark.parametrize(
    "text",
    [
        SURVEY,
        SURVEY.replace(",", ";").replace(".", ","),
        SURVEY.replace(",,", ",NaN,").replace("\n1,", "\n01.0,"),
        "# a pumping test\n" + SURVEY.replace("a,b,m,n,current,u", "A,B,M,N,Current (mA),u [V]"),
        SURVEY.replace("current,u\n", "current_mA,u\n,,,,mA,mV\n"),
        "u,current,n,m,b,a,x,y\n0.25,-1.5,,2,,1,0,0\n-3,2,2,1,W 3,2,0,0\n1e-3,1,,2,1,W 3,0,0\n",
    ],
)
def test_text_tables(read, text):
    readings = read(text)
    assert_is_the_survey(readings)
    assert readings.survey.ports.names == ("1", "2", "W 3")
    assert readings.survey.ports.size.tolist() == [0, 0.05, 0]


def test_objects_and_other_files(read, tmp_path):
    survey, ports = frame(SURVEY), frame(PORTS)  # n becomes floats, and b a mixture
    assert_is_the_survey(read(survey, ports))
    assert_is_the_survey(read(survey.to_dict("list"), ports.to_dict("records")))
    book = openpyxl.Workbook()
    for row in [survey.columns, *survey.values]:
        book.active.append([None if pd.isna(cell) else cell for cell in row])
    book.save(tmp_path / "survey.xlsx")
    assert_is_the_survey(read(tmp_path / "survey.xlsx"))
    numbered = frame(SURVEY.replace("W 3", "3"))
    savemat(tmp_path / "survey.mat", {name: numbered[name].values for name in numbered})
    assert_is_the_survey(read(tmp_path / "survey.mat", PORTS.replace("W 3", "3")))


def test_a_ports_name_does_not_settle_the_decimal_mark(read):
    survey = "a;b;m;n;current;u\n1.5;;2.25;;1,5;1,250\n"
    assert read(survey, "port,x,y\n1.5,1,1\n2.25,2,2\n").u.tolist() == [1.25]


def test_point_readings_stay_points_beside_ports(read):
    assert read("x,y,u,n,m\n1,2,3,4,5\n").survey is None


@pytest.mark.parametrize(
    ("old", "new", "cure"),
    [
        ("2,W 3,1", "2,w3,1", "line 3: b names the port 'w3'.*Did you mean W 3"),
        ("1,,2,,", "1,0,2,,", "line 2: b names the port '0'.*leave it empty"),
        ("2,W 3,1", "2,2,1", "line 3: a and b are one port"),
        ("1,2,2,-3", "2,2,2,-3", "line 3: m and n are one port"),
        ("1,,2,,", "1,#N/A,2,,", "line 2: b names the port '#N/A'"),
        (SURVEY, "a m current u b n\n1 2 1 0.5 2\n", "line 2 has 5 cells, but the header has 6"),
        ("-1.5", "0", "line 2: the current is 0"),
        ("a,b,m", "a,b2,m", "no column b"),
    ],
)
def test_bad_rows_are_named(read, old, new, cure):
    with pytest.raises(InputError, match=cure):
        read(SURVEY.replace(old, new))


@pytest.mark.parametrize(
    ("old", "new", "cure"),
    [
        ("W 3", "02", "line 4: port 2 is listed twice"),
        ("W 3", "=1+1", "start with a letter"),
        ("W 3", "NA", "line 4: port is 'NA'"),
        ("size", "size (mm)", "size is in mm, but x states no unit"),
        ("size", "screen length", "'screen length' may be the ports' size"),
        ("8,1", "18,1", "x = 18 is outside"),
        ("0.5", "-1", "size is -1"),
    ],
)
def test_bad_ports_are_named(read, old, new, cure):
    with pytest.raises(InputError, match=cure):
        read(ports=PORTS.replace(old, new))


def test_what_a_survey_needs(read, monkeypatch):
    for survey in (SURVEY, frame(SURVEY), frame(SURVEY).assign(x=1, y=1)):
        with pytest.raises(InputError, match="--ports"):
            read(survey, None)
    with pytest.raises(InputError, match="equal sides"):
        read(extent=(10, 20))
    for limit in ("MAX_SURVEY_ROWS", "MAX_PORTS"):
        monkeypatch.setattr(limits, limit, 2)
        with pytest.raises(InputError, match="limit of 2"):
            read()


@pytest.mark.parametrize(
    ("columns", "current"),
    [
        (("u/mV i/mA ip", "250 -1500 7", "-3000 2000 7", "1 1000 7"), (-1.5, 2, 1)),
        (("u [mV] i_mA rhoa", "250 -1500 inf", "-3000 2000 0", "1 1000 0"), (-1.5, 2, 1)),
        (("i r u", "0 0.25 0", "0 -3 0", "0 0.001 0"), (1, 1, 1)),
        (("rhoa k", "1 4", "6 -2", "0.01 10"), (1, 1, 1)),
    ],
)
def test_the_unified_format(read, columns, current):
    assert_is_the_survey(read(UNIFIED.format(*columns), None, "line.ohm"), current)


def test_the_unified_format_in_full(read):
    text = UNIFIED.format("R err/% valid", "0.25 2 1", "-3 10 1", "1e-3 1 1")
    text = text.replace("# x z\n", "# x y z\n")
    for old, new in (("2\t4", "2 0 4"), ("5\t5", "5 0 5"), ("8\t1", "8 0 1 # the last")):
        text = text.replace(old, new)
    readings = read(text, "port,x,y,size\n1,2,4,1\n2,5,5,1\n3,8,1,1\n", "line.dat")
    assert_is_the_survey(readings, (1, 1, 1))
    assert readings.sigma == pytest.approx([0.005, 0.3, 1e-5])
    assert readings.survey.ports.size.tolist() == [0.1] * 3
    with pytest.warns(InputWarning, match="line 9: it is marked as not valid"):
        assert read(text.replace("-3 10 1", "nan 10 0"), None, "line.dat").rows.tolist() == [8, 10]
    with pytest.raises(InputError, match="vary in y and in z"):
        read(text.replace("5 0 5", "5 1 5"), None, "line.dat")


@pytest.mark.parametrize(
    ("old", "new", "cure"),
    [
        ("\tr\n", "\trhoa\n", "rhoa and k"),
        ("\tr\n", "\tr/S\n", "r is in s, which cannot be converted"),
        ("3# Number of data", "5", "line 11 has 1 numbers|ends after"),
        ("3# Number of data", "2", "line 10.*more rows"),
        ("3# Number of el", "2# Number of el", "line 5.*number of readings"),
        ("   1\t   0", "   0\t   1", "line 8: a is 0"),
        ("   2\t   3", "   2\t   4", "line 9: b is 4"),
        ("-3", "low", "line 9: r is 'low', not a number"),
        ("5\t5", "nan\t5", "line 4: the electrode has no place"),
    ],
)
def test_faults_in_the_unified_format_are_named(read, old, new, cure):
    with pytest.raises(InputError, match=cure):
        read(UNIFIED.format("r", 0.25, -3, 1e-3).replace(old, new), None, "line.ohm")


def test_remarks_and_units_in_the_unified_format(read, tmp_path):
    text = UNIFIED.format("u i err(%)", "0.25 -1.5 1", "-3 2 1", "1e-3 1 1")
    remarked = text.replace("# x z\n", "# x eastward\n# x(mm) z [mm]\n# x measured\n")
    remarked = remarked.replace("(%)\n", "(%)\n# a b m n are the electrodes\n")
    readings = read(remarked, None, "line.txt", (0.01, 0.01))
    assert_is_the_survey(readings)
    assert readings.sigma == pytest.approx(0.01 * np.abs(readings.u))
    layout = read_survey(tmp_path / "line.txt", None, None, with_readings=False)[0]
    assert layout.current.tolist() == [-1.5, 2, 1]
    with pytest.raises(InputError, match="line 9: err is 0"):
        read(text.replace("-3 2 1", "-3 2 0"), None, "line.ohm")


def test_a_number_that_two_names_share_is_refused(read):
    ports, survey = "port,x,y\n1.1,1,1\n1.10,2,2\n2,3,3\n", "a,b,m,n,current,u\n2,,1.10,,1,1\n"
    assert read(survey, ports).survey.m.tolist() == [1]
    with pytest.raises(InputError, match="as are 1.1 and 1.10"):
        read(frame(survey), ports)


def test_a_plain_table_may_have_the_unified_formats_suffix(read):
    assert read("# a b m n are fitted\nx y u\n1 2 3\n4 5 6\n", None, "points.dat").u.tolist() == [
        3,
        6,
    ]
    assert_is_the_survey(read("# " + SURVEY.replace(",", "\t"), PORTS, "survey.dat"))
