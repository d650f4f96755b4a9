import warnings
from dataclasses import replace

import numpy as np
import pyro.distributions as dist
import pytest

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
    narrow = genpanis.with_prior(tiny, dist.Normal(0.0, 0.01))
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


def test_a_prior_that_conducts_unlike_the_material_is_named_beside_the_answer(tiny, monkeypatch):
    along_x = np.zeros((64, 16, 16), np.uint8)
    along_x[:, :8] = 1
    z = likeness.media_to_compare(tiny)[2][:64]
    monkeypatch.setattr(
        likeness, "media_to_compare", lambda _: (along_x, along_x.swapaxes(1, 2), z)
    )
    model = with_likeness(tiny)
    low, high = tiny.problem.diffusion
    across = 2 / (1 / low + 1 / high) / np.mean([low, high])
    ratios = Likeness.from_scores(model.scores).conductivity_ratios
    assert ratios == pytest.approx({"x": across, "y": 1 / across}, rel=0.003)
    assert f"Conductivity along x at equal shares, relative | 1.00 | {across:.2f}" in model_card(
        model
    )

    result = genpanis.invert(
        model, effective={"y": (0.3, 0.03)}, warmup=10, draws=5, progress=False
    )
    lines = [line for line in str(result.verdict).splitlines() if "The truth may be" in line]
    assert len(lines) == 1 and "along x" in lines[0]  # the other was measured
    assert (
        f"higher, since the model's own draws conduct {100 * (1 - across):.0f} % worse" in lines[0]
    )
