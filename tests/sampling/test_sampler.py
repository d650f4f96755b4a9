import math
from functools import partial
from types import SimpleNamespace

import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
from monte_carlo import assert_mean
from scipy import signal
from tqdm.auto import tqdm

from genpanis_pyro import InputWarning
from genpanis_pyro.diagnostics.convergence import Bar, Convergence
from genpanis_pyro.parts.priors import FixedPrior
from genpanis_pyro.sampling import sampler as sampling
from genpanis_pyro.sampling import tempering
from genpanis_pyro.sampling.annealing import Starts, anneal
from genpanis_pyro.sampling.effort import Effort
from genpanis_pyro.sampling.ensemble import Ensemble, Progress
from genpanis_pyro.sampling.metric import Metric
from genpanis_pyro.sampling.run import Run
from genpanis_pyro.sampling.sampler import sample_chains

PRIOR = dist.Normal(torch.zeros(4), 2.0).to_event(1)


def two_modes(log_odds, widths=(0.25, 0.25)):
    """The posterior is a mixture of normals at z[0] = 2 and -2, with these odds on the first."""
    centres = torch.tensor([[2.0, 0, 0, 0], [-2.0, 0, 0, 0]])
    modes = dist.Normal(centres, torch.tensor(widths)[:, None]).to_event(1)

    def model():
        z = pyro.sample("z", PRIOR)
        mixture = (modes.log_prob(z) + torch.tensor([log_odds, 0.0])).logsumexp(0)
        pyro.factor("modes", mixture - PRIOR.log_prob(z))

    return model


def one_mode():
    z = pyro.sample("z", PRIOR)
    pyro.sample("y", dist.Normal(z.cumsum(0), 0.05).to_event(1), obs=torch.ones(4))


def test_one_mode_is_sampled_to_the_target_without_tempering(capsys):
    chains = sample_chains(one_mode, Effort(), 0, progress=True)
    assert chains.powers == (1.0,) and chains.discarded_starts == 0
    assert chains.stopped_by == "target" and Convergence.of(chains.sites).meets_target
    assert len(np.unique(chains.sites["z"][:, 0, 0])) == len(chains.sites["z"]) == 16
    shown = capsys.readouterr().err
    assert "100 %" in shown and "(to 1.01)" in shown and "(to 400)" in shown


@pytest.mark.parametrize(
    ("share", "converges", "overruns"),
    [(0.5, False, False), (0.88, True, True), (1.5, True, False)],
)
def test_the_budget_is_overrun_only_to_converge(monkeypatch, share, converges, overruns):
    enough = Bar(1.05, 10_000)
    budget = share * sample_chains(one_mode, Effort(goal=enough), 0, progress=False).gradients
    monkeypatch.setattr(sampling, "CONVERGED", enough)
    effort = Effort(budget=budget / Effort().gradients, goal=Bar(1.01, 10**6))
    chains = sample_chains(one_mode, effort, 0, progress=False)
    assert chains.stopped_by == "budget" and chains.gradients < 1.3 * budget
    assert (Convergence.of(chains.sites).min_ess >= enough.min_ess) == converges
    assert (chains.gradients > 1.02 * budget) == overruns


def ridge():
    z = pyro.sample("z", dist.Normal(torch.zeros(2), 1.0).to_event(1))
    pyro.sample("y", dist.Normal(z[1] - z[0] ** 2, 0.3), obs=torch.tensor(0.5))


@pytest.mark.parametrize(("slowest_paired", "rungs"), [(math.inf, 2), (0.0, 4)])
def test_sluggish_chains_form_ladders_which_keep_the_posterior(monkeypatch, slowest_paired, rungs):
    monkeypatch.setattr(tempering, "SLOWEST_PLAIN", 0.0)
    monkeypatch.setattr(tempering, "SLOWEST_PAIRED", slowest_paired)
    chains = sample_chains(ridge, Effort(goal=Bar(1.01, 3000)), 0, progress=False)
    z = chains.sites["z"]
    assert len(chains.powers) == rungs and len(z) == 16 // rungs and chains.stopped_by == "target"
    grid = np.linspace(-4, 4, 4001)
    weights = np.exp(-(grid**2) / 2 - (0.5 + grid**2) ** 2 / (2 * 1.09))
    misses = 0.09 / 1.09 + (0.09 / 1.09 * (0.5 + grid**2)) ** 2  # a hotter rung's are larger
    assert_mean(z[..., :1] ** 2, [np.average(grid**2, weights=weights)])
    assert_mean((z[..., 1:] - z[..., :1] ** 2 - 0.5) ** 2, [np.average(misses, weights=weights)])
    fixed = sample_chains(ridge, Effort(draws=10), 0, progress=False)
    assert len(fixed.powers) == (1 if rungs == 2 else 4)


def test_chains_that_barely_mix_get_wider_rungs(monkeypatch):
    monkeypatch.setattr(tempering, "SLOWEST_PAIRED", 0.0)
    close = sample_chains(ridge, Effort(draws=5), 0, progress=False).powers
    monkeypatch.setattr(tempering, "SLOWEST_CLOSE", 0.0)
    wide = sample_chains(ridge, Effort(draws=5), 0, progress=False).powers
    assert len(wide) == len(close) == 4 and wide[-1] < close[-1]


@pytest.mark.parametrize(("sampler", "count"), [("lanes", 3), ("lanes", 9), ("pyro", 2)])
def test_slow_chains_get_close_rungs_however_many_are_asked_for(monkeypatch, sampler, count):
    monkeypatch.setattr(tempering, "SLOWEST_PAIRED", 0.0)
    chains = sample_chains(ridge, Effort(count, 5, 50, sampler=sampler), 0, progress=False)
    assert len(chains.powers) == 4 and chains.sites["z"].shape == (count, 5, 2)


@pytest.mark.parametrize(("ladders", "rungs"), [(8, 2), (4, 4)])
@pytest.mark.parametrize("count", [8, 11, 16])
def test_close_ladders_use_every_chain_and_share_none(count, ladders, rungs):
    position = np.arange(count, dtype=float).reshape(count, 1, 1)
    chains = Ensemble(position, np.ones(1), Metric.diagonal(np.ones(1)), 1 + position[..., 0])
    stats = np.zeros((count, 1, 20), [("log_likelihood", float)])
    trial = Progress(chains, position[..., None], stats, [])
    close = tempering.close_ladders(chains, trial, ladders, rungs)
    sources = [set(ladder.ravel()) for ladder in close.position]
    assert close.step_size.shape == (ladders, rungs) and sum(map(len, sources)) == count
    assert set.union(*sources) == set(range(count))
    np.testing.assert_array_equal(close.step_size, 1 + close.position[..., 0])


@pytest.mark.parametrize(
    ("correlation", "rungs", "wide"),
    [(0, 1, False), (0.7, 2, False), (0.87, 4, False), (0.97, 1, True)],
)
def test_the_trials_autocorrelation_chooses_the_ladder(correlation, rungs, wide):
    noise = np.random.default_rng(0).standard_normal((32, 1, 400, 1))
    draws = signal.lfilter([1], [1, -correlation], noise, axis=2)
    ensemble = Ensemble(draws[:, :, -1], np.ones(1), None, np.ones((32, 1)))
    trial = Progress(ensemble, draws, np.zeros(draws.shape[:-1]), [])
    choose = partial(tempering.choose_tempering, trial)
    assert choose(may_pair=True, may_lengthen=True) == (rungs, wide)
    assert choose(may_pair=True, may_lengthen=False) == (2 if correlation else 1, False)
    assert choose(may_pair=False, may_lengthen=False) == (1, False)


@pytest.mark.parametrize("constant", [-1000.0, 0.0, 1000.0])
def test_the_metric_is_learned_whatever_the_units_of_the_readings(constant):
    """Other units add a constant to the log density."""

    def in_other_units():
        z = pyro.sample("z", PRIOR)
        pyro.sample("y", dist.Normal(z.sum(), 0.05), obs=torch.tensor(1.0))
        pyro.factor("units", torch.tensor(constant))

    stats = sample_chains(in_other_units, Effort(draws=50), 0, progress=False).stats
    assert stats["n_steps"].mean() < 8 and stats["step_size"].min() > 0.5


@pytest.mark.slow
@pytest.mark.parametrize(("odds", "widths"), [(4, (0.25, 0.25)), (1 / 3, (0.2, 0.4))])
def test_modes_get_their_true_weight(odds, widths):
    chains = sample_chains(two_modes(math.log(odds), widths), Effort(), 0, progress=False)
    assert len(chains.powers) > 1 and len(chains.sites["z"]) == 4 and chains.modes_joined
    assert Convergence.of(chains.sites).meets_target
    assert_mean(chains.sites["z"][..., :1] > 0, [odds / (1 + odds)])


def test_starts_in_a_negligible_mode_are_set_aside_and_counted():
    def trap():
        z = pyro.sample("z", PRIOR)
        pyro.factor("wells", -100 * (z[0] ** 2 - 4) ** 2 + 15 * z[0])

    chains = sample_chains(trap, Effort(chains=16, draws=20), 0, progress=False)
    assert chains.discarded_starts > 0 and chains.powers == (1.0,)
    assert chains.sites["z"].shape == (16, 20, 4) and (chains.sites["z"][..., 0] > 0).all()


def test_modes_that_no_power_joins_are_reported():
    def split_prior():
        halves = dist.Normal(torch.tensor([[-5.0], [5.0]]), 0.1).to_event(1)
        prior = dist.MixtureSameFamily(dist.Categorical(torch.ones(2)), halves)
        z = pyro.sample("z", FixedPrior(lambda: prior).frozen())
        pyro.factor("tilt", z[0] / 10)

    chains = sample_chains(split_prior, Effort(chains=2, draws=4, warmup=60), 0, progress=False)
    assert len(chains.powers) == 16 and not chains.modes_joined


def test_a_wide_mode_is_kept_and_a_poor_one_is_not():
    poor, best, wide = 1, 2, 3
    ensemble = SimpleNamespace(position=np.zeros((4, 2)))
    starts = Starts(ensemble, np.array([np.nan, -30, 0, -30]), np.array([np.nan, -30, 0, -1]))
    assert starts.kept(1, 4, allowance=10).tolist() == [best, wide]
    assert starts.kept(3, 4, allowance=10).tolist() == [best, wide, poor]


def test_a_model_that_cannot_be_batched_is_sampled_by_pyros_own_trees():
    def branching():
        z = pyro.sample("z", dist.Normal(torch.zeros(1), 1.0).to_event(1))
        pyro.factor("kink", -z[0] if z[0] > 0 else z[0])

    with torch.no_grad(), pytest.warns(InputWarning, match="one at a time"):
        chains = sample_chains(branching, Effort(chains=2, draws=200, warmup=30), 0, progress=False)
    grid = np.linspace(0, 8, 4001)[1::2]
    assert_mean(
        np.abs(chains.sites["z"]), [np.average(grid, weights=np.exp(-(grid**2) / 2 - grid))]
    )


def many_wells():
    """Each of 100 latents has two wells, of which the positive one holds nearly all the mass."""
    z = pyro.sample("z", dist.Normal(torch.zeros(100), 1.0).to_event(1))
    pyro.sample("size", dist.Normal(z**2, 0.05).to_event(1), obs=torch.ones(100))
    pyro.sample("sign", dist.Normal(z, 0.15).to_event(1), obs=torch.ones(100))
    # These are fixed first, so that annealing is slow by the time that the wells part.
    w = pyro.sample("w", dist.Normal(torch.zeros(100), 1.0).to_event(1))
    pyro.sample("tight", dist.Normal(w, 0.003).to_event(1), obs=torch.zeros(100))


@pytest.mark.slow
def test_slow_annealing_leaves_fewer_latents_in_the_wrong_well():
    def wrong(slowness):
        starts = anneal(Run(many_wells, 0, tqdm(disable=True)), 16, slowness)
        assert any(stage.slow for stage in starts.stages) == bool(slowness)
        return (starts.ensemble.position[:, 0, :100] < 0).sum(1)

    quick, slow = wrong(0.0), wrong(1.0)
    assert quick.mean() - slow.mean() > 4 * np.sqrt((quick.var() + slow.var()) / 16)


@pytest.mark.slow
def test_a_rugged_posterior_keeps_most_of_its_chains_and_says_so():
    chains = sample_chains(many_wells, Effort(gradient_cost=100.0), 0, progress=False)
    assert chains.stopped_by == "rugged" and chains.powers == (1.0,)
    assert 12 <= len(chains.sites["z"]) == 16 - chains.discarded_starts
    assert not Convergence.of(chains.sites).converged
