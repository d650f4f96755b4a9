import itertools

import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
from monte_carlo import assert_mean
from scipy import stats

from genpanis_pyro import InputError, InputWarning
from genpanis_pyro.sampling import replay
from genpanis_pyro.sampling.effort import Effort
from genpanis_pyro.sampling.potential import Potential
from genpanis_pyro.sampling.sampler import sample_chains


def with_beta(a, b):
    def model():
        z = pyro.sample("z", dist.Normal(torch.zeros(2), 1.0).to_event(1))
        pyro.sample("w", dist.Beta(a, b))
        pyro.sample("y", dist.Normal(z.sum(), 0.01), obs=torch.tensor(1.0))

    return model


@pytest.mark.parametrize("shapes", [(0.5, 0.5), (0.2, 2.0)])
def test_an_unused_site_keeps_its_prior(shapes):
    chains = sample_chains(with_beta(*shapes), Effort(chains=8, draws=400, warmup=45), 0, False)
    assert_mean(stats.beta.cdf(chains.sites["w"][..., None], *shapes), [0.5])


def test_a_recording_that_is_wrong_only_in_the_priors_tail_is_not_used(monkeypatch):
    monkeypatch.setitem(
        replay.IN_NUMPY, replay.aten.sigmoid.default, lambda a: (1 + np.tanh(a / 2)) / 2
    )
    assert Potential(with_beta(0.5, 0.5)).batched(8) is None


@pytest.mark.slow
def test_a_recording_that_is_wrong_only_at_the_posterior_is_dropped_there(monkeypatch):
    def far_out():
        z = pyro.sample("z", dist.Normal(torch.zeros(1), 1.0).to_event(1))
        pyro.factor("pull", 8 * z.abs().sum() + 8 * z.sum())

    monkeypatch.setitem(replay.IN_NUMPY, replay.aten.abs.default, lambda a: np.minimum(abs(a), 6))
    assert Potential(far_out).batched(8) is not None
    with pytest.warns(InputWarning, match="missed the model itself by"):
        chains = sample_chains(far_out, Effort(chains=2, draws=100, warmup=30), 0, False)
    assert_mean(chains.sites["z"], [16])


def subsampled(z):
    with pyro.plate("rows", 10, subsample_size=5) as rows:
        pyro.sample("y", dist.Normal(z[0], 1.0), obs=torch.arange(10.0)[rows])


CALLS, NOISE = itertools.count(), np.random.default_rng(0)


@pytest.mark.parametrize(
    ("term", "site"),
    [
        (lambda z: pyro.factor("term", torch.nn.functional.dropout(z).sum()), "term"),
        (lambda z: pyro.factor("term", z[0] + 1e-4 * NOISE.normal()), "term"),
        (lambda z: pyro.factor("term", z[0] * next(CALLS)), "term"),
        (subsampled, "rows"),
    ],
)
def test_a_density_that_is_random_or_keeps_a_state_is_refused(term, site):
    with pytest.raises(InputError, match=f"random, or keeps a state: '{site}'"):
        Potential(lambda: term(pyro.sample("z", dist.Normal(torch.zeros(2), 1.0).to_event(1))))


def test_prior_draws_differ_even_where_numpy_makes_them():
    class ByNumPy(dist.Normal):
        def sample(self, sample_shape=()):
            return torch.tensor(NOISE.normal()).float()

    def model():
        pyro.sample("z", dist.Gamma(2.0, 1.0))
        pyro.sample("w", ByNumPy(0.0, 1.0))

    assert len(np.unique(Potential(model).prior_draws(20))) == 40
