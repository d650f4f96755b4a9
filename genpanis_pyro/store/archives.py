"""Named arrays and a JSON note in one versioned .npz file, which a checksum guards."""

import json
import zipfile
import zlib
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from ..errors import InputError
from ..io.versions import check_version
from .atomic import atomic_file

DAMAGE = (zipfile.BadZipFile, zlib.error, TokenError, EOFError, OSError, RuntimeError, MemoryError)


def write_archive(
    path: Path, version: int, note: dict[str, Any], arrays: dict[str, Any], compress: bool = False
) -> None:
    save = np.savez_compressed if compress else np.savez
    with atomic_file(path) as temporary:
        save(temporary, format_version=version, note=json.dumps(note), **arrays)


def read_archive(
    path: Path, version: int, cure: str
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as archive:
            check_version(archive["format_version"].item(), version, path)
            arrays = dict(archive)
        del arrays["format_version"]
        return dict(json.loads(arrays.pop("note").item())), arrays
    except InputError:
        raise
    except (*DAMAGE, KeyError, TypeError, ValueError):
        raise InputError(f"{path} is damaged. {cure}") from None
