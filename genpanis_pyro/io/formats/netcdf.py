"""netCDF, through xarray, which applies its fill values, scales and coordinates."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

from .catalogue import Entry, object_entries


def netcdf_entries(path: str, version: int, stack: ExitStack) -> Iterator[Entry]:
    """The variables of every group. `stack` keeps the file open."""
    import xarray

    options: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
    with warnings.catch_warnings(action="ignore"):
        if version == 3:
            groups = {"": xarray.open_dataset(path, engine="scipy", **options)}
        else:
            groups = xarray.open_groups(path, engine="h5netcdf", phony_dims="sort", **options)
    for name, data in [(name, stack.enter_context(data)) for name, data in groups.items()]:
        yield from object_entries(data, tuple(filter(None, name.split("/"))))
