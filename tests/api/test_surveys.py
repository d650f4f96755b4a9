"""Surveys between ports, through every function that takes them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from pyro import poutine

import genpanis_pyro as genpanis
from genpanis_pyro.cli.main import main
from genpanis_pyro.measurement.compression import survey_compression
from genpanis_pyro.queries.patterns import candidate_patterns, choose_patterns
from genpanis_pyro.training.validation import encode

SETTLED = {"chains": 4, "draws": 150, "warmup": 40, "progress": False}  # to blame a sensor
QUICK = {"chains": 2, "draws": 12, "warmup": 0, "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore:This problem is far")


def wells(side):
    x, y = (np.indices((side, side)).reshape(2, -1) + 0.5) / side
    return {"port": [f"W{i}" for i in range(side**2)], "x": x, "y": y}


def dipoles(count, rows):
    rng = np.random.default_rng(0)
    a, b, m, n = np.transpose([rng.permutation(count)[:4] for _ in range(rows)])
    names = {key: [f"W{i}" for i in each] for key, each in zip("abmn", (a, b, m, n), strict=True)}
    return names | {"current": rng.uniform(1, 2, rows)}


def density_at(program, z):
    return poutine.trace(poutine.condition(program, {"z": z})).get_trace().nodes["readings"]["fn"]


def test_the_surrogate_predicts_a_survey_within_its_stated_error(darcy):
    truth, readings = genpanis.simulate(darcy, ports=wells(3), snr=1e4, seed=5)
    density = density_at(genpanis.condition(darcy, readings), encode(darcy.parts, truth[None])[0])
    misses = density.loc.numpy() - readings.u
    assert np.linalg.norm(misses) < 0.05 * np.linalg.norm(readings.u)
    deviations = (density.axes.square() @ density.variances).sqrt().numpy()
    assert np.abs(misses / deviations).max() < 4


def test_a_survey_replaces_the_source_unless_one_is_given(tiny):
    truth, ports = genpanis.simulate(tiny, 2)[0], wells(2)
    alone, both = (genpanis.solve(tiny, truth, ports=ports, source=f) for f in (None, "100"))
    at_wells = genpanis.solve(tiny, truth)[[4, 12, 4, 12], [4, 4, 12, 12]]
    assert both - alone == pytest.approx(at_wells[np.nonzero(1 - np.eye(4))[1]])


def test_a_level_on_the_boundary_drops_out_of_a_survey(tiny):
    plain, raised = (
        genpanis.simulate(tiny, ports=wells(2), boundary=level)[1] for level in (None, "101325")
    )
    assert raised.u == pytest.approx(plain.u)
    z = torch.tensor(tiny.latents[0])
    first, second = (density_at(genpanis.condition(tiny, each), z).loc for each in (plain, raised))
    assert second.numpy() == pytest.approx(first.numpy(), rel=1e-5)
    # Beside a source the level is no offset, and must drop out all the same.
    with_source = [
        genpanis.solve(tiny, tiny.error.phase[0], ports=wells(2), source="100", boundary=level)
        for level in (None, "3")
    ]
    assert with_source[1] == pytest.approx(with_source[0])


@pytest.mark.parametrize("noise_modes", [False, True])
def test_the_sums_of_a_long_survey_lose_nothing(tiny, noise_modes):
    survey = genpanis.simulate(tiny, dipoles(9, 300), ports=wells(3))[1].survey
    rng, operator = np.random.default_rng(0), survey.operator()
    deviation = rng.uniform(1, 3, 300)
    sums = survey_compression(operator, deviation, noise_modes)
    assert len(sums) == 9 * 6 // 2 + 9 - 1 + 128 * noise_modes  # dipoles' rank, and the source's
    signal, covariance = operator @ rng.standard_normal(90), sums * deviation**2 @ sums.T
    information = sums @ signal @ np.linalg.solve(covariance, sums @ signal)
    assert information == pytest.approx(np.sum((signal / deviation) ** 2))


@pytest.mark.parametrize("rows", [40, 700])
def test_a_survey_and_point_readings_invert_together_and_come_back_whole(tiny, tmp_path, rows):
    snr = 200 / rows**0.5  # sharper readings would show how crude the tiny model is
    truth, survey = genpanis.simulate(tiny, dipoles(9, rows), ports=wells(3), snr=snr)
    both = [survey, genpanis.simulate(tiny, 3, truth=truth)[1]]
    options = {"coefficients": ["0.1~2", 1], "derived": {"top": lambda x, u: u.max()}}
    effort = QUICK | {"chains": 8, "warmup": 40}
    result = genpanis.invert(tiny, both, truth=truth, output=tmp_path, **options, **effort)
    assert result.explains_readings and result.accuracy > 0.8
    assert result.summary["settings"]["surrogate_error"] == "at the posterior"
    loaded = genpanis.load_result(tmp_path)
    assert loaded.summary == result.summary
    again, points = loaded.posterior.experiments
    assert points.survey is None and again.survey.ports.names == survey.survey.ports.names
    assert (again.survey.operator() != survey.survey.operator()).nnz == 0
    assert np.array_equal(loaded.posterior.responses, result.posterior.responses)


@pytest.mark.parametrize("coefficients", [None, ["0.1~2", "1~3"]])
def test_a_survey_and_unknown_coefficients_run_in_lanes(
    tiny, assert_recording_matches, coefficients
):
    readings = genpanis.simulate(tiny, ports=wells(2))[1]
    assert_recording_matches(
        tiny, genpanis.condition(tiny, readings, coefficients=coefficients)._query
    )


def test_the_gains_of_patterns_add_up_to_their_joint_information(tiny):
    rng = np.random.default_rng(0)
    patterns = candidate_patterns(genpanis.simulate(tiny, ports=wells(2))[1].survey)
    draws = rng.standard_normal((50, 5, 4))
    draws[:, 3] *= 5  # the responses of port 2, most of which the table's upper half keeps
    chosen, gains = choose_patterns(patterns, draws, 0 * draws, 0.5, 3)
    readings = np.vstack([patterns[i].operator() @ draws.reshape(50, -1).T for i in chosen])
    joint = np.linalg.slogdet(np.eye(9) + np.cov(readings) / 0.25)[1] / 2
    assert gains.sum() == pytest.approx(joint, rel=1e-5) and len(set(chosen)) == 3
    assert chosen[0] in (2, 3)


def test_the_commands_go_from_a_medium_to_the_next_patterns(
    tiny, tiny_folder, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    truth, _ = genpanis.simulate(tiny, 2)
    np.save("truth.npy", truth)
    pd.DataFrame(wells(3)).eval("x = 40 * x\ny = 40 * y\nsize = 2").to_csv("wells.csv", index=False)
    pd.DataFrame(dipoles(9, 20)).to_csv("rows.csv", index=False)
    model, ports = (
        str(tiny_folder),
        ["--ports", "wells.csv", "--coefficients", "0.2", "1", "--extent", "0", "40", "0", "40"],
    )
    short = ["--chains", "2", "--draws", "10", "--warmup", "0", "--noise", "0.01"]
    for command in (
        ["solve", model, "truth.npy", *ports, "--survey", "rows.csv", "-o", "survey.csv"],
        ["invert", model, "survey.csv", *ports, *short, "-o", "out"],
        ["suggest", "out", "--count", "2", "-o", "next.csv"],
        ["solve", model, "truth.npy", *ports, "--survey", "next.csv", "-o", "more.csv"],
        [
            "calibrate",
            model,
            *ports,
            "--sensors",
            "rows.csv",
            "--count",
            "1",
            *short,
            "-o",
            "checked",
        ],
    ):
        assert main(command) == 0
    scaled = wells(3) | {"size": 0.05}
    exact = genpanis.solve(tiny, truth, survey=dipoles(9, 20), ports=scaled, coefficients=[0.2, 1])
    assert pd.read_csv("survey.csv")["u"].values == pytest.approx(exact)
    more = pd.read_csv("more.csv")
    assert len(more.groupby(["a", "b"])) == 2 and len(more) == 2 * 6 and more.notna().all(axis=None)
    assert (tmp_path / "next-map.png").exists()
    with pytest.raises(genpanis.InputError, match="another choice of sensors"):
        options = {"coefficients": [0.2, 1], "noise": 0.01, "output": "checked", "resume": True}
        genpanis.calibrate(tiny, dipoles(9, 20), ports=wells(3), **options, **QUICK)


def test_a_bad_row_is_named_by_its_ports_and_a_held_port_is_never_suggested(tiny):
    ports = {k: [*v, extra] for (k, v), extra in zip(wells(3).items(), ("E", 0, 0.5), strict=True)}
    readings = genpanis.simulate(tiny, dipoles(9, 60), ports=ports, snr=20)[1]
    readings.u[7] += 100 * readings.sigma[7]
    result = genpanis.invert(tiny, readings, likelihood="student-t", **SETTLED)
    names = ", ".join(f"{key} {dipoles(9, 60)[key][7]}" for key in "abmn")
    assert f"row 8 at ({names})" in result.verdict
    assert len(candidate_patterns(readings.survey)) == 9 * 8 // 2


def test_what_does_not_go_with_a_survey_is_refused(tiny):
    truth, survey = genpanis.simulate(tiny, ports=wells(2))
    points = genpanis.simulate(tiny, 3)[1]
    result = genpanis.invert(tiny, survey, **QUICK)
    for call, cure in (
        (lambda: genpanis.condition(tiny, points, ports=wells(2)), "no table that needs them"),
        (lambda: genpanis.condition(tiny, survey, likelihood="correlated"), "no one place"),
        (lambda: genpanis.condition(tiny, survey, boundary="x"), "not constant"),
        (lambda: genpanis.design(tiny, survey, tolerance=1), "cannot be a target"),
        (lambda: genpanis.simulate(tiny, 5, ports=wells(2)), "no grid"),
        (lambda: genpanis.suggest(result, 1, mask=truth), "ports are fixed"),
        (lambda: genpanis.suggest(result, 5), "only 4 patterns"),
        (
            lambda: replace(
                survey, u=survey.u[1:], x=survey.x[1:], y=survey.y[1:], sigma=1, rows=None
            ),
            "12 survey rows",
        ),
    ):
        with pytest.raises(genpanis.InputError, match=cure):
            call()
