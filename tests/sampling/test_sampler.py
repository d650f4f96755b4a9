"""The whole sampler, with default settings, against posteriors that are known exactly."""

import math

import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
from monte_carlo import assert_mean

from genpanis_pyro import InputError, InputWarning
from genpanis_pyro.diagnostics.convergence import Bar, Convergence
from genpanis_pyro.sampling import annealing, sampler
from genpanis_pyro.sampling.effort import Effort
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


def one_mode(noise=0.05):
    z = pyro.sample("z", PRIOR)
    pyro.sample("y", dist.Normal(z.cumsum(0), noise).to_event(1), obs=torch.ones(4))


def ridge():
    z = pyro.sample("z", dist.Normal(torch.zeros(2), 1.0).to_event(1))
    pyro.sample("y", dist.Normal(z[1] - z[0] ** 2, 0.3), obs=torch.tensor(0.5))


def test_frozen_chains_fail_the_comparison_with_a_mean():
    rng = np.random.default_rng(0)
    frozen = np.array([-1, -0.5, 0.5, 1])[:, None, None] + 1e-3 * rng.standard_normal((4, 500, 1))
    with pytest.raises(AssertionError, match="ESS is only"):
        assert_mean(frozen, [0])


def test_one_mode_is_sampled_to_the_target(capsys):
    chains = sample_chains(one_mode, Effort(), 0, progress=True)
    found = Convergence.of(chains.sites)
    assert chains.stopped_by == "target" and found.meets_target and found.min_tail_ess >= 400
    assert len(chains.sites["z"]) == len(chains.powers) == 4
    shown = capsys.readouterr().err
    assert "100 %" in shown and "(to 1.01)" in shown and "(to 400)" in shown


def test_the_target_must_be_met_twice_in_a_row(monkeypatch):
    shares, lengths = iter([1.2, 0.9, 1.1, 1.0]), []

    def judged(run, kept, goal):
        lengths.append(kept["draws"].shape[1])
        return next(shares)

    monkeypatch.setattr(sampler, "_share_done", judged)
    chains = sample_chains(one_mode, Effort(), 0, progress=False)
    assert chains.stopped_by == "target" and chains.sites["z"].shape[1] == lengths[3]
    assert (np.diff(lengths) >= 0.1 * np.array(lengths[:-1])).all()


def test_the_budget_ends_a_run_that_cannot_meet_its_goal():
    effort = Effort(budget=0.02, goal=Bar(1.01, 10**6))
    chains = sample_chains(one_mode, effort, 0, progress=False)
    assert chains.stopped_by == "budget"
    assert chains.gradients == pytest.approx(effort.gradients, rel=0.01)


@pytest.mark.parametrize("count", [1, 3, 9])
def test_chains_and_draws_are_those_asked_for_whatever_the_cores(count, monkeypatch):
    def drawn(cores):
        monkeypatch.setenv("GENPANIS_WORKERS", cores)
        return sample_chains(ridge, Effort(count, 7, 10), 0, progress=False).sites["z"]

    assert (alone := drawn("1")).shape == (count, 7, 2)
    np.testing.assert_array_equal(alone, drawn("3"))


def test_islands_never_exchange_a_chain():
    position = np.arange(12.0).reshape(3, 4, 1)
    log_weights = np.log([[1, 1e-99, 1e-99, 3], [1e-9] * 4, [1e-99, 8, 1e-99, 1e-99]])
    chosen, after = annealing._resampled(position, log_weights, 4, np.random.default_rng(0))
    assert chosen[..., 0].tolist() == [[0, 3, 3, 3], [4, 5, 6, 7], [9, 9, 9, 9]]
    np.testing.assert_allclose(np.exp(after), np.repeat([[1], [1e-9], [2]], 4, 1))


def test_sharper_readings_get_a_longer_annealing():
    def gradients(noise):
        annealing.annealed(run := Run(lambda: one_mode(noise), 0), 4, Effort())
        return run.gradients

    assert gradients(0.001) > 2 * gradients(1.0)


def test_the_ess_is_not_fooled_by_rungs_that_always_could_swap():
    """Without readings all rungs are alike. The slow latent's ESS is then found from many runs."""

    def slow():
        z = pyro.sample("z", dist.Normal(0.0, 1.0))
        pyro.sample("w", dist.Normal(3 * z**2, 0.1))

    z = sample_chains(slow, Effort(32, 300), 0, progress=False).sites["z"]
    groups = z.reshape(8, 4, -1)
    claimed = np.mean([each.var() / Convergence.of({"z": each}, True).min_ess for each in groups])
    assert z.mean(1).var(ddof=1) / 4 < 3 * claimed  # a variance of 32 is known to a quarter


def test_a_bent_ridge_is_sampled_exactly():
    z = sample_chains(ridge, Effort(goal=Bar(1.01, 3000)), 0, progress=False).sites["z"]
    grid = np.linspace(-4, 4, 4001)
    weights = np.exp(-(grid**2) / 2 - (0.5 + grid**2) ** 2 / (2 * 1.09))
    misses = 0.09 / 1.09 + (0.09 / 1.09 * (0.5 + grid**2)) ** 2  # a hotter rung's are larger
    assert_mean(z[..., :1] ** 2, [np.average(grid**2, weights=weights)])
    assert_mean((z[..., 1:] - z[..., :1] ** 2 - 0.5) ** 2, [np.average(misses, weights=weights)])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("odds", "widths", "ess"),
    [(4, (0.25, 0.25), 1500), (1 / 3, (0.2, 0.4), 1000), (2, (0.05, 0.05), 400)],
)
def test_unequal_modes_get_their_true_weight(odds, widths, ess):
    effort = Effort(goal=Bar(1.01, ess))  # an ESS from a few crossings is no measure of the error
    chains = sample_chains(two_modes(math.log(odds), widths), effort, 0, progress=False)
    assert chains.modes_joined and Convergence.of(chains.sites).meets_target
    assert len(chains.powers) > 4 or widths[0] > 0.1  # four rungs cannot join the narrow modes
    assert_mean(chains.sites["z"][..., :1] > 0, [odds / (1 + odds)])


def test_chains_that_keep_to_their_modes_are_reported_where_ladders_may_not_grow():
    chains = sample_chains(two_modes(0.0, (0.02, 0.02)), Effort(8, 200), 0, progress=False)
    assert len(chains.powers) == 4 and not chains.modes_joined


@pytest.mark.parametrize(("size", "spread"), [(2, 0.6), (20, 0.4)])
def test_a_funnels_neck_gets_its_true_weight(size, spread):
    def funnel():
        height = pyro.sample("height", dist.Normal(0.0, spread))
        pyro.sample("z", dist.Normal(torch.zeros(size), height.exp()).to_event(1))

    height = sample_chains(funnel, Effort(), 0, progress=False).sites["height"][..., None] / spread
    assert_mean(height, [0])
    assert_mean(height**2, [1])
    assert_mean(height < -1, [0.1587])


def test_no_chain_stays_in_a_negligible_mode():
    def trap():
        z = pyro.sample("z", PRIOR)
        pyro.factor("wells", -100 * (z[0] ** 2 - 4) ** 2 + 15 * z[0])

    assert (sample_chains(trap, Effort(draws=20), 0, progress=False).sites["z"][..., 0] > 0).all()


@pytest.mark.parametrize("constant", [-1000.0, 0.0, 1000.0])
def test_the_metric_is_learned_whatever_the_units_of_the_readings(constant):
    """Other units add a constant to the log density."""

    def in_other_units():
        z = pyro.sample("z", PRIOR)
        pyro.sample("y", dist.Normal(z.sum(), 0.05), obs=torch.tensor(1.0))
        pyro.factor("units", torch.tensor(constant))

    assert sample_chains(in_other_units, Effort(draws=5), 0, False).stats["step_size"].min() > 0.4


def test_a_model_that_cannot_be_batched_is_run_by_pyro_at_every_step():
    def branching():
        z = pyro.sample("z", dist.Normal(torch.zeros(1), 1.0).to_event(1))
        pyro.factor("kink", -z[0] if z[0] > 0 else z[0])

    with torch.no_grad(), pytest.warns(InputWarning, match="one at a time"):
        chains = sample_chains(branching, Effort(chains=2, draws=200, warmup=30), 0, progress=False)
    grid = np.linspace(0, 8, 4001)[1::2]
    assert_mean(
        np.abs(chains.sites["z"]), [np.average(grid, weights=np.exp(-(grid**2) / 2 - grid))]
    )


def test_a_posterior_that_is_zero_everywhere_is_refused():
    def impossible():
        pyro.factor("never", pyro.sample("z", PRIOR).sum() - torch.inf)

    with pytest.raises(InputError, match="zero or not finite"):
        annealing.annealed(Run(impossible, 0), 4, Effort())
