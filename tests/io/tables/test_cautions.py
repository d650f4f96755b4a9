import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import genpanis_pyro as genpanis
from genpanis_pyro import InputError, InputWarning, read_observations
from genpanis_pyro.io.images import read_microstructure
from genpanis_pyro.io.tables import read_positions

pytestmark = pytest.mark.filterwarnings("ignore::genpanis_pyro.errors.InputWarning")

POINTS = {"x": [0.2, 0.2, 0.6], "y": [0.5, 0.5, 0.3], "u": [8.0, 7.0, 14.0]}
WELLS = [(x, y) for y in (0.2, 0.5, 0.8) for x in (0.25, 0.75)]
ROWS = [(a, a % 6 + 1, (a + 1) % 6 + 1, (a + 2) % 6 + 1) for a in range(1, 7)]
PORTS = {"port": ["A", "B"], "x": [0.3, 0.7], "y": [0.5, 0.5]}
SURVEY = {"a": ["A"], "b": [None], "m": ["B"], "n": [None], "current": [1], "u": [0.3]}


def said(*arguments, **options):
    return " ".join(read_observations(*arguments, **options).cautions)


def renamed(table, **titles):
    return {titles.get(name, name): column for name, column in table.items()}


@pytest.fixture(params=["dict", "frame", "csv", "xlsx"])
def form(request, tmp_path):
    def form(table):
        frame, path = pd.DataFrame(table), tmp_path / f"table.{request.param}"
        if request.param == "csv":
            frame.to_csv(path, index=False)
        if request.param == "xlsx":
            book = openpyxl.Workbook()
            for row in [frame.columns, *frame.values]:
                book.active.append(list(row))
            book.save(path)
        return {"dict": table, "frame": frame}.get(request.param, path)

    return form


@pytest.fixture
def unified(tmp_path):
    def unified(titles, values, places=WELLS, tail="0"):
        values = [values] * 6 if isinstance(values, str) else values
        rows = [" ".join(map(str, (*row, each))) for row, each in zip(ROWS, values, strict=True)]
        lines = [
            6,
            "# x z",
            *(f"{x} {z}" for x, z in places),
            6,
            f"# a b m n {titles}",
            *rows,
            tail,
        ]
        (tmp_path / "survey.ohm").write_text("\n".join(map(str, lines)))
        return tmp_path / "survey.ohm"

    return unified


@pytest.mark.parametrize(
    ("title", "column", "words"),
    [
        ("Z (m)", [0.1, 0.9, 0.1], "one z"),
        ("sample_depth", [1, 2, 3], "one z"),
        ("t/s", [0, 60, 0], "steady"),
        ("Timestamp", pd.date_range("2020-01-01", periods=3).to_numpy("M8[us]"), "steady"),
        ("valid", [1, 0, 1], "not valid"),
    ],
)
def test_a_column_that_varies_is_named(form, title, column, words):
    cautions = said(form(POINTS | {title: column}))
    assert title in cautions and words in cautions
    assert not said(form(POINTS | {title: [column[0]] * 3}))


def test_ordinary_tables_get_no_caution(form):
    others = {"zone": [1, 2, 3], "T (°C)": [4, 5, 6], "diameter": [1, 2, 3], "z": [0, 1e-17, 0]}
    assert not said(form(renamed(POINTS, x="x (east)", y="y (north)") | others))
    assert not said(form(renamed(POINTS, x="x (metres)", y="y_m")), (1, 1.01))


def test_a_varying_z_among_positions_and_coordinates(form):
    with pytest.warns(InputWarning, match="one z"):
        read_positions(form(POINTS | {"z": [1, 2, 3]}))
    places = {name: ("station", POINTS["x"]) for name in "xyz"}
    assert "one z" in said(xr.Dataset({"u": ("station", POINTS["u"])}, places))


def test_units_that_disagree(form, tmp_path):
    assert "cm and m" in said(form(renamed(POINTS, x="x (m)", y="y [centimetres]")))
    (tmp_path / "below.csv").write_text("x,y,u,sigma\nm,m,V,mV\n0.2,0.5,8,1\n")
    assert "mv and v" in said(tmp_path / "below.csv")


def test_units_that_disagree_between_tables_or_with_the_current(tiny):
    with pytest.warns(InputWarning, match="kpa and pa"):
        genpanis.condition(tiny, [renamed(POINTS, u=u) for u in ("u_Pa", "u_kPa")], noise=1)
    with pytest.warns(InputWarning, match="u is in mV and the current in A"):
        survey = renamed(SURVEY, u="u (mV)", current="current (A)")
        genpanis.condition(tiny, survey, ports=PORTS, noise=1)


def test_a_diameter_is_not_dropped_in_silence(form):
    assert "as size" in said(SURVEY, ports=form(PORTS | {"Diameter (m)": [0.1, 0.1]}))
    assert not said(SURVEY, ports=form(PORTS | {"diameter": [0.1, 0.1], "size": [0.1, 0.1]}))


@pytest.mark.parametrize(
    ("listed", "used"),
    [("E\u0301st", "\u00c9st"), ("कुआँ", "कुआँ"), ("บ่อน้ำ", "บ่อน้ำ"), ("چاه\u200cها", "چاه\u200cها")],
)
def test_ports_may_be_named_in_any_script(listed, used):
    readings = read_observations(SURVEY | {"m": [used]}, ports=PORTS | {"port": ["A", listed]})
    assert readings.survey.m.tolist() == [1]
    with pytest.raises(InputError, match="start with a letter"):
        read_observations(SURVEY, ports=PORTS | {"port": ["A", "\u0301" + listed]})


@pytest.mark.parametrize("heights", [[0.9] * 6, [0.8, 0.85, 0.92, 0.9, 0.84, 0.8]])
def test_electrodes_along_a_line_or_over_a_hill(unified, heights):
    x = 0.15 * np.arange(1, 7)
    assert "2.5-D" in said(unified("r", "0.1", list(zip(x, heights, strict=True))))
    ports = {"port": list("ABCDEF"), "x": heights, "y": x}
    assert "2.5-D" in said(SURVEY, ports=ports)
    assert not said(SURVEY, ports=ports | {"size": [0.02] * 6})


def test_boreholes_are_told_by_their_geometric_factors(unified):
    places = np.array(WELLS) - [0, 1]

    def potential(source, at):
        image = places[source - 1] * [1, -1]
        return sum(
            1 / np.linalg.norm(each - places[at - 1]) for each in (places[source - 1], image)
        )

    u = [
        potential(a, m) - potential(a, n) - potential(b, m) + potential(b, n) for a, b, m, n in ROWS
    ]
    ground = [f"100 {4 * np.pi / each}" for each in u]
    assert "half-space" in said(unified("rhoa k", ground, places), (0, 1, -1, 0))
    assert not said(unified("rhoa k", "100 3", places), (0, 1, -1, 0))


@pytest.mark.parametrize(
    ("titles", "values"),
    [
        ("v/mV i error", "200 1 0.03"),
        ("rs k std/%", "2 10 3"),
        *((f"{name} err", "0.2 0.03") for name in ("rho", "imp", "Z", "u/i")),
        ("r rho z/m err std", "0.2 50 7 0.03 9"),
        ("rhoa k z err", "2 10 7 0.03"),
        ("r rhoa k err", "-1 2 10 0.03"),
    ],
)
def test_pygimlis_other_names(unified, titles, values):
    readings = read_observations(unified(titles, values))
    assert readings.u == pytest.approx(0.2) and readings.sigma == pytest.approx(0.006)
    assert not readings.cautions


@pytest.mark.parametrize("last", ["nan 10 0.1", "0 10 0.1", "2 0 0.1", "2 -1 0.1", "2 10 nan"])
def test_a_placeholder_costs_its_row(unified, last):
    with pytest.warns(InputWarning, match="1 of its readings, from line 16"):
        assert len(read_observations(unified("rhoa k err", ["2 10 0.1"] * 5 + [last]))) == 5


def test_what_else_a_unified_file_may_mean(unified):
    with pytest.raises(InputError, match="placeholder"):
        read_observations(unified("rhoa k", "100 -1"))
    assert "err/%" in said(unified("r err", "0.2 3"))
    assert "name it rhoa" in said(unified("rho k", "100 3"))
    assert "steady" in said(unified("r t", [f"0.2 {t}" for t in range(6)]))
    assert "topography" in said(unified("r", "0.2", tail="2\n0 1\n1 0.9"))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("Syscal", ",El-array,Spa.1,Spa.2,Spa.3,Spa.4,Rho,Dev.,Vp,In\n,Wenner,0,3,1,2,50,0,9,2\n"),
        ("Res2DInv", "Line 4\n2.5\n1\n2\n1\n0\n3.75 2.5 81\n6.25 2.5 79\n0\n"),
        ("Res2DInv", "Line 4\n2.5\n11\n0\nType of measurement\n0\n1\n1\n0\n4 0 0 3 0 1 0 2 0 81\n"),
        ("GSLIB", "Wells\n3\nx\ny\nu\n0.1 0.2 3\n0.4 0.5 6\n"),
        ("GSLIB", "Facies\n1\nfacies\n0\n1\n1\n0\n"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_other_programs_files_are_named(tmp_path, name, text, encoding):
    (path := tmp_path / "file.dat").write_text(text, encoding, newline="\r\n")
    for read in (read_observations, lambda file: read_microstructure(file, 2, 8)):
        with pytest.raises(InputError, match=name):
            read(path)


def test_files_that_only_look_like_those_are_read(tmp_path):
    (path := tmp_path / "file").write_text("Spa.1,x,y,u\n7,0.2,0.5,8\n")
    assert read_observations(path).u.tolist() == [8]
    path.write_text("P2\n2\n1\n1\n0\n1\n")
    assert read_microstructure(path, 2, 2).tolist() == [[0, 1], [0, 1]]


def test_the_verdict_of_a_design_repeats_an_earlier_caution(tiny):
    target = read_observations(POINTS | {"z": [1, 2, 3]})
    designs = genpanis.design(tiny, target, tolerance=5, count=1, progress=False)
    assert "one z" in designs.verdict
