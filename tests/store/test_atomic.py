import os

import pytest

from genpanis_pyro.errors import InputError
from genpanis_pyro.store.atomic import atomic_file, check_writable, discard


def contents(folder):
    return {str(p.relative_to(folder)): p.is_file() and p.read_text() for p in folder.rglob("*")}


def test_a_file_appears_only_once_it_is_whole(tmp_path):
    path = tmp_path / "new" / "u.npy"
    with atomic_file(path) as temporary:
        temporary.write_text("whole")
        assert temporary.suffix == ".npy" and not path.exists()
    assert contents(tmp_path) == {"new": False, "new/u.npy": "whole"}


@pytest.mark.parametrize("name", ["old.txt", "new.txt"])
def test_an_interrupted_file_changes_nothing(tmp_path, name):
    (tmp_path / "old.txt").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_file(tmp_path / name) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert contents(tmp_path) == {"old.txt": "old"}


def test_only_work_files_are_discarded(tmp_path):
    (work := tmp_path / "work").mkdir()
    for name in (".partial-1.npz", "state.npz", "notes"):
        (work / name).write_text("text")
    discard(work, "state.npz")
    assert contents(work) == {"notes": "text"}
    discard(work, "notes")
    assert contents(tmp_path) == {}


@pytest.mark.parametrize(
    "is_folder, name, message",
    [
        (False, ".", "is a folder"),
        (True, "file", "is a file"),
        (False, "file/below", "is not a folder"),
        (True, "file/below/deeper", "is not a folder"),
        (True, "n" * 300, "too long"),
    ],
)
def test_impossible_outputs_are_refused(tmp_path, is_folder, name, message):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=message):
        check_writable(tmp_path / name, is_folder)


def test_a_read_only_folder_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: False)  # root may write anywhere
    with pytest.raises(InputError, match="read-only"):
        check_writable(tmp_path / "out", is_folder=True)
