import numpy as np
import pytest
from scipy import ndimage

import genpanis_pyro as genpanis
from genpanis_pyro.io.problems import read_problem
from genpanis_pyro.io.sources import media_source
from genpanis_pyro.media.directions import direction_of, disagreement
from genpanis_pyro.store.recipes import as_recipe
from genpanis_pyro.store.training_data import completed

LAGS = [1, 2, 4, 8]
ROW = np.indices((128, 128))[0]


def blobs(shape, widths, seed=0, share=0.5):
    noise = np.random.default_rng(seed).normal(size=shape)
    field = ndimage.gaussian_filter(noise, widths, mode="wrap")
    return np.uint8(field < np.quantile(field, share))


@pytest.mark.parametrize(
    ("shape", "width", "share"),
    [((256, 256), 3, 0.5), ((128, 128), 8, 0.5), ((256, 256), 6, 0.05), ((48, 48, 48), 3, 0.3)],
)
def test_chance_gives_an_isotropic_material_no_direction(shape, width, share):
    found = [direction_of([blobs(shape, width, seed, share)], 2, LAGS) for seed in range(4)]
    assert found.count(None) >= 3  # about one in a hundred is a false alarm


@pytest.mark.parametrize(
    "medium",
    [
        blobs((256, 256), (3, 4.5)),
        ndimage.rotate(blobs((400, 400), (3, 9)), 45, reshape=False, order=0)[70:330, 70:330],
        blobs((48, 48, 48), (2, 4, 4)),
        np.uint8(ROW // 20 % 2),
    ],
    ids=["stretched", "dipping at 45 degrees", "flattened along z", "a few flat layers"],
)
def test_a_direction_is_found(medium):
    assert direction_of([medium], 2, LAGS)


def test_an_order_of_the_phases_is_a_direction():
    """A third phase lies to the right of each grain, as a shadow does."""
    grains = blobs((256, 256), 3, share=0.2)
    medium = np.where(grains, 1, 2 * np.roll(grains, 2, axis=1)).astype(np.uint8)
    assert direction_of([medium], 3, LAGS)


def test_cuts_disagree_in_size_or_share_but_not_by_chance():
    first = blobs((256, 256), 3)
    assert not disagreement([first, blobs((200, 300), 3, seed=1)], 2, LAGS)
    assert disagreement([first, blobs((256, 256), 5, seed=1)], 2, LAGS)
    assert disagreement([blobs((256, 256), 3, 1, share) for share in (0.3, 0.7)], 2, LAGS)


def complete(tmp_path, *images, resolution=32, coefficients=(0.1, 1), **media):
    paths = [tmp_path / f"cut-{number}.npy" for number in range(len(images))]
    for path, image in zip(paths, images, strict=True):
        np.save(path, image)
    physics = {"resolution": resolution, "coefficients": coefficients}
    tables = {"physics": physics, "media": {"images": paths, "crop": 32} | media}
    recipe = as_recipe(tables | {"parts": {"decoder": "pca" if resolution == 32 else "field"}})
    return completed(recipe, read_problem(recipe.physics), True)


def test_training_measures_the_symmetry_unless_it_is_given(tmp_path):
    layers = blobs((256, 256), (2, 8))
    recipe, reasons = complete(tmp_path, layers)
    assert recipe.media.symmetric is False and "images have a direction" in reasons[0]
    recipe, reasons = complete(tmp_path, blobs((256, 256), 3))
    assert recipe.media.symmetric is True and "no direction" in reasons[0]
    assert complete(tmp_path, layers, symmetric=True)[0].media.symmetric is True


def test_the_symmetry_of_pairs_is_measured(tiny_recipe, tmp_path):
    genpanis.generate(tiny_recipe(media={"length_scale": [0.6, 0.2]}), 60, tmp_path / "pairs.npz")
    recipe = as_recipe(tiny_recipe() | {"data": {"pairs": tmp_path / "pairs.npz"}})
    assert completed(recipe, read_problem(recipe.physics), True)[0].media.symmetric is False


@pytest.mark.parametrize(
    ("widths", "cause"), [((3, 9), "cut-1.npy has a direction"), (6, "cuts in .* disagree")]
)
def test_perpendicular_cuts_that_disagree_give_no_volume(tmp_path, widths, cause):
    cuts = blobs((256, 256), 3), blobs((256, 256), widths, seed=1)
    with pytest.raises(genpanis.InputError, match=f"{cause}.*scan of a volume"):
        complete(tmp_path, *cuts, resolution=[16, 16, 16])


def test_walls_that_the_grid_would_lose_are_refused_where_they_matter(tmp_path):
    y, x = np.indices((400, 400))
    grains = np.uint8(((x + y // 7) % 37 > 0) & ((y + x // 5) % 37 > 0))  # one pixel apart
    with pytest.raises(genpanis.InputError, match="too fine for the model's grid.*at 32, nothing"):
        complete(tmp_path, grains, coefficients=(1e-3, 1), crop=128)
    complete(tmp_path, grains, coefficients=(1e-3, 1), crop=32)
    complete(tmp_path, grains, coefficients=(0.5, 1), crop=128)


def test_inclusions_are_round_in_the_box_and_not_in_its_oblong_cells():
    physics = {"extent": [0, 2, 0, 1], "resolution": [48, 48], "source": "0"}
    draw = media_source(as_recipe({"physics": physics, "media": {"radius": [0.06, 0.1]}}))
    rng = np.random.default_rng(0)
    media = np.stack([draw(rng) for _ in range(100)])
    along_y, along_x = (np.mean(np.diff(media, axis=axis) != 0) for axis in (1, 2))
    assert along_x / along_y == pytest.approx(2, rel=0.1)  # from 250 bodies, to about 2 %
