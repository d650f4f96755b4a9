import os
import shlex
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import genpanis_pyro as genpanis
from genpanis_pyro.api import data
from genpanis_pyro.io.sources import SOLVERS, solve_many
from genpanis_pyro.kernels.fine import solve_media
from genpanis_pyro.physics import dolfinx_bridge
from genpanis_pyro.physics.domains import Domain
from genpanis_pyro.physics.fine import solve_fine
from genpanis_pyro.physics.ports import Ports
from genpanis_pyro.physics.problem import Problem
from genpanis_pyro.physics.surveys import Survey

PROBLEMS = {
    "darcy": Problem("darcy", (0.1, 1.0), (0.0, 0.0), "100", "0", (), 128),
    "helmholtz": Problem("helmholtz", (1.0, 1.0), (-20.0, -1.0), "0", "1", (), 128),
    "indefinite": Problem("helmholtz", (1.0, 1.0), (-90.0, -60.0), "0", "1", (), 16),
    "general": Problem(
        "custom", (0.2, 1.0, 5.0), (3.0, -2.0, 0.0), "exp(x)*y", "x-2*y^2", ("left", "top"), 13
    ),
}


def write_script(path, commands):
    path.write_text(f"#!/bin/sh\n{commands}\n")
    path.chmod(0o755)


@pytest.fixture(scope="module")
def dolfinx():
    try:
        return dolfinx_bridge.find_dolfinx()
    except genpanis.InputError as fault:
        installable = shutil.which("apt-get") and os.geteuid() == 0  # as in .ci/run
        if os.environ.get("CI") == "true" and installable:
            raise
        pytest.skip(str(fault))


@pytest.fixture
def no_dolfinx(monkeypatch, tmp_path):
    monkeypatch.setattr(dolfinx_bridge, "_importable_here", lambda: False)
    monkeypatch.setattr(dolfinx_bridge, "SYSTEM_PYTHON", str(tmp_path / "absent"))
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    for name in ("CONDA_PREFIX", dolfinx_bridge.VARIABLE):
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize("name", PROBLEMS)
def test_agrees_with_the_built_in_solver(dolfinx, name):
    problem = PROBLEMS[name]
    shape = 2, problem.resolution, problem.resolution
    phases = np.random.default_rng(0).integers(problem.phases, size=shape, dtype=np.uint8)
    expected = solve_many(problem, phases, "builtin")
    np.testing.assert_allclose(solve_many(problem, phases, "dolfinx"), expected, 0, 1e-8)


def test_a_survey_agrees_with_a_source_at_each_port(dolfinx):
    problem = replace(PROBLEMS["general"], source="0", boundary="0")
    phase = np.random.default_rng(0).integers(3, size=(1, 13, 13), dtype=np.uint8)
    iy, ix = np.array([(3, 4), (9, 7), (6, 11)]).T
    feeds = Survey.in_turn(Ports(tuple("ABC"), ix / 13, iy / 13, np.zeros(3))).feeds(13)
    table = solve_media(problem, phase, feeds=feeds)[0, -9:].reshape(3, 3)
    for row, x, y in zip(table, ix / 13, iy / 13, strict=True):
        spike = replace(problem, source=f"169*exp(-1e5*((x-{x})^2+(y-{y})^2))")
        np.testing.assert_allclose(row, dolfinx.solve(spike, phase)[0, iy, ix], 1e-8)


def test_a_current_through_a_disc_agrees_with_the_built_in_solver(dolfinx):
    rows = ("A", 0.5, 1.0, 0.2), ("B", 0.4, 0.3, 0.0)
    domain = Domain((-2, 2, -2, 2), 13)
    problem = Problem("darcy", (0.1, 3.0), (0.0, 0.0), "x*y", "0", (), 13, domain, rows, ("A", "B"))
    phases = np.random.default_rng(0).integers(2, size=(2, 13, 13), dtype=np.uint8)
    np.testing.assert_allclose(
        dolfinx.solve(problem, phases), solve_media(problem, phases), 0, 1e-8
    )


def test_both_solvers_refuse_a_resonance(dolfinx):
    cells = 8
    eigenvalue = 8 * cells**2 * np.sin(np.pi / (2 * cells)) ** 2
    problem = Problem("helmholtz", (1.0, 1.0), (-eigenvalue, -1.0), "0", "1", (), cells)
    for solver in SOLVERS:
        with pytest.raises(genpanis.InputError, match="resonance"):
            solve_many(problem, np.zeros((1, cells, cells), np.uint8), solver)


def test_generate_starts_one_interpreter(dolfinx, tiny_recipe, tmp_path, monkeypatch):
    starts, run = [], subprocess.run
    monkeypatch.setattr(subprocess, "run", lambda *a, **k: starts.append(a) or run(*a, **k))
    for solver in SOLVERS:
        genpanis.generate(
            tiny_recipe(), 60, tmp_path / f"{solver}.npz", solver=solver, progress=False
        )
    assert len(starts) == (dolfinx.python is not None)
    with np.load(tmp_path / "builtin.npz") as ours, np.load(tmp_path / "dolfinx.npz") as theirs:
        np.testing.assert_array_equal(theirs["phase"], ours["phase"])
        np.testing.assert_allclose(theirs["u"], ours["u"], rtol=2e-7)  # stored as float32


def test_solve_takes_other_boundary_values(dolfinx, darcy):
    phase = np.tri(128, k=20, dtype=np.uint8)
    u = genpanis.solve(darcy, phase, boundary="5*x", solver="dolfinx")
    np.testing.assert_allclose(u, solve_fine(darcy.problem.with_boundary("5*x"), phase), 0, 1e-8)


@pytest.mark.parametrize(
    ("solver", "message"), [("dolfinx", "apt install python3-dolfinx"), ("fenics", "unknown")]
)
def test_a_solver_is_refused_before_any_work(
    no_dolfinx, tiny_recipe, tmp_path, monkeypatch, solver, message
):
    monkeypatch.setattr(data, "media_source", lambda recipe: pytest.fail("work has begun"))
    with pytest.raises(genpanis.InputError, match=message):
        genpanis.generate(tiny_recipe(), 2, tmp_path / "media.npz", solver=solver)
    assert not any(tmp_path.iterdir())


def test_a_chosen_python_that_does_not_exist_is_named(no_dolfinx, tmp_path, monkeypatch):
    monkeypatch.setenv(dolfinx_bridge.VARIABLE, str(tmp_path / "my python"))
    with pytest.raises(genpanis.InputError, match="GENPANIS_DOLFINX_PYTHON is .*my python"):
        dolfinx_bridge.find_dolfinx()


@pytest.mark.skipif(dolfinx_bridge._importable_here(), reason="this Python has DOLFINx")
def test_a_chosen_python_without_dolfinx_says_what_it_lacks(monkeypatch):
    monkeypatch.setenv(dolfinx_bridge.VARIABLE, sys.executable)
    with pytest.raises(genpanis.InputError, match="No module named 'dolfinx'"):
        dolfinx_bridge.find_dolfinx()


@pytest.mark.skipif(os.name == "nt", reason="the stand-in is a shell script")
def test_a_conda_environment_is_tried(no_dolfinx, tmp_path):
    environment = tmp_path / "miniforge3" / "envs" / "fenicsx"
    for folder in ("bin", "conda-meta"):
        (environment / folder).mkdir(parents=True)
    (environment / "conda-meta" / "fenics-dolfinx-0.10.0-0.json").touch()
    write_script(environment / "bin" / "python", "echo no compiler >&2; exit 1")
    with pytest.raises(genpanis.InputError, match=r"fenicsx/bin/python \(no compiler\)"):
        dolfinx_bridge.find_dolfinx()


@pytest.mark.skipif(os.name == "nt", reason="the stand-in is a shell script")
def test_an_environment_that_is_not_active_finds_its_own_compiler(
    no_dolfinx, tmp_path, monkeypatch
):
    write_script(tmp_path / "its-compiler", "echo the compiler ran >&2; exit 1")
    write_script(tmp_path / "python", "its-compiler")
    monkeypatch.setenv(dolfinx_bridge.VARIABLE, str(tmp_path / "python"))
    with pytest.raises(genpanis.InputError, match="the compiler ran"):
        dolfinx_bridge.find_dolfinx()


@pytest.mark.skipif(os.name == "nt", reason="the stand-in is a shell script")
def test_a_failing_destructor_does_not_hide_the_cause(no_dolfinx, tmp_path, monkeypatch):
    program = tmp_path / "fails.py"
    program.write_text(
        "class Problem:\n"
        "    def __init__(self): raise OSError('no gcc')\n"
        "    def __del__(self): self.solver\n"
        "Problem()\n"
    )
    write_script(tmp_path / "python", shlex.join([sys.executable, str(program)]))
    monkeypatch.setenv(dolfinx_bridge.VARIABLE, str(tmp_path / "python"))
    with pytest.raises(genpanis.InputError, match=r"\(OSError: no gcc\)"):
        dolfinx_bridge.find_dolfinx()
