"""setup.cfg lists packages and data by hand. An editable install would hide an omission."""

import configparser
from importlib.resources import files
from pathlib import Path

ROOT = Path(__file__).parents[1]
CONFIG = configparser.ConfigParser()
CONFIG.read(ROOT / "setup.cfg")


def test_every_package_is_listed():
    folders = {file.parent.relative_to(ROOT) for file in (ROOT / "genpanis_pyro").rglob("*.py")}
    found = {".".join(folder.parts) for folder in folders} | {"genpanis_pyro.models"}
    assert set(CONFIG["options"]["packages"].split()) == found


def test_every_data_file_is_listed():
    listed = {
        file.resolve()
        for package, patterns in CONFIG["options.package_data"].items()
        for pattern in patterns.split()
        for file in Path(str(files(package))).glob(pattern)
    }
    present = {
        file.resolve()
        for package in ("genpanis_pyro", "genpanis_pyro.models")
        for file in Path(str(files(package))).rglob("[!.]*.*")
        if file.suffix != ".py" and "__pycache__" not in file.parts
    }
    assert present == listed
