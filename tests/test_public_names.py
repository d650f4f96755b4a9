import re
from pathlib import Path

import genpanis_pyro as genpanis


def test_the_public_names_are_those_that_the_manual_promises():
    manual = (Path(__file__).parents[1] / "docs/python.md").read_text().split("\n## ")[0]
    first_column = " ".join(re.findall(r"^\| (`.*?) \|", manual, re.MULTILINE))
    assert sorted(re.findall(r"`(\w+)`", first_column)) == genpanis.__all__
    assert all(getattr(genpanis, name).__doc__ for name in genpanis.__all__)
