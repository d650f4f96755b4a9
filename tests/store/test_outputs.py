"""The rule by which commands write, on files that stand for their results."""

import errno
import hashlib
import itertools
import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from genpanis_pyro.errors import InputError
from genpanis_pyro.store.outputs import RECORD, companion, held, staged

posix_only = pytest.mark.skipif(os.name == "nt", reason="it makes links, or replaces flock")


def write(folder, command="design", /, **files):
    with staged(folder, command) as staging:
        for name, text in files.items():
            (staging / name).write_text(text)


def write_one(path, text, picture=None, command="solve"):
    with staged(path, command) as file:
        file.write_text(text)
        if picture:
            companion(file, command).write_text(picture)


def contents(folder):
    return {p.name: p.is_file() and p.read_text() for p in folder.iterdir() if p.name != RECORD}


def test_a_run_replaces_and_removes_only_its_own_files(tmp_path):
    write(tmp_path, a="1", b="1", c="1")
    write(tmp_path, "sample", d="other")
    for name in ("c", "notes"):
        (tmp_path / name).write_text("mine")
    write(tmp_path, a="2")
    assert contents(tmp_path) == {"a": "2", "c": "mine", "d": "other", "notes": "mine"}


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("edited", "has changed since"),
        ("other", "written by `genpanis sample`"),
        ("notes", "no record"),
        ("folder", "folder or a link"),
    ],
)
def test_any_other_file_in_the_way_stops_the_run_and_every_write(tmp_path, name, cause):
    write(tmp_path, a="1", edited="1")
    write(tmp_path, "sample", other="1")
    (tmp_path / "folder").mkdir()
    for each in ("edited", "notes"):
        (tmp_path / each).write_text("2")
    before = contents(tmp_path), (tmp_path / RECORD).read_bytes()
    with pytest.raises(InputError, match=f"{name}.*{cause}"), held(tmp_path, "design", [name]):
        pytest.fail("the work began")
    with pytest.raises(InputError, match=cause):
        write(tmp_path, **{"a": "2", name: "3"})
    assert (contents(tmp_path), (tmp_path / RECORD).read_bytes()) == before


def test_a_file_that_appears_during_the_work_is_spared(tmp_path):
    with held(tmp_path, "design", ["a"]):
        (tmp_path / "a").write_text("mine")
        with pytest.raises(InputError, match="in the way"):
            write(tmp_path, a="1")
    assert contents(tmp_path) == {"a": "mine"}


def test_single_files_are_repeatable_and_share_one_record(tmp_path):
    (tmp_path / "u.npy").touch()  # as by mktemp
    write_one(tmp_path / "u.npy", "1", picture="1")
    write_one(tmp_path / "v.npy", "1", picture="1")
    write_one(tmp_path / "u.npy", "2")
    assert contents(tmp_path) == {"u.npy": "2", "v.npy": "1", "v-segmentation.png": "1"}
    with pytest.raises(InputError, match="written by `genpanis solve`"):
        write_one(tmp_path / "v.npy", "2", command="effective")


@posix_only
@pytest.mark.parametrize("link", [os.link, os.symlink])
@pytest.mark.parametrize("name", ["u.npy", "u-segmentation.png"])
def test_an_input_is_neither_replaced_nor_removed_under_any_name(tmp_path, link, name):
    write_one(tmp_path / "u.npy", "1", picture="1")
    link(tmp_path / name, alias := tmp_path / "alias")
    for inputs in (tmp_path / name, [None, {1: f"{alias}:array"}]):
        with pytest.raises(InputError, match="also an input"):
            held(tmp_path / "u.npy", "solve", inputs=inputs).__enter__()


@posix_only
def test_a_link_given_as_the_output_is_followed_and_one_in_the_way_is_kept(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "real/u.npy")
    for text in "12":
        write_one(tmp_path / "link", text)
    assert (tmp_path / "link").is_symlink() and contents(tmp_path / "real") == {"u.npy": "2"}
    with pytest.raises(InputError, match="link"):
        write(tmp_path, link="3")


def test_a_copy_of_a_folder_is_as_good_as_the_folder(tmp_path):
    write(tmp_path / "first", a="1", b="1")
    copy = shutil.copytree(tmp_path / "first", tmp_path / "copy", copy_function=shutil.copyfile)
    write(copy, a="2")
    assert contents(copy) == {"a": "2"} and "first" not in (copy / RECORD).read_text()


def test_the_same_files_have_the_same_record(tmp_path):
    for name in ("once", "twice", "twice"):
        write(tmp_path / name, b="1", a="1")
    assert (tmp_path / "once" / RECORD).read_bytes() == (tmp_path / "twice" / RECORD).read_bytes()


def test_a_record_cannot_point_outside_its_folder(tmp_path):
    (outside := tmp_path / "outside").write_text("mine")
    write(out := tmp_path / "out", a="1")
    entry = {"command": "design", "output": "", "sha256": [hashlib.sha256(b"mine").hexdigest()]}
    record = json.loads((out / RECORD).read_text())
    record["files"] |= {"../outside": entry, str(outside): entry}
    (out / RECORD).write_text(json.dumps(record))
    write(out, a="2")
    assert outside.read_text() == "mine"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"format_version": 2}', "Upgrade"),
        ('{"format_version": 1, "files": {"a": 3}}', "damaged.*Remove it"),
        ("mine", "damaged.*Remove it"),
    ],
)
def test_a_record_that_cannot_be_read_is_refused(tmp_path, text, cause):
    write(tmp_path, a="1")
    (tmp_path / RECORD).write_text(text)
    with pytest.raises(InputError, match=cause):
        write(tmp_path, a="2")


def test_a_kill_at_any_moment_leaves_a_folder_that_is_taken_again(tmp_path, monkeypatch):
    write(out := tmp_path / "out", a="1", b="1", c="1")
    numbers, moments = itertools.count(), []

    def preceded_by_a_copy(function):
        def call(*arguments, **options):
            moments.append(shutil.copytree(out, tmp_path / str(next(numbers))))
            return function(*arguments, **options)

        return call

    with monkeypatch.context() as patch:
        for name in ("replace", "unlink", "link"):
            patch.setattr(os, name, preceded_by_a_copy(getattr(os, name)))
        write(out, a="2", b="2", d="2")
    assert {"a": "2", "b": "1"} in [{k: contents(each)[k] for k in "ab"} for each in moments]
    for folder in moments:
        write(folder, a="3")
        assert contents(folder) == {"a": "3"}


def test_a_run_that_fails_leaves_no_folder(tmp_path):
    with pytest.raises(KeyboardInterrupt), staged(tmp_path / "new/deeper", "design") as staging:
        (staging / "a").write_text("half")
        raise KeyboardInterrupt
    assert not any(tmp_path.iterdir())


def test_results_get_ordinary_permissions(tmp_path):
    (tmp_path / "file").touch()
    write(tmp_path / "out", a="1")
    assert (tmp_path / "out/a").stat().st_mode == (tmp_path / "file").stat().st_mode


HOLDER = """
import sys
from genpanis_pyro.store.outputs import held
with held(sys.argv[1], "design"):
    print(flush=True)
    input()
"""


def test_another_process_holds_its_folder_until_it_is_killed(tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER, tmp_path], **pipes) as child:
        assert child.stdout.readline()
        with pytest.raises(InputError, match="Another run"):
            write(tmp_path, "sample", a="1")
        write_one(tmp_path / "u.npy", "1")  # which is in nobody's way
        child.kill()
    write(tmp_path, a="1")
    assert contents(tmp_path) == {"a": "1", "u.npy": "1"}


@posix_only
@pytest.mark.parametrize("failure", [None, errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_threads_are_kept_apart_even_without_locks(tmp_path, monkeypatch, failure):
    def no_locks(*_):
        raise OSError(failure, os.strerror(failure))

    if failure:
        monkeypatch.setattr("fcntl.flock", no_locks)
    with held(tmp_path, "design"), ThreadPoolExecutor() as pool:
        assert "Another run" in str(pool.submit(write, tmp_path, a="other").exception())
        write(tmp_path, a="1")
    write(tmp_path, a="2")
    assert contents(tmp_path) == {"a": "2"}


def test_many_single_files_may_be_written_to_one_folder_at_once(tmp_path):
    paths = [tmp_path / "new" / f"{number}.npy" for number in range(24)]
    for text in "12":  # the second round needs every entry of the first
        with ThreadPoolExecutor(8) as pool:
            list(pool.map(write_one, paths, [text] * len(paths)))
    assert contents(tmp_path / "new") == {path.name: "2" for path in paths}
