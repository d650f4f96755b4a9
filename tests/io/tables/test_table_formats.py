"""One table, saved in each of the ways that people save tables, gives the same observations."""

from pathlib import Path

import numpy as np
import openpyxl
import pytest

from genpanis_pyro.io.tables.readings import read_observations

PUBLISHED = Path(__file__).parents[4] / "shared/data/published/darcy_test_grid11.csv"
SMALL = "x,y,u\n0.25,0.5,1.234\n0,1,-2.5e-3\n0.125,0.75,1200\n"


def headed(header, delimiter=","):
    return lambda text: text.replace(",", delimiter).replace(delimiter.join("xyu"), header)


def each_line(change):
    return lambda text: "".join(change(line.split(",")) + "\n" for line in text.splitlines())


def german(text):
    return text.replace(",", ";").replace(".", ",")


def encoded(encoding, title="Messung"):
    return lambda text: f"{title}\n{text}".replace("\n", "\r\n").encode(encoding)


WAYS = {
    "tabs": lambda text: text.replace(",", "\t"),
    "padding tabs": headed("x\t\ty\t\tu", "\t"),
    "aligned spaces": each_line(lambda cells: "".join(f"{cell:>14}" for cell in cells)),
    "numpy savetxt": headed("# x y u", " "),
    "units between spaces": headed("x (m)  y [m]  u (kg / m3)", " "),
    "markdown": each_line(lambda cells: f"| {' | '.join(cells)} |"),
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": encoded("utf-16"),
    "utf-16 with no mark": encoded("utf-16-be"),
    "utf-32": encoded("utf-32"),
    "western code page": encoded("cp1252", "Température à 5 µm…"),
    "cyrillic code page": encoded("cp1251", "Давление"),
    "japanese code page": encoded("shift_jis", "圧力の表"),
    "utf-8 that looks odd": lambda text: "=====\nДавление σ\n" + text.replace("-", "\u2212"),
    "old mac line ends": lambda text: text.replace("\n", "\r"),
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal commas": german,
    "decimal commas and tabs": lambda text: german(text).replace(";", "\t"),
    "decimal commas and spaces": lambda text: german(text).replace(";", " "),
    "quoted decimal commas": each_line(lambda cells: ",".join(f'"{german(c)}"' for c in cells)),
    "excel's separator line": lambda text: "sep=;\n" + german(text),
    "capitals and spaces": headed(" X , Y , U ", " , "),
    "units": headed("x [mm],Y/mm,u_kPa"),
    "wrapped names": headed('"x\n(mm)","y\n(mm)",u'),
    "a row of units": headed("x,y,u\nmm,mm,Pa"),
    "other order": each_line(lambda cells: ",".join(reversed(cells))),
    "extra columns": each_line(lambda cells: f'7,{",".join(cells)},"a, b\nc",u_err,'),
    "a title": lambda text: "Readings of u at x and y\n\n" + text,
    "a title over a commented header": headed("Readings of u at x and y\n# x y u", " "),
    "comments": lambda text: '# y,x,u\n# a 5" well\n' + text + "# the end\n",
    "remarks": each_line(lambda cells: ",".join(cells) + (" # fine" if "x" not in cells else "")),
    "a row switched off": lambda text: text + "#0.5,0.5,7\n% 0.5,0.5,7\n",
    "empty rows": lambda text: "\n" + text.replace("\n", "\n\n,,\n"),
    "typeset minus": lambda text: text.replace("-", "\u2212"),
}


@pytest.fixture(params=["small", "published"])
def text(request):
    if request.param == "small":
        return SMALL
    if not PUBLISHED.exists():
        pytest.skip("the published readings are not beside the repository")
    return PUBLISHED.read_text()


def assert_reads_as(path, text):
    found = read_observations(path)
    expected = np.loadtxt(text.splitlines(), delimiter=",", skiprows=1)
    np.testing.assert_array_equal(np.c_[found.x, found.y, found.u], expected)
    assert found.sigma is None


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("way", WAYS)
def test_text(tmp_path, text, way):
    saved = WAYS[way](text)
    path = tmp_path / "readings.txt"
    path.write_bytes(saved if isinstance(saved, bytes) else saved.encode())
    assert_reads_as(path, text)


@pytest.mark.parametrize("cell", [float, str, german])
def test_workbook(tmp_path, text, cell):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the run"])
    sheet = book.create_sheet("Readings")
    for row in (["Run 4"], [], [None, "X (m)", "Y (m)", "U (Pa)"]):
        sheet.append(row)
    for line in text.splitlines()[1:]:
        sheet.append([None, *map(cell, line.split(","))])
    book.save(tmp_path / "readings.XLSX")
    assert_reads_as(tmp_path / "readings.XLSX", text)
