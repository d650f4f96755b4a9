"""A result is replaced whole or not at all."""

import itertools
import os
import shutil
from pathlib import Path

import pytest

import genpanis_pyro as genpanis
from genpanis_pyro.store.outputs import RECORD, staged

QUICK = {"chains": 2, "draws": 8, "warmup": 0, "progress": False}
RELEASE = Path(__file__).parents[1] / "compatibility" / "release-1a6a2dc"


@pytest.fixture(scope="module")
def runs(tiny, tmp_path_factory):
    folders = [tmp_path_factory.mktemp("run") for _ in range(2)]
    readings = genpanis.simulate(tiny, 3)[1]
    for seed, folder in enumerate(folders):
        genpanis.invert(tiny, readings, seed=seed, output=folder, **QUICK)
    return folders


def contents(folder):
    return {file.name: file.is_file() and file.read_bytes() for file in folder.iterdir()}


@pytest.mark.parametrize("lasting", [False, True])
@pytest.mark.parametrize("links", [False, True])
def test_each_step_of_a_save_fails_in_turn(runs, tmp_path, monkeypatch, lasting, links):
    old, new = map(contents, runs)
    del old["posterior.png"], old[RECORD], new[RECORD]
    with staged(tmp_path / "old", "invert") as staging:
        for name, content in (old | {"posterior.vti": b"stale"}).items():
            (staging / name).write_bytes(content)
    old = contents(tmp_path / "old") | {"notes": b"mine"}
    for moment in itertools.count():
        (folder := tmp_path / str(moment)).mkdir()
        for name, content in old.items():
            (folder / name).write_bytes(content)
        calls = itertools.count()

        def failing(function, calls=calls, moment=moment):
            def call(*arguments):
                if (count := next(calls)) == moment or (lasting and count > moment):
                    raise OSError("No space left on device")
                return function(*arguments)

            return call

        with monkeypatch.context() as patch:
            patch.setattr(os, "replace", failing(os.replace))
            patch.setattr("genpanis_pyro.store.atomic._flush", failing(lambda path: None))
            if not links:
                patch.setattr(os, "link", lambda *_: open(tmp_path / "absent"))  # noqa: SIM115
            try:
                with staged(folder, "invert") as staging:
                    for name, content in new.items():
                        failing(Path.write_bytes)(staging / name, content)
                break
            except OSError:
                pass
        assert contents(folder) == old
    (folder / RECORD).unlink()
    assert moment > 3 * len(new) and contents(folder) == new | {"notes": b"mine"}


@pytest.mark.parametrize("step", ["write_arrays", "write_netcdf", "json.dumps"])
def test_a_result_that_cannot_be_written_leaves_the_earlier_one(runs, tmp_path, monkeypatch, step):
    folder, result = shutil.copytree(runs[0], tmp_path / "out"), genpanis.load_result(runs[1])
    with monkeypatch.context() as patch, pytest.raises(TypeError):
        patch.setattr(f"genpanis_pyro.store.results.{step}", None)
        result.save(folder)
    assert contents(folder) == contents(runs[0])


@pytest.mark.parametrize("name", ["summary.json", "fields.npz", "posterior.nc"])
def test_files_of_different_runs_are_noticed(runs, tmp_path, name):
    folder = shutil.copytree(runs[0], tmp_path / "out")
    shutil.copy(runs[1] / name, folder)
    with pytest.raises(genpanis.InputError, match="different runs"):
        genpanis.load_result(folder)
    (folder / ".previous-1").mkdir()
    with pytest.raises(genpanis.InputError, match="earlier run is in .*previous-1"):
        genpanis.load_result(folder)


@pytest.mark.parametrize("key", ["claimed_accuracy", "gradients"])
def test_so_are_those_of_the_first_release(tmp_path, key):
    folder = shutil.copytree(next(RELEASE.glob("**/posterior.nc")).parent, tmp_path / "out")
    text = (folder / "summary.json").read_text()
    (folder / "summary.json").write_text(text.replace(f'"{key}":', f'"{key}": 1, "was":'))
    with pytest.raises(genpanis.InputError, match="different runs"):
        genpanis.load_result(folder)
