"""Models with walls and ports of their own, from the recipe to the result."""

import json
from dataclasses import asdict

import numpy as np
import pytest
from PIL import Image

import genpanis_pyro as genpanis
from genpanis_pyro.io.problems import read_problem, stored_problem
from genpanis_pyro.store.recipes import as_recipe

QUICK = {"chains": 4, "draws": 20, "warmup": 20, "progress": False}
ROW = {"a": [1], "b": [5], "m": [2], "n": [3], "current": [1.0], "u": [0.1]}


def problem_of(recipe):
    return read_problem(as_recipe(recipe).physics)


@pytest.fixture(scope="module")
def result(vessel):
    truth, readings = genpanis.simulate(vessel, snr=30, seed=1)
    return genpanis.invert(vessel, readings, truth=truth, **QUICK)


def test_a_model_carries_its_ports_and_names_no_folder(vessel, vessel_folder, vessel_recipe):
    assert vessel.problem == problem_of(vessel_recipe())
    assert vessel.recipe.physics.ports == "ports.csv"
    assert genpanis.train(vessel_recipe(), vessel_folder, resume=True).hash == vessel.hash


def test_a_survey_needs_no_table_of_ports(vessel, tmp_path):
    truth, readings = genpanis.simulate(vessel, snr=1e9)
    genpanis.solve(vessel, truth, ports=vessel.ports, output=tmp_path / "survey.csv")
    again = genpanis.read_observations(tmp_path / "survey.csv", ports=vessel.ports)
    assert len(readings) == 8 * 5 and again.u == pytest.approx(readings.u, rel=1e-6)
    assert genpanis.solve(vessel, truth, survey=tmp_path / "survey.csv") == pytest.approx(again.u)
    assert "40 readings" in repr(genpanis.condition(vessel, tmp_path / "survey.csv"))


def test_other_ports_are_in_the_domains_units(vessel):
    ports = {"port": [1, 5, 2, 3], "x": [2, -2, 2**0.5, 0], "y": [0, 0, 2**0.5, 2]}
    empty, rows = np.ones((16, 16), int), {k: v for k, v in ROW.items() if k != "u"}
    found = genpanis.solve(vessel, empty, survey=rows, ports=ports)
    assert found == pytest.approx(-np.log(np.tan(np.pi / 8)) / (2.0 * np.pi), rel=0.03)


def test_only_pixels_within_the_walls_count(result):
    inside = result.inside
    assert inside.mean() == pytest.approx(np.pi / 4, abs=0.04)
    assert (result.probability[1, :2, :2] == 1).all() and result.samples[:, :2, :2].all()
    assert result.accuracy == (result.probability.argmax(0) == result.truth)[inside].mean()
    bins = result.summary["reliability"]
    assert sum(each["pixels"] for each in bins) == inside.sum()
    assert sum(each["pixels"] * each["real"] for each in bins) == pytest.approx(
        result.truth[inside].sum()
    )


def test_a_saved_result_keeps_its_domain(result, vessel, tmp_path):
    result.save(tmp_path)
    loaded = genpanis.load_result(tmp_path)
    assert loaded.posterior.domain == vessel.problem.domain and loaded.summary == result.summary
    assert np.load(tmp_path / "fields.npz")["extent"].tolist() == [-2, 2, -2, 2]
    labels = [tick.get_text() for tick in loaded.plot().axes[1].get_xticklabels()]
    assert labels == ["-2", "2"]
    assert all("" not in pair for pair in genpanis.suggest(loaded, 2).ports)


def test_forward_prediction_reaches_the_fine_solution(vessel):
    truth = genpanis.simulate(vessel, seed=2)[0]
    exact, predicted = genpanis.solve(vessel, truth), genpanis.forward(vessel, truth)
    assert np.abs(predicted.u_mean - exact).max() < 0.01 * np.abs(exact).max()


def test_calibration_ranks_u_within_the_walls(vessel):
    found = genpanis.calibrate(vessel, count=1, snr=10, **QUICK)
    assert found.trials["bin_pixels"].sum() == vessel.problem.domain.pixels.sum()
    assert (found.trials["posterior_std"][:, -4:] > 0).all()
    assert found.plot().axes


def test_a_mask_that_is_not_square_is_centred_and_the_right_way_up(tiny_recipe, tmp_path):
    picture = np.full((20, 40), 255, np.uint8)
    picture[:10, 20:] = 0  # the top right
    Image.fromarray(picture).save(tmp_path / "wall.png")
    (tmp_path / "ports.csv").write_text("port,x,y\nA,10,1\nB,17,1\n")
    physics = {"domain": "mask", "mask": tmp_path / "wall.png", "extent": [10, 18, 0, 4]}
    physics |= {"ports": tmp_path / "ports.csv", "drive": ["A", "B"], "source": "0"}
    problem, wanted = problem_of(tiny_recipe(physics=physics)), np.zeros((16, 16), bool)
    wanted[4:8], wanted[8:12, :8] = True, True
    assert problem.domain.extent == (10, 18, -2, 6) and (problem.domain.pixels == wanted).all()
    assert stored_problem(json.loads(json.dumps(asdict(problem)))) == problem

    with pytest.raises(genpanis.InputError, match="40 by 20 pixels"):
        problem_of(tiny_recipe(physics=physics | {"extent": [10, 18, 0, 8]}))
    baffled = np.kron(picture, np.ones((4, 4), np.uint8))
    baffled[30:, 41] = 0  # between the centres of two of the model's pixels
    Image.fromarray(baffled).save(tmp_path / "wall.png")
    with pytest.raises(genpanis.InputError, match="thinner than a pixel.*at least 10 pixels"):
        problem_of(tiny_recipe(physics=physics))
    disc = np.hypot(*np.indices((160, 160)) - 79.5) < 80  # whose rim tapers, but is no thin wall
    Image.fromarray(disc).save(tmp_path / "wall.png")
    (tmp_path / "round.csv").write_text("port,x,y\nA,12,4\nB,16,4\n")
    problem_of(
        tiny_recipe(physics=physics | {"extent": [10, 18, 0, 8], "ports": tmp_path / "round.csv"})
    )
    picture[:, 8:14] = 0
    Image.fromarray(picture).save(tmp_path / "wall.png")
    with pytest.raises(genpanis.InputError, match="2 separate"):
        problem_of(tiny_recipe(physics=physics))


@pytest.mark.parametrize(
    "keys, cause",
    [
        ({"domain": "square"}, "port 3 lies on the top side"),
        ({"domain": "mask"}, "go together"),
        ({"extent": [-2, 2, -2, 3]}, "equal sides"),
        ({"extent": [-2, 4, -2, 4]}, "outside the model's domain"),
        ({"extent": [4, 4]}, "four numbers"),
        ({"no_flux": ["left"]}, "no_flux is for"),
        ({"drive": [3]}, "two different ports"),
        ({"drive": [3, "03"]}, "two different ports"),
        ({"drive": [3, 9]}, "port '9'"),
        ({"drive": []}, "Nothing drives"),
        ({"ports": ""}, "give their table"),
        ({"source": "100"}, "adds up to"),
        ({"background": 2}, "background is 2"),
    ],
)
def test_a_wrong_recipe_is_refused(vessel_recipe, keys, cause):
    with pytest.raises(genpanis.InputError, match=cause):
        problem_of(vessel_recipe(**keys))


@pytest.mark.parametrize(
    "readings, options, cause",
    [
        ({"x": [0.5], "y": [0.5], "u": [1.0]}, {}, "Give a survey"),
        (genpanis.Observations([0.5], [0.5], [1.0]), {}, "Give a survey"),
        (ROW | {"n": [np.nan]}, {}, "no b or no n"),
        (ROW | {"m": [9]}, {}, "port '9', which is not listed. The ports run from 1 to 8"),
        (ROW | {"b": [1]}, {}, "a and b are one port"),
        (ROW, {"extent": [0, 1, 0, 1]}, "own units"),
        (ROW, {"boundary": "1"}, "walls insulate"),
    ],
)
def test_readings_that_walls_rule_out_are_refused(vessel, readings, options, cause):
    with pytest.raises(genpanis.InputError, match=cause):
        genpanis.condition(vessel, readings, **options)


def test_a_survey_read_for_another_domain_is_refused(vessel, tiny):
    with pytest.raises(genpanis.InputError, match="another domain"):
        genpanis.condition(tiny, genpanis.simulate(vessel)[1])
