"""Every command spares the files that are not its own, and stores no folder's name."""

import io
import json
import shutil
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.text import Text
from PIL import Image

import genpanis_pyro as genpanis
from genpanis_pyro.cli.main import main
from genpanis_pyro.sampling.run import Run
from genpanis_pyro.store.outputs import RECORD
from genpanis_pyro.training.trainer import Trainer

TELLTALE = "telltale"
RELEASES = sorted((Path(__file__).parents[1] / "compatibility").glob("release-*"))
SHORT = "--chains 2 --draws 8 --warmup 0"
CUT = "--threshold 100"
# Each command's line, in which @ stands for the folder of the inputs, and the output's name.
LINES = {
    "invert": (f"@model @sensors.csv --truth @grey.png --log @log.csv {CUT} {SHORT}", "out"),
    "forward": (f"@model @grey.png {CUT}", "out"),
    "sample": ("@model --count 2", "out"),
    "design": ("@model @sensors.csv --tolerance 1 --fix 1 @mask.png --count 2", "out"),
    "calibrate": (f"@model --sensors @places.csv --count 1 {SHORT}", "out"),
    "demo": ("", "out"),
    "train": ("@recipe.toml", "out"),
    "generate": ("@recipe.toml --count 2", "out/media.npz"),
    "solve": (f"@model @grey.png {CUT}", "out/u.npy"),
    "suggest": ("@result --count 2 --mask @mask.png", "out/next.csv"),
    "effective": (f"@grey.png --coefficients 1 2 {CUT}", "out/k.json"),
}
REPEATABLE = [command for command in LINES if command not in ("train", "calibrate")]
RECIPE = """
physics = {resolution = 16}
media = {images = ["large.png"], crop = 16}
data = {labelled = 16, unlabelled = 32, virtual = 8, validation = 24}
parts = {latents = 10, coarse_grid = 4, flow_layers = 2, flow_width = 8, decoder = "pca"}
training = {steps = 2, batch_size = 16, smoothing_sweeps = 4}
"""


@pytest.fixture(scope="module")
def home(tiny, tiny_folder, tmp_path_factory):
    """A folder of inputs, some of which get a warning that names them."""
    home = tmp_path_factory.mktemp(TELLTALE)
    shutil.copytree(tiny_folder, home / "model")
    phase, seen = genpanis.simulate(tiny, 4)
    table = np.c_[seen.points, np.r_[np.nan, seen.u[1:]]]
    np.savetxt(home / "sensors.csv", table, delimiter=",", header="x,y,u", comments="")
    np.savetxt(home / "places.csv", seen.points, delimiter=",", header="x,y", comments="")
    (home / "log.csv").write_text(f"x,bottom,top,phase\n0.03,0,0.05,{phase[0, 0]}\n")
    (home / "recipe.toml").write_text(RECIPE)
    grey = (40 + 140 * phase + np.random.default_rng(0).integers(20, size=phase.shape)).astype("u1")
    Image.fromarray(grey[::-1]).save(home / "grey.png")
    Image.fromarray(np.pad(np.full((4, 4), 255, "u1"), 6)).save(home / "mask.png")
    Image.fromarray(
        np.block([[*row] for row in tiny.error.phase.reshape(4, 6, 16, 16)]) * 255
    ).save(home / "large.png")
    genpanis.invert(tiny, seen, sampler="ensemble", output=home / "result")
    return home


@pytest.fixture(scope="module")
def run(home, tiny):
    """Run a command with its output in a folder. The demo gets the tiny model, for speed."""

    def first_look(model, readings, **options):
        return genpanis.invert(model, readings, sampler="ensemble", **options)

    def run(command, folder, *more):
        line, output = LINES[command]
        words = [str(home / word[1:]) if word[0] == "@" else word for word in line.split()]
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("genpanis_pyro.api.demo.as_model", lambda _: tiny)
            patch.setattr("genpanis_pyro.api.demo.invert", first_look)
            return main([command, *words, *more, "-o", str(folder / output)])

    return run


@pytest.fixture(scope="module")
def first(run, home):
    """Each command's first output, and all the text that its figures show."""
    made, savefig = {}, Figure.savefig

    def first(command):
        def watched(figure, *arguments, **options):
            made[command].extend(each.get_text() for each in figure.findobj(Text))
            savefig(figure, *arguments, **options)

        if command not in made:
            made[command] = []
            with pytest.MonkeyPatch.context() as patch:
                patch.setattr(Figure, "savefig", watched)
                assert run(command, home / command) == 0
        return home / command / "out", made[command]

    return first


def contents(folder):
    return {str(f.relative_to(folder)): f.read_bytes() for f in folder.rglob("*") if f.is_file()}


def telling(folder):
    """The files that hold the name, also where it is compressed, or in NumPy's wide letters."""

    def unpacked(name, content):
        yield content
        if name.endswith(".npz"):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                yield from map(archive.read, archive.namelist())
        elif name.endswith(".png"):
            yield str(Image.open(io.BytesIO(content)).text).encode()
        elif name.endswith(".nc"):
            with xr.open_datatree(folder / name, engine="h5netcdf") as tree:
                yield from (str(node.dataset.to_dict()).encode() for node in tree.subtree)

    words = [TELLTALE.encode(encoding) for encoding in ("utf-8", "utf-32-le")]
    files = contents(folder).items()
    assert files
    return [n for n, each in files if any(w in part for part in unpacked(n, each) for w in words)]


@pytest.mark.parametrize("command", LINES)
def test_no_folder_is_named(first, command):
    folder, texts = first(command)
    assert telling(folder) == [] and TELLTALE not in "".join(texts)


@pytest.mark.parametrize(
    ("command", "step"), [("invert", (Run, "moved")), ("train", (Trainer, "step"))]
)
def test_nor_in_the_state_of_an_interrupted_run(run, home, monkeypatch, command, step):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(*step, interrupted)
    assert run(command, home / f"cut-{command}") == 130
    assert telling(home / f"cut-{command}") == []


def test_nor_by_a_folder_of_slices(home):
    volume = genpanis.load(RELEASES[0].with_name("release-78740ef") / "volume")
    (slices := home / f"{TELLTALE}-slices").mkdir()
    for number, phase in enumerate(volume.error.phase[0]):
        Image.fromarray(40 + 140 * phase).save(slices / f"{number}.png")
    genpanis.forward(volume, slices, threshold=100, output=home / "volume", progress=False)
    assert telling(home / "volume") == []


@pytest.mark.parametrize("path", [f"/home/{TELLTALE} 2/a b.csv", rf"C:\{TELLTALE}\a b.csv"])
def test_nor_by_an_earlier_releases_result_that_is_saved_again(tmp_path, path):
    old = shutil.copytree(RELEASES[0].with_name("release-78740ef") / "result", tmp_path / "old")
    summary = json.loads((old / "summary.json").read_text())
    summary["settings"]["cautions"] = [f"{path}: u is in V/m. Check it."]
    (old / "summary.json").write_text(json.dumps(summary))
    (result := genpanis.load_result(old)).save(tmp_path / "new")
    assert telling(tmp_path / "new") == []
    assert result.posterior.settings["cautions"] == ["a b.csv: u is in V/m. Check it."]


def test_nor_by_a_survey_and_its_reference(vessel, home):
    for name, phase in [("survey", vessel.error.phase[0]), ("empty", np.ones((16, 16), "u1"))]:
        ports = np.c_[1:9, vessel.ports.places, vessel.ports.size]
        np.savetxt(home / "ports.csv", ports, "%g", ",", header="port,x,y,size", comments="")
        genpanis.solve(vessel, phase, ports=home / "ports.csv", output=home / f"{name}.csv")
    given = {"reference": home / "empty.csv", "ports": home / "ports.csv", "noise": 0.01}
    genpanis.invert(vessel, home / "survey.csv", **given, sampler="ensemble", output=home / "tank")
    genpanis.suggest(home / "tank", 1, output=home / "tank/next.csv")
    genpanis.save(vessel, home / "tank")
    assert telling(home / "tank") == []


@pytest.mark.parametrize("command", LINES)
def test_a_users_file_under_any_of_its_names_stops_a_command_before_its_work(
    run, first, tmp_path, monkeypatch, capsys, command
):
    names = contents(first(command)[0]).keys() - {RECORD}
    monkeypatch.setattr("genpanis_pyro.store.outputs.failing_as", None)  # the first step of a save
    for number, name in enumerate(sorted(names)):
        (out := tmp_path / str(number) / "out").mkdir(parents=True)
        (out / name).write_text("mine")
        capsys.readouterr()
        assert run(command, out.parent) == 2
        assert str(out) in capsys.readouterr().err.splitlines()[-1]
        assert contents(out) == {name: b"mine"}


@pytest.mark.parametrize("hidden", ["kept", "lost"])
@pytest.mark.parametrize("command", REPEATABLE)
def test_a_command_is_repeated_on_a_copy_of_its_output(run, first, tmp_path, command, hidden):
    out = shutil.copytree(first(command)[0], tmp_path / "out")
    for name in ("notes.txt", "design-7.stl", "design-7.png", "posterior.vti"):
        (out / name).write_text("mine")
    before = contents(out)
    if hidden == "lost":
        (out / RECORD).unlink()
    unmarked = (command, hidden) == ("solve", "lost")
    assert run(command, tmp_path) == (2 if unmarked else 0)
    timed = {"summary.json", "report.html", RECORD}  # an inversion states its seconds
    after = contents(out)
    assert all(after[name] == before[name] for name in before.keys() - timed)


@pytest.mark.parametrize("hidden", ["kept", "lost"])
@pytest.mark.parametrize(
    ("earlier", "later"),
    [("invert", "forward"), ("invert", "demo"), ("demo", "invert"), ("calibrate", "design")],
)
def test_one_command_spares_the_result_of_another(run, first, tmp_path, earlier, later, hidden):
    out = shutil.copytree(first(earlier)[0], tmp_path / "out")
    if hidden == "lost":
        (out / RECORD).unlink()
    before = contents(out)
    assert run(later, tmp_path) == 2 and contents(out) == before


@pytest.mark.parametrize(
    ("command", "name"),
    [("demo", "sensors.csv"), ("demo", "truth.png"), ("design", "design-1.png")]
    + [("invert", "report.html"), ("invert", "posterior.png"), ("suggest", "next.csv")],
)
def test_an_edit_is_noticed_even_without_the_record(run, first, tmp_path, capsys, command, name):
    file = shutil.copytree(first(command)[0], tmp_path / "out") / name
    (tmp_path / "out" / RECORD).unlink()
    if name.endswith(".png"):
        Image.fromarray(np.asarray(Image.open(file))[:, ::-1]).save(file)
    else:
        text = file.read_text("utf-8").replace(",gain", ",gain,u")
        file.write_text(text + "0.5,0.5,1,1\n", "utf-8")
    assert run(command, tmp_path) == 2 and name in capsys.readouterr().err


@pytest.mark.parametrize("hidden", ["kept", "lost"])
def test_a_smaller_count_removes_the_earlier_designs(run, first, tmp_path, hidden):
    out = shutil.copytree(first("design")[0], tmp_path / "out")
    if hidden == "lost":
        (out / RECORD).unlink()
    assert run("design", tmp_path, "--count", "1") == 0
    assert [file.name for file in out.glob("design-*")] == ["design-1.png"]


def test_an_earlier_output_that_is_now_an_input_is_spared(first, tiny, tmp_path):
    out = shutil.copytree(first("solve")[0], tmp_path / "out")
    before, image = contents(out), f"{out}/../out/u.npy"
    with pytest.raises(genpanis.InputError, match="also an input"):
        genpanis.solve(tiny, image, threshold=np.load(image).mean(), output=out / "u.npy")
    assert contents(out) == before


@pytest.mark.parametrize("command", ["invert", "demo"])
def test_a_loaded_result_is_saved_where_it_was(run, first, tmp_path, command):
    out = shutil.copytree(first(command)[0], tmp_path / "out")
    names = contents(out).keys()
    genpanis.load_result(out).save(out)
    assert contents(out).keys() == names and run(command, tmp_path) == 0


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_the_results_of_earlier_releases_are_known(run, release, tmp_path):
    out = shutil.copytree(release / "result", tmp_path / "out")
    assert run("forward", tmp_path) == 2
    with warnings.catch_warnings(action="ignore"):
        genpanis.load_result(out).save(out)
    assert json.loads((out / RECORD).read_text())["files"]["posterior.nc"]["command"] == "invert"


def test_an_unfinished_calibration_is_not_saved_over(tiny, tmp_path):
    options = {"count": 1, "chains": 2, "draws": 8, "warmup": 0, "progress": False}
    whole = genpanis.calibrate(tiny, 3, **options)
    whole.save(tmp_path)
    whole.settings["count"] = 2  # as after the first medium of two
    whole.save(tmp_path)
    with pytest.raises(genpanis.InputError, match="unfinished calibration.*afresh"):
        whole.save(tmp_path)
