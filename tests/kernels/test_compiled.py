import importlib.util
import os
import subprocess
import sys

import numba
import pytest

SOURCE = """
from genpanis_pyro.kernels.compiled import jit

@jit
def double(value):
    return 2 * value
"""

NESTED_SOLVE = """
import numpy as np
from genpanis_pyro.kernels.fine import _outputs, solve_media
from genpanis_pyro.physics.problem import Problem

media = np.random.default_rng(0).integers(2, size=(1, 32, 32))
u = solve_media(Problem("darcy", (0.1, 1), (0, 0), "1", "0", (), 32), media)
print(len(_outputs.stats.cache_hits), u.tobytes().hex())
"""


@pytest.fixture
def fresh_double(tmp_path, monkeypatch):
    """Import a small compiled function anew, as another process would."""
    (file := tmp_path / "doubling.py").write_text(SOURCE)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")

    def load():
        spec = importlib.util.spec_from_file_location("doubling", file)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "doubling", module)
        spec.loader.exec_module(module)
        return module.double

    return load


def test_a_cold_cache_is_filled_and_then_used(fresh_double):
    cold, warm = fresh_double(), fresh_double()
    assert cold(21) == warm(21) == 42
    assert not cold.stats.cache_hits and warm.stats.cache_hits


def test_a_changed_helper_in_another_file_is_compiled_again(tmp_path):
    imports = "from genpanis_pyro.kernels.compiled import jit\n"
    caller = "from helper import factor\n@jit\ndef scaled(x):\n    return factor() * x\n"
    (tmp_path / "caller.py").write_text(imports + caller)
    for factor in (2, 30):
        (tmp_path / "helper.py").write_text(f"{imports}@jit\ndef factor():\n    return {factor}\n")
        command = [sys.executable, "-c", "import caller; print(caller.scaled(1))"]
        assert int(subprocess.check_output(command, cwd=tmp_path)) == factor


def test_the_first_run_after_installing_gives_the_same_bits_as_later_ones(tmp_path):
    command = [sys.executable, "-c", NESTED_SOLVE]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    cold, warm = (subprocess.check_output(command, env=environment).split() for _ in range(2))
    assert (cold[0], warm[0]) == (b"0", b"1")
    assert cold[1] == warm[1]


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache folder is set the XDG way")
def test_with_nowhere_to_write_the_function_is_compiled_each_time(
    fresh_double, tmp_path, monkeypatch
):
    # A file in each folder's place stops even root, whom permissions do not.
    (blocked := tmp_path / "__pycache__").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(blocked))
    first, second = fresh_double(), fresh_double()
    assert first(21) == second(21) == 42
    assert not second.stats.cache_hits
