import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
from pyro import poutine
from pyro.infer import NUTS

import genpanis_pyro as genpanis
from genpanis_pyro.api.knowledge import as_knowledge
from genpanis_pyro.inference.inverse import conditioned
from genpanis_pyro.inference.metric import improved_root
from genpanis_pyro.inference.nuts import SITE, State, Whitened, WhitenedNUTS
from genpanis_pyro.inference.potential import Potential
from genpanis_pyro.measurement.sensors import Sensors
from genpanis_pyro.model.query import Query
from genpanis_pyro.randomness import seeded


def quartic(position):
    return float(np.sum(position**4) / 4), position**3


def kernel_on(potential, step):
    target = Whitened(potential, np.array([0.3, -1.0, 0.5]), np.diag([1.0, 0.5, 2.0]))
    return WhitenedNUTS(target, step, 8, np.random.default_rng(0))


@pytest.mark.parametrize("direction", [0, 1])
@pytest.mark.parametrize(("depth", "step"), [(0, 0.1), (3, 0.05), (6, 0.2), (4, 5.0)])
def test_subtrees_are_those_of_pyros_own_nuts(direction, depth, step):
    kernel = kernel_on(quartic, step)
    z, potential, gradient = kernel._fetch_from_cache()
    momentum = torch.tensor([0.7, -0.2, 0.4], dtype=torch.float64)
    energy = potential + momentum @ momentum / 2
    arguments = z, {SITE: momentum}, gradient, -energy, direction, depth, energy
    ours = kernel._build_tree(*arguments)
    kernel._build_tree = lambda *inner: NUTS._build_tree(kernel, *inner)
    with seeded(0), pyro.validation_enabled(False):
        theirs = kernel._build_tree(*arguments)
    for name in set(ours._fields) - {"z_proposal", "z_proposal_pe", "z_proposal_grads"}:
        got, wanted = getattr(ours, name), getattr(theirs, name)
        if name in ("turning", "diverging"):
            assert bool(got) == bool(wanted)
        else:
            torch.testing.assert_close(got, wanted)


def test_a_non_gaussian_target_has_its_moments_and_its_energy():
    with seeded(0):
        kernel = kernel_on(quartic, 0.3)
        draws, stats = zip(*(kernel.transition(0.3) for _ in range(1500)), strict=True)
    kinetic = np.array([row["energy"] + row["lp"] for row in stats])
    for values, expected in ((np.mean(np.array(draws) ** 4, axis=1), 1.0), (kinetic, 1.5)):
        batches = values.reshape(30, -1).mean(1)
        assert abs(batches.mean() - expected) < 4 * batches.std() / np.sqrt(30)


@pytest.mark.parametrize("with_positions", [False, True])
def test_the_metric_approaches_a_gaussians_covariance(with_positions):
    covariance = np.array([[4.0, 1.5], [1.5, 1.0]])
    points = np.random.default_rng(0).multivariate_normal([0, 0], covariance, 20_000)
    visited = [
        State(p, p, g, 0, 0)
        for p, g in zip(points, points @ np.linalg.inv(covariance), strict=True)
    ]
    root = improved_root(np.eye(2), visited, with_positions)
    assert root @ root.T == pytest.approx(covariance, rel=4 * np.sqrt(3 / 20_000))


@pytest.mark.parametrize(
    "likelihood",
    [
        genpanis.Normal(),
        genpanis.StudentT(),
        genpanis.Laplace(),
        genpanis.Relative(),
        genpanis.Correlated(),
    ],
    ids=repr,
)
@pytest.mark.parametrize("sigma", [0.2, None])
def test_the_recorded_potential_is_the_models_log_joint(tiny, likelihood, sigma):
    readings = genpanis.simulate(tiny, 3)[1]
    readings = genpanis.Observations(readings.x, readings.y, readings.u, sigma)
    query = Query(
        tiny.parts.prior.frozen(),
        sensors=Sensors(tiny.parts, tiny.error, [readings], True),
        likelihood=likelihood,
    )
    with seeded(0):
        potential = Potential(conditioned(tiny, query))
        position = potential.prior_draw()
    assert potential.is_recorded
    free = torch.tensor(position).float().requires_grad_()
    values = {"z": free[:10]} | ({} if sigma else {"sigma": free[10].exp()})
    energy = (
        -poutine.trace(pyro.condition(potential.model, values)).get_trace().log_prob_sum()
        - free[10:].sum()
    )
    gradient = torch.autograd.grad(energy, free)[0].numpy()
    assert potential(position)[0] == pytest.approx(energy.item(), rel=1e-4)
    assert np.linalg.norm(potential(position)[1] - gradient) < 1e-4 * np.linalg.norm(gradient)


@pytest.mark.parametrize("peek", [lambda z: z[0] > 0, lambda z: z.detach().numpy()[0] > 0.1])
def test_a_model_that_branches_on_its_values_is_not_recorded(peek):
    def model():
        z = pyro.sample("z", dist.Normal(torch.zeros(1), 1).to_event(1))
        pyro.factor("kink", -z[0] if peek(z) else z[0])

    with seeded(0):
        potential = Potential(model)
    assert not potential.is_recorded
    assert [potential(np.array([z]))[1][0] for z in (-1.0, 1.0)] == [-2, 2]


def test_knowledge_and_in_place_operations_are_recorded(tiny, assert_recording_matches):
    pixels = np.full((16, 16), -1)
    pixels[:4, :4] = 1
    query = Query(
        tiny.parts.prior.frozen(),
        knowledge=as_knowledge(tiny, 0.4, pixels),
        cost=lambda z: (2 * z).add_(1).square().sum(),
    )
    assert_recording_matches(tiny, query)
