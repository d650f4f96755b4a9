"""Whatever is written reads back, and whatever is damaged is read or refused by name."""

import re
import zipfile
from dataclasses import asdict

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from known_volume import medium
from PIL import Image
from properties import repeatable

from genpanis_pyro.errors import InputError
from genpanis_pyro.io.datasets import open_dataset
from genpanis_pyro.io.tables.readings import read_observations
from genpanis_pyro.recipe import Recipe
from genpanis_pyro.store.datasets import write_dataset
from genpanis_pyro.store.pictures import write_microstructure_png
from genpanis_pyro.store.recipes import read_recipe, recipe_from_dict

seeded = repeatable(60)
READERS = {
    "table.csv": read_observations,
    "table.xlsx": read_observations,
    "field.npy": read_observations,
    "recipe.toml": read_recipe,
    "image.png": lambda path: medium(path, 2, 8),
    "image.tif": lambda path: medium(path, 2, 8),
    "media.npz": open_dataset,
}
KEYS = [(t, key) for t, keys in asdict(Recipe()).items() if isinstance(keys, dict) for key in keys]
SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8)


def copy_without_dates(source, target):
    """A workbook holds the time of saving, which would move the place of each damage."""
    with zipfile.ZipFile(source) as dated, zipfile.ZipFile(target, "w") as fixed:
        for name in dated.namelist():
            content = re.sub(rb"[\d-]{10}T[\d:]{8}", b"2000-01-01T00:00:00", dated.read(name))
            fixed.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    phase = np.eye(8, dtype=np.uint8)
    (folder / "table.csv").write_text('# run\nx;y (m);u;sigma\n0,5;1;"2";0\n0;0;-1e3;1\n')
    (folder / "recipe.toml").write_text('name = "a"\n[physics]\ncoefficients = [1, 2.5]\n')
    book = openpyxl.Workbook()
    book.active.append(["x", "y", "u"])
    book.active.append([0, 1, 2])
    book.save(folder / "dated.xlsx")
    copy_without_dates(folder / "dated.xlsx", folder / "table.xlsx")
    np.save(folder / "field.npy", np.eye(5))
    for name in ("image.png", "image.tif"):
        Image.fromarray(phase).save(folder / name)
    write_dataset(folder / "media.npz", [(phase[None], np.ones((1, 9, 9)))], 1, 8, True, {})
    return folder


@seeded
@given(
    rows=st.lists(
        st.tuples(st.floats(0, 1), st.floats(0, 1), st.floats(-98, 98) | st.floats(1.1e9, 2e9)),
        min_size=1,
        max_size=5,
    ),
    style=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_numbers_read_back_exactly(folder, rows, style, encoding):
    delimiter, mark = style
    lines = ["xyu", *([repr(value).replace(".", mark) for value in row] for row in rows)]
    (folder / "written").write_text("\n".join(map(delimiter.join, lines)), encoding=encoding)
    found = read_observations(folder / "written")
    np.testing.assert_array_equal(np.c_[found.x, found.y, found.u], rows)


@seeded
@given(data=st.data(), phases=st.integers(2, 8))
def test_pictures_read_back_exactly(folder, data, phases):
    phase = data.draw(arrays(np.uint8, (4, 4), elements=st.integers(0, phases - 1)))
    write_microstructure_png(folder / "written", phase, phases)
    np.testing.assert_array_equal(medium(folder / "written", phases, 4), phase)


@pytest.mark.filterwarnings("ignore::genpanis_pyro.errors.InputWarning")
@pytest.mark.parametrize("name", READERS)
@seeded
@given(data=st.data(), patch=st.binary(max_size=4), cut=st.booleans())
def test_damage_is_read_or_refused_by_name(folder, name, data, patch, cut):
    whole = (folder / name).read_bytes()
    start = data.draw(st.integers(0, len(whole)))
    path = folder / f"damaged-{name}"
    path.write_bytes(whole[:start] + patch + (b"" if cut else whole[start + len(patch) :]))
    try:
        READERS[name](path)
    except InputError as error:
        assert path.name in str(error) and "\n" not in str(error)


@seeded
@given(place=st.sampled_from(KEYS), value=SCALARS | st.lists(SCALARS, max_size=3))
def test_any_setting_is_refused_by_name_or_round_trips(place, value):
    table, key = place
    try:
        recipe = recipe_from_dict({table: {key: value}}, "settings")
    except InputError as error:
        assert key in str(error)
    else:
        assert recipe_from_dict(asdict(recipe), "settings") == recipe
