"""Programs and command lines written for an earlier release keep working."""

import inspect
import json
import re
import runpy
from pathlib import Path
from pkgutil import resolve_name

import pytest

import genpanis_pyro as genpanis
from genpanis_pyro.cli.main import main
from genpanis_pyro.randomness import seeded

RELEASE = Path(__file__).with_name("release-1a6a2dc")
SCRIPT = RELEASE / "user_script.py"
INTERFACE = json.loads((RELEASE / "interface.json").read_text())
SIGNATURES = INTERFACE["signatures"]

# Users get these from the library, and no page shows how to build one.
RETURNED = {"Calibration", "Designs", "Inversion", "Model", "Prediction", "Samples", "Suggestions"}


@pytest.mark.filterwarnings("ignore")  # a tiny model and a few draws earn every warning
def test_the_script_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("GENPANIS_WORKERS", "1")
    # Effort that no argument sets. It changes only how long the script takes.
    for name, value in {
        "sampling.annealing.MOST_POWERS": 8,
        "sampling.annealing.SETTLING": 2,
        "training.prior_fit.STEPS": 20,
        "api.design.LEAST_CHAINS": 2,
        "api.design.WARMUP": 4,
    }.items():
        monkeypatch.setattr(f"genpanis_pyro.{name}", value)
    with seeded(0):
        runpy.run_path(str(SCRIPT), run_name="__main__")
    assert capsys.readouterr().out.endswith("The script ran to its end.\n")


def test_the_script_uses_every_name_keyword_and_flag():
    text = SCRIPT.read_text()
    assert set(INTERFACE["names"]) <= set(re.findall(r"genpanis\.(\w+)", text))
    for name in filter(str.islower, INTERFACE["names"]):
        old = SIGNATURES[f"genpanis_pyro:{name}"]
        calls = " ".join(re.findall(rf"genpanis\.{name}\((?:\n.*?\n\)|[^\n]*)", text, re.DOTALL))
        assert {*old["positional"], *old["keyword"]} <= set(re.findall(r"(\w+)=", calls)), name
    flags = {flag for command in INTERFACE["flags"].values() for flag in command}
    assert flags <= set(re.findall(r"--?[a-z][a-z-]*", text))


def test_every_name_is_still_public():
    assert set(INTERFACE["names"]) <= set(genpanis.__all__)


@pytest.mark.parametrize("name", [n for n in SIGNATURES if n.split(":")[1] not in RETURNED])
def test_every_call_is_still_accepted_with_the_same_defaults(name):
    old, new = SIGNATURES[name], inspect.signature(resolve_name(name))
    positional = {key: key for key in old["positional"]}
    keywords = {key: key for key in old["keyword"]}
    by_place, by_name = new.bind(*positional, **keywords), new.bind(**positional, **keywords)
    assert by_place.arguments == by_name.arguments
    new.bind(**{key: key for key in positional | keywords if key not in old["defaults"]})
    assert {key: repr(new.parameters[key].default) for key in old["defaults"]} == old["defaults"]


@pytest.mark.parametrize("command", INTERFACE["flags"])
def test_every_command_keeps_its_flags(command, capsys):
    with pytest.raises(SystemExit, match="^0$"):
        main([command, "--help"])
    listed = re.findall(r"--?[a-z][a-z-]*", capsys.readouterr().out)
    assert set(INTERFACE["flags"][command]) <= set(listed)
