"""Other coefficients and sources than a model's own, known and unknown."""

import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
from pyro import poutine
from pyro.infer import Predictive

import genpanis_pyro as genpanis
from genpanis_pyro.randomness import seeded
from genpanis_pyro.training.validation import encode

pytestmark = pytest.mark.filterwarnings("ignore:This problem is far")


def test_scaling_the_coefficients_and_the_source_scales_u(tiny):
    truth, readings = genpanis.simulate(tiny, 4)
    physics = {"coefficients": [0.4, 4], "source": "200"}
    half = genpanis.solve(tiny, truth) / 2
    assert genpanis.solve(tiny, truth, **physics) == pytest.approx(half)
    assert genpanis.simulate(tiny, 4, **physics)[1].u == pytest.approx(readings.u / 2)
    usual, other = (genpanis.forward(tiny, truth, progress=False, **k) for k in ({}, physics))
    stored_rounding = 1e-3 * half.max()  # a file keeps the error to 8 bits
    assert other.u_decoded == pytest.approx(usual.u_decoded / 2, abs=stored_rounding)
    assert other.settings["coefficients"] == "0.4, 4" and other.settings["source_term"] == "200"


@pytest.mark.parametrize("coefficients", [(0.3, 1), (0.02, 2), (1, 0.1)])
def test_the_shipped_closure_serves_other_coefficients(darcy, coefficients):
    physics = {"coefficients": coefficients, "source": "100*x"}
    truth, readings = genpanis.simulate(darcy, 8, seed=3, snr=1e6, **physics)
    program = genpanis.condition(darcy, readings, **physics)
    z = encode(darcy.parts, truth[None])[0]
    site = poutine.trace(poutine.condition(program, {"z": z})).get_trace().nodes["readings"]
    assert np.linalg.norm(site["fn"].loc.numpy() - readings.u) < 0.05 * np.linalg.norm(readings.u)


def test_an_unknown_coefficient_is_a_site_with_the_stated_prior(tiny):
    readings = genpanis.simulate(tiny, 4)[1]
    program = genpanis.condition(tiny, readings, coefficients=["0.2~3", dist.Uniform(0.5, 2.0)])
    with seeded(0):
        draws = Predictive(program, num_samples=500, parallel=True)()
    assert draws["readings"].shape == (500, 16) and draws["coefficient_1"].max() < 2
    prior = poutine.trace(program).get_trace().nodes["coefficient_0"]["fn"]
    assert prior.cdf(torch.tensor([0.2, 0.6])).tolist() == pytest.approx([0.5, 0.97725], abs=1e-5)


def test_an_unknown_coefficient_is_found_reported_and_stored(tiny, tmp_path):
    truth, readings = genpanis.simulate(tiny, 8, coefficients=[0.1, 3], seed=2)
    result = genpanis.invert(
        tiny,
        readings,
        coefficients=[0.1, "1~10"],
        known_pixels=truth,
        chains=8,
        draws=40,
        warmup=60,
        output=tmp_path,
        progress=False,
    )
    loaded = genpanis.load_result(tmp_path)
    draws = loaded.data["posterior"]["coefficients"]
    assert draws.dims == ("chain", "draw", "phase") and np.allclose(draws[..., 0], 0.1)
    logs = np.log(draws.values[..., 1])
    assert abs(logs.mean() - np.log(3)) < 4 * logs.std() < np.log(10)  # half the prior's width
    (found,) = loaded.summary["coefficients"]
    assert found["phase"] == 1 and found["median"] == pytest.approx(np.median(np.exp(logs)))
    assert "coefficient of phase 1" in result.verdict and loaded.verdict == result.verdict


def test_the_error_is_measured_for_the_problem_that_is_asked(darcy):
    deviations = []

    def likelihood(predicted, errors):
        deviations.append(errors.surrogate_std.mean() / errors.signal)
        return dist.Normal(predicted, 1.0)

    found = []
    for c in ([0.8, 1], [0.1, 1]):
        readings = genpanis.simulate(darcy, 4, coefficients=c)[1]
        genpanis.condition(darcy, readings, coefficients=c, likelihood=likelihood)
        found.append(deviations[-1])
    assert found[0] < found[1] / 3


@pytest.mark.filterwarnings("error:This problem is far")
def test_a_far_problem_is_flagged_and_a_near_one_is_not(darcy):
    readings = genpanis.simulate(darcy, 5)[1]
    genpanis.condition(darcy, readings, coefficients=["0.1~3", 1], source="100*x")
    with pytest.warns(genpanis.InputWarning, match="far from the one"):
        program = genpanis.condition(darcy, readings, coefficients=[1e-5, 1])
    assert "far from the one" in program.result({"z": darcy.latents[:4]}).verdict


@pytest.mark.parametrize(
    ("coefficients", "cure"),
    [
        ([1], "list of 2"),
        ("0.1 1", "list of 2"),
        ([0, 1], "above 0"),
        (["0,3", 1], "phase 0 is '0,3'"),
        ([1, float("nan")], "phase 1 is nan"),
        (["0.1~1", 1], "factor above 1"),
        (["-1~2", 1], "median above 0"),
        ([dist.Normal(1.0, 0.1), 1], "one positive number"),
        ([dist.ImproperUniform(dist.constraints.positive, (), ()), 1], "proper"),
        ([torch.distributions.LogNormal(0.0, 1.0), 1], "pyro.distributions"),
        ([1e-19, 1e-18], "--source"),
        ([1e-50, 1e-49], "from 1e-30"),
        ([1e-9, 1], "millionfold"),
        ([dist.Poisson(1.0), 1], "continuous"),
    ],
)
def test_bad_coefficients_are_refused(tiny, coefficients, cure):
    with pytest.raises(genpanis.InputError, match=cure):
        genpanis.condition(tiny, genpanis.simulate(tiny, 2)[1], coefficients=coefficients)


def test_what_cannot_take_other_coefficients_says_so(tiny, tiny_recipe):
    truth, readings = genpanis.simulate(tiny, 2)
    with pytest.raises(genpanis.InputError, match="only an inversion"):
        genpanis.solve(tiny, truth, coefficients=["0.1~2", 1])

    def clashing(predicted, errors):
        return dist.Normal(predicted, pyro.sample("coefficient_0", dist.HalfNormal(1.0)))

    with pytest.raises(genpanis.InputError, match="already uses"):
        genpanis.condition(tiny, readings, coefficients=["1~2", 1], likelihood=clashing)

    class Squared(genpanis.Equation):
        name = "darcy"

        def diffusion(self, c):
            return c**2

    class Uniform(genpanis.PhysicsDecoder):
        def coefficients(self, z, microstructure):
            a = (0.1 * z[..., :1, None]).exp().expand(*z.shape[:-1], self.cells, self.cells)
            return a, 0 * a

    for own, cure in (({"equation": Squared()}, "your own"), ({"physics": Uniform}, "Uniform")):
        model = genpanis.Model.from_recipe(tiny_recipe(), **own)
        with pytest.raises(genpanis.InputError, match=cure):
            genpanis.condition(model, readings, coefficients=[0.2, 1])


def test_a_design_is_checked_under_the_given_coefficients(tiny, monkeypatch):
    monkeypatch.setattr("genpanis_pyro.queries.design.search.WARMUP", 4)
    target = genpanis.simulate(tiny, 3, coefficients=[0.5, 5])[1]
    found = genpanis.design(
        tiny, target, tolerance=0.1, coefficients=[0.5, 5], count=1, progress=False
    )
    assert found.u[0] == pytest.approx(genpanis.solve(tiny, found.phase[0], coefficients=[0.5, 5]))
