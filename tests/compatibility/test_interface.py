"""Programs and command lines that follow the last release's manual keep working.

That release's public names, arguments and flags include those of every earlier one.
"""

import inspect
import json
import re
from itertools import takewhile
from pathlib import Path
from pkgutil import resolve_name

import pytest

import genpanis_pyro as genpanis
from genpanis_pyro.cli.main import main

INTERFACE = json.loads((Path(__file__).with_name("release-78740ef") / "interface.json").read_text())

# Users get these from the library, and no page shows how to build one.
RETURNED = {"Calibration", "Designs", "Inversion", "Model", "Prediction", "Samples", "Suggestions"}
RETURNED |= {"Effective", "Patterns", "Program"}
# Each of these has an upgrade step in the changelog.
REMOVED_KEYWORDS = {"cautions", "objective", "stored_values"}
REMOVED_FLAGS = {command: {"--stored-values"} for command in INTERFACE["flags"]}
REMOVED_FLAGS["suggest"] |= {"--seed"}


def test_every_name_is_still_public():
    assert set(INTERFACE["names"]) <= set(genpanis.__all__)


@pytest.mark.parametrize(
    "name", [name for name in INTERFACE["signatures"] if name.split(":")[1] not in RETURNED]
)
def test_every_call_is_still_accepted_with_the_same_defaults(name):
    old, new = INTERFACE["signatures"][name], inspect.signature(resolve_name(name))
    # Arguments that followed a removed one are still taken by name.
    kept = takewhile(lambda key: key not in REMOVED_KEYWORDS, old["positional"])
    positional = {key: key for key in kept}
    by_name_only = [*old["positional"][len(positional) :], *old["keyword"]]
    keywords = {key: key for key in by_name_only if key not in REMOVED_KEYWORDS}
    defaults = {key: value for key, value in old["defaults"].items() if key not in REMOVED_KEYWORDS}
    by_place, by_name = new.bind(*positional, **keywords), new.bind(**positional, **keywords)
    assert by_place.arguments == by_name.arguments
    new.bind(**{key: key for key in positional | keywords if key not in defaults})
    assert {key: repr(new.parameters[key].default) for key in defaults} == defaults


@pytest.mark.parametrize("command", INTERFACE["flags"])
def test_every_command_keeps_its_flags(command, capsys):
    with pytest.raises(SystemExit, match="^0$"):
        main([command, "--help"])
    listed = re.findall(r"--?[a-z][a-z-]*", capsys.readouterr().out)
    assert set(INTERFACE["flags"][command]) - REMOVED_FLAGS[command] <= set(listed)
