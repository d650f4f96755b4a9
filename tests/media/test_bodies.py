import numpy as np
import pytest
import torch

import genpanis_pyro as genpanis
from genpanis_pyro.media.bodies import FieldMedia
from genpanis_pyro.physics.domains import Domain
from genpanis_pyro.training.validation import encode, reconstruction

SHARES = 0.1, 0.7, 0.2
DISC = Domain((0, 1, 0, 1), 24).pixels


def test_the_modes_are_those_of_the_covariance_written_out():
    places = np.argwhere(DISC) / 24
    squares = np.square(places[:, None] - places).sum(-1)
    covariance = 0.75 * np.exp(-squares / 0.3**2) + 0.25 * np.exp(-squares / 0.15**2)
    values, vectors = np.linalg.eigh(covariance)
    modes = FieldMedia(DISC, 0.3, SHARES, 0.25, 0).modes(40)[DISC]
    assert np.square(modes).sum(0) == pytest.approx(values[::-1][:40], rel=1e-3)
    assert abs(modes[:, 0] @ vectors[:, -1]) == pytest.approx(values[-1] ** 0.5, rel=1e-4)


def test_the_shares_hold_on_average_and_the_margin_clears_the_wall():
    rng, media = np.random.default_rng(0), FieldMedia(DISC, 0.3, SHARES, 0.25, 0.08)
    drawn = np.stack([media.draw(rng) for _ in range(2000)])
    for phase, share in enumerate(SHARES):
        error = np.sqrt(share * (1 - share) / len(drawn))
        assert np.mean(drawn[:, 12, 12] == phase) == pytest.approx(share, abs=4 * error)
    assert np.mean(drawn[:, 12, 0] != 1) < 0.03
    assert np.mean(drawn[:, DISC] == 1, axis=1).std() > 0.05  # nothing standardises them


def test_a_model_starts_as_the_field_itself(tiny_recipe):
    recipe = tiny_recipe(physics={"coefficients": [0.1, 0.3, 1]}, parts={"latents": 24})
    recipe["media"] = {"kind": "field", "length_scale": 0.5, "fractions": SHARES}
    recipe["parts"]["cell_jump"] = 2.0
    model = genpanis.Model.from_recipe(recipe)
    z = torch.randn(2000, 24, generator=torch.Generator().manual_seed(0))
    phases = model.parts.microstructure.probabilities(z).argmax(1)[:, 8, 8]
    assert np.bincount(phases) / len(z) == pytest.approx(SHARES, abs=4 * 0.5 / len(z) ** 0.5)
    assert model.parts.physics.cell_jump == 2.0


def test_the_encoder_finds_media_behind_a_strong_bias():
    tank = genpanis.load("tank")
    z = torch.randn(8, tank.parts.latents, generator=torch.Generator().manual_seed(0))
    phase = tank.parts.microstructure.probabilities(z).argmax(1).numpy()
    assert reconstruction(tank.parts, encode(tank.parts, phase), phase).min() > 0.995
