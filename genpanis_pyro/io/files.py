"""The checks that every input file gets before it is parsed."""

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError

START_BYTES = 2**16 + 8  # HDF5's mark may follow a user's block, whose size is a power of 2


def split_name(source: str | Path) -> tuple[str, str]:
    """FILE:NAME as its two parts. A file that has a colon in its own name keeps it."""
    text = os.fspath(source)
    if not os.path.exists(text):
        for colon in reversed([place for place, sign in enumerate(text) if sign == ":"]):
            if os.path.isfile(text[:colon]):
                return text[:colon], text[colon + 1 :]
    return text, ""


def short_name(source: str | Path) -> str:
    """Name an input in a result, which may be passed on and so names none of the user's folders."""
    if os.path.isdir(source):
        return "slices"
    path, name = split_name(source)
    return Path(path).name + (name and f":{name}")


@contextmanager
def damage(path: str | Path, kind: str, cure: str = "Save it again.") -> Iterator[None]:
    """Each library's parser fails in its own way."""
    try:
        yield
    except (InputError, Warning):
        raise
    except Exception:
        raise InputError(f"{path} is damaged or cut short, or is not {kind}. {cure}") from None


def check_input_file(path: str | Path, max_bytes: int | None = None) -> bytes:
    """Refuse a file that is absent, empty or too large. Return enough to tell its format."""
    try:
        status = Path(path).stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "not an ordinary file"
            raise InputError(f"{path} is {kind}. Give the name of a file.")
        if status.st_size == 0:
            raise InputError(f"{path} is empty. Save it again.")
        if max_bytes is not None and status.st_size > max_bytes:
            raise InputError(
                f"{path} takes {status.st_size / 2**20:,.1f} MiB, over the limit of "
                f"{max_bytes / 2**20:,.0f} MiB. Check that it is the right file, or cut it down."
            )
        with open(path, "rb") as file:
            return file.read(START_BYTES)
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path} does not exist. Check its name and folder.") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be read ({error.strerror}). Check its name and permissions."
        ) from None
