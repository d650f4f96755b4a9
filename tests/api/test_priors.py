"""Swapping the prior on z, and adding what is known of x."""

import numpy as np
import pyro.distributions as dist
import pytest
import torch

import genpanis_pyro as genpanis
from genpanis_pyro.parts.priors import SplineFlow
from genpanis_pyro.randomness import seeded
from genpanis_pyro.training import prior_fit

QUICK = {"chains": 2, "draws": 8, "warmup": 0, "progress": False}


class Diagonal(genpanis.Prior):
    def __init__(self, build=lambda loc: dist.Normal(loc, 1.0).to_event(1)):
        super().__init__()
        self.loc, self.build = torch.nn.Parameter(torch.ones(10)), build

    def forward(self):
        return self.build(self.loc)


@pytest.fixture(autouse=True)
def short_fit(monkeypatch):
    monkeypatch.setattr(prior_fit, "STEPS", 20)


@pytest.fixture(scope="module")
def readings(tiny):
    return genpanis.simulate(tiny, 4, snr=20)[1]


@pytest.fixture(scope="module")
def vague():
    """A reading that says nothing, so that only the prior and the knowledge speak."""
    return genpanis.Observations([0.5], [0.5], [10.0], sigma=1e4)


@pytest.mark.parametrize("name", ["realnvp", "normal", "mixture", "spline"])
def test_a_named_prior_is_refitted_saved_and_sampled(tiny, readings, name, tmp_path):
    weights = {key: value.clone() for key, value in tiny.parts.state_dict().items()}
    refitted = genpanis.with_prior(tiny, name)
    torch.testing.assert_close(dict(tiny.parts.state_dict()), weights, rtol=0, atol=0)
    assert tiny.recipe.parts.prior == "realnvp"
    assert refitted.parts.microstructure is tiny.parts.microstructure
    assert refitted.hash != tiny.hash

    genpanis.save(refitted, tmp_path)
    z, loaded = torch.from_numpy(tiny.latents), genpanis.load(tmp_path)
    torch.testing.assert_close(loaded.parts.prior().log_prob(z), refitted.parts.prior().log_prob(z))

    result = genpanis.invert(refitted, readings, **QUICK)
    assert result.summary["settings"]["prior"] == name
    assert np.ptp(result.data.posterior["z"].values, axis=1).all()
    assert genpanis.sample(refitted, 2).phase.shape == (2, 16, 16)


def test_the_spline_flow_inverts_and_its_density_matches_autograd():
    with seeded(0):
        flow, z = SplineFlow(5).double(), torch.tensor([-4.0, 0.3, 3.5, -1.2, 2.2]).double()
        for parameter in flow.parameters():
            torch.nn.init.normal_(parameter, std=0.5)

    def to_noise(z):
        head = flow.first(z[:3], z[3:])[0]
        return torch.cat([head, flow.second(z[3:], head)[0]])

    base, jacobian = dist.Normal(0.0, 1.0), torch.autograd.functional.jacobian(to_noise, z)
    expected = base.log_prob(to_noise(z)).sum() + jacobian.slogdet()[1]
    torch.testing.assert_close(flow().log_prob(z), expected)
    torch.testing.assert_close(flow.first.inverse(to_noise(z)[:3], z[3:]), z[:3])
    with seeded(1):
        draw = flow().sample()
    with seeded(1):
        torch.testing.assert_close(to_noise(draw), torch.randn(5, dtype=torch.float64))


def test_a_module_of_ones_own_is_fitted_as_a_copy(tiny, readings):
    module, z = Diagonal(), torch.from_numpy(tiny.latents)
    refitted = genpanis.with_prior(tiny, module)
    assert refitted.parts.prior().log_prob(z).mean() > module().log_prob(z).mean()
    assert (module.loc == 1).all() and module.loc.requires_grad
    assert genpanis.invert(refitted, readings, **QUICK).summary["settings"]["prior"] == "own"


def test_a_prior_in_use_can_be_fitted_again(tiny):
    first = genpanis.with_prior(tiny, "spline")
    before = first.parts.prior.first.hidden.weight.clone()
    genpanis.with_prior(first, first.parts.prior, seed=1)
    assert torch.equal(first.parts.prior.first.hidden.weight, before)


@pytest.mark.parametrize(
    ("prior", "low", "high"),
    [
        (dist.Uniform(-0.5, 2.0), -0.5, 2.0),
        (dist.HalfNormal(torch.ones(10)), 0.0, 6.0),
        (dist.MultivariateNormal(torch.full((10,), 2.0), 1e-4 * torch.eye(10)), 1.9, 2.1),
    ],
    ids=["bounded", "positive", "multivariate"],
)
def test_draws_lie_where_a_pyro_distribution_puts_them(tiny, readings, prior, low, high):
    z = (
        genpanis.invert(tiny, readings, prior=prior, **QUICK | {"draws": 4})
        .data.posterior["z"]
        .values
    )
    assert low <= z.min() and z.max() <= high
    assert np.ptp(z, axis=1).all()


@pytest.mark.parametrize(
    ("prior", "words"),
    [
        ("flow", "unknown. Use realnvp"),
        (Diagonal, "an instance"),
        (torch.distributions.Normal(0.0, 1.0), "not torch.distributions"),
        (dist.Normal(torch.zeros(3), 1.0), r"shape \(3,\)"),
        (dist.Bernoulli(0.5), "discrete"),
        (dist.Dirichlet(torch.ones(10)), "simplex"),
        (dist.ImproperUniform(dist.constraints.real, (), (10,)), "improper"),
        (Diagonal(lambda loc: loc), "returned a Parameter"),
        (Diagonal(lambda loc: dist.Normal(loc, 1.0)), "to_event"),
        (Diagonal(lambda loc: dist.LogNormal(loc, 1.0).to_event(1)), "Widen its support"),
    ],
)
def test_a_wrong_prior_is_refused(tiny, prior, words):
    with pytest.raises(genpanis.InputError, match=words):
        genpanis.with_prior(tiny, prior)


def test_a_prior_of_ones_own_is_not_saved(tiny, tmp_path):
    with pytest.raises(genpanis.InputError, match="call with_prior after loading"):
        genpanis.save(genpanis.with_prior(tiny, dist.Normal(0.0, 1.0)), tmp_path / "model")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("share", [0.25, 0.7])
def test_the_volume_fraction_holds_in_the_draws(tiny, vague, share):
    result = genpanis.invert(tiny, vague, volume_fraction=share, **QUICK | {"warmup": 40})
    assert np.abs(result.samples.mean((1, 2)) - share).mean() < 0.03  # 8 of the 256 pixels


def test_a_borehole_holds_in_the_draws(tiny, vague):
    known = np.full((16, 16), -1)
    known[:8, 3], known[8:, 3] = 0, 1
    result = genpanis.invert(tiny, vague, known_pixels=known, **QUICK)
    assert (result.samples[:, :, 3] == known[:, 3]).mean() > 0.9


@pytest.mark.parametrize(
    ("knowledge", "words"),
    [
        ({"volume_fraction": 40}, "between 0 and 1"),
        ({"volume_fraction": "half"}, "between 0 and 1"),
        ({"known_pixels": np.zeros((8, 16))}, "not the proportions"),
        ({"known_pixels": np.full((16, 16), 2)}, "from 0 to 1"),
    ],
)
def test_wrong_knowledge_is_refused(tiny, vague, knowledge, words):
    with pytest.raises(genpanis.InputError, match=words):
        genpanis.invert(tiny, vague, **knowledge, **QUICK)
