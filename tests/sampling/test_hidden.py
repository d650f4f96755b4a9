import numpy as np
import pyro
import pyro.distributions as dist
import torch
from monte_carlo import assert_mean
from scipy.special import expit

from genpanis_pyro.sampling.effort import Effort
from genpanis_pyro.sampling.sampler import sample_chains

PENALTY, STEEPNESS, EDGE = 400.0, 30.0, 2.8


def model(penalty):
    """The penalty is flat wherever the prior usually is, so no gradient leads to its end."""

    def run():
        z = pyro.sample("z", dist.Normal(torch.zeros(3), 1.0).to_event(1))
        pyro.sample("y", dist.Normal(z[0], 0.3), obs=torch.tensor(0.5))
        pyro.factor("sliver", -penalty * torch.sigmoid(STEEPNESS * (EDGE - z[1])))

    return run


def test_all_chains_reach_a_feature_that_only_the_measured_error_shows():
    chains = sample_chains(model(0.0), Effort(), 0, False, lambda sites: model(PENALTY))
    z = chains.sites["z"]
    assert chains.stopped_by == "target" and chains.copied_starts > 0
    assert len(z) * len(chains.powers) == 16 and z[..., 1].min() > EDGE
    grid = np.linspace(2, 8, 6001)
    weights = np.exp(-(grid**2) / 2 - PENALTY * expit(STEEPNESS * (EDGE - grid)))
    assert_mean(z, [0.5 / 1.09, np.average(grid, weights=weights), 0])
    assert_mean(z[..., 2:] ** 2, [1])


def test_a_fit_that_stays_poor_ends_the_search_and_moves_no_chain():
    def poor():
        model(0.0)()
        pyro.factor("misfit", torch.tensor(-PENALTY))

    chains = sample_chains(model(0.0), Effort(), 0, False, lambda sites: poor)
    assert chains.stopped_by == "target" and chains.copied_starts == chains.discarded_starts == 0
