"""HDF5, and the formats built on it: netCDF-4 and MATLAB 7.3. No other file is ever opened."""

import posixpath
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from typing import Any, NoReturn

import h5py
import numpy as np
from scipy import sparse

from ... import limits
from ...errors import InputError
from ...foreign import Raster, oriented, unpacked
from .catalogue import Entry
from .matlab import NUMBER_CLASSES
from .netcdf import netcdf_entries

Members = Iterator[tuple[tuple[str, ...], Any]]  # by path; None for what lies in another file

NETCDF_MARKS = ("_NCProperties", "_Netcdf4Dimid", "_Netcdf4Coordinates")


def hdf5_entries(path: str, from_matlab: bool, stack: ExitStack) -> Iterator[Entry]:
    """`stack` keeps the file open."""
    file = stack.enter_context(h5py.File(path, "r"))
    members = list(_members(file, (), {file.id}, path))
    found = {"/".join(name): member for name, member in members if not isinstance(member, str)}
    members = [(name, found.get(m) if isinstance(m, str) else m) for name, m in members]
    local = [file, *(member for _, member in members if member is not None)]
    if any("pandas_type" in member.attrs for member in local):
        raise InputError(
            f"{path} is a pandas store, whose column names need unpickling. Save the frame as CSV, "
            "or pass it in Python."
        )
    if any(mark in member.attrs for member in local for mark in NETCDF_MARKS):
        if elsewhere := [name for name, member in members if member is None]:
            _refuse(path, elsewhere[0])
        lines = [m.size for m in local if isinstance(m, h5py.Dataset) and m.is_scale]
        yield from netcdf_entries(path, max(lines, default=0), stack)
        return
    for name, member in members:
        if member is None:
            yield Entry(name, (2, 2), np.dtype(float), partial(_refuse, path, name))
        elif from_matlab:
            yield from _matlab_entry(name, member)
        elif isinstance(member, h5py.Dataset) and member.shape is not None:
            kind = np.dtype("V8") if member.dtype.kind == "O" else member.dtype
            yield Entry(name, member.shape, kind, partial(_grid, member))


def _members(group: h5py.Group, above: tuple[str, ...], seen: set[Any], path: str) -> Members:
    """A soft link gives only its target's path, since it can lead through an external one."""
    for name in group:
        link, place = group.get(name, getlink=True), (*above, name)
        if isinstance(link, h5py.ExternalLink):
            yield place, None
        elif isinstance(link, h5py.SoftLink):
            yield place, posixpath.normpath(posixpath.join("/", *above, link.path)).strip("/")
        elif isinstance(link, h5py.HardLink) and not name.startswith("#"):  # MATLAB's own
            member = group[name]
            yield place, None if _is_elsewhere(member) else member
            if isinstance(member, h5py.Group) and member.id not in seen:
                seen.add(member.id)
                yield from _members(member, place, seen, path)
            seen.add(place)
            if len(seen) > 2 * limits.MAX_ARRAYS:
                raise InputError(
                    f"{path} passes the limit of {limits.MAX_ARRAYS:,} arrays. Save fewer."
                )


def _is_elsewhere(member: Any) -> bool:
    return isinstance(member, h5py.Dataset) and bool(member.is_virtual or member.external)


def _refuse(path: str, name: tuple[str, ...]) -> NoReturn:
    raise InputError(
        f"{path}: {'/'.join(name)!r:.60} is an external link or a virtual data set, so its values "
        "lie in another file, which is not opened. Name that file, or copy the values here."
    )


def _grid(dataset: h5py.Dataset) -> Raster:
    attributes = dict(dataset.attrs)
    # HDF5's own fill value is 0 unless it is set, and in a label image it is often a phase.
    if dataset.dtype.kind in "iuf" and not 0 <= dataset.fillvalue < 9999:
        attributes.setdefault("missing_value", dataset.fillvalue)
    values = unpacked(np.asarray(dataset[()]), attributes)
    names, places = [], {}
    for axis, dimension in enumerate(dataset.dims):
        scale = dimension[0] if len(dimension) else None
        names.append(dimension.label or ("" if scale is None else scale.name.split("/")[-1]))
        if scale is not None and not _is_elsewhere(scale) and scale.shape == (values.shape[axis],):
            others = [other for other in range(values.ndim) if other != axis]
            places[names[-1]] = np.expand_dims(scale[()], others)
    return oriented(values, names, places)


def _matlab_entry(name: tuple[str, ...], member: Any) -> Iterator[Entry]:
    """MATLAB stores columns first, so HDF5 shows each of its arrays transposed."""
    kind = member.attrs.get("MATLAB_class", b"double")
    if (kind.decode() if isinstance(kind, bytes) else kind) not in NUMBER_CLASSES:
        return
    if "MATLAB_sparse" in member.attrs:
        parts = [member.get(key, getlink=True) for key in ("data", "ir", "jc")]
        if all(isinstance(link, h5py.HardLink) for link in parts):
            data, rows, starts = member["data"], member["ir"], member["jc"]
            if not any(map(_is_elsewhere, (data, rows, starts))):
                shape = int(member.attrs["MATLAB_sparse"]), len(starts) - 1
                load = partial(_sparse, data, rows, starts, shape)
                yield Entry(name, shape, data.dtype, load, from_matlab=True)
    elif isinstance(member, h5py.Dataset) and not member.dtype.names:
        part_of_sparse = "MATLAB_sparse" in member.parent.attrs
        if "MATLAB_empty" not in member.attrs and not part_of_sparse:
            shape = member.shape[::-1]
            yield Entry(name, shape, member.dtype, lambda: member[()].T, from_matlab=True)


def _sparse(data: Any, rows: Any, starts: Any, shape: tuple[int, int]) -> sparse.csc_array:
    count = shape[0] * shape[1]
    matrix = sparse.csc_array(
        (data[:count], rows[:count].astype(int), starts[()].astype(int)), shape
    )
    matrix.check_format(full_check=True)
    return matrix
