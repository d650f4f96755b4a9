from dataclasses import asdict

import numpy as np
import pyro.distributions as dist
import pytest
import torch

import genpanis_pyro as genpanis
from genpanis_pyro.media.fields import CONSTANT_MODE, GaussianMedia
from genpanis_pyro.randomness import seeded
from genpanis_pyro.store.recipes import as_recipe


def test_the_modes_are_those_of_the_centred_covariance_and_a_constant():
    places = np.indices((20, 20)).reshape(2, -1).T / 20
    centring = np.eye(400) - 1 / 400
    covariance = centring @ np.exp(-np.square(places[:, None] - places).sum(-1) / 0.3**2) @ centring
    values, vectors = np.linalg.eigh(covariance / covariance.diagonal().mean())
    modes = GaussianMedia(20, 0.3, (0.5, 0.5)).modes(31).reshape(400, 31)
    assert np.square(modes[:, :30]).sum(0) == pytest.approx(values[::-1][:30], rel=1e-4)
    assert abs(modes[:, 2] @ vectors[:, -3]) == pytest.approx(values[-3] ** 0.5, rel=1e-4)
    assert (modes[:, 30] == CONSTANT_MODE).all()


@pytest.mark.filterwarnings("error:.* was not registered")
def test_training_keeps_the_known_modes_and_learns_the_prior(tiny_recipe, tmp_path):
    recipe = tiny_recipe(training={"known_field": True})
    model = genpanis.train(recipe, tmp_path, progress=False)
    weight, modes = model.parts.microstructure.weight[0], GaussianMedia(16, 0.5, (0.5, 0.5))
    scale = weight[0, 0, -1].item() / CONSTANT_MODE
    assert weight.numpy() == pytest.approx(scale * modes.modes(10), abs=1e-6 * scale)
    normal = dist.Normal(0.0, 1.0).log_prob(torch.ones(10)).sum()
    assert abs(model.parts.prior().log_prob(torch.ones(10)) - normal) > 1e-3
    assert model.recipe.training.known_field
    assert "modes" in (tmp_path / "card.md").read_text("utf-8")


def test_a_pixel_decoder_of_ones_own_is_still_trained(tiny_recipe, tmp_path):
    class Own(genpanis.PixelDecoder):
        def __init__(self, latents, resolution):
            super().__init__()
            self.weight = torch.nn.Parameter(torch.ones(latents, resolution**2))

        def log_odds(self, z):
            return (z @ self.weight).unflatten(-1, (1, 16, 16))

    recipe = tiny_recipe(training={"known_field": True})
    model = genpanis.train(recipe, tmp_path, microstructure=Own, progress=False)
    assert (model.parts.microstructure.weight != 1).float().mean() > 0.9
    assert "modes" not in (tmp_path / "card.md").read_text("utf-8")


@pytest.mark.parametrize("change", [{"media": {"kind": "rough"}}, {"data": {"pairs": "a.npz"}}])
def test_a_known_fields_recipe_given_other_media_learns_them_and_says_so(change):
    recipe = asdict(as_recipe("darcy"))
    recipe["training"]["known_field"] = True
    with pytest.warns(genpanis.InputWarning, match="no field is known"):
        assert not as_recipe(recipe | change).training.known_field


@pytest.mark.parametrize("name", ["darcy", "helmholtz"])
def test_a_shipped_prior_has_as_much_interface_near_the_sides_as_real_media(name):
    """A fifth too much would make posteriors too wide."""

    def crossings(media):
        return np.count_nonzero(np.diff(media[:, np.r_[:12, -12:0]]), axis=(1, 2))

    parts, media = genpanis.load(name).parts, GaussianMedia(128, 0.25, (0.5, 0.5))
    with seeded(0) as rng:
        real = crossings(np.stack([media.draw(rng) for _ in range(1000)]))
        z = parts.prior().sample((1000,))
    drawn = crossings((parts.microstructure.log_odds(z)[:, 0] > 0).numpy())
    assert abs(drawn.mean() - real.mean()) < 4 * np.sqrt((drawn.var() + real.var()) / 1000)
