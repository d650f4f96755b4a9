import ast
from importlib.util import resolve_name
from pathlib import Path

import genpanis_pyro

ROOMS = [
    *("physics", "media", "kernels", "parts", "measurement", "model"),
    *("diagnostics", "sampling", "training", "queries", "report", "io", "store", "api", "cli"),
]
PACKAGE = Path(genpanis_pyro.__file__).parent


def imports(file):
    """The full name of everything that a file of the package imports."""
    package = ".".join(file.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def test_every_folder_is_a_room():
    assert {file.parent.name for file in PACKAGE.glob("*/*.py")} == set(ROOMS)


def test_imports_point_only_up_the_list():
    wrong = [
        (f"{room}/{file.name}", name)
        for place, room in enumerate(ROOMS)
        for file in (PACKAGE / room).rglob("*.py")
        for name in imports(file)
        if name.startswith(tuple(f"genpanis_pyro.{later}." for later in ROOMS[place + 1 :]))
    ]
    assert wrong == []


def test_the_samplers_know_nothing_of_media():
    others = tuple(
        f"genpanis_pyro.{room}." for room in ("physics", "media", "parts", "measurement", "model")
    )
    names = [name for file in (PACKAGE / "sampling").rglob("*.py") for name in imports(file)]
    assert [name for name in names if name.startswith(others)] == []


def test_only_the_kernels_import_numba():
    rooms = {
        file.parent.name
        for file in PACKAGE.rglob("*.py")
        if any(name.startswith(("numba", "llvmlite")) for name in imports(file))
    }
    assert rooms == {"kernels"}
