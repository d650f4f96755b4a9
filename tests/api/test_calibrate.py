import json

import numpy as np
import pytest

import genpanis_pyro as genpanis
from genpanis_pyro.api import calibration
from genpanis_pyro.cli.main import main

OPTIONS = "--extent 0 10 0 10 --noise 0.25 --boundary 5*x --chains 1 --draws 5 --warmup 0"


@pytest.fixture
def command(tiny_folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "layout.csv").write_text("x,y\n2,3\n7,3\n10,5\n")
    return lambda line: main(["calibrate", str(tiny_folder), "-o", "out", *line.split()])


def test_an_interrupted_run_keeps_its_media_and_resumes(
    command, tiny, tmp_path, monkeypatch, capsys
):
    seen, line = [], f"--sensors layout.csv {OPTIONS} --count 2"

    def interrupted_once(model, readings, **options):
        seen.append((readings, options))
        if len(seen) == 2:
            raise KeyboardInterrupt
        return genpanis.invert(model, readings, **options)

    def summary():
        return json.loads((tmp_path / "out/summary.json").read_text())

    monkeypatch.setattr(calibration, "invert", interrupted_once)
    assert command(line) == 130
    assert summary()["media"] == 1 and "1 of 2" in (tmp_path / "out/report.html").read_text("utf-8")
    first = np.load("out/calibration.npz")["trials/rank"]

    assert command(f"{line} --resume") == 0
    assert summary()["verdict"] in capsys.readouterr().out
    assert (summary()["media"], summary()["calibrated"]) == (2, None)
    arrays = dict(np.load("out/calibration.npz"))
    assert arrays["format_version"] == summary()["format_version"] == 1
    assert arrays["trials/rank"].shape == (2, len(arrays["quantities"]))
    assert np.array_equal(arrays["trials/rank"][:1], first)
    assert (tmp_path / "out/calibration.png").read_bytes().startswith(b"\x89PNG")

    _, (lost, lost_options), (readings, options) = seen  # the first medium was not run again
    assert np.array_equal(lost.u, readings.u) and lost_options == options
    clean = genpanis.simulate(
        tiny, arrays["sensors"], snr=1e9, boundary="50*x", seed=options["seed"]
    )
    assert 0 < np.abs(readings.u - clean[1].u).max() < 4 * 0.25
    assert readings.x.tolist() == [0.2, 0.7, 1.0] and set(readings.sigma) == {0.25}

    for extra, cause in {
        "": "--resume",
        "--resume --seed 1": "seed",
        "--resume --count 1": "2 or more",
    }.items():
        assert command(f"{line} {extra}") == 2
        assert cause in capsys.readouterr().err
    assert summary()["media"] == 2


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("--sensors missing.csv", "missing.csv"),
        ("--sensors layout.csv", "extent"),
        ("--extent 0 2 0 1", "square"),
        ("--grid 0", "sensors"),
        ("--count 0", "count"),
        ("--noise -1", "noise"),
        ("--snr 0", "ratio"),
        ("--budget 0", "budget"),
        ("--boundary z", "boundary"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(command, tmp_path, capsys, line, cause):
    assert command(line) == 2
    message = capsys.readouterr().err
    assert cause in message and message.count("\n") == 1
    assert [file.name for file in tmp_path.iterdir()] == ["layout.csv"]
