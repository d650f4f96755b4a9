import os

import pytest

from genpanis_pyro.errors import InputError
from genpanis_pyro.store.atomic import (
    atomic_file,
    atomic_folder,
    check_output_file,
    check_output_folder,
)


def contents(folder):
    return {str(p.relative_to(folder)): p.is_file() and p.read_text() for p in folder.rglob("*")}


def test_a_file_appears_only_once_it_is_whole(tmp_path):
    path = tmp_path / "new" / "u.npy"
    with atomic_file(path) as temporary:
        temporary.write_text("whole")
        assert temporary.suffix == ".npy" and not path.exists()
    assert contents(tmp_path) == {"new": False, "new/u.npy": "whole"}


@pytest.mark.parametrize("name", ["old.txt", "new/file.txt"])
def test_an_interrupted_file_changes_nothing(tmp_path, name):
    (tmp_path / "old.txt").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_file(tmp_path / name) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert contents(tmp_path) == {"old.txt": "old"}


def test_a_folder_keeps_files_of_other_names(tmp_path):
    (tmp_path / "notes").write_text("mine")
    (tmp_path / "report").write_text("old")
    with atomic_folder(tmp_path) as staging:
        (staging / "report").write_text("new")
        (staging / "plots").mkdir()
        (staging / "plots/a").write_text("a")
    assert contents(tmp_path) == {"notes": "mine", "report": "new", "plots": False, "plots/a": "a"}


@pytest.mark.parametrize("name", [".", "new/deeper"])
def test_a_failed_folder_changes_nothing(tmp_path, name):
    (tmp_path / "report").write_text("old")
    with pytest.raises(RuntimeError), atomic_folder(tmp_path / name) as staging:
        (staging / "report").write_text("new")
        raise RuntimeError
    assert contents(tmp_path) == {"report": "old"}


def test_one_blocked_name_stops_every_replacement(tmp_path):
    (tmp_path / "a").write_text("old")
    (tmp_path / "b").mkdir()
    with pytest.raises(InputError, match="is a folder"), atomic_folder(tmp_path) as staging:
        (staging / "a").write_text("new")
        (staging / "b").write_text("new")
    assert contents(tmp_path) == {"a": "old", "b": False}


def test_results_get_ordinary_permissions(tmp_path):
    (tmp_path / "folder").mkdir()
    (tmp_path / "file").touch()
    with atomic_folder(tmp_path / "out") as staging, atomic_file(staging / "file") as temporary:
        temporary.write_text("x")
    assert (tmp_path / "out").stat().st_mode == (tmp_path / "folder").stat().st_mode
    assert (tmp_path / "out/file").stat().st_mode == (tmp_path / "file").stat().st_mode


@pytest.mark.parametrize(
    "check, name, message",
    [
        (check_output_file, ".", "is a folder"),
        (check_output_folder, "file", "is a file"),
        (check_output_file, "file/below", "is not a folder"),
        (check_output_folder, "file/below/deeper", "is not a folder"),
        (check_output_folder, "n" * 300, "too long"),
    ],
)
def test_impossible_outputs_are_refused(tmp_path, check, name, message):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=message):
        check(tmp_path / name)


def test_a_read_only_folder_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: False)  # root may write anywhere
    with pytest.raises(InputError, match="read-only"):
        check_output_folder(tmp_path / "out")


def test_checks_create_nothing(tmp_path):
    check_output_file(tmp_path / "a/b.npy")
    check_output_folder(tmp_path / "c/d")
    assert contents(tmp_path) == {}
