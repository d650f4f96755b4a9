"""A user's own equation, phases and micrographs, from the recipe to the result."""

import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import gaussian_filter

import genpanis_pyro as genpanis

QUICK = {"chains": 2, "draws": 8, "warmup": 0, "progress": False}
ROUGH_FIT = pytest.mark.filterwarnings("ignore:The decoder reproduces only", "ignore:.*do not look")


class Absorbing(genpanis.Equation):
    name = "absorbing"

    def diffusion(self, c):
        return c

    def reaction(self, c):
        return 4 * c


@ROUGH_FIT
def test_an_equation_of_ones_own_with_no_flux_sides(tiny_recipe, tmp_path):
    physics = {"source": "0", "boundary": "1", "no_flux": ["top", "bottom", "right"]}
    genpanis.train(tiny_recipe(physics=physics), tmp_path, equation=Absorbing(), progress=False)
    model = genpanis.load(tmp_path)  # without the class
    assert model.problem.equation == "absorbing"

    uniform, x = np.ones((16, 16), int), np.linspace(0, 1, 17)
    exact = np.tile(np.cosh(2 * (1 - x)) / np.cosh(2), (17, 1))
    np.testing.assert_allclose(genpanis.solve(model, uniform), exact, atol=2e-3)

    truth, readings = genpanis.simulate(model, 6)
    prediction = genpanis.forward(model, truth, progress=False)
    covered = np.abs(prediction.u_mean - genpanis.solve(model, truth)) < 3 * prediction.u_std + 1e-5
    assert covered.mean() > 0.9
    result = genpanis.invert(model, readings, truth=truth, **QUICK)
    assert result.explains_readings and result.accuracy > 0.7


@ROUGH_FIT
def test_three_phases_from_training_to_the_report(tiny_recipe, tmp_path):
    recipe = tiny_recipe(physics={"coefficients": [0.1, 0.3, 1.0]})
    model = genpanis.train(recipe, tmp_path / "model", progress=False)
    truth, readings = genpanis.simulate(model, 8)
    known = np.full((16, 16), -1)
    known[:, 8] = truth[:, 8]
    knowledge = {"known_pixels": known, "volume_fraction": (truth == 1).mean()}
    result = genpanis.invert(model, readings, truth=truth, output=tmp_path, **knowledge, **QUICK)
    assert result.probability.shape == (3, 16, 16)
    np.testing.assert_allclose(result.probability.sum(0), 1, atol=1e-5)
    assert set(np.unique(result.samples)) == {0, 1, 2}
    assert result.accuracy > np.bincount(truth.ravel()).max() / truth.size
    assert f"{result.accuracy:.3f}" in (tmp_path / "report.html").read_text("utf-8")


def recipe_of_crops(tiny_recipe, folder, grain):
    field = gaussian_filter(np.random.default_rng(0).standard_normal((200, 300)), grain)
    Image.fromarray(np.uint8(255 * (field > 0))).save(folder / "sample.png")
    media = {"kind": "micrographs", "images": [str(folder / "sample.png")], "crop": 32}
    # On so coarse a grid, virtual residuals would reward a medium that conducts too well.
    return tiny_recipe(data={"virtual": 0}) | {"media": media}


@pytest.mark.filterwarnings("error::genpanis_pyro.errors.InputWarning")
@pytest.mark.filterwarnings("ignore:The model's draws")  # a strip of few grains may be unusual
def test_a_model_of_crops_inverts_a_held_out_crop(tiny_recipe, tmp_path):
    recipe = recipe_of_crops(tiny_recipe, tmp_path, grain=14)
    model = genpanis.train(recipe, tmp_path / "model", progress=False)
    assert model.scores["reconstruction"] > 0.95 > model.scores["commonest_phase"]

    (tmp_path / "sample.png").unlink()  # a trained model no longer needs it
    model = genpanis.load(tmp_path / "model")
    truth, readings = genpanis.simulate(model, 6)
    assert (model.error.phase == truth).all((1, 2)).any()
    result = genpanis.invert(model, readings, truth=truth, draws=40, warmup=40, progress=False)
    assert result.explains_readings and result.accuracy > 0.9


def test_a_medium_too_fine_for_the_latents_gets_a_warning(tiny_recipe, tmp_path):
    recipe = recipe_of_crops(tiny_recipe, tmp_path, grain=2)
    with pytest.warns(genpanis.InputWarning, match="too fine for 10 latents"):
        genpanis.train(recipe, tmp_path / "model", progress=False)
