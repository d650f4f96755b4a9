from dataclasses import replace

import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
from pyro import poutine

import genpanis_pyro as genpanis
from genpanis_pyro.api.inputs.knowledge import as_knowledge
from genpanis_pyro.measurement.likelihoods import BUILT_IN
from genpanis_pyro.measurement.seen_phases import SeenPhases
from genpanis_pyro.measurement.sensors import Sensors
from genpanis_pyro.model.program import conditioned
from genpanis_pyro.model.query import Query
from genpanis_pyro.parts.priors import for_queries
from genpanis_pyro.sampling.potential import Potential


def query_of(model, sigma, likelihood, places=3):
    readings = replace(genpanis.simulate(model, places)[1], sigma=sigma)
    sensors = Sensors(model.parts, model.error, [readings], True)
    return Query(for_queries(model.parts.prior), sensors=sensors, likelihood=likelihood)


@pytest.mark.parametrize("kind", BUILT_IN)
@pytest.mark.parametrize("sigma", [0.2, None])
def test_the_recorded_potential_is_pyros(tiny, kind, sigma, assert_recording_matches):
    assert_recording_matches(tiny, query_of(tiny, sigma, kind()))


def test_a_likelihood_written_for_one_draw_is_batched_rightly(tiny, assert_recording_matches):
    """With as many readings as lanes, plain broadcasting would pair them up without an error."""

    def with_offset(predicted, errors):
        offset = pyro.sample("offset", dist.Normal(0.0, 1.0))
        return dist.Normal(predicted + offset - predicted.mean(), errors.noise())

    places = np.random.default_rng(0).random((8, 2))
    assert_recording_matches(tiny, query_of(tiny, None, with_offset, places))


@pytest.mark.parametrize("kind", BUILT_IN)
def test_the_model_takes_leading_batch_axes(tiny, kind):
    knowledge = as_knowledge(tiny, 0.4, SeenPhases(np.stack([np.eye(16), np.zeros((16, 16))])))
    model = conditioned(tiny.parts, replace(query_of(tiny, None, kind()), knowledge=knowledge))
    values = {"z": torch.tensor(tiny.latents[:6]), "sigma": torch.linspace(0.5, 2, 6)}

    def log_densities(given):
        trace = poutine.trace(pyro.condition(model, given)).get_trace()
        trace.compute_log_prob()
        return sum(site["log_prob"] for site in trace.nodes.values() if site["type"] == "sample")

    with pyro.plate("outer", 2, dim=-2), pyro.plate("inner", 3, dim=-1):
        together = log_densities({k: v.unflatten(0, (2, 3)) for k, v in values.items()})
    alone = [log_densities({k: v[row] for k, v in values.items()}) for row in range(6)]
    torch.testing.assert_close(together.flatten(), torch.stack(alone), rtol=1e-4, atol=0)


def test_the_prior_and_what_is_observed_stay_apart():
    def model():
        scale = pyro.sample("scale", dist.Exponential(1.0))
        pyro.factor("pull", -3 * scale)

    found = Potential(model).batched(8)(np.zeros((8, 1), "f4"))
    np.testing.assert_allclose(np.column_stack(found), np.tile([-1, -3, 0, -3], (8, 1)))


@pytest.mark.parametrize(
    "term",
    [
        lambda z: -z[0] if z[0] > 0 else z[0],
        lambda z: z[0] * float(z.detach().numpy()[0] > 0.1),
        lambda z: z[z > 0].sum(),
    ],
)
def test_a_model_that_branches_is_not_recorded(term):
    def model():
        pyro.factor("term", term(pyro.sample("z", dist.Normal(torch.zeros(2), 1).to_event(1))))

    assert Potential(model).batched(8) is None


def through_a_view(z):
    doubled = 2 * z
    doubled[:3].mul_(z[3:6])
    return doubled.square().sum()


@pytest.mark.parametrize(
    "cost",
    [lambda z: (2 * z).add_(1).square().sum(), through_a_view, lambda z: z[[1, 4]].square().sum()],
)
def test_knowledge_and_operations_in_place_are_recorded(tiny, cost, assert_recording_matches):
    pixels = np.full((16, 16), -1)
    pixels[:4, :4] = 1
    knowledge = as_knowledge(tiny, 0.4, SeenPhases(1.0 * np.stack([pixels == 0, pixels == 1])))
    assert_recording_matches(
        tiny, Query(for_queries(tiny.parts.prior), knowledge=knowledge, cost=cost)
    )
