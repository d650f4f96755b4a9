from dataclasses import asdict, replace

import numpy as np
import pytest
import torch

import genpanis_pyro as genpanis
from genpanis_pyro.measurement.sensors import Sensors
from genpanis_pyro.model.query import Query
from genpanis_pyro.parts.paper import PaperDecoder, PaperEncoder, PaperTriangles
from genpanis_pyro.parts.parts import Parts
from genpanis_pyro.parts.priors import for_queries
from genpanis_pyro.physics.fine import solve_fine
from genpanis_pyro.physics.problem import Problem
from genpanis_pyro.randomness import seeded
from genpanis_pyro.store.recipes import as_recipe

RECIPE = as_recipe("paper")
PROBLEM = Problem.from_recipe(RECIPE.physics)


@pytest.fixture(scope="module")
def untrained():
    with seeded(0):
        return Parts(RECIPE, PROBLEM)


def count(module):
    return sum(parameter.numel() for parameter in module.parameters())


def test_the_parameter_counts_are_the_appendixs(untrained):
    assert count(untrained.prior) == 770_160
    assert count(untrained.physics) == 1_034_830
    assert count(untrained.encoder.network) == 22_465  # the table leaves out q's deviation


@torch.no_grad()
def test_the_decoder_starts_near_the_uniform_medium(untrained):
    uniform = Problem("darcy", (0.1**0.5,), (0.0,), "100", "0", (), 128)
    expected = solve_fine(uniform, np.zeros((128, 128), np.uint8))
    with seeded(0):
        u = untrained.solution(torch.randn(4, 60)).numpy()
    assert np.linalg.norm(u - expected, axis=(1, 2)).max() < 0.05 * np.linalg.norm(expected)


@pytest.mark.parametrize(
    ("physics", "kind", "ends"),
    [
        ("paper", PaperDecoder, (0.1, 1)),
        ("paper-triangles", PaperTriangles, (0.1**1.5, 10**0.5)),
    ],
)
@torch.no_grad()
def test_only_the_triangles_reach_beyond_the_phases(physics, kind, ends):
    parts = Parts(replace(RECIPE, parts=replace(RECIPE.parts, physics=physics)), PROBLEM)
    assert type(parts.physics) is kind
    for bias, end in zip((-30, 30), ends, strict=True):
        parts.physics.network[3][-1].bias.fill_(bias)
        stencil = parts.physics.effective_properties(torch.zeros(2, 60), parts.microstructure)
        np.testing.assert_allclose(stencil.links[0][:, 1:-1], end, rtol=1e-5)


def test_the_lift_keeps_a_constant(untrained):
    np.testing.assert_allclose(untrained.physics.lifted(torch.ones(17, 17)), 1, atol=0.01)


@torch.no_grad()
def test_regression_teaches_the_encoder_to_place_an_interface():
    with seeded(0):
        encoder, z = PaperEncoder(2, 128, newton_steps=0), 2 * torch.rand(80, 2) - 1
    line = torch.linspace(-1, 1, 128)
    x = (line > (z[:, :1] + z[:, 1:] * line)[..., None] / 2).float()
    encoder.regress(x[:64].split(32), z[:64].split(32))
    assert (encoder.eval().guess(x[64:])[0] - z[64:]).std() < z.std() / 4


def test_other_grids_are_refused():
    with pytest.raises(genpanis.InputError, match="coarse_grid = 16"):
        PaperDecoder(PROBLEM, 32, 60)


@pytest.fixture(scope="module")
def two_steps(tmp_path_factory):
    """A model trained for two steps, and the same read back."""
    recipe, folder = asdict(RECIPE), tmp_path_factory.mktemp("paper")
    recipe["data"] |= {"labelled": 4, "validation": 8}
    recipe["training"] |= {"steps": 2, "batch_size": 2}
    with pytest.warns(UserWarning, match="draws do not look like"):  # after two steps
        trained = genpanis.train(recipe, folder, device="cpu", progress=False)
    return trained, genpanis.load(folder)


def test_two_steps_run_and_the_saved_model_loads(two_steps):
    trained, loaded = two_steps
    assert loaded.hash == trained.hash
    assert loaded.parts.prior.couplings[0].weights[-1].any()  # it starts at zero
    # Batch normalisation must be frozen, or a solution would depend on the others in its batch.
    z = torch.from_numpy(loaded.latents)
    u = loaded.parts.solution(z)
    assert u.isfinite().all()
    torch.testing.assert_close(loaded.parts.solution(z[0]), u[0], rtol=1e-4, atol=1e-4)


def test_the_recorded_potential_is_the_eager_one(two_steps, assert_recording_matches):
    """This decoder, unlike the closure, makes a new solver kernel in every call."""
    model = two_steps[1]
    sensors = Sensors(model.parts, model.error, [genpanis.simulate(model, 3)[1]], True)
    query = Query(for_queries(model.parts.prior), sensors=sensors, likelihood=genpanis.Normal())
    assert_recording_matches(model, query)
