"""A reference survey, taken with an instrument whose faults the tests know."""

from dataclasses import replace

import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch

import genpanis_pyro as genpanis
from genpanis_pyro.kernels.fine import solve_media
from genpanis_pyro.measurement.reference.baseline import Baseline

QUICK = {"chains": 4, "draws": 40, "warmup": 40, "progress": False}
A, B, M = np.array([(a, b, m) for a in range(8) for b in range(a) for m in range(7)]).T
RNG = np.random.default_rng(0)
CURRENT_GAIN = 1 + 0.03 * RNG.standard_normal((8, 8))
PORT_GAIN, CONTACT = 1 + 0.01 * RNG.standard_normal(8), 0.05 * RNG.random(8)
EMPTY = np.ones((16, 16), int)


def responses(model, phase):
    survey = genpanis.simulate(model)[1].survey
    problem = replace(model.problem, drive=())
    return solve_media(problem, phase[None], feeds=survey.feeds(16))[0, -72:].reshape(9, 8)


def measured(model, phase, drift=1.0, current=2.0, noise=0.0):
    """In water of 3 times the model's resistivity. Each port is read against the sink."""
    table, rows = 3 * drift * responses(model, phase)[1:] + np.diag(CONTACT), np.arange(len(A))
    volts = current * CURRENT_GAIN[A, B][:, None] * (table[A] - table[B])
    volts = PORT_GAIN * (volts - volts[rows, B][:, None])
    u = volts[rows, M] - volts[rows, M + 1] + noise * np.random.default_rng(1).normal(size=len(A))
    return {"a": A + 1, "b": B + 1, "m": M + 1, "n": M + 2, "current": current + 0 * u, "u": u}


def rows_of(table, rows):
    return {name: column[rows] for name, column in table.items()}


@pytest.fixture(scope="module")
def truth(vessel):
    return genpanis.simulate(vessel, seed=3)[0]


@pytest.fixture(scope="module")
def reference(vessel):
    return measured(vessel, EMPTY)


def test_the_reference_calibrates_the_instrument(vessel, truth, reference):
    chosen = np.random.default_rng(2).permutation(len(A))[:90]  # fewer, and in another order
    survey = rows_of(measured(vessel, truth, current=0.5), chosen)
    readings, empty = (
        genpanis.read_observations(t, ports=vessel.ports) for t in (survey, reference)
    )
    baseline = Baseline.of(readings, empty, replace(vessel.problem, drive=()), 1)
    change = (responses(vessel, truth) - responses(vessel, EMPTY)).ravel()
    wanted = readings.u - baseline.measured
    calibrated, plain = baseline.operator @ change, 3 * readings.survey.operator() @ change
    assert np.linalg.norm(calibrated - wanted) < 0.1 * np.linalg.norm(plain - wanted)
    assert baseline.resistance == pytest.approx(3 / 2.0, rel=0.02)


def test_a_reference_that_fits_poorly_fails_the_fit(vessel, truth, reference):
    survey = measured(vessel, truth)
    rough = measured(vessel, EMPTY, noise=0.2 * reference["u"].std())
    good, poor = (
        genpanis.invert(vessel, survey, reference=each, sampler="ensemble")
        for each in (reference, rough)
    )
    assert "reference fits poorly" not in good.verdict
    assert "reference fits poorly" in poor.verdict and not poor.explains_readings


def test_an_inversion_finds_the_drift_and_explains_the_readings(vessel, truth, reference):
    survey = measured(vessel, truth, drift=1.1, noise=0.01)
    result = genpanis.invert(vessel, survey, reference=reference, truth=truth, **QUICK)
    sites = result.posterior.chains.sites
    assert set(sites) == {"z", "drift", "gain", "contact", "sigma"}
    assert abs(sites["drift"].mean() - 1.1) < 3 * sites["drift"].std() < 0.1
    assert result.explains_readings
    between = np.array([0, 1, 0, 0, 0, -1, 0, 0, 0])  # `suggest` needs these in the survey's units
    found, true = result.posterior.responses.mean(0), 3 * responses(vessel, truth)
    assert between @ found @ between[1:] == pytest.approx(between @ true @ between[1:], rel=0.2)
    sensors = result.program._sensors  # the readings that are shown are those that were sampled
    sampled = sensors.at({name: torch.tensor(site[0]) for name, site in sites.items()})
    shown = result.posterior.predicted[0] @ sensors.experiments[0].sums.T
    assert shown == pytest.approx(sampled.numpy(), abs=1e-3)


def test_the_leftover_is_drawn_as_the_likelihood_expects_it(vessel, truth, reference):
    sizes = genpanis.Mismatch(wander=0.02, shape=0.2, floor=0.01)
    none = genpanis.Mismatch(wander=0, shape=0, floor=0)
    full, bare = (
        genpanis.condition(
            vessel, measured(vessel, truth), reference=reference, mismatch=m
        )._sensors
        for m in (sizes, none)
    )
    assert torch.equal(bare.errors.surrogate_covariance, bare._stored_errors.surrogate_covariance)
    added = (full.errors.surrogate_covariance - full._stored_errors.surrogate_covariance).numpy()
    (experiment,), count = full.experiments, 20_000
    sums = experiment.leftover.draw(count, np.random.default_rng(0)) @ experiment.sums.T
    white = np.linalg.solve(np.linalg.cholesky(added), sums.T)
    assert np.cov(white) == pytest.approx(np.eye(len(added)), abs=5 * np.sqrt(2 / count))


def test_a_wandering_contact_is_discounted(vessel, truth, reference):
    clean = measured(vessel, truth)
    live = (A == 5) & (B == 2)
    spoilt = clean | {"u": clean["u"] + 0.3 * live * (1.0 * (M == 5) - (M == 4))}
    options = {"reference": reference, "noise": 0.001}

    def surprise(wander):
        mismatch = genpanis.Mismatch(wander=wander, floor=0)
        first, second = (
            genpanis.condition(vessel, table, mismatch=mismatch, **options)._sensors
            for table in (clean, spoilt)
        )
        variances, axes = first.errors.principal_axes
        return ((second.readings - first.readings) @ axes).square().div(variances).sum()

    assert surprise(0.1) < 1.01 < 100 < surprise(0)  # 0.3 V is one deviation at 2 mA and 1.5 kOhm


def test_ones_own_mismatch_takes_a_large_survey(vessel, truth, reference):
    def plain(change, reference):
        return reference.readings + change

    options = {"reference": reference, "mismatch": plain}
    survey, rows = measured(vessel, truth), np.arange(4001) % len(A)
    program = genpanis.condition(vessel, rows_of(survey, rows[:2001]), **options)
    assert pyro.poutine.trace(program).get_trace().log_prob_sum().isfinite()
    with pytest.raises(genpanis.InputError, match="4,001 are too many"):
        genpanis.condition(vessel, rows_of(survey, rows), **options)


def test_the_recording_matches_pyro(vessel, truth, reference, assert_recording_matches):
    program = genpanis.condition(vessel, measured(vessel, truth), reference=reference)
    assert_recording_matches(vessel, program._query)


def test_a_mismatch_of_ones_own_is_sampled(vessel, truth, reference):
    def offset(change, reference):
        return reference.readings + change + pyro.sample("offset", dist.Normal(0.0, 1.0))

    survey = measured(vessel, truth)
    survey["u"] += 0.5
    result = genpanis.invert(vessel, survey, reference=reference, mismatch=offset, **QUICK)
    draws = result.posterior.chains.sites["offset"]
    assert draws.mean() == pytest.approx(0.5, abs=0.05) and "drift" not in result.data.posterior


@pytest.mark.parametrize(
    "spoil, cause",
    [
        (lambda table: rows_of(table, slice(1, None)), "lacks 1 of its rows.*a,b,m,n = 2,1,1,2"),
        (lambda table: table | {"u": 1000 * table["u"]}, "same units"),
        (lambda table: table | {"u": -table["u"]}, "does not look like"),
        (lambda table: table | {"u": table["u"][::-1]}, "does not look like"),
        (lambda table: [table, table], "one survey"),
    ],
)
def test_a_reference_that_does_not_match_is_refused(vessel, truth, reference, spoil, cause):
    with pytest.raises(genpanis.InputError, match=cause):
        genpanis.condition(vessel, measured(vessel, truth), reference=spoil(reference))


@pytest.mark.parametrize(
    "mismatch, cause",
    [
        (genpanis.Mismatch, "an instance"),
        (lambda change, reference: change[1:], "shaped like"),
        (lambda change, _: change + pyro.sample("z", dist.Normal(0.0, 1.0)), "already uses"),
        (lambda change, _: change + pyro.sample("k", dist.Poisson(torch.ones(()))), "discrete"),
    ],
)
def test_a_wrong_mismatch_is_named(vessel, reference, mismatch, cause):
    with pytest.raises(genpanis.InputError, match=cause):
        genpanis.condition(vessel, reference, reference=reference, mismatch=mismatch)


def test_a_reference_goes_only_with_surveys(tiny, vessel, reference):
    points = genpanis.simulate(tiny, 3)[1]
    with pytest.raises(genpanis.InputError, match="only with surveys"):
        genpanis.condition(tiny, points, reference=points)
    with pytest.raises(genpanis.InputError, match="Give the reference"):
        genpanis.condition(vessel, reference, mismatch=genpanis.Mismatch())
