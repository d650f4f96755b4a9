from dataclasses import replace

import numpy as np
import pytest
import torch

import genpanis_pyro as genpanis
from genpanis_pyro.queries.design import search
from genpanis_pyro.queries.design.candidates import discrete, most_varied


@pytest.fixture(autouse=True)
def short_chains(monkeypatch):
    for name, value in {"LEAST_CHAINS": 3, "WARMUP": 15, "DRAWS": 4}.items():
        monkeypatch.setattr(search, name, value)


def test_designs_meet_the_brief_and_report_the_fine_solvers_misfit(darcy, tmp_path):
    target = genpanis.simulate(darcy, 2, snr=1e9, seed=3)[1]
    corner = np.zeros((128, 128), bool)
    corner[:12, :20] = True
    tolerance = 0.01 * np.sqrt(np.mean(target.u**2))
    brief = {"tolerance": tolerance, "volume_fraction": 0.5, "fixed_pixels": {1: corner}}
    found = genpanis.design(darcy, target, count=3, output=tmp_path, progress=False, **brief)
    stored = np.load(tmp_path / "designs.npz")
    for index, phase in enumerate(stored["phase"]):
        u = genpanis.solve(darcy, tmp_path / f"design-{index + 1}.png")
        misses = u[32::64, 32::64].ravel() - target.u
        assert stored["misfit"][index] == pytest.approx(np.sqrt(np.mean(misses**2)))
        assert phase.mean() == 0.5 and phase[corner].all()
    assert found.misfit[0] < tolerance and (np.diff(found.misfit) >= 0).all()
    assert len(np.unique(found.phase, axis=0)) == 3
    assert found.verdict.splitlines()[0] in (tmp_path / "report.html").read_text()


def test_a_target_out_of_reach_is_reported_with_the_nearest_designs(tiny):
    # With a positive source and u = 0 on the sides, u is positive in every medium.
    negative = replace(genpanis.simulate(tiny, 2)[1], u=-np.ones(4))
    found = genpanis.design(tiny, negative, tolerance=0.3, count=2, progress=False)
    assert not found.reached.any() and "not reached" in found.verdict
    usual = [genpanis.solve(tiny, medium)[4::8, 4::8] + 1 for medium in tiny.error.phase]
    assert found.misfit.max() < np.sqrt(np.square(usual).mean((1, 2))).min()


def test_an_objective_is_made_small(tiny):
    found = genpanis.design(tiny, minimise=torch.amax, boundary="x", count=2, progress=False)
    assert found.u[0] == pytest.approx(genpanis.solve(tiny, found.phase[0], boundary="x"))
    assert found.objective == pytest.approx(found.u.max((1, 2)))
    usual = [genpanis.solve(tiny, medium).max() for medium in tiny.error.phase]
    assert found.objective.max() < np.quantile(usual, 0.25)


def test_constraints_hold_exactly_with_three_phases():
    logits = np.random.default_rng(0).normal(size=(3, 10, 10))
    fixed = np.full((10, 10), -1)
    fixed[0], fixed[1] = 1, 2
    phase = discrete(logits, 0.15, fixed)
    assert (phase == 1).sum() == 15 and (phase[:2] == fixed[:2]).all()
    assert (discrete(logits, None, fixed)[2:] == logits.argmax(0)[2:]).all()


def test_variety_passes_over_near_copies():
    media = np.arange(16).reshape(4, 4) < np.array([0, 1, 15, 16, 8])[:, None, None]
    assert most_varied(media, 3) == [0, 3, 4]


@pytest.mark.parametrize(
    ("brief", "words"),
    [
        ({}, "nothing to design for"),
        ({"minimise": lambda u: 1.0}, "torch operations"),
        ({"minimise": lambda u: u[0]}, "one number"),
        ({"minimise": lambda u: u[0, 0]}, "objective_scale"),  # the same in every medium
        ({"minimise": torch.amax, "tolerance": 1.0}, "belongs to a target"),
        ({"minimise": torch.amax, "fixed_pixels": np.zeros((16, 16))}, "Every pixel is fixed"),
        ({"target": np.ones((3, 3))}, "tolerance"),
    ],
)
def test_a_brief_that_makes_no_sense_is_refused(tiny, brief, words):
    with pytest.raises(genpanis.InputError, match=words):
        genpanis.design(tiny, **brief)
