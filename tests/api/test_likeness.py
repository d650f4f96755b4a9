import warnings
from dataclasses import replace

import numpy as np
import pyro.distributions as dist
import pytest
import torch

import genpanis_pyro as genpanis
from genpanis_pyro.diagnostics.likeness import Likeness
from genpanis_pyro.media.statistics import Statistics
from genpanis_pyro.store.cards import model_card
from genpanis_pyro.training import likeness
from genpanis_pyro.training.likeness import with_likeness, without_likeness

pytestmark = pytest.mark.filterwarnings("ignore:The decoder reproduces")


@pytest.mark.filterwarnings("error::genpanis_pyro.InputWarning")
def test_darcy_draws_its_own_material(darcy, tmp_path):
    genpanis.save(replace(darcy, scores=without_likeness(darcy.scores)), tmp_path)
    card = (tmp_path / "card.md").read_text("utf-8")
    assert "No figure below tells" in card and "](likeness.png)" in card
    assert "| Mean size of u, relative | 1.00 |" in card
    assert (tmp_path / "likeness.png").read_bytes().startswith(b"\x89PNG")


def test_blobs_for_channels_warn_in_training_and_not_in_queries(tiny_recipe, tmp_path):
    rng, x = np.random.default_rng(0), np.arange(320)
    image = np.zeros((1280, 320), np.uint8)
    for start in range(4, 1270, 9):
        path = start + 2 * np.sin(x / rng.uniform(4, 7) + rng.uniform(0, 7))
        image[path.round().astype(int) + [[0], [1], [2]], x] = 1
    np.save(tmp_path / "image.npy", image)
    recipe = tiny_recipe(
        physics={"resolution": 32},
        data={"validation": 64},
        parts={"prior": "normal", "latents": 100},
    )
    recipe["media"] = {"images": [str(tmp_path / "image.npy")], "crop": 32, "symmetric": False}
    with pytest.warns(genpanis.InputWarning, match="do not look like.*of phase . spans.*Try"):
        model = genpanis.train(recipe, tmp_path / "model", device="cpu", progress=False)
    assert "**differs**" in (tmp_path / "model/card.md").read_text("utf-8")
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*do not look like")
        genpanis.sample(model.trainable(), 2)


def test_without_labels_no_fine_problem_is_solved(tiny, monkeypatch):
    monkeypatch.setattr(likeness, "solve_media", lambda *_: pytest.fail("it was solved"))
    monkeypatch.setattr(likeness, "solved_conductivities", lambda *_: pytest.fail("it was solved"))
    model = with_likeness(replace(tiny, error=replace(tiny.error, reference="two-grid cycle")))
    assert "u" in Likeness.from_scores(model.scores).measures


def test_another_prior_does_not_keep_the_old_likeness(tiny):
    assert Likeness.from_scores(tiny.scores)
    one_medium = dist.Normal(torch.tensor(tiny.latents[0]), 0.01).to_event(1)
    narrow = genpanis.with_prior(tiny, one_medium)
    assert Likeness.from_scores(narrow.scores) is None
    assert "This was not measured" in model_card(narrow)
    assert Likeness.from_scores(with_likeness(narrow).scores).measures["spread"].differs


def test_the_card_says_why_the_parts_were_chosen(tiny):
    model = replace(tiny)
    assert "Why these parts" not in model_card(model)
    object.__setattr__(model, "reasons", ("One reason.", "Another."))
    assert "## Why these parts\n\n- One reason.\n- Another.\n" in model_card(model)


def test_sample_draws_pixels_as_an_inversion_does(tiny, monkeypatch):
    draw, drawn = type(tiny.pixels).draw, []

    def watched(pixels, z, rng):
        drawn.append((pixels, draw(pixels, z, rng)))
        return drawn[-1][1]

    monkeypatch.setattr(type(tiny.pixels), "draw", watched)
    phase = genpanis.sample(tiny, 5).phase
    assert drawn[-1][0] is tiny.pixels and np.array_equal(phase, drawn[-1][1])
    nodes = np.array([4, 8, 12])
    u = genpanis.solve(tiny, phase[0])[nodes, nodes]
    readings = genpanis.Observations(nodes / 16, nodes / 16, u, 1.0)
    result = genpanis.invert(tiny, readings, sampler="ensemble", progress=False)
    calibrated = np.concatenate([media for pixels, media in drawn[1:] if pixels is tiny.pixels])
    assert np.array_equal(result.samples, calibrated)
    assert result.summary["halves_apart"] is None


def test_sampled_media_are_not_frayed(darcy):
    real, drawn = (
        Statistics.of(media, 2).interface
        for media in (darcy.error.phase, genpanis.sample(darcy, 256).phase)
    )
    error = np.hypot(real.std(), drawn.std()) / np.sqrt(256)
    assert drawn.mean() == pytest.approx(real.mean(), abs=3 * error)


@pytest.fixture
def layered(tiny, monkeypatch):
    """A learned model whose real media are layers along x, and whose draws are layers along y."""
    along_x = np.zeros((64, 16, 16), np.uint8)
    along_x[:, :8] = 1
    z = likeness.media_to_compare(tiny)[2][:64]
    monkeypatch.setattr(
        likeness, "media_to_compare", lambda _: (along_x, along_x.swapaxes(1, 2), z)
    )
    return with_likeness(replace(tiny, own_loop=True))


def across_layers(low, high):
    """Their conductivity, over that along them."""
    return 2 / (1 / low + 1 / high) / np.mean([low, high])


def test_the_gap_in_conductivity_is_that_of_the_coefficients_in_use(layered):
    assert f"at equal shares, relative | 1.00 | {across_layers(0.1, 1):.2f}" in model_card(layered)
    for diffusion in (layered.problem.diffusion, (0.01, 1.0)):
        gaps = likeness.conductivity_gaps(layered, replace(layered.problem, diffusion=diffusion))
        across = across_layers(*diffusion)
        assert (gaps["x"].drawn, gaps["y"].drawn) == pytest.approx((across, 1 / across), rel=0.003)


def test_the_gap_is_carried_into_the_draws_as_far_as_the_prior_decides(tiny, layered):
    z, medium = tiny.latents[:48], tiny.error.phase[0]
    vague = genpanis.Observations([0.5], [0.5], [10.0], 100.0)

    def correction(**known):
        plain, found = (
            genpanis.condition(model, vague, conductivity=True, **known).result({"z": z})
            for model in (tiny, layered)
        )
        ratio = found.posterior.derived["kx"] / plain.posterior.derived["kx"]
        return np.median(ratio), found.verdict

    unknown, verdict = correction()
    assert unknown == pytest.approx(1 / across_layers(0.1, 1), rel=0.05)
    assert "% more than the drawn media give" in verdict
    assert correction(known_pixels=medium)[0] == pytest.approx(1)
    assert correction(effective={"x": (0.3, 1e-4)})[0] == pytest.approx(1, abs=1e-3)
