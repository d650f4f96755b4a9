"""Torch files, by `weights_only` loading, which builds tensors and plain containers alone."""

import pickle
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...errors import InputError
from .catalogue import Entry, object_entries


def torch_entries(path: str, most_bytes: int) -> Iterator[Entry]:
    """The tensors of a file, which is a ZIP archive unless it is from before torch 1.6."""
    import torch

    if torch.__version__ < "2.6":  # `weights_only` could be got around (CVE-2025-32434)
        raise InputError(
            f"{path} is a torch file, which only torch 2.6 or newer opens safely. Upgrade torch, "
            "or save the tensor with numpy.save."
        )
    members = []
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    mapped = bool(members) and not any(member.compress_type for member in members)
    loaded = [m.file_size for m in members if not mapped or "/data/" not in m.filename]
    if (size := sum(loaded) if members else Path(path).stat().st_size) > most_bytes:
        raise InputError(
            f"{path} would load {size:,} bytes, over the limit of {most_bytes:,}. Save what you "
            "need alone, with torch.save."
        )
    try:
        with warnings.catch_warnings(action="ignore"), open(path, "rb") as file:
            source = path if mapped else file
            content = torch.load(source, "cpu", weights_only=True, mmap=mapped)
    except pickle.UnpicklingError:
        raise InputError(
            f"{path} holds more than tensors, or is damaged. Loading it could run code, so save a "
            "tensor, or a dict of tensors."
        ) from None
    yield from object_entries(_named(content) if isinstance(content, list | tuple) else content)


def _named(items: Sequence[Any]) -> Any:
    """Pairs as a data loader gives them, (x, y) or a list of those, get these names."""
    if items and all(isinstance(item, tuple | list) and len(item) == 2 for item in items):
        return dict(zip("xy", map(list, zip(*items, strict=True)), strict=True))
    if len(items) == 2 and all(getattr(item, "ndim", 0) >= 3 for item in items):
        return dict(zip("xy", items, strict=True))
    ragged = len({getattr(item, "shape", 0) for item in items}) > 1
    return dict(enumerate(items)) if ragged else items
