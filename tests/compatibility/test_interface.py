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

RELEASES = ["1a6a2dc", "b702625"]  # oldest first
FOLDERS = {name: Path(__file__).with_name(f"release-{name}") for name in RELEASES}
INTERFACES = {name: json.loads((FOLDERS[name] / "interface.json").read_text()) for name in RELEASES}

# Users get these from the library, and no page shows how to build one.
RETURNED = {"Calibration", "Designs", "Inversion", "Model", "Prediction", "Samples", "Suggestions"}
RETURNED |= {"Patterns", "Program"}


@pytest.mark.slow
@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.filterwarnings("ignore")  # a tiny model and a few draws earn every warning
def test_the_script_runs(release, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("GENPANIS_WORKERS", "1")
    # Effort that no argument sets. It changes only how long the script takes.
    for name, value in {
        "sampling.annealing.MOST_POWERS": 8,
        "sampling.annealing.SETTLING": 2,
        "training.prior_fit.STEPS": 20,
        "queries.design.search.LEAST_CHAINS": 2,
        "queries.design.search.WARMUP": 4,
    }.items():
        monkeypatch.setattr(f"genpanis_pyro.{name}", value)
    with seeded(0):
        runpy.run_path(str(FOLDERS[release] / "user_script.py"), run_name="__main__")
    assert capsys.readouterr().out.endswith("The script ran to its end.\n")


@pytest.mark.parametrize("release", RELEASES)
def test_the_scripts_use_every_name_keyword_and_flag(release):
    """A release's script has what is new in it, and the earlier ones have the rest."""
    so_far, interface = RELEASES[: RELEASES.index(release) + 1], INTERFACES[release]
    text = "".join((FOLDERS[name] / "user_script.py").read_text() for name in so_far)
    assert set(interface["names"]) <= set(re.findall(r"genpanis\.(\w+)", text))
    for name in filter(str.islower, interface["names"]):
        old = interface["signatures"][f"genpanis_pyro:{name}"]
        calls = " ".join(re.findall(rf"genpanis\.{name}\((?:\n.*?\n\)|[^\n]*)", text, re.DOTALL))
        assert {*old["positional"], *old["keyword"]} <= set(re.findall(r"(\w+)=", calls)), name
    flags = {flag for command in interface["flags"].values() for flag in command}
    assert flags <= set(re.findall(r"--?[a-z][a-z-]*", text))


@pytest.mark.parametrize("release", RELEASES)
def test_every_name_is_still_public(release):
    assert set(INTERFACES[release]["names"]) <= set(genpanis.__all__)


@pytest.mark.parametrize(
    ("release", "name"),
    [
        (release, name)
        for release in RELEASES
        for name in INTERFACES[release]["signatures"]
        if name.split(":")[1] not in RETURNED
    ],
)
def test_every_call_is_still_accepted_with_the_same_defaults(release, name):
    old, new = INTERFACES[release]["signatures"][name], inspect.signature(resolve_name(name))
    positional = {key: key for key in old["positional"]}
    keywords = {key: key for key in old["keyword"]}
    by_place, by_name = new.bind(*positional, **keywords), new.bind(**positional, **keywords)
    assert by_place.arguments == by_name.arguments
    new.bind(**{key: key for key in positional | keywords if key not in old["defaults"]})
    assert {key: repr(new.parameters[key].default) for key in old["defaults"]} == old["defaults"]


@pytest.mark.parametrize(
    ("release", "command"),
    [(release, command) for release in RELEASES for command in INTERFACES[release]["flags"]],
)
def test_every_command_keeps_its_flags(release, command, capsys):
    with pytest.raises(SystemExit, match="^0$"):
        main([command, "--help"])
    listed = re.findall(r"--?[a-z][a-z-]*", capsys.readouterr().out)
    assert set(INTERFACES[release]["flags"][command]) <= set(listed)
