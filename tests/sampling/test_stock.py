"""Pyro's NUTS, as the sampler "pyro" runs it."""

import threading
import time

import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
from monte_carlo import assert_mean, assert_same_mean

from genpanis_pyro.sampling import stock
from genpanis_pyro.sampling.effort import Effort
from genpanis_pyro.sampling.metric import Metric
from genpanis_pyro.sampling.run import Run
from genpanis_pyro.sampling.sampler import sample_chains


def banana(lock=None):
    def model():
        assert not (lock and lock.locked())
        z = pyro.sample("z", dist.Normal(torch.zeros(3), 1.0).to_event(1))
        bent = z[1] - pyro.param("bend", torch.tensor(0.5)).detach() * z[0] ** 2
        pyro.sample("y", dist.Normal(bent, 0.7), obs=torch.tensor(0.5))

    return model


@pytest.fixture(autouse=True)
def own_parameters():
    with pyro.get_param_store().scope():
        yield


def test_pyros_draws_agree_with_ours_and_have_the_usual_statistics(monkeypatch):
    monkeypatch.setenv("GENPANIS_WORKERS", "1")
    theirs = sample_chains(banana(), Effort(2, 300, 50, sampler="pyro"), 0, False)
    ours = sample_chains(banana(), Effort(draws=1000), 0, False)
    for moment in (lambda z: z[..., 1], lambda z: z[..., 0] ** 2):
        assert_same_mean(moment(ours.sites["z"]), moment(theirs.sites["z"]))
    stats = theirs.stats
    assert_mean((stats["energy"] + stats["lp"])[..., None], [1.5])  # the kinetic energy
    assert (stats["n_steps"] < 2 ** stats["tree_depth"]).all() and "energy" not in ours.stats
    assert 0.6 < stats["acceptance_rate"].mean() < 1 and not stats["reached_max_treedepth"].any()


def chains_with(helpers):
    metric = Metric(np.ones(3), np.empty((3, 0)), np.empty(0), 1.0)
    return stock.PyroChains(np.zeros((4, 1, 3)), 0.4, metric, helpers)


@pytest.mark.slow
def test_other_processes_make_the_same_draws_under_the_callers_parameters(monkeypatch):
    monkeypatch.setenv("GENPANIS_WORKERS", "2")
    pyro.param("bend", torch.tensor(-1.0))
    alone = chains_with(lambda: None).advance(Run(banana(), 0), 10)[1]
    calls, sample = [], pyro.infer.NUTS.sample
    monkeypatch.setattr(pyro.infer.NUTS, "sample", lambda *a: calls.append(1) or sample(*a))
    with stock._helpers(banana(), 1) as helpers:
        deadline = time.monotonic() + 300
        while not helpers() and time.monotonic() < deadline:
            time.sleep(0.1)
        shared = chains_with(helpers).advance(Run(banana(), 0), 10)[1]
    np.testing.assert_array_equal(shared["draws"], alone["draws"])
    assert len(calls) == 20


def test_a_model_that_cannot_be_copied_runs_in_the_calling_process(monkeypatch):
    monkeypatch.setenv("GENPANIS_WORKERS", "2")
    chains = sample_chains(banana(threading.Lock()), Effort(2, 5, 5, sampler="pyro"), 0, False)
    assert chains.sites["z"].shape == (2, 5, 3)
