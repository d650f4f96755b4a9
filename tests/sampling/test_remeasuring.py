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
    assert chains.stopped_by == "target" and z[..., 1].min() > EDGE
    grid = np.linspace(2, 8, 6001)
    weights = np.exp(-(grid**2) / 2 - PENALTY * expit(STEEPNESS * (EDGE - grid)))
    assert_mean(z, [0.5 / 1.09, np.average(grid, weights=weights), 0])
    assert_mean(z[..., 2:] ** 2, [1])


def test_a_much_smaller_measured_error_is_annealed_into():
    def sharper(noise):
        def run():
            z = pyro.sample("z", dist.Normal(torch.zeros(10), 1.0).to_event(1))
            pyro.sample("y", dist.Normal(z, noise).to_event(1), obs=torch.ones(10))

        return run

    chains = sample_chains(sharper(0.5), Effort(), 0, False, lambda sites: sharper(0.005))
    assert chains.stopped_by == "target" and chains.stats["step_size"].min() > 0.3
    assert_mean(np.square((chains.sites["z"] - 1) / 0.005).mean(-1, keepdims=True), [1])
