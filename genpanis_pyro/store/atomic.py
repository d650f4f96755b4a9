"""Writes that happen whole or not at all. `outputs.py` says which files a command may replace."""

import filecmp
import os
import secrets
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import InputError

CURE = "Choose another place for the output."
UNWRITTEN = "The output could not be written. "
PARTIAL, BACKUP = ".partial-", ".previous-"


def check_writable(path: Path, is_folder: bool = False) -> None:
    """Refuse a path at which no file, or no folder, can be written. Creates nothing."""
    if is_folder and os.path.lexists(path) and not os.path.isdir(path):
        raise InputError(f"{path} is a file, but the output is a folder. Give a folder name.")
    if not is_folder and os.path.exists(path) and not os.path.isfile(path):
        kind = "a folder" if os.path.isdir(path) else "not an ordinary file"
        raise InputError(f"{path} is {kind}, but the output is a file. {CURE}")
    folder = existing_folder(path if is_folder else path.parent)
    if not folder.is_dir():
        raise InputError(f"{path} cannot be written, because {folder} is not a folder. {CURE}")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"{path} cannot be written, because {folder} is read-only. {CURE}")
    if any(len(os.fsencode(part)) > 255 for part in path.parts):
        raise InputError(f"{path} cannot be written, because its name is too long. {CURE}")


@contextmanager
def atomic_file(path: str | Path) -> Iterator[Path]:
    """Yield a temporary path, with the same suffix, that becomes `path` if the block succeeds."""
    check_writable(path := Path(path))
    temporary = path.parent / f"{PARTIAL}{secrets.token_hex(6)}{path.suffix}"
    try:
        with failing_as(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            temporary.touch(exist_ok=False)  # unlike mkstemp, this follows the umask
            yield temporary
            _flush(temporary)
            os.replace(temporary, path)
            _flush(path.parent)
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def failing_as(path: Path) -> Iterator[None]:
    """Make a write that fails, as on a full disk, name `path` in place of a temporary file."""
    try:
        yield
    except OSError as error:
        if error.filename is not None and PARTIAL not in str(error.filename):
            raise
        reason = (error.strerror or str(error)).removeprefix(UNWRITTEN)
        raise OSError(error.errno, f"{UNWRITTEN}{reason}", str(path)) from error


def replace_all(staging: Path, folder: Path, names: Sequence[str], backup: Path) -> None:
    """Move the named files from `staging` into `folder` in order, all or none.

    A name that `staging` lacks is removed from `folder`. Meanwhile the earlier files wait in
    `backup`, which outlives a process that is killed.
    """
    touched: list[str] = []
    shutil.rmtree(backup, ignore_errors=True)
    try:
        for name in names:
            if (staging / name).exists():
                _flush(staging / name)
            if (folder / name).exists():
                _duplicate(folder / name, backup / name)
        for name in names:
            touched.append(name)
            if (staging / name).exists():
                os.replace(staging / name, folder / name)
            else:
                (folder / name).unlink()
        _flush(folder)
    except BaseException:
        for name in reversed(touched):  # should this fail too, the backup stays
            _restore(backup / name, folder / name)
        shutil.rmtree(backup, ignore_errors=True)
        raise
    shutil.rmtree(backup, ignore_errors=True)


def discard(folder: Path, *patterns: str) -> None:
    """Remove a run's work files, in the order of `patterns`, and their folder if it is then empty.

    A killed run cannot tidy up, so its half-written files go too: they may take gigabytes.
    """
    with suppress(OSError):
        for file in [
            file for pattern in (f"{PARTIAL}*", *patterns) for file in folder.glob(pattern)
        ]:
            file.unlink()
        folder.rmdir()


def existing_folder(path: Path) -> Path:
    """Find `path`, or its nearest ancestor that exists."""
    path = path.absolute()
    return next(folder for folder in (path, *path.parents) if os.path.lexists(folder))


def _duplicate(file: Path, copy: Path) -> None:
    copy.parent.mkdir(exist_ok=True)
    try:
        os.link(file, copy)
    except OSError:  # not every file system has hard links
        shutil.copy2(file, copy)


def _restore(copy: Path, file: Path) -> None:
    if not os.path.lexists(copy):
        file.unlink(missing_ok=True)
    elif not (file.exists() and filecmp.cmp(copy, file, shallow=False)):
        try:
            os.replace(copy, file)
        except OSError:
            shutil.copy2(copy, file)


def _flush(path: Path) -> None:
    """Force a file, or a folder's list of names, to the disk."""
    if os.name == "nt" and path.is_dir():
        return  # Windows cannot open a folder
    descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError:
        if not path.is_dir():  # some network file systems cannot sync a folder
            raise
    finally:
        os.close(descriptor)
