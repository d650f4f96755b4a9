"""Other libraries' arrays as NumPy's, with their masks, axis names and coordinates respected."""

import json
import re
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from .errors import InputError

# x, ix, xc, pos_x, xcoord, x-coordinate, x_mm and x (m), but not x_flux.
AXIS = re.compile(
    r"(?:pos_|[in])?([xyz])[ci]?"
    r"(?:[\s_/-]?(?:coord\w*|pos|position|axis|dim|idx|index|grid|[nuμmck]?m|px)|\s*[(\[].*)?"
)
DIMENSION = re.compile(r"([xyz])[\s_-](?!dim_).*")  # such as x_rho, which no array need mean
NO_DATA_TAG = 42113  # of a TIFF
OTHER_AXES = dict.fromkeys(["lon", "longitude", "easting"], "x")
OTHER_AXES |= dict.fromkeys(["lat", "latitude", "northing"], "y")
VERTICAL = "depth", "elevation", "altitude"  # as coordinates; a bare depth may count colours
SERIES = "t", "time", "c", "channel", "channels", "band"  # as axes, of which none is a volume's z
UNORDERED_SIDES = {"spacing", "voxel_size", "pixel_size"}  # some programs write x first, some z
ORDERS = {"axes", "axis_order", "dims"}  # attributes that name an HDF5 array's axes, as "xyz"
ENDS = {"z": -3, "y": -2, "x": -1}


@dataclass(frozen=True, eq=False)
class Raster:
    """Values [..., iy, ix], perhaps masked. Coordinates, where known, broadcast against them."""

    values: np.ndarray
    x: np.ndarray | None = None
    y: np.ndarray | None = None
    named: bool = False  # whether names chose the axes, and not the order of storage
    z: np.ndarray | None = None
    layered: bool = False  # whether a name chose z too, as the axis before y
    spacing: tuple[float, ...] | None = None  # a cell's sides along x, y and any z, by a header
    units: Mapping[str, str] = field(default_factory=dict)  # of x, y and z, as they are written
    series: bool = False  # whether an axis that is longer than 1 is named as channels or times

    def floats(self) -> np.ndarray:
        """With NaN where a value is masked."""
        return np.ma.filled(self.values.astype(float), np.nan)


def is_from(value: object, module: str, kind: str) -> bool:
    """`isinstance`, without importing a library that the user has not."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], kind))


def as_array(value: Any) -> np.ndarray:
    """In the order of storage. What is no array at all comes back with the type `object`."""
    if is_from(value, "torch", "Tensor"):
        value = value.detach().to_dense()
        narrow = value.is_floating_point() and value.element_size() < 4  # NumPy lacks most
        return (value.float() if narrow else value).numpy(force=True)
    if isinstance(value, np.ma.MaskedArray | np.memmap):
        return value
    if is_from(value, "scipy.sparse", "sparray") or is_from(value, "scipy.sparse", "spmatrix"):
        return value.toarray()
    if is_from(value, "netCDF4", "Variable"):  # only indexing applies its mask
        return as_array(value[...])
    try:
        if isinstance(value, list | tuple) and value and not _is_cell(value[0]):
            items = [as_raster(item).values for item in value]
            return (np.ma.stack if any(map(np.ma.is_masked, items)) else np.stack)(items)
        return _with_gaps(np.asarray(value))
    except InputError:
        raise
    except (TypeError, ValueError):
        return np.empty(0, object)


def as_raster(value: Any) -> Raster:
    """Any array. A PIL image is a picture, so its top row comes last."""
    if isinstance(value, Raster):
        return value
    if is_from(value, "PIL.Image", "Image"):
        if value.mode.startswith("P"):
            raise InputError("A picture with a palette is no array. Give it alone, or in a list.")
        code = getattr(value, "tag_v2", {}).get(NO_DATA_TAG)
        return Raster(
            unpacked(np.asarray(value), {"nodatavals": float(code)} if code else {})[::-1]
        )
    if is_from(value, "xarray", "Variable"):
        return _described(value.values, value.attrs, value.dims, {})
    if is_from(value, "h5py", "Dataset"):
        return _from_hdf5(value)
    if is_from(value, "xarray", "DataArray"):
        return _from_xarray(value)
    if is_pivot(value):
        rows, columns = value.index, value.columns.get_level_values(-1)
        places = {rows.name: np.c_[rows], columns.name: np.c_[columns].T}
        return oriented(as_array(value), coordinates=places)
    return Raster(as_array(value))


def is_pivot(value: Any) -> bool:
    """Whether it is a pandas frame with x or y along its sides, and not a table of columns."""
    if not is_from(value, "pandas", "DataFrame"):
        return False
    columns = value.columns.get_level_values(-1)
    named = axis_name(value.index.name) or axis_name(columns.name)
    return bool(named) and columns.is_unique and all(isinstance(each, Real) for each in columns)


def unpacked(values: np.ndarray, attributes: Mapping[str, Any]) -> np.ndarray:
    """Masked and scaled as the attributes of netCDF and its relatives say."""
    if values.dtype.kind not in "iuf":
        return values
    for key in ("_FillValue", "missing_value", "nodatavals"):
        if attributes.get(key) is not None:
            codes = np.asarray(attributes[key], float)
            with np.errstate(over="ignore"):
                codes = codes.astype(values.dtype) if values.dtype.kind == "f" else codes
            values = np.ma.masked_where(np.isin(values, codes), values)
    if "scale_factor" in attributes or "add_offset" in attributes:
        gain, offset = attributes.get("scale_factor", 1), attributes.get("add_offset", 0)
        values = values.astype(float) * gain + offset
    return values


def axis_name(name: object, of_dimension: bool = False) -> str | None:
    """Which of "x" and "y" an array or a dimension stands for."""
    axis = volume_axis(name, of_dimension)
    return None if axis == "z" else axis


def volume_axis(name: object, of_dimension: bool = False, has_values: bool = False) -> str | None:
    """Which of "x", "y" and "z" an array or a dimension stands for."""
    text = str(name).strip().lower()
    if has_values and text in VERTICAL:
        return "z"
    match = AXIS.fullmatch(text) or (DIMENSION.fullmatch(text) if of_dimension else None)
    return match[1] if match else OTHER_AXES.get(text)


def oriented(
    values: np.ndarray,
    dimensions: Sequence[object] = (),
    coordinates: Mapping[Any, np.ndarray] | None = None,
) -> Raster:
    """With z, y and x as the last axes, all growing. `coordinates` have the axes of `values`."""
    places: dict[str, np.ndarray] = {}
    # A plain x wins over a longitude beside it.
    for name, place in sorted((coordinates or {}).items(), key=lambda item: -len(str(item[0]))):
        if (axis := volume_axis(name, name in dimensions, True)) and place.dtype.kind in "iuf":
            places[axis] = _without_repeats(np.ma.filled(place.astype(float), np.nan))
    axes = {volume_axis(name, True): index for index, name in enumerate(dimensions)}
    for name, place in places.items():
        if len(varying := np.flatnonzero(np.array(place.shape) > 1)) == 1:
            axes[name] = int(varying[0])
    flat = axes.get("x"), axes.get("y")
    if values.ndim < 3 or axes.get("z") in (None, *flat):  # a height above the plane, at most
        axes.pop("z", None)
        places.pop("z", None)
    moves = {axes[name]: end for name, end in ENDS.items() if name in axes}
    if values.ndim < 2 or not moves or (flat[0] == flat[1] and "x" in axes):  # scattered points
        return Raster(values, places.get("x"), places.get("y"))

    places = {k: np.moveaxis(v, list(moves), list(moves.values())) for k, v in places.items()}
    values = np.moveaxis(values, list(moves), list(moves.values()))
    for name, end in ENDS.items():
        if name in places and places[name].size == values.shape[end]:
            order = np.argsort(places[name], axis=None, kind="stable")
            if (np.diff(order) != 1).any():
                values = values.take(order, end)
                places = {
                    k: v.take(order, end) if v.shape[end] > 1 else v for k, v in places.items()
                }
    return Raster(values, places.get("x"), places.get("y"), True, places.get("z"), "z" in axes)


def _is_cell(value: Any) -> bool:
    return value is None or np.isscalar(value)


def _with_gaps(values: np.ndarray) -> np.ndarray:
    """Numbers among None and pandas' NA, with NaN for those."""
    if values.dtype != object or not values.ndim:
        return values
    cells = [np.nan if cell is None or str(cell) == "<NA>" else cell for cell in values.flat]
    numeric = all(isinstance(cell, Real) for cell in cells)
    return np.array(cells, float).reshape(values.shape) if numeric else values


def _without_repeats(place: np.ndarray) -> np.ndarray:
    """A mesh grid as the line that it was made from."""
    for axis in range(place.ndim):
        if place.size and (place == (first := place.take([0], axis))).all():
            place = first
    return place


def _from_xarray(array: Any) -> Raster:
    coordinates, units = {}, {}
    for name, place in array.coords.items():
        stated = str(place.attrs.get("axis", "")).lower()  # as the CF conventions mark one
        if (known := volume_axis(name, name in array.dims, True)) or stated in ENDS:
            label = name if known else stated
            coordinates[label] = place.variable.set_dims(array.dims).values
            unit = "degrees" if str(name).lower().startswith(("lon", "lat")) else ""
            units[known or stated] = str(place.attrs.get("units", unit))
    return replace(_described(array.values, array.attrs, array.dims, coordinates), units=units)


def _from_hdf5(dataset: Any) -> Raster:
    # The voxels' sides may be stated once, for the whole group.
    shared = dataset.parent.attrs.keys() & {"element_size_um", *UNORDERED_SIDES}
    attributes = {key: dataset.parent.attrs[key] for key in shared} | dict(dataset.attrs)
    names, places = [], {}
    # HDF5's own fill value is 0 unless it is set, and in a label image it is often a phase.
    if dataset.dtype.kind in "iuf" and not 0 <= dataset.fillvalue < 9999:
        attributes.setdefault("missing_value", dataset.fillvalue)
    for axis, dimension in enumerate(dataset.dims):
        scale = dimension[0] if len(dimension) else None
        names.append(dimension.label or ("" if scale is None else scale.name.split("/")[-1]))
        if scale is not None and not is_elsewhere(scale) and scale.shape == (dataset.shape[axis],):
            others = [other for other in range(dataset.ndim) if other != axis]
            places[names[-1]] = np.expand_dims(scale[()], others)
    for key in attributes.keys() & ORDERS if not any(names) else ():
        order = re.findall("[a-z]", "".join(np.ravel(attributes[key]).astype(str)).lower())
        if len(order) == dataset.ndim and set(order) <= set("xyzct"):
            names = order
    return _described(np.asarray(dataset[()]), attributes, names, places)


def _described(
    values: np.ndarray, attributes: Mapping[str, Any], names: Sequence[Any], coordinates: Any
) -> Raster:
    """Unpacked and turned as its attributes say, with those of ilastik and of ImageJ's HDF5."""
    sides = np.ravel(attributes.get("element_size_um", ()))[::-1].tolist()
    if tags := json.loads(attributes.get("axistags", "{}")).get("axes"):
        names, stated = [tag["key"] for tag in tags], {t["key"]: t.get("resolution") for t in tags}
        sides = sides or [stated[axis] for axis in "xyz" if stated.get(axis)]  # 0 is unknown
    for key in attributes.keys() & UNORDERED_SIDES if not sides else ():
        if np.size(attributes[key]) > 1 and len(np.unique(attributes[key])) > 1:
            sides = [np.nan] * 3  # unequal, and which is which is unclear
    series = any(
        n > 1 and str(k).lower() in SERIES for k, n in zip(names, values.shape, strict=True)
    )
    raster = oriented(unpacked(values, attributes), names, coordinates)
    return replace(raster, spacing=tuple(sides) or None, series=series)


def is_elsewhere(member: Any) -> bool:
    """Whether it is an HDF5 data set whose values lie in another file."""
    return is_from(member, "h5py", "Dataset") and bool(member.is_virtual or member.external)
