import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
from monte_carlo import assert_mean, assert_same_mean
from pyro.infer import MCMC, NUTS

from genpanis_pyro.randomness import seeded
from genpanis_pyro.sampling.ensemble import Ensemble, Stretch
from genpanis_pyro.sampling.lanes import LanesNUTS
from genpanis_pyro.sampling.metric import Metric
from genpanis_pyro.sampling.pooling import Bulk, Moments, pooled
from genpanis_pyro.sampling.potential import Potential
from genpanis_pyro.sampling.stock import StockNUTS

ROOT = np.array([[1.0, 0.0, 0.0], [0.3, 0.5, 0.0], [0.0, -0.4, 1.5]])


def banana():
    z = pyro.sample("z", dist.Normal(torch.zeros(3), 1.0).to_event(1))
    pyro.sample("y", dist.Normal(z[1] - z[0] ** 2 / 2, 0.7), obs=torch.tensor(0.5))


def normal():
    z = pyro.sample("z", dist.Normal(torch.zeros(3), 1.0).to_event(1))
    pyro.sample("y", dist.Normal(z, 0.5).to_event(1), obs=torch.ones(3))


def funnel():
    z = pyro.sample("z", dist.Normal(torch.zeros(3), torch.tensor([1.5, 1, 1])).to_event(1))
    unit = dist.Normal(0.0, 1.0).log_prob(z[1:])
    pyro.factor("neck", (dist.Normal(0.0, z[0].exp()).log_prob(z[1:]) - unit).sum())


def steep_wall():
    z = pyro.sample("z", dist.Normal(torch.zeros(3), 1.0).to_event(1))
    pyro.factor("wall", -(40 * (z[0] + z[1] - 0.5).relu()).square() / 2)


def bulk_at(centre, deviation, rungs=1):
    return Bulk(np.full((rungs, 3), centre), np.stack([np.eye(3) / deviation**2] * rungs))


def run(
    model, ladders, transitions, step, powers=(1.0,), compiled=True, root=ROOT, depth=8, bulk=None
):
    """The transitions after the first 20."""
    shape = ladders, len(powers)
    position = 0.3 * np.random.default_rng(0).standard_normal((*shape, 3))
    start = Ensemble(
        position,
        np.array(powers),
        Metric.of_roots(np.stack([root] * shape[1])),
        np.full(shape, step),
        bulk,
    )
    potential = Potential(model)
    kernel = LanesNUTS(potential.batched(8)) if compiled else StockNUTS(potential.batched(1))
    progress = kernel.advance(start, Stretch(20 + transitions, depth), (0,))
    return progress.positions[:, :, 20:], progress.stats[:, :, 20:]


def test_draws_agree_with_stock_nuts():
    with seeded(0):
        stock = MCMC(NUTS(banana), 600, 100, disable_progbar=True)
        stock.run()
    theirs, ours = stock.get_samples()["z"].numpy()[None], run(banana, 16, 300, 0.3)[0][:, 0]
    for moment in (
        lambda z: z[..., 1],
        lambda z: z[..., 0] ** 2,
        lambda z: z[..., 1] * z[..., 0] ** 2,
    ):
        assert_same_mean(moment(ours), moment(theirs))


@pytest.mark.parametrize("depth", [2, 8])
def test_compiled_trees_are_as_large_and_move_as_far_as_pyros_own(depth):
    (ours, our_stats), (theirs, their_stats) = (
        run(banana, ladders, 200, 0.35, compiled=compiled, depth=depth)
        for ladders, compiled in ((16, True), (3, False))
    )
    for name in ("n_steps", "tree_depth", "acceptance_rate", "energy", "lp", "log_likelihood"):
        if np.ptp(our_stats[name]):
            assert_same_mean(our_stats[name][:, 0], their_stats[name][:, 0])
        else:
            assert (their_stats[name] == our_stats[name].max()).all()
    assert_same_mean(*(np.square(np.diff(z[:, 0], axis=1)).sum(-1) for z in (ours, theirs)))


@pytest.mark.parametrize(("compiled", "ladders", "length"), [(True, 5, 1500), (False, 2, 120)])
def test_each_rung_samples_its_tempered_posterior(compiled, ladders, length):
    powers = np.array([1.0, 0.4, 0.1])
    draws, stats = run(normal, ladders, length, 0.4, powers, compiled, np.eye(3))
    for rung, power in enumerate(powers):
        white = (draws[:, rung] - 4 * power / (1 + 4 * power)) * np.sqrt(1 + 4 * power)
        assert_mean(white, np.zeros(3))
        assert_mean(white**2, np.ones(3))
    assert_mean((stats["energy"] + stats["lp"])[:, 0, :, None], [1.5])  # the kinetic energy


@pytest.mark.slow
@pytest.mark.parametrize("bulk", [None, bulk_at(0.0, 1.5)])
def test_halved_steps_reach_a_funnels_neck_without_bias(bulk):
    """At this step size, plain leapfrog is unstable below z[0] = -1.4, in 18 % of the mass."""
    draws, stats = run(funnel, 16, 1500, 0.5, root=np.eye(3), depth=6, bulk=bulk)
    height = draws[:, 0, :, :1]
    assert stats["refined_steps"].mean() > 0.05 and stats["diverging"].mean() < 0.005
    assert (stats["bounces"].mean() > 0.05) == bool(bulk)
    assert_mean(height, [0])
    assert_mean(height**2, [1.5**2])
    assert_mean(height < -1.5, [0.1587])


@pytest.mark.parametrize(
    "bulk",
    [bulk_at(0.0, 1.0, 2), pytest.param(bulk_at(1.0, 0.6, 2), marks=pytest.mark.slow)],
    ids=["fit", "poor"],
)
def test_bounces_off_a_wall_keep_each_rung_exact(bulk):
    draws, stats = run(steep_wall, 8, 1500, 0.4, (1.0, 0.05), bulk=bulk)
    assert stats["bounces"].mean() > 0.3 and not stats["diverging"].any()
    assert 0 < stats["wall_points"].sum() < stats["bounces"].sum()
    grid = np.linspace(-9, 9, 200_001)
    for rung, power in enumerate((1.0, 0.05)):
        density = np.exp(-(grid**2) / 4 - power * (40 * (grid - 0.5).clip(0)) ** 2 / 2)
        across = draws[:, rung, :, :2].sum(-1, keepdims=True)
        for moment in (lambda s: s, np.square, lambda s: s > 0.5):
            assert_mean(moment(across), [np.average(moment(grid), weights=density)])
        assert_mean(np.diff(draws[:, rung, :, :2]) ** 2, [2])


def test_a_trajectory_that_bounces_goes_further_for_its_gradients():
    def jump_a_gradient(bulk):
        draws, stats = run(steep_wall, 16, 500, 0.4, root=np.eye(3), bulk=bulk)
        return np.square(np.diff(draws, axis=2)).sum() / stats["n_steps"].sum()

    assert jump_a_gradient(bulk_at(0.0, 1.0)) > 1.5 * jump_a_gradient(None)


@pytest.mark.parametrize("bulk", [None, bulk_at(0.0, 1.0)])
def test_a_wall_that_no_step_can_follow_is_a_divergence(bulk):
    def walled():
        z = pyro.sample("z", dist.Normal(torch.zeros(3), 1.0).to_event(1))
        pyro.factor("wall", -1e5 * (z[0] > 1))

    draws, stats = run(walled, 8, 100, 0.3, bulk=bulk)
    assert stats["diverging"].mean() > 0.1 and draws[..., 0].max() <= 1


def test_a_trajectory_that_has_come_full_circle_does_not_go_round_again():
    """At this step a circle takes 15 points, so the ends of 16 look as if they had just set out."""

    def standard():
        pyro.sample("z", dist.Normal(torch.zeros(64), 1.0).to_event(1))

    position = np.random.default_rng(0).standard_normal((8, 1, 64))
    start = Ensemble(position, np.ones(1), Metric.diagonal(np.ones(64)), np.full((8, 1), 0.42))
    progress = LanesNUTS(Potential(standard).batched(8)).advance(start, Stretch(200, 8), (0,))
    assert progress.stats["n_steps"].max() <= 15
    assert_mean(np.square(progress.positions[:, 0]).mean(-1, keepdims=True), [1])


def test_the_pooled_metric_is_a_gaussians_covariance():
    covariance = np.array([[4.0, 1.5], [1.5, 1.0]])
    points = np.random.default_rng(0).multivariate_normal([0, 0], covariance, (4, 5000))
    chains = [Moments.of(some, some @ np.linalg.inv(covariance)) for some in points]
    root, centre, precision = pooled(np.array([[1.0, 0.0], [0.5, 2.0]]), Moments.joined(chains))
    assert root @ root.T == pytest.approx(covariance, rel=4 * np.sqrt(3 / 20_000))
    assert centre == pytest.approx(points.mean((0, 1)))
    assert np.linalg.inv(precision) == pytest.approx(covariance, rel=4 * np.sqrt(3 / 20_000))
