"""What a table says beside its numbers is used, or the table is refused."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from known_volume import medium

import genpanis_pyro as genpanis
from genpanis_pyro import InputError, InputWarning, read_observations
from genpanis_pyro.api.inputs.experiments import as_experiments, as_reference, with_noise
from genpanis_pyro.io.tables import read_positions
from genpanis_pyro.physics.grids import Grid

pytestmark = pytest.mark.filterwarnings("ignore::genpanis_pyro.errors.InputWarning")

POINTS = {"x": [0.2, 0.2, 0.6], "y": [0.5, 0.5, 0.3], "u": [8.0, 7.0, 14.0]}
WELLS = [(x, y) for y in (0.2, 0.5, 0.8) for x in (0.25, 0.75)]
ROWS = [(a, a % 6 + 1, (a + 1) % 6 + 1, (a + 2) % 6 + 1) for a in range(1, 7)]
PORTS = {"port": ["A", "B"], "x": [0.3, 0.7], "y": [0.5, 0.5]}
SURVEY = {"a": ["A"], "b": [None], "m": ["B"], "n": [None], "current": [1], "u": [0.3]}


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
        ("Z (m)", [0.1, 0.9, 0.1], "plane"),
        ("sample_depth", [1, 2, 3], "plane"),
        ("t/s", [0, 60, 0], "steady"),
        ("Timestamp", pd.date_range("2020-01-01", periods=3).to_numpy("M8[us]"), "steady"),
    ],
)
def test_a_dimension_that_the_model_lacks_is_refused_if_it_varies(form, title, column, words):
    with pytest.raises(InputError, match=f"{title[:3].strip('(')}.*{words}.*call it note"):
        read_observations(form(POINTS | {title: column}))
    for harmless in ({title: [column[0]] * 3}, {"note": column}):
        assert read_observations(form(POINTS | harmless)).u.tolist() == POINTS["u"]


def test_other_columns_are_harmless(form):
    others = {"zone": [1, 2, 3], "T (°C)": [4, 5, 6], "gap (centimeters)": [1, 2, 3]}
    table = renamed(POINTS, x="x (east)", y="y (north)") | others | {"z": [0, 1e-17, 0]}
    assert read_observations(form(table)).y.tolist() == POINTS["y"]
    assert read_observations(SURVEY, ports=form(PORTS | {"date drilled": [1990, 2004]})).survey


def test_a_varying_z_among_positions_and_coordinates(form):
    with pytest.raises(InputError, match="'z' varies"):
        read_positions(form(POINTS | {"z": [1, 2, 3]}))
    places = {name: ("station", POINTS["x"]) for name in "xyz"}
    with pytest.raises(InputError, match="'z' varies"):
        read_observations(xr.Dataset({"u": ("station", POINTS["u"])}, places))


@pytest.mark.parametrize("valid", [[1, 0, 1], [True, False, True], ["Yes", "no", "YES"]])
def test_a_row_that_is_not_valid_is_dropped_whatever_it_holds(form, valid):
    with pytest.warns(InputWarning, match="not valid"):
        table = POINTS | {"u": [8, "broken", 14], "Valid": valid, "time": [0, 9, 0]}
        assert read_observations(form(table)).u.tolist() == [8, 14]


def test_codes_are_dropped_from_tables_fields_surveys_and_objects(form, unified, tiny):
    assert read_observations(form(POINTS | {"u": [8, -9999, 14]})).u.tolist() == [8, 14]
    assert read_observations(form(POINTS | {"y": [0.5, -999.25, 0.3]})).u.tolist() == [8, 14]
    field = np.where(np.eye(6), 1e30, 2).astype("f4")
    assert read_observations(field).u.tolist() == [2] * 30
    assert len(read_observations({"u": field.clip(0, 3), "valid": 1 - np.eye(6)})) == 30
    survey = {name: column * 2 for name, column in SURVEY.items()} | {"u": [-9999999, 0.3]}
    assert len(read_observations(form(survey), ports=PORTS).survey) == 1
    assert len(read_observations(unified("r", ["0.2"] * 5 + ["-9999"]))) == 5
    (found,), _ = as_experiments(genpanis.Observations.of_field(field), tiny.problem, None, None)
    assert found.u.tolist() == [2] * 30


@pytest.mark.parametrize(
    ("title", "metres"), [("y [centimetres]", 0.01), ("Y_FT", 0.3048), ("y in µm", 1e-6)]
)
def test_lengths_take_the_unit_of_x(form, title, metres):
    table = {"x (m)": POINTS["x"], title: np.divide(POINTS["y"], metres), "u": POINTS["u"]}
    assert read_observations(form(table)).y == pytest.approx(POINTS["y"])


@pytest.mark.parametrize(
    ("u", "sigma", "expected"),
    [
        ("u (V)", "sigma (mV)", [0.005] * 3),
        ("u (MPa)", "sigma (mPa)", [5e-9] * 3),
        ("u (°C)", "sigma (K)", [5] * 3),
        ("u", "sigma %", [0.4, 0.35, 0.7]),
        ("u (%)", "sigma (%)", [5] * 3),
    ],
)
def test_sigma_takes_the_unit_of_u(form, u, sigma, expected):
    table = renamed(POINTS, u=u) | {sigma: [5] * 3}
    assert read_observations(form(table)).sigma == pytest.approx(expected)


def test_a_log_takes_the_unit_of_the_readings(tiny):
    readings = {"x (cm)": [20], "y (cm)": [50], "u": [1]}
    log = {"x (mm)": [1500], "bottom (m)": [0], "top (m)": [1], "phase": [1]}
    with pytest.raises(InputError, match="x = 150 is outside 0 to 100"):
        genpanis.condition(tiny, readings, log=log, extent=(100, 100), noise=1)


def test_a_row_of_units_counts(tmp_path):
    (tmp_path / "below.csv").write_text("x,y,u,sigma\nm,cm,V,mV\n0.2,50,8,1\n")
    found = read_observations(tmp_path / "below.csv")
    assert np.r_[found.y, found.sigma] == pytest.approx([0.5, 0.001])


def test_several_tables_take_the_units_of_the_first(tiny):
    first = {"x (cm)": [20], "y (cm)": [50], "u (°C)": [20], "sigma": [1]}
    second = {"x (mm)": [200], "y (mm)": [500], "u (°F)": [68], "sigma": [1.8]}
    for found in as_experiments([first, second], tiny.problem, None, (100, 100))[0]:
        assert np.r_[found.x, found.y, found.u, found.sigma] == pytest.approx([0.2, 0.5, 20, 1])
    with pytest.raises(InputError, match="Pa, which cannot be converted to °C"):
        as_experiments([first, renamed(POINTS, u="u_Pa")], tiny.problem, None, (100, 100))


@pytest.mark.parametrize(
    ("u", "current", "ohms"), [("mV", "A", 3e-4), ("V", "mA", 300), ("mV", "mA", 0.3)]
)
def test_a_voltage_over_a_current_is_in_ohms(tiny, u, current, ohms):
    survey = renamed(SURVEY, u=f"u ({u})", current=f"current ({current})")
    plain = renamed(SURVEY | {"u": [ohms]}, u="u (V)", current="current (A)")
    experiments, _ = as_experiments(survey, tiny.problem, None, None, PORTS)
    reference, _ = as_reference(plain, experiments, tiny.problem, None, PORTS)
    (found,), _ = with_noise(experiments, None, 0.03, None)
    for each in (found, reference):
        assert each.u / each.survey.current == pytest.approx([ohms])
    assert found.sigma / found.u == pytest.approx([0.1])


@pytest.mark.parametrize(
    "columns",
    [
        {"u": [1.5], "current": [2]},
        {"u (V)": [1.5], "current (mA)": [2]},
        {"u (mV)": [1500], "current (A)": [0.002]},
    ],
)
def test_the_tank_is_in_volts_and_milliamperes(columns):
    survey = {"a": [1], "b": [3], "m": [5], "n": [6]} | columns
    (found,), _ = as_experiments(survey, genpanis.load("tank").problem, None, None)
    assert np.r_[found.u, found.survey.current] == pytest.approx([1.5, 2])


@pytest.mark.parametrize("size", [{"Diameter": [0.1] * 2}, {"well radius (mm)": [50] * 2}])
def test_a_diameter_or_a_radius_gives_the_size(form, size):
    ports = renamed(PORTS, x="x (m)") | size
    assert read_observations(SURVEY, ports=form(ports)).survey.ports.size == pytest.approx(0.1)
    with pytest.raises(InputError, match="diameter is -1"):
        read_observations(SURVEY, ports=form(PORTS | {"diameter": [-1, 0.1]}))


@pytest.mark.parametrize("names", [["#1", "#2"], ["A", "#2"], ["#1", "Well #2"]])
def test_a_row_of_data_is_no_comment(form, names):
    survey = SURVEY | {"a": names[:1], "m": names[1:]}
    assert read_observations(form(survey), ports=PORTS | {"port": names}).survey.m.tolist() == [1]
    found = read_observations(survey, ports=form(PORTS | {"port": names}))
    assert found.survey.ports.names == tuple(names)
    assert len(read_observations(form({"well": [*names, "#3"]} | POINTS))) == 3


def test_a_row_of_a_survey_may_be_switched_off(form):
    survey = {name: column * 2 for name, column in SURVEY.items()} | {"a": ["#A", "A"]}
    with pytest.warns(InputWarning, match="dropped"):
        assert len(read_observations(form(survey), ports=PORTS)) == 1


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
    path, ports = unified("r", "0.1", list(zip(x, heights, strict=True))), {"x": heights, "y": x}
    with pytest.raises(InputError, match="2.5-D"):
        read_observations(path)
    with pytest.raises(InputError, match="2.5-D"):
        read_observations(SURVEY, ports=ports | {"port": list("ABCDEF")})
    assert len(read_observations(path, ports=ports | {"port": range(1, 7), "size": 0.02})) == 6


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
    with pytest.raises(InputError, match="half-space"):
        read_observations(unified("rhoa k", ground, places), (0, 1, -1, 0))
    assert len(read_observations(unified("rhoa k", "100 3", places), (0, 1, -1, 0))) == 6


@pytest.mark.parametrize(
    ("titles", "values"),
    [
        ("v/mV i error", "200 1 0.03"),
        ("r/kOhm err/%", "2e-4 3"),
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


@pytest.mark.parametrize("last", ["nan 10 0.1", "0 10 0.1", "2 0 0.1", "2 -1 0.1", "2 10 nan"])
def test_a_placeholder_costs_its_row(unified, last):
    with pytest.warns(InputWarning, match="line 16: .* dropped"):
        assert len(read_observations(unified("rhoa k err", ["2 10 0.1"] * 5 + [last]))) == 5


@pytest.mark.parametrize(
    ("titles", "values", "tail", "words"),
    [
        ("rhoa k", "100 -1", "0", "placeholder"),
        ("r err", "0.2 3", "0", "err/%"),
        ("rho k", "100 3", "0", "r or rhoa"),
        ("r t", [f"0.2 {t}" for t in range(6)], "0", "steady"),
        ("r", "0.2", "2\n0 1\n1 0.9", "topography"),
    ],
)
def test_a_unified_file_that_may_mean_something_else(unified, titles, values, tail, words):
    with pytest.raises(InputError, match=words):
        read_observations(unified(titles, values, tail=tail))


def test_a_unified_file_of_a_volume(unified):
    places = np.random.default_rng(0).random((6, 3))
    path = unified("r", "0.2", [(f"{x} {y}", 200 * z) for x, y, z in places])
    path.write_text(path.read_text().replace("# x z", "# x y z/cm"))
    box = Grid((4, 4, 4), (0, 1, 0, 1, 0, 2))
    assert read_observations(path, box).survey.ports.places == pytest.approx(places)
    with pytest.raises(InputError, match="model of a volume"):
        read_observations(path)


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
    for read in (read_observations, lambda file: medium(file, 2, 8)):
        with pytest.raises(InputError, match=name):
            read(path)


def test_files_that_only_look_like_those_are_read(tmp_path):
    (path := tmp_path / "file").write_text("Spa.1,x,y,u\n7,0.2,0.5,8\n")
    assert read_observations(path).u.tolist() == [8]
    path.write_text("P2\n2\n1\n1\n0\n1\n")
    assert medium(path, 2, 2).tolist() == [[0, 1], [0, 1]]
