import numpy as np
import pytest

from genpanis_pyro.diagnostics.assessment import Assessment
from genpanis_pyro.report.verdict import judge


def test_a_good_run_says_so(make_posterior):
    verdict = judge(Assessment(make_posterior(draws=600)))
    assert verdict.tone == "good"
    assert "reaching its target" in str(verdict) and "No divergences" in str(verdict)


@pytest.mark.parametrize(
    ("stopped_by", "reason", "cure"),
    [
        ("budget", "budget ran out", "--budget 3"),
        ("length", "fixed length", "--draws"),
        ("rugged", "stopped early", "more slowly"),
    ],
)
def test_an_unconverged_run_says_why_it_stopped_and_what_to_try(
    make_posterior, stopped_by, reason, cure
):
    posterior = make_posterior()
    posterior.chains.sites["z"][0] += 5
    posterior.chains.stopped_by = stopped_by
    text = str(judge(Assessment(posterior)))
    assert text.startswith("Not converged") and reason in text and cure in text
    assert "different modes" in text and "pools them" in text


@pytest.mark.parametrize(("count", "tone"), [(2, "good"), (40, "caution")])
def test_divergences_are_counted(make_posterior, count, tone):
    posterior = make_posterior(draws=600)
    posterior.chains.stats["diverging"][0, :count] = True
    verdict = judge(Assessment(posterior))
    assert verdict.tone == tone and f"{count} divergences" in str(verdict)


def test_converged_and_meeting_the_target_are_told_apart(make_posterior):
    posterior = make_posterior(draws=70)
    posterior.chains.stopped_by = "budget"
    merits, verdict = Assessment(posterior).figures_of_merit(), judge(Assessment(posterior))
    assert merits["converged"] and not merits["meets_target"] and verdict.tone == "caution"
    assert "still rough" in verdict.headline and "--budget 3" in str(verdict)


def test_the_verdict_says_what_ran(make_posterior):
    posterior = make_posterior()
    assert "Separate groups" not in str(judge(Assessment(posterior)))
    posterior.chains.powers, posterior.chains.island_size = (1.0, 0.5, 0.25), 16
    text = str(judge(Assessment(posterior)))
    assert "groups of 16 chains" in text and "copies of better" in text and "NUTS" not in text
    assert "2 helpers" in text and "0.25 times" in text
    posterior.chains.sampler = "pyro"
    assert "Pyro's NUTS then ran" in str(judge(Assessment(posterior)))


def test_modes_that_were_not_joined_are_not_green(make_posterior):
    posterior = make_posterior(draws=600)
    posterior.chains.modes_joined = False
    verdict = judge(Assessment(posterior))
    assert verdict.tone == "caution" and "cannot vouch" in str(verdict)


def test_a_misfit_outranks_convergence_and_names_the_sensor(make_posterior):
    posterior = make_posterior(corrupt=lambda x, y, u: np.where((x == 0.5) & (y == 0.5), 0, u))
    assessment = Assessment(posterior)
    verdict = judge(assessment)
    assert assessment.convergence.converged and verdict.tone == "bad"
    assert "row 25 at (0.5, 0.5) reads 0," in str(verdict)
    assert "Check the worst sensor first" in str(verdict)


def test_wrong_units_are_not_blamed_on_one_sensor(make_posterior):
    text = str(judge(Assessment(make_posterior(corrupt=lambda x, y, u: 10 * u))))
    assert "Check the units" in text and "worst sensor" not in text


def test_unconverged_chains_blame_no_sensor(make_posterior):
    posterior = make_posterior(corrupt=lambda x, y, u: np.where((x == 0.5) & (y == 0.5), 0, u))
    posterior.chains.sites["z"][0] += 5
    assessment = Assessment(posterior)
    assert assessment.suspect_sensors() == [] and not assessment.misfit.explains_readings
    assert "none is named" in str(judge(assessment)) and "row 25" not in str(judge(assessment))


def test_a_misfit_that_the_surrogates_error_takes_up_is_not_green(make_posterior):
    posterior = make_posterior(draws=600)
    posterior.experiments[0].sigma[:] /= 5
    assessment = Assessment(posterior)
    assert assessment.misfit.own_ratio == pytest.approx(25 * 43 / 49, rel=4 * np.sqrt(2 / 43))
    assert judge(assessment).tone == "caution" and "stated errors" in judge(assessment).headline


def test_no_divergences_does_not_hide_wall_points(make_posterior):
    posterior = make_posterior()
    posterior.chains.stats["wall_points"] = np.zeros((4, 200), int)
    posterior.chains.stats["wall_points"][0, :7] = 2
    assert "No divergences. In 7 draws a chain turned back" in str(judge(Assessment(posterior)))


def test_a_caution_about_the_input_comes_first_and_is_not_green(make_posterior):
    posterior = make_posterior(draws=600)
    posterior.settings["cautions"] = ["The column z varies."]
    verdict = judge(Assessment(posterior))
    assert verdict.tone == "caution" and verdict.details[0] == "The column z varies."


def test_unconverged_chains_say_how_far_their_halves_agree(make_posterior):
    posterior = make_posterior()
    posterior.halves_apart = 0.024
    assert "halves" not in str(judge(Assessment(posterior)))
    posterior.chains.sites["z"][0] += 5
    assert "halves of the chains agree on 97 % of the picture" in str(judge(Assessment(posterior)))
    posterior.halves_apart = None
    assert "halves" not in str(judge(Assessment(posterior)))


def test_a_robust_fit_names_the_sensor_and_is_trusted(make_posterior):
    posterior = make_posterior(draws=600)
    posterior.experiments[0].u[24] = 0
    posterior.settings["heavy_tails"] = True
    verdict = judge(Assessment(posterior))
    assert verdict.tone == "good" and "row 25" in str(verdict) and "heavy tails" in str(verdict)
    posterior.chains.sites["z"][0] += 5
    assert "student-t" not in str(judge(Assessment(posterior)))
