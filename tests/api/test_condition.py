"""The conditioned model in the hands of Pyro's own tools."""

import pickle
from dataclasses import replace

import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
from monte_carlo import assert_same_mean
from pyro import poutine
from pyro.infer import MCMC, NUTS, SVI, Predictive, Trace_ELBO, autoguide
from pyro.infer.inspect import get_model_relations
from pyro.optim import Adam

import genpanis_pyro as genpanis
from genpanis_pyro.diagnostics.arviz_compat import load_arviz
from genpanis_pyro.precision import default_dtype
from genpanis_pyro.randomness import seeded

QUICK = {"chains": 2, "draws": 8, "warmup": 0, "progress": False}
LIKELIHOODS = ["normal", "student-t", "laplace", "relative", "correlated"]


@pytest.fixture(autouse=True)
def own_state(monkeypatch):
    monkeypatch.setattr("genpanis_pyro.training.prior_fit.STEPS", 20)
    with pyro.get_param_store().scope(), seeded(0):
        yield


@pytest.fixture(scope="module")
def readings(tiny):
    return genpanis.simulate(tiny, 3, snr=5)[1]


@pytest.fixture(scope="module")
def usual(tiny, readings):
    derived = {"top": lambda x, u: u.max(), "rows": lambda x, u: x.mean(1)}
    return genpanis.invert(tiny, readings, derived=derived, draws=60, progress=False)


def log_density(program, **values):
    return poutine.trace(poutine.condition(program, values)).get_trace().log_prob_sum()


def test_the_graph_leads_from_z_to_the_readings(tiny, readings):
    program = genpanis.condition(tiny, replace(readings, sigma=None))
    relations = get_model_relations(program)
    assert set(relations["sample_sample"]["readings"]) == {"z", "sigma"}
    assert relations["observed"] == ["readings"]
    assert "z -> readings" in pyro.render_model(program).source


@pytest.mark.parametrize("prior", [None, "mixture", "spline"])
@pytest.mark.parametrize("likelihood", LIKELIHOODS)
def test_a_plate_of_draws_is_scored_as_its_draws_are(tiny, readings, likelihood, prior):
    known = np.where(np.eye(16), 1, -1)
    options = {"volume_fraction": 0.5, "known_pixels": known, "prior": prior}
    program = genpanis.condition(
        tiny, replace(readings, sigma=None), likelihood=likelihood, **options
    )
    z, sigma = torch.randn(2, 3, 10), torch.rand(2, 3) + 1
    with pyro.plate("outer", 2, dim=-2), pyro.plate("inner", 3, dim=-1):
        together = log_density(program, z=z, sigma=sigma)
    pairs = zip(z.flatten(0, 1), sigma.flatten(), strict=True)
    alone = sum(log_density(program, z=row, sigma=each) for row, each in pairs)
    assert together.item() == pytest.approx(alone.item(), rel=1e-4)
    draws = Predictive(poutine.uncondition(program), num_samples=5, parallel=True)()
    assert draws["readings"].shape == (5, 9) and draws["readings"].std(0).all()


@pytest.mark.parametrize("prior", [None, "spline"])
@pytest.mark.parametrize("default", [torch.float32, torch.float64])
def test_a_float64_z_gets_exact_first_and_second_derivatives(tiny, readings, default, prior):
    with default_dtype(default):
        program = genpanis.condition(tiny, readings, prior=prior, volume_fraction=0.5)
        assert poutine.trace(program).get_trace().nodes["z"]["value"].dtype == default
        z = torch.randn(10, dtype=torch.float64, requires_grad=True)
        usual = {"check_undefined_grad": False}  # Pyro's own NaN hook cannot take that
        assert torch.autograd.gradcheck(lambda z: log_density(program, z=z), z, **usual)
        assert torch.autograd.gradgradcheck(
            lambda z: log_density(program, z=z), z, fast_mode=True, **usual
        )


def test_the_kernels_hessian_is_that_of_float64(tiny, readings):
    program, z = genpanis.condition(tiny, readings), torch.randn(10)
    single, double = (
        torch.autograd.functional.hessian(lambda z: log_density(program, z=z), point)
        for point in (z, z.double())
    )
    assert (single - double).norm() < 1e-3 * double.norm()


@pytest.mark.parametrize(
    "kind", ["AutoDelta", "AutoNormal", "AutoMultivariateNormal", "AutoLaplaceApproximation"]
)
def test_an_autoguide_learns_and_its_draws_are_called_unchecked(tiny, readings, kind, tmp_path):
    program = genpanis.condition(tiny, replace(readings, sigma=None))
    guide, elbo = getattr(autoguide, kind)(program), Trace_ELBO(3, vectorize_particles=True)
    if kind == "AutoLaplaceApproximation":
        elbo = Trace_ELBO()
    svi = SVI(program, guide, Adam({"lr": 0.05}), elbo)
    losses = [svi.step() for _ in range(150)]
    assert np.mean(losses[-10:]) < losses[0]
    result = program.result(Predictive(guide, num_samples=30)())
    assert not result.converged and "R-hat, ESS and divergences do not apply" in result.verdict
    if kind == "AutoNormal":
        result.save(tmp_path)
        assert genpanis.load_result(tmp_path).verdict == result.verdict
        assert "Largest R-hat" not in (tmp_path / "report.html").read_text("utf-8")


def test_stock_nuts_samples_the_program_that_invert_did(usual, tmp_path):
    start = {"z": torch.tensor(usual.posterior.chains.sites["z"][0, -1])}
    kernel = NUTS(usual.program, max_tree_depth=4)
    mcmc = MCMC(kernel, 120, 40, initial_params=start, disable_progbar=True)
    mcmc.run()
    result = usual.program.result(mcmc)
    for name, column in [("z", 0), ("phase_fraction", 1), ("predicted", 4)]:
        assert_same_mean(*(r.data["posterior"][name].values[..., column] for r in (result, usual)))
    assert result.summary["divergences"] == len(mcmc.diagnostics()["divergences"]["chain 0"])
    bare = usual.program.result(mcmc.get_samples(group_by_chain=True))
    assert "Divergences were not checked" in bare.verdict and bare.summary["divergences"] is None
    bare.save(tmp_path)
    assert genpanis.load_result(tmp_path).summary == bare.summary


@pytest.mark.parametrize(
    ("samples", "words"),
    [
        ([1.0], "Give the draws as"),
        ({"z": torch.zeros(2, 5, 10)}, "lack the site 'sigma'"),
        ({"z": torch.zeros(2, 10, 5), "sigma": torch.ones(2, 5)}, r"Give \(chain, draw, 10\)"),
        ({"z": torch.zeros(2, 5, 10), "sigma": torch.ones(10)}, "same chains and draws"),
        ({"z": torch.zeros(2, 5, 10), "sigma": -torch.ones(2, 5)}, "outside its support"),
        ({"z": torch.full((2, 5, 10), torch.nan), "sigma": torch.ones(2, 5)}, "not finite"),
    ],
)
def test_wrong_draws_are_refused(tiny, readings, samples, words):
    with pytest.raises(genpanis.InputError, match=words):
        genpanis.condition(tiny, replace(readings, sigma=None)).result(samples)


def test_the_groups_hold_the_prior_and_what_is_derived(usual, tiny, tmp_path):
    data, posterior = usual.data, usual.data["posterior"]
    chains = len(posterior["z"])
    assert posterior["rows"].shape == (chains, 60, 16)
    assert posterior["predicted"].dims == ("chain", "draw", "sensor")
    np.testing.assert_array_equal(posterior["predicted"], usual.posterior.predicted)
    shares = posterior["phase_fraction"].values
    assert_same_mean(shares[..., 1], posterior["rows"].values.mean(-1))
    assert_same_mean(posterior["top"].values, usual.u_samples.max((1, 2))[None])
    assert_same_mean(
        data["prior"]["z"].values[..., 0], tiny.parts.prior().sample((1, 500))[..., 0].numpy()
    )
    before, after = (
        data[g]["u"].var(("chain", "draw")) for g in ("prior_predictive", "posterior_predictive")
    )
    assert before.sum() > after.sum()

    usual.save(tmp_path)
    loaded = genpanis.load_result(tmp_path)
    assert list(loaded.posterior.chains.sites) == ["z"] and loaded.summary == usual.summary
    for group in ("posterior", "prior", "prior_predictive", "log_likelihood"):
        for name, values in data[group].data_vars.items():
            np.testing.assert_array_equal(loaded.data[group][name], values)
    assert pickle.loads(pickle.dumps(usual)).summary == usual.summary


@pytest.mark.parametrize(
    ("derived", "words"),
    [
        ({"z": lambda x, u: 1}, "already uses"),
        ({"phase_fraction": lambda x, u: 1}, "already uses"),
        ({"a/b": lambda x, u: 1}, "plain name"),
        ({"top": lambda u: 1}, r"function of \(x, u\)"),
        ({"top": lambda x, u: "high"}, "returned a str"),
        ([max], "must be a dict"),
    ],
)
def test_a_wrong_derived_quantity_is_refused(tiny, readings, derived, words):
    with pytest.raises(genpanis.InputError, match=words):
        genpanis.invert(tiny, readings, derived=derived)


def test_a_site_keeps_a_name_that_the_result_would_use(tiny, readings, tmp_path):
    def likelihood(predicted, errors):
        shift = pyro.sample("phase", dist.Normal(0.0, 1.0)) + pyro.sample(
            "predicted", dist.Normal(0.0, 1.0)
        )
        return dist.Normal(predicted + shift, errors.noise())

    result = genpanis.invert(tiny, readings, likelihood=likelihood, output=tmp_path, **QUICK)
    for each in (result, genpanis.load_result(tmp_path)):
        assert each.data["posterior"]["phase"].shape == each.data["posterior"]["predicted"].shape


@pytest.mark.parametrize(("likelihood", "axis"), [("normal", "sum"), ("student-t", "block")])
def test_many_readings_have_a_log_likelihood_too(tiny, likelihood, axis, tmp_path):
    many = genpanis.simulate(tiny, np.random.default_rng(0).random((2100, 2)), snr=2)[1]
    result = genpanis.invert(tiny, many, likelihood=likelihood, output=tmp_path, **QUICK)
    terms = genpanis.load_result(tmp_path).data["log_likelihood"]["u"]
    assert terms.dims == ("chain", "draw", axis) and terms.shape[-1] <= 256
    if axis == "block":
        z = torch.tensor(result.posterior.chains.sites["z"][1, 3])
        site = (
            poutine.trace(poutine.condition(result.program, {"z": z})).get_trace().nodes["readings"]
        )
        whole = site["fn"].log_prob(site["value"]).item()
        assert terms[1, 3].sum().item() == pytest.approx(whole, rel=1e-4)


@pytest.mark.filterwarnings("ignore")
def test_the_verdict_counts_arvizs_high_pareto_k(tiny):
    result = genpanis.invert(tiny, genpanis.simulate(tiny, 3)[1], draws=40, progress=False)
    k = np.asarray(load_arviz().loo(result.data, pointwise=True, reff=1.0).pareto_k)
    assert result.summary["high_pareto_k"] == np.sum(k > 0.7) > 0
    assert f"Pareto k is over 0.7 for {np.sum(k > 0.7)} of 9 readings" in result.verdict


def test_the_evidence_is_the_mean_likelihood_under_the_prior(tiny, readings, tmp_path):
    vague = replace(readings, sigma=3 * readings.sigma)
    program, count = genpanis.condition(tiny, vague), 20_000
    with pyro.plate("draws", count):
        site = poutine.trace(program).get_trace().nodes["readings"]
    likelihoods = site["fn"].log_prob(site["value"]).double().exp().numpy()
    error = likelihoods.std() / likelihoods.mean() / np.sqrt(count)

    result = genpanis.invert(tiny, vague, output=tmp_path, **QUICK)
    with pytest.raises(genpanis.InputError, match="--evidence"):
        _ = genpanis.load_result(tmp_path).evidence
    found = result.evidence
    assert (
        abs(found.log_value - np.log(likelihoods.mean())) < 4 * np.hypot(found.error, error) < 0.6
    )
    result.save(tmp_path)
    assert genpanis.load_result(tmp_path).evidence == found and "Log evidence" in result.verdict
