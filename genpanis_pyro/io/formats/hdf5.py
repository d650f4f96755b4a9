"""HDF5, and the formats built on it: netCDF-4 and MATLAB 7.3. No other file is ever opened."""

import posixpath
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ... import limits
from ...errors import InputError
from ...foreign import is_elsewhere, is_from
from .catalogue import Entry
from .matlab import NUMBER_CLASSES
from .netcdf import netcdf_entries

NETCDF_MARKS = ("_NCProperties", "_Netcdf4Dimid", "_Netcdf4Coordinates")


def hdf5_entries(path: str, from_matlab: bool, stack: ExitStack) -> Iterator[Entry]:
    """The data sets of every group. `stack` keeps the file open."""
    import h5py

    file = stack.enter_context(h5py.File(path, "r"))
    members = _members(file)
    local = [file, *(member for member in members.values() if member is not None)]
    if any("pandas_type" in member.attrs for member in local):
        raise InputError(
            f"{path} is a pandas store, whose column names need unpickling. Save the frame as CSV, "
            "or pass it in Python."
        )
    if any(mark in member.attrs for member in local for mark in NETCDF_MARKS):
        for name, member in members.items():  # xarray opens them all, and loads each axis
            if member is None or isinstance(member, h5py.Dataset):
                _readable(path, name, member)
        yield from netcdf_entries(path, 4, stack)
        return
    for name, member in members.items():
        place, load = tuple(name.split("/")), partial(_readable, path, name, member)
        if member is None:
            yield Entry(place, (2, 2), np.dtype(float), load)
        elif from_matlab:
            yield from _matlab_entry(name, members)
        elif isinstance(member, h5py.Dataset) and member.shape is not None:
            kind = np.dtype("V8") if member.dtype.kind == "O" else member.dtype
            yield Entry(place, member.shape, kind, load)


def _members(file: Any) -> dict[str, Any]:
    """Groups and data sets by their paths, with None for what lies in another file."""
    links: dict[str, Any] = {}

    def note(name: str, link: Any) -> bool | None:
        if not name.startswith("#"):  # MATLAB's own
            links[name] = link
        return len(links) > 2 * limits.MAX_ARRAYS or None  # then the catalogue refuses them

    file.visititems_links(note)
    own = {name: file[name] for name, link in links.items() if is_from(link, "h5py", "HardLink")}
    # A soft link is followed by its path alone, since it can lead through an external one.
    targets = {
        name: posixpath.normpath(posixpath.join("/", posixpath.dirname(name), link.path))[1:]
        for name, link in links.items()
        if is_from(link, "h5py", "SoftLink")
    }
    members = {name: own.get(targets.get(name, name)) for name in links}
    return {name: None if is_elsewhere(member) else member for name, member in members.items()}


def _readable(path: str, name: str, dataset: Any) -> Any:
    """The data set, unless it lies elsewhere, is an endless axis, or needs a plugin."""
    from h5py import h5z

    if dataset is None:
        raise InputError(
            f"{path}: {name!r:.60} is an external link or a virtual data set, so its values "
            "lie in another file, which is not opened. Name that file, or copy the values here."
        )
    if dataset.is_scale and dataset.size > limits.MAX_FIELD_VALUES:
        raise InputError(
            f"{path} has an axis of {dataset.size:,} values, over the limit of "
            f"{limits.MAX_FIELD_VALUES:,}. Save the part that you need alone."
        )
    if not all(map(h5z.filter_avail, dataset.filter_ids)):
        raise InputError(
            f"{path}: {name!r:.60} is compressed by a plugin of HDF5. Save it with gzip, or in "
            "Python import hdf5plugin first."
        )
    return dataset


def _matlab_entry(name: str, members: dict[str, Any]) -> Iterator[Entry]:
    """MATLAB stores columns first, so HDF5 shows each of its arrays transposed."""
    member, place = members[name], tuple(name.split("/"))
    kind = np.array(member.attrs.get("MATLAB_class", "double"), str).item()
    parts = [members.get(f"{name}/{key}") for key in ("data", "ir", "jc")]
    if kind not in NUMBER_CLASSES or "MATLAB_sparse" in member.parent.attrs:
        return
    if "MATLAB_sparse" in member.attrs and None not in parts:
        shape = int(member.attrs["MATLAB_sparse"]), len(members[f"{name}/jc"]) - 1
        yield Entry(
            place, shape, np.dtype(float), partial(_sparse, shape, *parts), from_matlab=True
        )
    elif is_from(member, "h5py", "Dataset") and "MATLAB_empty" not in member.attrs:
        dtype = np.dtype("V8") if member.dtype.names else member.dtype  # complex numbers
        yield Entry(place, member.shape[::-1], dtype, lambda: member[()].T, from_matlab=True)


def _sparse(shape: tuple[int, int], data: Any, rows: Any, starts: Any) -> sparse.csc_array:
    count = shape[0] * shape[1]
    matrix = sparse.csc_array(
        (data[:count], rows[:count].astype(int), starts[()].astype(int)), shape
    )
    matrix.check_format(full_check=True)
    return matrix
