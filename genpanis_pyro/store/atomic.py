"""Writes that happen whole or not at all, and checks that they can before long work starts."""

import filecmp
import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError

CURE = "Choose another place for the output."
UNWRITTEN = "The output could not be written. "
BACKUP = ".previous-"


def check_output_file(path: str | Path) -> None:
    """Refuse a path at which no file can be written. Creates nothing."""
    path = Path(path)
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder, but the output is a file. Give a file name.")
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"{path} is not an ordinary file. {CURE}")
    _check_writable(_existing_folder(path.parent), path)


def check_output_folder(path: str | Path) -> None:
    """Refuse a path at which no folder can be written. Creates nothing."""
    path = Path(path)
    if os.path.lexists(path) and not os.path.isdir(path):
        raise InputError(f"{path} is a file, but the output is a folder. Give a folder name.")
    _check_writable(_existing_folder(path), path)


@contextmanager
def atomic_file(path: str | Path) -> Iterator[Path]:
    """Yield a temporary path, with the same suffix, that becomes `path` if the block succeeds."""
    check_output_file(path)
    target = Path(os.path.realpath(path))  # write through a link instead of replacing it
    temporary = _existing_folder(target.parent) / _temporary_name(target.suffix)
    try:
        temporary.touch(exist_ok=False)  # unlike mkstemp, this follows the umask
        yield temporary
        _flush(temporary)
        target.parent.mkdir(parents=True, exist_ok=True)
        os.replace(temporary, target)
        _flush(target.parent)
    except OSError as error:
        raise _naming(error, path, temporary) from error
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def atomic_folder(path: str | Path, stale: str = "") -> Iterator[Path]:
    """Yield a staging folder whose files move into `path` if the block succeeds.

    A new folder appears in one rename. In an existing one, all the files are replaced or none.
    Files of other names are left alone, unless they match the regular expression `stale`.
    """
    check_output_folder(path)
    target = Path(os.path.realpath(path))
    staging = _existing_folder(target) / _temporary_name("")  # on the target's file system
    try:
        staging.mkdir()
        yield staging
        names = sorted(file.relative_to(staging) for file in staging.rglob("*") if file.is_file())
        for name in names:
            check_output_file(target / name)  # every one, before the first is replaced
            _flush(staging / name)
        if target.exists():
            old = [Path(f.name) for f in target.iterdir() if re.fullmatch(stale, f.name)]
            _replace_all(staging, target, names, [name for name in old if name not in names])
        else:
            target.parent.mkdir(parents=True, exist_ok=True)
            staging.rename(target)
            _flush(target.parent)
    except OSError as error:
        raise _naming(error, path, staging) from error
    finally:
        shutil.rmtree(staging, ignore_errors=True)


@contextmanager
def atomic_files(path: str | Path, ending: str) -> Iterator[tuple[Path, Path]]:
    """Yield temporary paths for a file and for its companion, NAME + `ending`.

    Both are replaced or neither. An earlier companion goes if no new one is written.
    """
    check_output_file(path)
    target = Path(os.path.realpath(path))
    companion = target.stem + ending
    with atomic_folder(target.parent, re.escape(companion)) as staging:
        yield staging / target.name, staging / companion


def _naming(error: OSError, path: str | Path, temporary: Path) -> OSError:
    """A write that fails, as on a full disk, names no file or only our temporary one."""
    if error.filename is not None and temporary.name not in str(error.filename):
        return error
    reason = (error.strerror or str(error)).removeprefix(UNWRITTEN)
    return OSError(error.errno, f"{UNWRITTEN}{reason}", str(path))


def _replace_all(staging: Path, target: Path, names: list[Path], removed: list[Path]) -> None:
    """The earlier files wait in a folder of their own, which outlives a process that is killed."""
    backup = target / f"{BACKUP}{secrets.token_hex(6)}"
    touched: list[Path] = []
    try:
        for name in (*names, *removed):
            if os.path.lexists(target / name):
                _duplicate(target / name, backup / name)
        for name in (*names, *removed):
            touched.append(name)
            if name in removed:
                (target / name).unlink()
            else:
                (target / name).parent.mkdir(parents=True, exist_ok=True)
                os.replace(staging / name, target / name)
        _flush(target)
    except BaseException:
        for name in touched:  # should this fail too, the backup stays
            _restore(backup / name, target / name)
        shutil.rmtree(backup, ignore_errors=True)
        raise
    shutil.rmtree(backup, ignore_errors=True)


def _duplicate(file: Path, copy: Path) -> None:
    copy.parent.mkdir(parents=True, exist_ok=True)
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


def _temporary_name(suffix: str) -> str:
    return f".partial-{secrets.token_hex(6)}{suffix}"


def _existing_folder(path: Path) -> Path:
    """`path`, or its nearest ancestor that exists."""
    path = path.absolute()
    return next(folder for folder in (path, *path.parents) if os.path.lexists(folder))


def _check_writable(folder: Path, output: Path) -> None:
    if not folder.is_dir():
        raise InputError(f"{output} cannot be written, because {folder} is not a folder. {CURE}")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"{output} cannot be written, because {folder} is read-only. {CURE}")
    if any(len(os.fsencode(part)) > 255 for part in output.parts):
        raise InputError(f"{output} cannot be written, because its name is too long. {CURE}")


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
