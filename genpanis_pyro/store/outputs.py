"""The one rule by which every command writes, so that no file is lost.

A command replaces or removes only what the same command recorded writing there, and it holds its
output while it runs. Any other file in its way is bad input. A command calls `held` before its long
work, and `staged` to write. docs/commands.md describes the rule and the record.
"""

import hashlib
import json
import os
import shutil
import threading
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock, Timeout

from ..errors import InputError
from ..io.files import damage, split_name
from ..io.versions import check_version
from .atomic import BACKUP, PARTIAL, check_writable, existing_folder, failing_as, replace_all
from .marks import COMPANIONS, FILES, STATES, marked_files

FORMAT_VERSION = 1
RECORD = ".genpanis.json"
RECORD_PATIENCE = 600  # seconds to wait for another run, which may be flushing gigabytes
CURE = "or choose another place for the output."
INPUT = "is also an input of this run"

_holders: dict[Path, int] = {}  # each output that this process holds, and the thread that does


class Entry(NamedTuple):
    """What a folder's record says of one file.

    The record is replaced before the files are. So it has the digests of the file's content both
    before and after, and a run that is killed between two moves leaves only files that it knows.
    """

    command: str
    output: str  # the name given to -o where that is one file, and otherwise empty
    sha256: list[str]


@contextmanager
def held(
    path: str | Path | None, command: str, names: Collection[str] = (), inputs: Any = ()
) -> Iterator[None]:
    """Keep an output for one run of `command`, or refuse it. The run's own thread may ask again.

    Args:
        path: the command's folder or its one file. With None there is nothing to hold.
        names: the files that the run will write there, or beside its one file.
        inputs: the run's arguments that may name files, in lists and dicts at will.
    """
    if path is None or _holders.get(real := _real(path)) == threading.get_ident():
        yield
        return
    check_writable(Path(path), command not in COMPANIONS)
    place = _Place(path, command)
    made = place.folder.relative_to(existing := existing_folder(place.folder))
    busy = f"Another run is writing to {path}. Wait until it has ended, {CURE}"
    if _holders.setdefault(real, threading.get_ident()) != threading.get_ident():
        raise InputError(busy)
    try:
        place.folder.mkdir(parents=True, exist_ok=True)
        with _locked(place.folder / f".genpanis-{place.key}.lock", 0, busy):
            with place.record() as record:
                place.own_files(record, {*names, place.output} - {""}, inputs)
            shutil.rmtree(place.staging, ignore_errors=True)  # a killed run's
            yield
    finally:
        del _holders[real]
        with suppress(OSError):  # a run that wrote nothing leaves no folder
            for folder in (made, *made.parents)[:-1]:
                (existing / folder).rmdir()


@contextmanager
def staged(path: str | Path, command: str, keeps: Collection[str] = ()) -> Iterator[Path]:
    """Yield a stand-in for the output `path`, whose files replace the earlier ones, all or none.

    The stand-in is a folder, or a file with room for its companion beside it. What the command
    wrote before and does not write now is removed, except for the names in `keeps`.
    """
    with held(path, command), failing_as(Path(path)):
        place = _Place(path, command)
        staging = place.staging
        try:
            staging.mkdir()
            yield staging / place.output
            written = {file.name: _digest(file) for file in sorted(staging.iterdir())}
            with place.record() as record:
                own = place.own_files(record, written)
                for name in own | written:
                    digests = {each[name] for each in (own, written) if name in each}
                    record[name] = Entry(command, place.output, sorted(digests))
                files = {name: entry._asdict() for name, entry in sorted(record.items())}
                text = json.dumps({"format_version": FORMAT_VERSION, "files": files}, indent=1)
                (staging / RECORD).write_text(text + "\n", "utf-8")
                names = [RECORD] * _is_replaceable(place.folder / RECORD)
                names += [*written, *sorted(own.keys() - {*written, *keeps})]
                replace_all(staging, place.folder, names, place.folder / f"{BACKUP}{place.key}")
        finally:
            shutil.rmtree(staging, ignore_errors=True)


def companion(path: str | Path, command: str) -> Path:
    """Name the picture that `command` draws beside its one file."""
    return _real(path).with_name(_real(path).stem + COMPANIONS[command])


class _Place:
    """The folder in which a command writes, and the name of its one file there, if it has one."""

    def __init__(self, path: str | Path, command: str) -> None:
        self.command, self.folder, self.output, self.shown = command, _real(path), "", Path(path)
        if command in COMPANIONS:
            self.folder, self.output = self.folder.parent, self.folder.name
            self.shown = self.folder if self.shown.is_symlink() else self.shown.parent
        self.key = hashlib.sha256(os.fsencode(self.output)).hexdigest()[:8]
        self.staging = self.folder / f"{PARTIAL}{self.key}"

    @contextmanager
    def record(self) -> Iterator[dict[str, Entry]]:
        """Take a turn with the folder's record, which runs that write single files there share."""
        busy = f"Another run does not let go of {self.shown / RECORD}. End it, {CURE}"
        with _locked(self.folder / ".genpanis.lock", RECORD_PATIENCE, busy):
            yield self._read()

    def _read(self) -> dict[str, Entry]:
        """Read what was written here, and is still here.

        The names come from the folder's listing, so that no record can point outside its folder.
        """
        path, files = self.shown / RECORD, {}
        with damage(path, "a record of genpanis", "Remove it, and run again."):
            with suppress(FileNotFoundError, PermissionError):  # another user's, as in /tmp
                stored = json.loads(path.read_bytes())
                check_version(stored["format_version"], FORMAT_VERSION, path)
                files = dict(stored["files"])
            record = {name: Entry(**files[name]) for name in files.keys() & os.listdir(self.folder)}
            record = {name: e._replace(sha256=[*e.sha256]) for name, e in record.items()}
        for name in marked_files(self.folder, self.command, self.output, record):
            record[name] = Entry(self.command, self.output, [_digest(self.folder / name)])
        return record

    def own_files(
        self, record: dict[str, Entry], names: Collection[str], inputs: Any = ()
    ) -> dict[str, str]:
        """Find the digests of the files that this run replaces or removes, if it writes `names`."""
        for other, state in STATES.items():
            needed = FILES[other].keys() & set(names)
            if needed and other != self.command and (self.folder / state).is_dir():
                raise InputError(
                    f"{self.shown} holds an unfinished run of `genpanis {other}`. Finish it with "
                    f"--resume, or remove {self.shown / state}, {CURE}"
                )
        earlier = {name for name, e in record.items() if e[:2] == (self.command, self.output)}
        own, obstacles = {}, {}
        for name in sorted({*names, *earlier}):
            file, entry = self.folder / name, record.get(name)
            if not os.path.lexists(file):
                continue
            if any(os.path.samefile(file, each) for each in _files_in(inputs) if file.exists()):
                obstacles[name] = INPUT
            elif file.is_symlink() or not file.is_file():
                obstacles[name] = "is in the way, and is a folder or a link"
            elif entry and entry.command == self.command:
                if (digest := _digest(file)) in entry.sha256:
                    own[name] = digest
                elif file.stat().st_size:
                    obstacles[name] = f"has changed since `genpanis {self.command}` wrote it"
            elif file.stat().st_size:  # an empty file, such as mktemp makes, has nothing to lose
                obstacles[name] = (
                    f"was written by `genpanis {entry.command!s:.20}`"
                    if entry
                    else f"is in the way, and `genpanis {self.command}` has no record of writing it"
                )
        # An earlier file that is not written again can stay, unless we would remove an input.
        if first := [name for name in obstacles if name in names or obstacles[name] == INPUT]:
            others = f", with {', '.join(first[1:])}" if first[1:] else ""
            raise InputError(
                f"{self.shown / first[0]} {obstacles[first[0]]}. Move it away{others}, {CURE}"
            )
        return own


@contextmanager
def _locked(path: Path, patience: float, refusal: str) -> Iterator[None]:
    """Take a lock of the operating system's, which ends with its process however that ends."""
    # A "soft" lock is only a file, which a killed run would leave in every later run's way.
    lock = FileLock(path, patience, fallback_to_soft=False)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(refusal) from None
    except (OSError, NotImplementedError):  # this file system has no locks, so we do without
        pass
    try:
        yield
    finally:
        with suppress(OSError):  # Windows refuses, and there filelock removes it
            path.unlink()  # while it is held, since filelock takes no lock that has been removed
        lock.release()


def _is_replaceable(record: Path) -> bool:
    """In a shared folder such as /tmp, only its owner may replace a file."""
    shared = record.parent.stat().st_mode & 0o1000
    return not (shared and record.exists() and os.geteuid() not in (0, record.stat().st_uid))


def _files_in(inputs: Any) -> Iterator[str]:
    if isinstance(inputs, Mapping | list | tuple):
        for each in inputs.values() if isinstance(inputs, Mapping) else inputs:
            yield from _files_in(each)
    elif isinstance(inputs, str | os.PathLike):
        yield from filter(os.path.isfile, split_name(os.fspath(inputs))[:1])


def _real(path: str | Path) -> Path:
    return Path(os.path.realpath(path))  # we write through a link that is given as the output


def _digest(file: Path) -> str:
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()
