"""The checks, on a linear-Gaussian problem whose posterior is known exactly."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from genpanis_pyro.diagnostics.calibration import Findings
from genpanis_pyro.diagnostics.ranks import counts_below, fractional_rank, simultaneous_band
from genpanis_pyro.diagnostics.trials import probe_nodes, quantities, quantity_names, score_trial
from genpanis_pyro.report.calibration_report import calibration_verdict

SIDE, NOISE, DRAWS = 8, 0.3, 100
NODES = np.indices((SIDE + 1, SIDE + 1)).reshape(2, -1).T / SIDE
PRIOR = np.exp(-np.linalg.norm(NODES[:, None] - NODES, axis=-1) / 0.4)
SEEN = np.arange(3, len(NODES), 7)


def findings(media, width=1.0, shift=0.0, cuts=(0.0,), converged=True, seed=0):
    """u is a Gaussian field, and a pixel's phase is the level of u at its first corner."""
    rng, shape = np.random.default_rng(seed), (-1, SIDE + 1, SIDE + 1)
    gain = PRIOR[:, SEEN] @ np.linalg.inv(PRIOR[SEEN][:, SEEN] + NOISE**2 * np.eye(len(SEEN)))
    covariance = width**2 * (PRIOR - gain @ PRIOR[SEEN])
    root, edges = np.linalg.cholesky(covariance), np.array([-np.inf, *cuts, np.inf])[:, None]
    probes, trials = probe_nodes(NODES[SEEN, ::-1], SIDE), []
    for u in rng.standard_normal((media, len(NODES))) @ np.linalg.cholesky(PRIOR).T:
        mean = gain @ (u[SEEN] + NOISE * rng.standard_normal(len(SEEN))) + shift
        fields = np.vstack([u, mean + rng.standard_normal((DRAWS, len(u))) @ root.T]).reshape(shape)
        phases = np.digitize(fields, cuts)[:, :-1, :-1].astype(np.uint8)
        chances = np.diff(stats.norm.cdf(edges, mean, covariance.diagonal() ** 0.5), axis=0)
        posterior = SimpleNamespace(
            probability=chances.reshape(shape)[:, :-1, :-1],
            samples=phases[1:],
            u_samples=fields[1:],
        )
        trial = score_trial(posterior, phases[0], fields[0], probes, rng)
        trials.append(trial | {"converged": converged})
    stacked = {name: np.array([trial[name] for trial in trials]) for name in trials[0]}
    return Findings(stacked, quantity_names(len(cuts) + 1, probes, SIDE))


@pytest.mark.parametrize("cuts", [(0.0,), (-0.4, 0.4)])
def test_an_exact_posterior_passes(cuts):
    found = findings(200, cuts=cuts)
    assert found.calibrated is True and calibration_verdict(found).tone == "good"
    assert not any(real.excludes(level) for level, real in found.coverage.items())
    crowded = [(claimed, real) for claimed, real, _ in found.reliability if 0.1 < claimed < 0.9]
    assert len(crowded) == 6 and not any(real.excludes(claimed) for claimed, real in crowded)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"width": 0.5}, ["overconfident", "u are too narrow", "posterior is too narrow"]),
        ({"width": 2.0}, ["underconfident", "u are too wide", "posterior is too wide"]),
        ({"shift": 0.4}, ["Volume fraction (phase 1): the posterior is too high"]),
    ],
)
def test_a_wrong_posterior_is_flagged_and_its_fault_named(fault, words):
    found = findings(100, **fault)
    assert found.calibrated is False and calibration_verdict(found).tone == "bad"
    assert [phrase for phrase in words if phrase not in str(calibration_verdict(found))] == []


def test_few_media_or_unconverged_runs_earn_no_clean_verdict():
    few, unsettled = findings(1), findings(30, converged=False)
    assert few.calibrated is None and calibration_verdict(few).tone == "caution"
    assert calibration_verdict(unsettled).tone == "caution" and "0 of 30" in str(
        calibration_verdict(unsettled)
    )


def test_ties_are_broken_so_that_ranks_stay_uniform():
    rng = np.random.default_rng(0)
    coins = rng.random((10, 5000)) < 0.1
    assert stats.kstest(fractional_rank(coins[0], coins[1:], rng), "uniform").pvalue > 0.01


def test_uniform_ranks_leave_the_band_as_often_as_stated():
    low, high = simultaneous_band(200, 0.05)
    counts = counts_below(np.random.default_rng(1).random((200, 4000)))
    alarms = ((counts < low) | (counts > high)).any(1).mean()
    assert alarms == pytest.approx(0.05, abs=3 * (0.05 * 0.95 / 4000) ** 0.5)


def test_quantities_of_a_medium_whose_lower_right_quarter_is_filled():
    phase, u = np.zeros((4, 4), np.uint8), np.arange(25.0).reshape(5, 5)
    phase[:2, 2:] = 1
    assert quantities(phase, u, 2, np.array([[1, 3]])).tolist() == [0.25, 1, 0, 1, 0, 0, 8]


def test_probes_avoid_the_sides_even_when_every_node_is_observed():
    probes = probe_nodes(NODES[:, ::-1], SIDE)
    assert probes.shape == (4, 2) and probes.min() > 0 and probes.max() < SIDE
