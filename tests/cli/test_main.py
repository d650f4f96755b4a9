import json
import subprocess
import sys

import numpy as np
import pytest

import genpanis_pyro as genpanis
from genpanis_pyro.cli.main import main

SHORT = ["--chains", "2", "--draws", "10", "--warmup", "10"]
RECIPE = """
[physics]
resolution = 16
[media]
length_scale = 0.5
[data]
labelled = 8
validation = 8
[parts]
latents = 10
coarse_grid = 4
[training]
steps = 2
"""


@pytest.fixture
def files(tiny, tiny_folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    truth, readings = genpanis.simulate(tiny, 4)
    np.save("truth.npy", truth)
    np.savetxt(
        "good.csv",
        np.c_[readings.x, readings.y, readings.u],
        delimiter=",",
        header="x,y,u",
        comments="",
    )
    texts = {
        "no_column.csv": "x,y\n0.5,0.5\n",
        "text.csv": "x,y,u\n0.5,0.5,1\n0.2,0.2,high\n",
        "outside.csv": "x,y,u\n0.5,0.5,1\n1.5,0.2,1\n",
        "recipe.toml": RECIPE,
    }
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    weights = (tiny_folder / "model.npz").read_bytes()
    flipped = weights[:5000] + bytes(64) + weights[5064:]
    for name, content in {
        "tiny": weights,
        "cut": weights[:5000],
        "flipped": flipped,
        "empty": b"",
    }.items():
        (tmp_path / name).mkdir()
        (tmp_path / name / "model.npz").write_bytes(content)
    return tmp_path


def test_invert_writes_the_documented_files(files, capsys):
    assert (
        main(
            [
                "invert",
                "tiny",
                "good.csv",
                "--snr",
                "100",
                "--truth",
                "truth.npy",
                *SHORT,
                "-o",
                "out",
            ]
        )
        == 0
    )
    summary, fields = (
        json.loads((files / "out/summary.json").read_text()),
        np.load("out/fields.npz"),
    )
    assert summary["converged"] is False
    assert summary["verdict"] in capsys.readouterr().out
    assert summary["model_hash"] == genpanis.load("tiny").hash
    assert fields["probability"].sum(0) == pytest.approx(np.ones((16, 16)), abs=1e-5)
    assert fields["samples"].shape == (20, 16, 16) and fields["u_std"].shape == (17, 17)
    assert set(genpanis.load_result("out").posterior.chains.sites) == {"z"}


def test_suggest_writes_a_table_in_the_units_of_the_readings(files):
    table = np.loadtxt("good.csv", delimiter=",", skiprows=1) * [40, 40, 1]
    np.savetxt("mm.csv", table, delimiter=",", header="x,y,u", comments="")
    line = "invert tiny mm.csv --snr 100 --extent 0 40 0 40 -o out"
    assert main([*line.split(), *SHORT]) == 0
    assert main(["suggest", "out", "--count", "3", "-o", "next.csv"]) == 0
    expected = genpanis.suggest("out", 3).positions * [40, 40]
    assert (files / "next.csv").read_text().startswith("x,y,gain\n")
    assert np.loadtxt("next.csv", delimiter=",", skiprows=1)[:, :2] == pytest.approx(expected)
    assert (files / "next-map.png").read_bytes().startswith(b"\x89PNG")


def test_the_other_commands_run_end_to_end(files):
    for line in (
        "generate recipe.toml --count 3 --seed 4 -o pairs.npz",
        "train recipe.toml -o trained",
        "sample trained --count 2 -o samples",
        "solve trained truth.npy --boundary 5*(x+y) -o u.npy",
        "forward trained truth.npy truth.npy --boundary 5*(x+y) -o predicted",
    ):
        assert main(line.split()) == 0
    pairs, u = np.load("pairs.npz"), np.load("u.npy")
    assert pairs["u"][2] == pytest.approx(genpanis.solve("trained", pairs["phase"][2]), rel=1e-5)
    assert u[-1, -1] == 10
    assert np.linalg.norm(np.load("predicted/fields.npz")["u_mean"][1] - u) < 0.3 * np.linalg.norm(
        u
    )
    assert np.load("samples/samples.npz")["phase"].shape == (2, 16, 16)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("invert tiny missing.csv", "missing.csv"),
        ("invert tiny no_column.csv", "no_column.csv"),
        ("invert tiny text.csv", "high"),
        ("invert tiny outside.csv", "1.5"),
        ("invert tiny good.csv --noise -1", "noise"),
        ("invert tiny good.csv --noise nan", "noise"),
        ("invert tiny good.csv --snr 0", "ratio"),
        ("invert tiny good.csv --chains 0", "chains"),
        ("invert tiny good.csv --draws 999999999", "draws"),
        ("invert tiny good.csv --seed -1", "seed"),
        ("invert tiny good.csv --boundary __import__('os')", "boundary"),
        ("invert tiny good.csv --likelihood cauchy", "student-t"),
        ("invert tiny good.csv --truth good.csv", "good.csv"),
        ("invert darcey good.csv", "'darcy'"),
        ("invert cut good.csv", "damaged"),
        ("invert flipped good.csv", "damaged"),
        ("invert empty good.csv", "damaged"),
        ("invert tiny good.csv --known 2 truth.npy", "phase of a mask"),
        ("design tiny missing.csv --tolerance 1", "missing.csv"),
        ("design tiny text.csv --tolerance 1", "high"),
        ("design tiny good.csv --tolerance 0", "tolerance"),
        ("design tiny good.csv --tolerance 1 --count 0", "count"),
        ("design tiny good.csv --tolerance 1 --volume-fraction 50", "between 0 and 1"),
        ("design tiny good.csv --tolerance 1 --fix one truth.npy", "phase number"),
        ("design tiny good.csv --tolerance 1 --fix 0 truth.npy --fix 1 truth.npy", "overlap"),
        ("design tiny good.csv --tolerance 1 --fix 1 truth.npy --volume-fraction .1", "allow only"),
        ("design cut good.csv --tolerance 1", "damaged"),
        ("suggest missing --count 2", "missing"),
        ("suggest tiny --count 2", "summary.json"),
        ("forward tiny missing.png", "missing.png"),
        ("sample tiny --count 0", "count"),
        ("train missing.toml", "missing.toml"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(files, capsys, line, cause):
    before = set(files.rglob("*"))
    assert main([*line.split(), "-o", "out"]) == 2
    message = capsys.readouterr().err
    assert cause in message and message.count("\n") == 1
    assert set(files.rglob("*")) == before


def test_a_trained_model_is_not_overwritten(files, capsys):
    before = (files / "tiny/model.npz").read_bytes()
    assert main(["train", "recipe.toml", "-o", "tiny"]) == 2
    assert "already holds" in capsys.readouterr().err
    assert (files / "tiny/model.npz").read_bytes() == before


def test_help_imports_nothing_heavy_and_importing_changes_no_global_state():
    script = """
import sys
from genpanis_pyro.cli import main
main.build_parser().format_help()
assert not {"torch", "numpy"} & set(sys.modules)
import numpy, pyro, torch, matplotlib, genpanis_pyro
def state():
    return (torch.get_rng_state().tolist(), numpy.random.get_state()[1].tolist(),
            torch.get_default_dtype(), torch.get_num_threads(), torch.is_grad_enabled(),
            pyro.settings.get(), repr(matplotlib.rcParams))
before = state()
from genpanis_pyro import *
assert state() == before
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
