"""netCDF, through xarray, which applies its fill values, scales and coordinates."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack

from ... import limits
from ...errors import InputError
from .catalogue import Entry, object_entries

CLASSIC_MAGIC = b"CDF\x01", b"CDF\x02", b"CDF\x05"


def classic_entries(path: str, version: int, stack: ExitStack) -> Iterator[Entry]:
    """netCDF-3 is never compressed, so its coordinates are no longer than the file."""
    import xarray

    if version == 5:
        raise InputError(f"{path} is CDF-5. Convert it first: nccopy -k nc4 OLD NEW.")
    with warnings.catch_warnings(action="ignore"):
        data = xarray.open_dataset(path, engine="scipy", decode_times=False, decode_timedelta=False)
    yield from object_entries(stack.enter_context(data))


def netcdf_entries(path: str, longest_axis: int, stack: ExitStack) -> Iterator[Entry]:
    import xarray

    if longest_axis > limits.MAX_FIELD_VALUES:  # opening loads every axis's coordinates
        raise InputError(
            f"{path} has an axis of {longest_axis:,} values, over the limit of "
            f"{limits.MAX_FIELD_VALUES:,}. Save the part that you need alone."
        )
    with warnings.catch_warnings(action="ignore"):
        groups = xarray.open_groups(
            path, engine="h5netcdf", phony_dims="sort", decode_times=False, decode_timedelta=False
        )
    for data in groups.values():
        stack.enter_context(data)
    for name, data in groups.items():
        yield from object_entries(data, tuple(filter(None, name.split("/"))))
