"""A user's own SVI loop, and their own parts."""

import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
from pyro import poutine
from pyro.infer import SVI, Trace_ELBO
from pyro.optim import Adam
from torch import nn

import genpanis_pyro as genpanis
from genpanis_pyro.randomness import seeded

QUICK = {"chains": 2, "draws": 8, "warmup": 0, "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore:The decoder reproduces only")


class Wide(genpanis.Prior):
    def __init__(self, latents):
        super().__init__()
        self.log_scale = nn.Parameter(torch.zeros(latents))

    def forward(self):
        return dist.Normal(0.0, self.log_scale.exp()).to_event(1)


class Bent(genpanis.PixelDecoder):
    def __init__(self, latents, resolution):
        super().__init__()
        self.layer, self.side = nn.Linear(latents, resolution**2), resolution

    def log_odds(self, z):
        return 4 * self.layer(z).tanh().unflatten(-1, (1, self.side, self.side))


class Mixed(genpanis.PhysicsDecoder):
    def __init__(self, problem, cells):
        super().__init__(problem, cells)
        self.shift = nn.Parameter(torch.tensor(1.0))

    def coefficients(self, z, microstructure):
        share = microstructure.on_grid(self.cells)(z)[..., 0, :, :].sigmoid()
        a = (np.log(0.1) * (1 - share) + self.shift).exp()
        return a, 0 * a


class Flat(genpanis.Encoder):
    def __init__(self, latents, resolution):
        super().__init__()
        self.layer = nn.Linear(resolution**2, latents)

    def guess(self, x):
        return self.layer(x.flatten(1)), x.new_tensor(0.5)


OWN = {"prior": Wide, "microstructure": Bent, "physics": Mixed, "encoder": Flat}


@pytest.fixture(autouse=True)
def own_state():
    with pyro.get_param_store().scope(), seeded(0):
        yield


@pytest.fixture(scope="module")
def pairs(tiny):
    x = np.stack([genpanis.simulate(tiny, 1, seed=seed)[0] for seed in range(12)])
    return x, np.stack([genpanis.solve(tiny, medium) for medium in x])


@pytest.fixture(scope="module")
def data(pairs):
    return genpanis.Data(unlabelled=pairs[0], labelled=pairs, virtual=pairs[0][:3], batch_size=4)


def run(model, data, steps, rate=0.05, **options):
    svi = SVI(model.model, model.guide, Adam({"lr": rate}), Trace_ELBO(**options))
    return [svi.step(data) for _ in range(steps)]


def test_the_plates_subsample_and_the_model_follows_the_guide(tiny, data, pairs):
    own = tiny.trainable()
    guide = poutine.trace(own.guide).get_trace(data)
    nodes = poutine.trace(poutine.replay(own.model, guide)).get_trace(data).nodes
    rows = guide.nodes["labelled"]["value"]
    assert len(rows) == 4 and nodes["u_labelled"]["scale"] == 3 and nodes["residuals"]["scale"] == 1
    np.testing.assert_allclose(nodes["u_labelled"]["value"], pairs[1][rows], rtol=1e-6)
    assert np.isfinite(run(own, data, 2, 1e-4, num_particles=2, vectorize_particles=True)).all()


def test_a_loop_trains_only_its_own_copy_and_saving_measures_it(tiny, pairs, tmp_path):
    before, first = tiny.hash, tiny.trainable(physics=Mixed)
    data, spoiled = genpanis.Data(labelled=pairs), genpanis.forward(first, pairs[0][0]).u_decoded
    genpanis.save(first, tmp_path / "before")
    second = tiny.trainable(physics=Mixed)
    for model in (first, second):  # which share Pyro's parameter store
        model.parts.requires_grad_(False).physics.requires_grad_()
        run(model, data, 25)
        assert model.parts.physics.shift < 0.5
    genpanis.save(first, tmp_path / "after")
    old, new = (genpanis.load(tmp_path / name, physics=Mixed) for name in ("before", "after"))
    assert tiny.hash == before and new.parts.physics.shift == first.parts.physics.shift
    assert new.scores["forward_error"] < old.scores["forward_error"] / 1.5
    direct, saved = (genpanis.forward(m, pairs[0][0]).u_decoded for m in (first, new))
    assert np.abs(direct - saved).max() < np.abs(direct - spoiled).max() / 20
    assert "your own SVI loop" in (tmp_path / "after/card.md").read_text()


def test_a_model_from_nothing_learns(tiny_recipe, data, pairs, tmp_path):
    own = genpanis.Model.from_recipe(tiny_recipe())
    losses = run(own, genpanis.Data(labelled=pairs, batch_size=None), 20, 0.02)
    assert losses[-1] < losses[0]
    genpanis.save(own, tmp_path, held_out=pairs[0])
    loaded = genpanis.load(tmp_path)
    assert len(loaded.error.z) == 12 and loaded.scores["reconstruction"] > 0.9
    truth, readings = genpanis.simulate(loaded, 6)
    assert genpanis.invert(loaded, readings, truth=truth, **QUICK).accuracy > 0.75


def test_a_frozen_model_says_that_it_will_not_learn(tiny, data):
    with pytest.warns(genpanis.InputWarning, match="trainable"):
        tiny.guide(data)


@pytest.mark.parametrize(
    "slots", [["prior", "encoder"], ["microstructure"], list(OWN)], ids="+".join
)
def test_own_parts_train_save_load_and_invert(tiny_recipe, slots, tmp_path):
    own = {slot: OWN[slot] for slot in slots}
    model = genpanis.train(tiny_recipe(), tmp_path, progress=False, **own)
    assert all(isinstance(getattr(model.parts, slot), OWN[slot]) for slot in slots)
    assert "prior" not in slots or model.parts.prior.log_scale.abs().min() > 0
    assert genpanis.load(tmp_path, **own).hash == model.hash
    with pytest.raises(
        genpanis.InputError, match=f"holds no code.*{slots[0]}={own[slots[0]].__name__}"
    ):
        genpanis.load(tmp_path)

    readings, known = genpanis.simulate(model, 3)[1], np.where(np.eye(16), 1, -1)
    result = genpanis.invert(model, readings, volume_fraction=0.5, known_pixels=known, **QUICK)
    z = torch.tensor(result.posterior.chains.sites["z"][0, 0])
    u, bias = model.parts.solution(z).numpy(), result.program._sensors.bias.numpy()
    assert result.posterior.predicted[0, 0] == pytest.approx(
        readings.operator(16) @ u.ravel() + bias, rel=1e-3
    )


def test_a_class_that_does_not_fit_the_file_is_named(tiny, tiny_folder, tmp_path):
    genpanis.save(tiny.trainable(prior=Wide), tmp_path)
    with pytest.raises(genpanis.InputError, match=r"Wide does not fit.*\(3,\)"):
        genpanis.load(tmp_path, prior=Wide(3))
    with pytest.raises(genpanis.InputError, match="trained as Wide.*else to Other"):
        genpanis.load(tmp_path, prior=type("Other", (Wide,), {}))
    with pytest.raises(genpanis.InputError, match="built-in prior"):
        genpanis.load(tiny_folder, prior=Wide)


def changed(kind, **methods):
    return type("Mine", (kind,), methods)


def with_site(self):
    return dist.Normal(self.log_scale + pyro.sample("shift", dist.Normal(0.0, 1.0)), 1.0).to_event(
        1
    )


@pytest.mark.parametrize(
    ("own", "words"),
    [
        ({"physics": Bent}, "subclass of genpanis_pyro.PhysicsDecoder"),
        ({"prior": changed(Wide, __init__=lambda self, width: None)}, "cannot be built.*width"),
        ({"prior": Wide(3)}, r"shape \(3,\)"),
        ({"prior": changed(Wide, forward=with_site)}, "site 'shift'"),
        ({"microstructure": genpanis.PixelDecoder}, "needs a method `log_odds`"),
        ({"microstructure": Bent(10, 8)}, r"Give them the shape \(3, 1, 16, 16\)"),
        (
            {
                "microstructure": changed(
                    Bent, log_odds=lambda s, z: s.layer(z).view(len(z), 1, 16, 16)
                )
            },
            "leading axes",
        ),
        (
            {"physics": changed(Mixed, coefficients=lambda s, z, m: 2 * [torch.ones(4, 4)])},
            "wrong shape",
        ),
        (
            {"physics": changed(Mixed, coefficients=lambda s, z, m: 2 * [-z.new_ones(3, 4, 4)])},
            "not positive",
        ),
        ({"encoder": Flat(4, 16)}, r"its mean as \(3, 4\)"),
        ({"encoder": changed(Flat, guess=lambda s, x: s.layer(x.flatten(1)))}, "mean and a dev"),
    ],
)
def test_a_wrong_part_is_refused_before_any_work(tiny_recipe, own, words, tmp_path):
    with pytest.raises(genpanis.InputError, match=words):
        genpanis.train(tiny_recipe(), tmp_path / "model", **own)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arrays", "words"),
    [
        ({}, "no data"),
        ({"labelled": np.zeros((3, 16, 16))}, "a pair"),
        ({"labelled": (np.zeros((3, 16, 16)), np.zeros((2, 17, 17)))}, "pixel corners"),
        ({"virtual": np.full((3, 16, 16), 0.5)}, "phase numbers"),
        ({"virtual": np.full((3, 16, 16), 2)}, r"level\(s\) 2"),
        ({"labelled": (np.zeros((3, 8, 8)), np.zeros((3, 9, 9)))}, r"takes \(16, 16\)"),
        ({"unlabelled": np.zeros((3, 16, 16)), "batch_size": 0}, "above 0"),
    ],
)
def test_wrong_data_are_refused(tiny, arrays, words):
    with pytest.raises(genpanis.InputError, match=words):
        tiny.model(genpanis.Data(**arrays))
