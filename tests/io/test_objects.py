"""Other libraries' objects give what their clean forms give."""

import numpy as np
import pandas as pd
import pytest
import torch
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from properties import repeatable

import genpanis_pyro as genpanis
from genpanis_pyro import InputError, InputWarning, Observations, read_observations
from genpanis_pyro.api.inputs.experiments import as_experiments
from genpanis_pyro.io.images.labels import Labelling
from genpanis_pyro.io.images.media import ImageReader
from genpanis_pyro.physics.grids import Grid

RNG = np.random.default_rng(0)
TABLE, FIELD, PHASE = RNG.random((9, 3)), RNG.random((6, 7)), RNG.integers(2, size=(16, 16))
COLUMNS = dict(zip("xyu", TABLE.T, strict=True))
FRAME = pd.DataFrame(COLUMNS)
X, Y, GAPS = np.linspace(0, 1, 7), np.linspace(0, 1, 6), FIELD > 0.8
NODES = np.stack([*np.meshgrid(X, Y), FIELD], -1).reshape(-1, 3)
LABELLED = xr.DataArray(FIELD, {"y": Y, "x": X})


def rows(readings):
    return np.c_[readings.x, readings.y, readings.u]


TABLES = {
    "frame": FRAME[["u", "y", "x"]].assign(when=pd.Timestamp(0), note="a"),
    "units": FRAME.set_axis(["X (m)", "y/m", " U [Pa]"], axis=1),
    "text": FRAME.map(lambda value: repr(value).replace(".", ",")),
    "nullable": FRAME.convert_dtypes(),
    "indexed": FRAME.set_index(["y", "x"]),
    "series": FRAME.set_index(["y", "x"])["u"].rename("head"),
    "no header": pd.DataFrame(TABLE),
    "dict": {name: list(column) for name, column in COLUMNS.items()},
    "tensors": {name: torch.tensor(c, requires_grad=True) for name, c in COLUMNS.items()},
    "records": FRAME.to_dict("records"),
    "structured": FRAME[["y", "u", "x"]].to_records(index=False),
    "named tuples": list(FRAME[["u", "x", "y"]].itertuples()),
    "dict of dicts": FRAME.to_dict(),
    "dict of series": {"x": FRAME.x, "y": FRAME.y, "u": FRAME.u[::-1]},
    "titled array": xr.DataArray(TABLE[:, ::-1], {"c": ["u", "y", "x"]}, ["row", "c"]),
    "nullable without a header": pd.DataFrame(TABLE).convert_dtypes(),
    "rows": TABLE,
    "lists": TABLE.tolist(),
    "columns": tuple(TABLE.T),
    "data set": xr.Dataset({name: ("sensor", column) for name, column in COLUMNS.items()}),
    "stations": xr.DataArray(TABLE[:, 2], {k: ("well", COLUMNS[k]) for k in "xy"}, ["well"]),
}


@pytest.mark.parametrize("name", TABLES)
def test_tables(tiny, name):
    (found,), _ = as_experiments(TABLES[name], tiny.problem, None, None)
    np.testing.assert_array_equal(rows(found), TABLE)
    both, _ = as_experiments([TABLES[name]] * 2, tiny.problem, None, (4, 4))
    np.testing.assert_array_equal(rows(both[1]), TABLE / [4, 4, 1])
    np.testing.assert_array_equal(genpanis.simulate(tiny, FRAME[["y", "x"]])[1].x, TABLE[:, 0])


@pytest.mark.parametrize(
    "table",
    [
        FRAME.assign(u=FRAME.u.mask(FRAME.index == 2)).convert_dtypes(),
        COLUMNS | {"u": np.ma.array(TABLE[:, 2], mask=np.arange(9) == 2)},
        np.ma.array(TABLE, mask=np.arange(27).reshape(9, 3) == 8),
        np.ma.array(TABLE, mask=np.arange(27).reshape(9, 3) == 8).tolist(),
    ],
)
def test_missing_rows_are_dropped_by_number(table):
    with pytest.warns(InputWarning, match="row 3"):
        np.testing.assert_array_equal(rows(read_observations(table)), np.delete(TABLE, 2, 0))


@pytest.mark.parametrize("read", [read_observations, Observations.of_field])
@pytest.mark.parametrize(
    "field, kept",
    [
        (np.ma.array(FIELD, mask=GAPS), ~GAPS),
        (LABELLED.where(~GAPS, -1).assign_attrs(_FillValue=-1), ~GAPS),
        (torch.tensor(FIELD, requires_grad=True), FIELD < 2),
        (Image.fromarray(FIELD[::-1].astype("f4")), FIELD < 2),
        (xr.DataArray(FIELD.T, dims=("X", "Y")), FIELD < 2),
        (LABELLED.T.to_pandas(), FIELD < 2),
        (LABELLED.to_dataframe("u").reset_index().pivot(index="x", columns="y"), FIELD < 2),
        (LABELLED.T.variable, FIELD < 2),
        (LABELLED.T.rename(x="pos_x", y="y_rho"), FIELD < 2),
        (((LABELLED - 1) / 2).assign_attrs(scale_factor=2, add_offset=1), FIELD < 2),
        (LABELLED[1:, 2:], np.outer(Y > 0, X > 0.2)),
    ],
)
def test_fields(read, field, kept):
    np.testing.assert_allclose(rows(read(field)), NODES[kept.ravel()], atol=1e-7)


@repeatable(20)
@given(along_x=st.permutations(range(7)), along_y=st.permutations(range(6)), turned=st.booleans())
def test_coordinates_decide_over_any_order_of_storage(along_x, along_y, turned):
    def shuffled(array):
        array = array.isel(x=along_x, y=along_y).expand_dims("time", 1)
        return array.T if turned else array

    np.testing.assert_array_equal(rows(read_observations(shuffled(LABELLED))), NODES)
    phase = ImageReader().medium(shuffled(LABELLED > 0.5), Labelling(2), 42)
    np.testing.assert_array_equal(phase, np.kron(FIELD > 0.5, np.ones((7, 6))))


def test_a_field_in_other_units_and_with_its_own_sigma():
    data = xr.Dataset({"u": LABELLED, "sigma": 2 * LABELLED.T}).assign_coords(x=40 * X)
    found = read_observations(data, extent=(80, 1))
    np.testing.assert_allclose(
        np.c_[rows(found), found.sigma / 2], NODES[:, [0, 1, 2, 2]] / [2, 1, 1, 1]
    )
    with pytest.raises(InputError, match="is outside 0 to 1.*--extent"):
        read_observations(data)
    stated = data.assign_coords(x=("x", 40 * X, {"units": "cm"}), y=("y", 0.4 * Y, {"units": "m"}))
    np.testing.assert_allclose(rows(read_observations(stated, (40, 40))), NODES)


def test_the_constructor_takes_tensors_and_leaves_out_what_is_masked():
    u = np.ma.array(TABLE[:, 2], mask=np.arange(9) == 2)
    found = Observations(torch.tensor(TABLE[:, 0], requires_grad=True), FRAME.y, u, 0.1)
    np.testing.assert_array_equal(rows(found), np.delete(TABLE, 2, 0))
    assert found.rows.tolist() == [1, 2, 4, 5, 6, 7, 8, 9] and len(found.sigma) == 8


@pytest.mark.parametrize(
    "given, words",
    [
        (FRAME.rename(columns={"u": "time"}), "no column u"),
        (FRAME[["x", "y", "u", "u"]], "two columns"),
        (COLUMNS | {"y": Y}, "6 values of y for 9"),
        (FRAME.assign(u="wet"), "row 1: u is 'wet'"),
        (TABLE * 3, "outside 0 to 1"),
        (TABLE + 1j, "complex"),
        (LABELLED.expand_dims(time=2), "not a field"),
        (Image.new("L", (8, 8)), "a picture"),
        (None, "must be a file"),
    ],
)
def test_unusable_readings(given, words):
    with pytest.raises(InputError, match=words):
        read_observations(given)


def test_a_tiny_array_is_read_only_if_it_has_one_reading():
    table = TABLE + [0, 0, 5]
    assert len(read_observations(table[:4])) == 4 and len(read_observations(table[:3] + 5)) == 9
    with pytest.raises(InputError, match="several ways"):
        read_observations(table[:3])


MEDIA = {
    "PIL": Image.fromarray(np.uint8(255 * PHASE[::-1])),
    "tensor": torch.tensor(PHASE, dtype=torch.bfloat16, requires_grad=True)[None, None],
    "xarray": xr.DataArray(PHASE.T[:, ::-1], {"x": np.arange(16), "y": -np.arange(16)}),
    "lists": PHASE.tolist(),
    "sparse": torch.tensor(PHASE).to_sparse(),
    "dict": {"seg": PHASE, "pixel size": 0.1},
    "coefficients": np.float32([0.1, 1])[PHASE],
}


@pytest.mark.parametrize("name", MEDIA)
def test_every_function_takes_every_medium(tiny, name):
    medium = MEDIA[name]
    np.testing.assert_array_equal(genpanis.solve(tiny, medium), genpanis.solve(tiny, PHASE))
    np.testing.assert_array_equal(genpanis.simulate(tiny, truth=medium)[0], PHASE)
    np.testing.assert_array_equal(genpanis.forward(tiny, medium).phase, PHASE)
    np.testing.assert_array_equal(genpanis.forward(tiny, [medium, PHASE]).phase, [PHASE] * 2)
    np.testing.assert_array_equal(ImageReader().mask_at_own_size(medium, Grid.of(16)), PHASE == 1)
    data = genpanis.Data(virtual=medium)
    tiny.model(data)
    np.testing.assert_array_equal(data.virtual.x[0], PHASE)


def test_coefficients_that_fall_with_the_phase_are_not_taken_as_greys():
    found = ImageReader().medium(np.array([20.0, 1.0])[PHASE], Labelling(2, (20.0, 1.0)), 16)
    np.testing.assert_array_equal(found, PHASE)


def test_masked_pixels_are_unknown_and_never_a_phase(tiny):
    masked = np.ma.array(PHASE, mask=np.eye(16))
    with pytest.raises(InputError, match="16 masked"):
        genpanis.solve(tiny, masked)
    options = {"minimise": lambda u: u.max(), "count": 1, "progress": False}
    with pytest.raises(InputError, match="Every pixel is fixed"):
        genpanis.design(tiny, fixed_pixels=masked.data, **options)
    assert genpanis.design(tiny, fixed_pixels=masked, **options).settings["fixed_pixels"] == 240


def test_uneven_pixels_are_refused(tiny):
    with pytest.raises(InputError, match="unevenly spaced x"):
        genpanis.solve(tiny, xr.DataArray(PHASE, {"y": np.arange(16), "x": np.arange(16) ** 2}))


def test_a_tuple_of_arrays_is_columns(tiny):
    for columns, expected in (
        (tuple(TABLE[:4].T), TABLE[:4]),
        ((*np.meshgrid(X, Y), FIELD), NODES),
    ):
        (found,), _ = as_experiments(columns, tiny.problem, None, None)
        np.testing.assert_array_equal(rows(found), expected)
    np.testing.assert_array_equal(
        genpanis.simulate(tiny, tuple(TABLE[:4, :2].T))[1].y, TABLE[:4, 1]
    )
    with pytest.raises(InputError, match="not a field"):
        read_observations(RNG.random((20, 5)))


def test_pictures_in_a_list_are_still_pictures(tiny):
    labels = Image.fromarray(np.uint8(PHASE[::-1]))
    labels.putpalette([255, 255, 255, 0, 0, 0])
    with pytest.raises(InputError, match="--labels"):
        tiny.model(genpanis.Data(unlabelled=[labels, labels.convert("RGB")]))
    tiny.model(data := genpanis.Data(labelled=([labels], np.ones((1, 17, 17))), labels=(0, 1)))
    np.testing.assert_array_equal(data.labelled.x, [PHASE])


def test_values_that_are_both_phase_numbers_and_coefficients_need_labels():
    with pytest.raises(InputError, match="--labels"):
        ImageReader().medium(PHASE + 1.0, Labelling(2, (2.0, 1.0)), 16)
    found = ImageReader(labels=(1, 2)).medium(PHASE + 1.0, Labelling(2, (2.0, 1.0)), 16)
    np.testing.assert_array_equal(found, PHASE)
