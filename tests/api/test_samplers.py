"""The first look, Pyro's own NUTS, and what the first look says of the physics."""

from dataclasses import replace

import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
from monte_carlo import assert_same_mean

import genpanis_pyro as genpanis
from genpanis_pyro.measurement.likelihoods import named_likelihood

LOOK = {"sampler": "ensemble", "progress": False}
pytestmark = pytest.mark.filterwarnings("error::genpanis_pyro.InputWarning")


@pytest.fixture(scope="module")
def case(darcy):
    return genpanis.simulate(darcy, seed=5)


def test_pyro_makes_every_kept_transition_and_agrees_with_the_lanes(tiny, monkeypatch):
    readings, calls, sample = genpanis.simulate(tiny, 4, snr=10)[1], [], pyro.infer.NUTS.sample
    monkeypatch.setattr(pyro.infer.NUTS, "sample", lambda *given: calls.append(1) or sample(*given))
    ours = genpanis.invert(tiny, readings, chains=8, draws=200, warmup=45, progress=False)
    assert not calls and "NUTS then ran" not in ours.verdict
    monkeypatch.setenv("GENPANIS_WORKERS", "1")  # so that every call is counted
    stock = genpanis.invert(tiny, readings, sampler="pyro", draws=80, warmup=45, progress=False)
    assert len(calls) >= 4 * 80 and stock.summary["settings"]["sampler"] == "pyro"
    stats = stock.data["sample_stats"]
    np.testing.assert_array_equal(stats["reached_max_treedepth"], stats["tree_depth"] == 7)
    assert_same_mean(*(each.posterior.phase_fraction[..., 1] for each in (ours, stock)))


def test_a_first_look_recovers_the_medium_and_says_what_it_is(darcy, case, tmp_path):
    genpanis.invert(darcy, case[1], truth=case[0], output=tmp_path, **LOOK)
    result = genpanis.load_result(tmp_path)
    assert result.accuracy > 0.97 and result.explains_readings
    assert not (result.converged or result.meets_target)
    assert "approximation" in result.verdict.splitlines()[0]


def test_a_first_look_infers_the_noise_and_raises_no_false_alarm(darcy, case):
    result = genpanis.invert(darcy, replace(case[1], sigma=None), truth=case[0], **LOOK)
    assert result.explains_readings and result.accuracy > 0.97
    assert 0.5 < result.summary["sigma"]["median"] / case[1].sigma[0] < 2


def test_a_masked_sensor_neither_bends_the_picture_nor_is_blamed(darcy, case):
    bad = np.arange(121) == 60

    def likelihood(predicted, errors):
        return dist.Normal(predicted, errors.total_std(errors.noise())).mask(torch.tensor(~bad))

    spoilt = replace(case[1], u=case[1].u + 500 * bad)
    result = genpanis.invert(darcy, spoilt, likelihood=likelihood, truth=case[0], **LOOK)
    assert result.posterior.masked == [60] and result.explains_readings and result.accuracy > 0.97
    assert result.summary["misfit"]["own_ratio"] < 3


def test_a_first_look_takes_known_pixels_in(darcy, case):
    known = np.full((128, 128), -1)
    known[60:68, 60:68] = 1 - case[0][64, 64]
    result = genpanis.invert(darcy, case[1], noise=100, known_pixels=known, **LOOK)
    assert result.probability[known[64, 64], 60:68, 60:68].mean() > 0.9


def test_a_first_look_refuses_a_factor_that_it_cannot_see_or_meet(darcy, case):
    def likelihood(predicted, errors):
        pyro.factor("mine", -predicted.sum() / 1000)
        return dist.Normal(predicted, 100.0)

    for name, value, factor in [
        ("likelihood", likelihood, "mine"),
        ("volume_fraction", 0.3, "vol"),
    ]:
        with pytest.raises(genpanis.InputError, match=f"cannot take in the site '{factor}"):
            genpanis.invert(darcy, case[1], noise=100, **{name: value} | LOOK)


@pytest.mark.parametrize("fault", ["shuffled", "reversed"])
def test_a_first_look_that_misses_the_readings_fails_the_fit(darcy, case, fault):
    u = case[1].u
    u = np.random.default_rng(0).permutation(u) if fault == "shuffled" else u.max() - u
    with pytest.warns(genpanis.InputWarning, match="finds no medium"):
        result = genpanis.invert(darcy, replace(case[1], u=u), **LOOK)
    assert "finds no medium" in result.verdict
    assert not result.explains_readings and result.verdict.startswith("Do not trust this first")


@pytest.mark.parametrize(
    ("likelihood", "heavy"), [("student-t", True), ("laplace", True), ("relative", False)]
)
def test_heavy_tails_are_told_from_the_density_itself(tiny, likelihood, heavy):
    readings = genpanis.simulate(tiny, 5, snr=20)[1]
    density = named_likelihood(likelihood)
    for each in (likelihood, lambda predicted, errors: density(predicted, errors)):
        result = genpanis.invert(tiny, readings, likelihood=each, **LOOK)
        assert result.summary["settings"].get("heavy_tails", False) == heavy


@pytest.mark.parametrize("true", [(0.12, 1.2), (0.08, 1.0)])
def test_wrong_coefficients_are_found_behind_an_inferred_noise(darcy, true, tmp_path):
    readings = replace(genpanis.simulate(darcy, coefficients=true, seed=6)[1], sigma=None)
    with pytest.warns(genpanis.InputWarning, match="physics looks wrong.*coefficients"):
        genpanis.invert(darcy, readings, output=tmp_path, **LOOK)
    result = genpanis.load_result(tmp_path)
    assert not result.explains_readings and "--coefficients" in result.verdict
    assert result.summary["refit"]["coefficients"] == pytest.approx(true, rel=0.1)


def test_a_medium_that_is_beyond_the_smoother_is_not_taken_for_wrong_physics(darcy):
    island = np.hypot(*np.mgrid[-50:78, -70:58]) < 22
    program = genpanis.condition(darcy, genpanis.simulate(darcy, truth=island.astype(int))[1])
    refit = program._refit(0)
    assert refit.distance > 8 and refit.advantage <= 0


def test_a_poor_surrogate_is_not_taken_for_wrong_physics(tiny):
    for seed in range(3):
        readings = genpanis.simulate(tiny, 5, snr=20, seed=seed)[1]
        result = genpanis.invert(tiny, readings, likelihood="laplace", **LOOK)
        assert not result.summary["misfit"]["wrong_physics"]


def test_an_offset_is_told_from_wrong_coefficients(darcy, case):
    with pytest.warns(genpanis.InputWarning, match=r"better with an offset of (1\.9|2)"):
        genpanis.invert(darcy, replace(case[1], u=case[1].u + 2), **LOOK)


def test_readings_that_no_medium_explains_are_reported_before_any_sampling(
    darcy, case, monkeypatch
):
    monkeypatch.setattr("genpanis_pyro.queries.inverse.sample_chains", pytest.fail)
    shuffled = replace(case[1], u=np.random.default_rng(0).permutation(case[1].u))
    with pytest.raises(genpanis.InputWarning, match="no medium that explains"):
        genpanis.invert(darcy, shuffled, progress=False)


def test_an_offset_that_the_likelihood_allows_for_raises_no_alarm(darcy, case):
    def summed_out(predicted, errors):
        variance = errors.total_std(errors.noise()) ** 2
        return dist.LowRankMultivariateNormal(predicted, torch.full((121, 1), 3.0), variance)

    def sampled(predicted, errors):
        with pyro.poutine.mask(mask=False):
            pyro.sample("absent", dist.Normal(predicted[60], 0.01), obs=torch.tensor(-99.0))
        return genpanis.Normal()(predicted + pyro.sample("b", dist.Normal(0.0, 3.0)), errors)

    for likelihood in (summed_out, sampled):
        shifted = replace(case[1], u=case[1].u + 2)
        result = genpanis.invert(darcy, shifted, likelihood=likelihood, truth=case[0], **LOOK)
        assert not result.summary["misfit"]["wrong_physics"] and result.accuracy > 0.96
    assert result.summary["misfit"]["own_ratio"] < 3


def test_a_likelihood_without_a_slope_is_named_and_leaves_the_physics_unchecked(darcy, case):
    def flat(predicted, errors):
        return dist.Uniform(predicted - 100, predicted + 100)

    with pytest.raises(genpanis.InputError, match="cannot take in the site 'readings'"):
        genpanis.invert(darcy, case[1], likelihood=flat, **LOOK)
    program = genpanis.condition(darcy, case[1], likelihood=flat)
    result = program.result({"z": darcy.latents[:20]})
    assert result.summary["refit"] is None and result.summary["settings"]["physics_unchecked"]


def test_an_unknown_sampler_is_refused(tiny):
    with pytest.raises(genpanis.InputError, match="lanes, pyro, ensemble"):
        genpanis.invert(tiny, np.ones((17, 17)), sampler="nuts")
