"""netCDF, through xarray, which applies its fill values, scales and coordinates."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

from ...errors import InputError
from .catalogue import Entry, object_entries


def netcdf_entries(path: str, start: bytes, stack: ExitStack) -> Iterator[Entry]:
    """The variables of every group. `start` tells the version, and `stack` keeps the file open."""
    import xarray

    if start.startswith(b"CDF\x05"):
        raise InputError(f"{path} is CDF-5. Convert it first: nccopy -k nc4 OLD NEW.")
    options: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
    with warnings.catch_warnings(action="ignore"):
        if start.startswith(b"CDF"):
            groups = {"": xarray.open_dataset(path, engine="scipy", **options)}
        else:
            groups = xarray.open_groups(path, engine="h5netcdf", phony_dims="sort", **options)
    for name, data in [(name, stack.enter_context(data)) for name, data in groups.items()]:
        yield from object_entries(data, tuple(filter(None, name.split("/"))))
