"""Nothing depends on torch's default dtype."""

import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
from pyro.infer import SVI, Trace_ELBO
from pyro.optim import Adam

import genpanis_pyro as genpanis
from genpanis_pyro.parallel import one_thread
from genpanis_pyro.precision import default_dtype
from genpanis_pyro.randomness import seeded

QUICK = {"chains": 2, "draws": 8, "warmup": 0, "progress": False}


def test_every_query_gives_the_same_numbers_under_float64(tiny_recipe, tmp_path, monkeypatch):
    monkeypatch.setattr("genpanis_pyro.queries.design.search.WARMUP", 0)
    monkeypatch.setattr("genpanis_pyro.training.prior_fit.STEPS", 20)

    @one_thread()
    def answers(folder):
        model = genpanis.train(tiny_recipe(), folder, device="cpu", progress=False)
        truth, readings = genpanis.simulate(model, 3)
        return [
            genpanis.invert(model, readings, prior="mixture", **QUICK).u_mean,
            genpanis.forward(model, truth).u_mean,
            genpanis.sample(model, 2).u,
            genpanis.design(model, readings, tolerance=1, count=1, progress=False).phase,
        ]

    with default_dtype(torch.float64):
        found = answers(tmp_path / "double")
        assert torch.get_default_dtype() == torch.float64
    for got, wanted in zip(found, answers(tmp_path / "single"), strict=True):
        np.testing.assert_array_equal(got, wanted)


@pytest.mark.filterwarnings("error::genpanis_pyro.InputWarning")
@pytest.mark.parametrize("own", ["prior", "likelihood"])
def test_a_users_float64_tensors_meet_float64(tiny, own):
    with default_dtype(torch.float64):
        turn, prior = torch.eye(9).flip(0), dist.MultivariateNormal(torch.zeros(10), torch.eye(10))

        def likelihood(predicted, errors):
            return dist.Normal(predicted @ turn @ turn, errors.total_std(errors.noise()))

        options = {own: {"prior": prior, "likelihood": likelihood}[own]}
        options |= QUICK | {"warmup": 30, "draws": 40}  # fewer leave the misfit to chance
        result = genpanis.invert(tiny, genpanis.simulate(tiny, 3, snr=10)[1], **options)
    assert result.explains_readings


def test_a_users_loop_runs_under_float64(tiny, tmp_path):
    with default_dtype(torch.float64), pyro.get_param_store().scope(), seeded(0):
        own, x = tiny.trainable(), tiny.error.phase
        data = genpanis.Data(labelled=(x[:1], genpanis.solve(tiny, x[0])[None]), virtual=x[:4])
        SVI(own.model, own.guide, Adam({"lr": 1e-4}), Trace_ELBO()).step(data)
        genpanis.save(own, tmp_path)
    assert genpanis.load(tmp_path).hash != tiny.hash
