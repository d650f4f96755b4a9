"""Files of named arrays: each gives what its clean form gives, within the limits, and alone."""

import pickle
import struct
import tracemalloc

import h5py
import numpy as np
import pytest
import torch
import xarray as xr
from containers import FLAT_WRITERS, WRITERS, hdf5, npz
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from known_volume import medium
from properties import repeatable
from scipy import io, sparse

from genpanis_pyro import limits
from genpanis_pyro.errors import InputError
from genpanis_pyro.io.images.media import read_micrographs
from genpanis_pyro.io.images.volumes import read_stack
from genpanis_pyro.io.tables.readings import read_observations, read_positions

RNG = np.random.default_rng(0)
STACK = RNG.integers(2, size=(5, 8, 8), dtype=np.uint8)
PHASE, FIELD, TABLE = STACK[0], RNG.random((6, 7)), RNG.random((9, 4))
X, Y = np.linspace(0, 1, 7), np.linspace(0, 1, 6)
NODES = np.stack([*np.meshgrid(X, Y), FIELD], -1).reshape(-1, 3)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "file"  # formats are told from the content


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("containers")


def rows(readings):
    return np.c_[readings.x, readings.y, readings.u]


@pytest.mark.parametrize("writer", FLAT_WRITERS)
@repeatable(8)
@given(
    values=arrays(
        st.sampled_from([np.uint8, np.int16, np.float32, np.float64]),
        array_shapes(min_dims=2, max_dims=2, min_side=2, max_side=6),
        elements=st.integers(0, 100),
    )
)
def test_any_matrix_reads_back_exactly(scratch, writer, values):
    FLAT_WRITERS[writer](path := scratch / f"{writer}-{values.shape}", {"m": values})
    (page,) = read_stack(path, "")
    np.testing.assert_array_equal(page.values, values)


@pytest.mark.parametrize("writer", FLAT_WRITERS)
def test_a_name_picks_and_without_one_all_are_listed(path, writer):
    FLAT_WRITERS[writer](path, {"first": PHASE, "second": STACK[1], "step": np.ones(1)})
    np.testing.assert_array_equal(medium(f"{path}:second", 2, 8), STACK[1])
    with pytest.raises(InputError, match=r"'first' \(8, 8\), 'second' .*file:first"):
        medium(path, 2, 8)
    with pytest.raises(InputError, match="no array named 'third'.*'first'"):
        medium(f"{path}:third", 2, 8)


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("axes", [(), (1,), (3,)])
def test_stacks_with_or_without_a_channel_axis(path, writer, axes):
    WRITERS[writer](path, {"volume": np.expand_dims(STACK, axes)})
    np.testing.assert_array_equal(read_micrographs([path], 2), STACK)


@pytest.mark.parametrize("writer", ["matlab 7", "matlab 7.3"])
def test_matlabs_pages_come_last(path, writer):
    WRITERS[writer](path, {"volume": np.moveaxis(STACK[:, :7], 0, -1)})
    np.testing.assert_array_equal(read_micrographs([path], 2), STACK[:, :7])


@pytest.mark.parametrize("writer", FLAT_WRITERS)
@pytest.mark.parametrize(
    "content, expected",
    [
        (dict(zip("XYU", TABLE.T, strict=False)), TABLE[:, :3]),
        ({"readings": TABLE}, TABLE[:, :3]),
        ({"head": FIELD}, NODES),
        ({"x": X, "y": Y[::-1], "head": FIELD[::-1]}, NODES),
        ({"x": X, "y": Y, "u": FIELD.T}, NODES),
        (dict(zip("xyu", [*np.meshgrid(X, Y, indexing="ij"), FIELD.T], strict=True)), NODES),
    ],
    ids=["columns", "rows", "field", "north up", "x first", "mesh grids"],
)
def test_readings(path, writer, content, expected):
    FLAT_WRITERS[writer](path, {name: np.ascontiguousarray(a) for name, a in content.items()})
    np.testing.assert_allclose(rows(read_observations(path)), expected)


def test_groups_structs_records_and_sparse_matrices(path):
    columns = dict(zip(["x", "y", "u", "sigma"], TABLE.T, strict=True))
    io.savemat(path, {"run": columns, "mask": sparse.csc_array(PHASE * 1.0)}, appendmat=False)
    np.testing.assert_array_equal(read_observations(path).sigma, TABLE[:, 3])
    np.testing.assert_array_equal(read_positions(f"{path}:run"), TABLE.T[:2])
    np.testing.assert_array_equal(medium(path, 2, 8), PHASE)
    records = np.rec.fromarrays(TABLE.T[:3], names="y,x,u")
    hdf5(path, {"day1/table": records, "day2/table": records[:4]})
    np.testing.assert_array_equal(rows(read_observations(f"{path}:/day2")), TABLE[:4, [1, 0, 2]])
    with pytest.raises(InputError, match="day1/table/u.*day2/table/u"):
        read_observations(path)


def test_a_sparse_matrix_of_matlab_73(path):
    WRITERS["matlab 7.3"](path, {})
    matrix = sparse.csc_array(PHASE[:, :5] * 1.0)
    with h5py.File(path, "r+") as file:
        file.update({"m/data": matrix.data, "m/ir": matrix.indices, "m/jc": matrix.indptr})
        file["m"].attrs.update({"MATLAB_class": np.bytes_("double"), "MATLAB_sparse": 8})
    np.testing.assert_array_equal(read_micrographs([path], 2)[0], PHASE[:, :5])


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_netcdf_is_unpacked_and_masked(path, engine):
    values = np.where(FIELD > 0.8, np.nan, FIELD)
    field = xr.DataArray(values.T[::-1], {"lon": 40 * X[::-1], "lat": 20 * Y}, name="head")
    packing = {"head": {"dtype": "int16", "scale_factor": 1e-4, "_FillValue": -9999}}
    field.expand_dims(time=[3]).to_netcdf(path, engine=engine, encoding=packing)
    found = read_observations(path, extent=(40, 20))
    np.testing.assert_allclose(rows(found), NODES[NODES[:, 2] <= 0.8], atol=1e-4)


def test_hdf5_labels_scales_and_fill_values(path):
    with h5py.File(path, "w") as file:
        file.update({"f": np.where(FIELD > 0.8, -1, FIELD)[::-1].T, "up": Y[::-1]})
        file["f"].attrs["_FillValue"] = -1
        file["up"].make_scale()
        file["f"].dims[0].label, file["f"].dims[1].label = "x", "y"
        file["f"].dims[1].attach_scale(file["up"])
    np.testing.assert_allclose(rows(read_observations(path)), NODES[NODES[:, 2] <= 0.8])


@pytest.mark.parametrize("way", ["link", "soft link", "virtual", "storage", "netcdf"])
def test_a_file_never_opens_another(tmp_path, path, way):
    hdf5(tmp_path / "other.h5", {"m": PHASE})
    PHASE.tofile(tmp_path / "raw")
    other = str(tmp_path / "other.h5")
    with h5py.File(path, "w") as file:
        if way == "virtual":
            layout = h5py.VirtualLayout((8, 8), np.uint8)
            layout[:] = h5py.VirtualSource(other, "m", (8, 8))
            file.create_virtual_dataset("m", layout)
        elif way == "storage":
            file.create_dataset("m", (8, 8), np.uint8, external=[(str(tmp_path / "raw"), 0, 64)])
        elif way == "soft link":
            file["far"], file["m"] = h5py.ExternalLink(other, "/"), h5py.SoftLink("/far/m")
        else:
            file["m"] = h5py.ExternalLink(other, "m")
        if way == "netcdf":
            file.attrs["_NCProperties"] = "version=2"
    with pytest.raises(InputError, match="another file"):
        medium(f"{path}:m", 2, 8)


class Trap:
    def __init__(self, marker):
        self.marker = marker

    def __reduce__(self):
        return open, (str(self.marker), "w")


@pytest.mark.parametrize(
    "save",
    [
        lambda path, trap: torch.save({"m": trap}, path),
        lambda path, trap: path.write_bytes(pickle.dumps(trap)),
        lambda path, trap: npz(path, {"m": np.array([[trap] * 2] * 2)}),
    ],
)
def test_nothing_is_unpickled(tmp_path, path, save):
    save(path, Trap(tmp_path / "sprung"))
    with pytest.raises(InputError, match="code|type object|torch 2.6"):
        medium(path, 2, 8)
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize("writer", FLAT_WRITERS)
def test_past_the_limit_a_file_is_refused_before_it_is_loaded(path, writer, monkeypatch):
    FLAT_WRITERS[writer](path, {"m": PHASE})
    medium(path, 2, 8)  # which imports its library
    FLAT_WRITERS[writer](
        large := path.with_name("large"), {"m": RNG.integers(9, size=(2000, 2000))}
    )
    monkeypatch.setattr(limits, "MAX_IMAGE_PIXELS", 10_000)
    monkeypatch.setattr(limits, "MAX_IMAGE_BYTES", 1_000_000)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="limit of 10,000 pixels|over the limit"):
            medium(large, 2, 8)
        assert tracemalloc.get_traced_memory()[1] < 1_000_000
    finally:
        tracemalloc.stop()


@pytest.mark.skipif("torch" not in WRITERS, reason="this torch cannot load files safely")
def test_a_tensor_is_measured_by_its_shape_and_not_its_storage(path):
    torch.save(torch.zeros(1, 1).expand(10**6, 10**6), path)
    with pytest.raises(InputError, match="passes the limit"):
        medium(path, 2, 8)


@pytest.mark.parametrize("writer", FLAT_WRITERS)
def test_a_file_that_is_cut_short_is_refused(path, writer):
    FLAT_WRITERS[writer](path, {"m": RNG.random((40, 40))})
    path.write_bytes(path.read_bytes()[:-3000])
    with pytest.raises(InputError, match="damaged"):
        read_observations(path)


def test_a_colon_may_be_part_of_a_files_own_name(tmp_path):
    try:
        npz(tmp_path / "at 10:30", {"m": PHASE, "n": STACK[1]})
    except OSError:
        pytest.skip("this file system has no such names")
    np.testing.assert_array_equal(medium(tmp_path / "at 10:30:n", 2, 8), STACK[1])


def test_only_coordinates_turn_an_array(path):
    npz(path, {"x": X, "y": Y, "u": FIELD, "x_flux": FIELD, "y_flux": FIELD, "x_err": X / 9})
    np.testing.assert_allclose(rows(read_observations(path)), NODES)
    hdf5(path, {"y": Y[::-1], "run/u": FIELD[::-1], "link": h5py.SoftLink("/run/u")})
    for name in ("run", "link"):
        np.testing.assert_allclose(rows(read_observations(f"{path}:{name}")), NODES)
    npz(path, {"m": PHASE, "x": RNG.random(8), "y": RNG.random(8)})
    np.testing.assert_array_equal(medium(path, 2, 8), PHASE)
    npz(path, {"x_ray": PHASE, "mask": PHASE})
    with pytest.raises(InputError, match="x_ray.*mask"):
        medium(path, 2, 8)


@pytest.mark.parametrize("count", [3, 4])
def test_a_few_matlab_pages_of_phase_numbers_are_no_colours(path, count):
    WRITERS["matlab 7"](path, {"volume": np.moveaxis(STACK[:count], 0, -1)})
    np.testing.assert_array_equal(read_micrographs([path], 2), STACK[:count])


@pytest.mark.parametrize(("order", "kind"), [("<", 0), (">", 1000)])
def test_matlab_4_in_either_byte_order(path, order, kind):
    header = struct.pack(f"{order}5i", kind, *FIELD.shape, 0, 2) + b"u\0"
    path.write_bytes(header + FIELD.astype(f"{order}f8").tobytes("F"))
    np.testing.assert_allclose(rows(read_observations(path)), NODES)


@pytest.mark.parametrize(("start", "cure"), [(b"CDF\x05", "nccopy"), (b"\xd0\xcf\x11\xe0", "xlsx")])
def test_a_format_that_is_not_read_is_refused_with_its_cure(path, start, cure):
    path.write_bytes(start + bytes(100))
    with pytest.raises(InputError, match=cure):
        read_observations(path)
