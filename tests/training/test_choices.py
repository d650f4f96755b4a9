from dataclasses import asdict

import numpy as np
import pytest
import torch
from scipy.ndimage import gaussian_filter

import genpanis_pyro as genpanis
from genpanis_pyro.io.recipes import shipped_folder
from genpanis_pyro.io.sources import media_source
from genpanis_pyro.media.statistics import Statistics
from genpanis_pyro.store.recipes import as_recipe
from genpanis_pyro.training.choices import Sample, chosen

CHANNELS = str(shipped_folder() / "channels" / "channels.png")


def blobs(width, shape=(300, 500)):
    return np.uint8(gaussian_filter(np.random.default_rng(0).standard_normal(shape), width) > 0)


def recipe_for(image, crop, **tables):
    media = {"images": [str(image)], "crop": crop, "symmetric": False}
    return {"physics": {"resolution": 32}, "media": media} | tables


def choice(recipe, crops=100.0):
    recipe, rng = as_recipe(recipe), np.random.default_rng(0)
    draw = media_source(recipe, False)
    return chosen(recipe, Sample(np.stack([draw(rng) for _ in range(600)]), None, crops))


@pytest.fixture
def image(tmp_path):
    np.save(tmp_path / "blobs.npy", blobs(4))
    return tmp_path / "blobs.npy"


def test_blobs_get_a_field_with_more_latents_for_a_larger_crop(image):
    (small, reasons), (large, _) = (choice(recipe_for(image, crop)) for crop in (32, 64))
    assert small.parts.decoder == large.parts.decoder == "field" and not small.open_keys
    assert large.parts.latents > 2 * small.parts.latents
    assert f"{small.parts.latents} latents" in reasons[1]


def test_channels_get_convolutional_parts_if_there_are_enough_of_them():
    recipe, reasons = choice(recipe_for(CHANNELS, 96))
    assert (recipe.parts.decoder, recipe.parts.prior) == ("convolutional", "lattice")
    assert recipe.parts.latents == 2 * recipe.parts.lattice**2 and "fitted field's" in reasons[0]
    recipe, reasons = choice(recipe_for(CHANNELS, 96), crops=2.0)
    assert recipe.parts.decoder == "field" and "only 2.0 crops" in reasons[0]


@pytest.mark.parametrize("through_a_dict", [False, True])
def test_what_is_set_by_hand_stays(image, through_a_dict):
    parts, recipe = {"latents": 21, "coarse_grid": 8}, recipe_for(image, 32, parts={})
    recipe = asdict(as_recipe(recipe)) if through_a_dict else recipe
    recipe["parts"] |= parts
    assert asdict(choice(recipe)[0].parts).items() >= (parts | {"decoder": "field"}).items()


@pytest.mark.parametrize("released", [{"format_version": 2}, {"training": {"em_rounds": 3}}])
def test_a_released_recipe_keeps_its_decoder_and_sizes(image, released):
    recipe = as_recipe(recipe_for(image, 32, **released))
    assert (recipe.parts.decoder, recipe.parts.latents, recipe.open_keys) == ("pca", 64, ())


def test_inclusions_in_a_box_get_a_network_or_else_a_field_that_draws_bodies():
    recipe = {"physics": {"resolution": [64, 32]}, "media": {"kind": "inclusions"}}
    assert choice(recipe)[0].parts.decoder == "convolutional"
    quick = recipe | {"data": {"unlabelled": 300, "validation": 64}, "training": {"steps": 2}}
    model = genpanis.Model.from_recipe(quick)
    real, drawn = (
        Statistics.of(x, 2) for x in (model.error.phase, genpanis.sample(model, 64).phase)
    )
    # Each mean has a standard error of a tenth. Speckle has seven times the interface.
    assert drawn.interface.mean() == pytest.approx(real.interface.mean(), rel=0.45)
    assert model.recipe.parts.decoder == "field" and drawn.pieces[:, 1].mean() < 5


@pytest.mark.filterwarnings("ignore::genpanis_pyro.InputWarning")  # so short a training
@pytest.mark.parametrize(
    "parts", [{"decoder": "field"}, {"decoder": "convolutional", "latents": 32, "lattice": 4}]
)
def test_each_decoder_trains_on_all_three_kinds_is_stored_and_inverts(tiny_recipe, tmp_path, parts):
    recipe = tiny_recipe(parts=parts, training={"pixel_steps": 4, "steps": 4})
    trained = genpanis.train(recipe, tmp_path, device="cpu", progress=False)
    assert np.load(tmp_path / "model.npz")["format_version"] == 4
    genpanis.save(trained, tmp_path / "again")
    z = torch.from_numpy(trained.error.z)
    again = genpanis.load(tmp_path / "again")
    assert torch.equal(again.parts.solution(z), trained.parts.solution(z))
    readings = genpanis.simulate(again, 3, seed=0)[1]
    result = genpanis.invert(again, readings, warmup=4, draws=4, progress=False)
    # Any other sampler would mean that the compiled draws missed the Pyro model's density.
    assert result.posterior.chains.sampler == "lanes"
