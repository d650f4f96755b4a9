"""Swapping the likelihood, and the kinds of readings that it can be given."""

from dataclasses import replace

import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch

import genpanis_pyro as genpanis
from genpanis_pyro.queries.predictive import pointwise

SETTLED = {"chains": 4, "draws": 150, "warmup": 40, "progress": False}  # to blame a sensor
QUICK = {"chains": 2, "draws": 8, "warmup": 0, "progress": False}


@pytest.fixture(scope="module")
def case(tiny):
    return genpanis.simulate(tiny, 5, snr=20)


@pytest.fixture(scope="module")
def readings(case):
    return case[1]


@pytest.fixture
def errors():
    return genpanis.Errors(
        known_noise=torch.tensor([0.3, 0.3, 0.6]),
        surrogate_covariance=0.16 * torch.eye(3).double(),
        surrogate_std=torch.full((3,), 0.4),
        signal=2.0,
        positions=torch.tensor([[0.0, 0.0], [0.3, 0.4], [0.0, 0.0]]),
    )


@pytest.mark.parametrize("name", ["normal", "student-t:3", "laplace", "relative", "correlated:0.1"])
def test_each_likelihood_infers_the_noise_and_gives_loo_its_terms(tiny, readings, name):
    data = genpanis.invert(tiny, replace(readings, sigma=None), likelihood=name, **QUICK).data
    assert np.ptp(data.posterior["sigma"].values) > 0
    terms = data.log_likelihood["u"].values
    assert terms.shape == (2, 8, 25) and np.isfinite(terms).all()
    assert np.corrcoef(data.posterior["predicted"].values.mean((0, 1)), readings.u)[0, 1] > 0.8


def test_each_likelihood_has_the_spread_that_it_states(errors):
    predicted, total = torch.tensor([2.0, 0.0, -2.0]), torch.tensor([0.25, 0.25, 0.52])
    torch.testing.assert_close(genpanis.Laplace()(predicted, errors).variance, total)
    torch.testing.assert_close(genpanis.StudentT()(predicted, errors).scale ** 2, total)
    precision = genpanis.Normal()(predicted, errors).precision_matrix
    torch.testing.assert_close(precision, (1 / total).diag())
    relative = genpanis.Relative()(predicted, errors).variance
    torch.testing.assert_close(relative, torch.tensor([0.25, 0.16, 0.52]))


def test_correlated_noise_falls_with_distance_and_stays_within_an_experiment(errors):
    errors = replace(errors, experiment=torch.tensor([0, 0, 1]))
    covariance = genpanis.Correlated(0.5)(torch.zeros(3), errors).covariance_matrix
    np.testing.assert_allclose(covariance[0], [0.25, 0.09 / np.e, 0], atol=1e-6)


def test_a_pointwise_term_is_the_density_given_the_other_readings(errors):
    joint, values = genpanis.Correlated()(torch.zeros(3), errors), torch.tensor([0.5, -1.0, 0.2])
    others = dist.MultivariateNormal(torch.zeros(2), joint.covariance_matrix[1:, 1:])
    expected = joint.log_prob(values) - others.log_prob(values[1:])
    torch.testing.assert_close(pointwise(joint, values)[0], expected)


def test_sites_of_ones_own_reach_the_result_and_its_files(tiny, readings, tmp_path):
    def drifting(predicted, errors):
        offset = pyro.sample("offset", dist.Normal(3.0, 0.5))
        with pyro.plate("sensors", len(predicted)):
            gain = pyro.sample("gain", dist.LogNormal(0.0, 0.1))
        return dist.Normal(gain * predicted + offset, errors.total_std(errors.noise()))

    shifted = replace(readings, u=readings.u + 3)
    genpanis.invert(tiny, shifted, likelihood=drifting, output=tmp_path, **QUICK)
    result = genpanis.load_result(tmp_path)
    assert result.data.posterior["gain"].shape == (2, 8, 25)
    assert np.ptp(result.data.posterior["offset"].values) > 0
    lift = result.data.posterior_predictive["u"] - result.data.posterior["predicted"]
    assert float(lift.mean()) == pytest.approx(3, abs=2)
    assert result.summary["settings"]["likelihood"] == "drifting"


def with_site(name, prior=None):
    def likelihood(predicted, errors):
        return dist.Normal(predicted + pyro.sample(name, prior or dist.Normal(0.0, 1.0)), 1.0)

    return likelihood


@pytest.mark.parametrize(
    ("likelihood", "words"),
    [
        ("cauchy", "unknown. Use normal"),
        ("student-t:0", "above 0"),
        (genpanis.StudentT, "an instance"),
        (lambda predicted: dist.Normal(predicted, 1.0), "two arguments"),
        (lambda predicted, errors: None, "returned a builtins.NoneType"),
        (lambda predicted, errors: predicted, "returned a torch.Tensor"),
        (lambda predicted, errors: torch.distributions.Normal(predicted, 1.0), "pyro.distrib"),
        (lambda predicted, errors: dist.Normal(predicted[:, None], 1.0), r"shape \(25, 1\)"),
        (lambda predicted, errors: dist.Normal(predicted, errors.noise() + errors.noise()), "once"),
        (with_site("z"), "named 'z'"),
        (with_site("readings"), "named 'readings'"),
        (with_site("draw"), "named 'draw'"),
        (with_site("sigma"), "kept for the noise"),
        (with_site("a/b"), "plain name"),
        (with_site("faulty", dist.Bernoulli(0.1)), "'faulty' is discrete"),
    ],
)
def test_a_wrong_likelihood_is_refused(tiny, readings, likelihood, words, tmp_path):
    with pytest.raises(genpanis.InputError, match=words):
        genpanis.invert(
            tiny, replace(readings, sigma=None), likelihood=likelihood, output=tmp_path, **QUICK
        )
    assert not list(tmp_path.iterdir())


def test_correlated_noise_refuses_too_many_readings(tiny):
    with pytest.raises(genpanis.InputError, match="2,025 readings"):
        genpanis.invert(tiny, np.ones((45, 45)), likelihood="correlated", **QUICK)


@pytest.mark.parametrize("name", ["normal", "relative"])
def test_noise_may_be_zero_even_on_the_boundary(tiny, name):
    places = [(0.0, 0.5), (0.3, 0.3), (0.7, 0.6)]
    exact = genpanis.simulate(tiny, places, snr=1e12)[1]
    result = genpanis.invert(tiny, exact, noise=0, likelihood=name, **QUICK)
    assert "sigma" not in result.data.posterior
    assert result.explains_readings


def test_a_stuck_sensor_is_named_unless_its_own_sigma_allows_for_it(tiny, readings):
    u, sigma = readings.u.copy(), readings.sigma.copy()
    u[7] = sigma[7] = 20 * u.max()
    stuck = genpanis.invert(tiny, replace(readings, u=u), likelihood="student-t", **SETTLED)
    assert [sensor["row"] for sensor in stuck.summary["suspect_sensors"]] == [8]
    assert "row 8 at (0.5, 0.3)" in stuck.verdict
    assert genpanis.invert(tiny, replace(readings, u=u, sigma=sigma), **SETTLED).explains_readings


def test_regions_and_functionals_are_fitted_saved_and_loaded(tiny, case, tmp_path):
    u = genpanis.solve(tiny, case[0])
    masks = np.kron(np.eye(16).reshape(16, 4, 4), np.ones((4, 4)))
    pixels = (u[1:, 1:] + u[1:, :-1] + u[:-1, 1:] + u[:-1, :-1]) / 4
    regions = genpanis.Observations.of_regions(masks, (masks * pixels).sum((1, 2)) / 16, 0.1)
    drop = np.zeros((1, 17, 17))
    drop[0, 8, 4], drop[0, 8, 12] = 1, -1
    difference = genpanis.Observations.of_functionals(drop, [u[8, 4] - u[8, 12]], 0.1)

    result = genpanis.invert(tiny, [regions, difference], truth=case[0], output=tmp_path, **QUICK)
    assert result.explains_readings and result.accuracy > 0.75
    loaded = genpanis.load_result(tmp_path)
    assert loaded.summary == result.summary
    with pytest.raises(genpanis.InputError, match="Build them again"):
        genpanis.invert(tiny, loaded.posterior.experiments, **QUICK)


def test_experiments_each_keep_their_own_boundary_values(tiny, case):
    truth, first = case
    second = genpanis.simulate(tiny, 5, truth=truth, boundary="500*x", seed=1)[1]
    both, seen = [first, replace(second, boundary=None)], []

    def likelihood(predicted, errors):
        seen.append(errors.experiment)
        return genpanis.Correlated(0.01)(predicted, errors)

    result = genpanis.invert(tiny, both, boundary=[None, "500*x"], likelihood=likelihood, **QUICK)
    assert result.explains_readings
    assert result.summary["settings"]["boundary"] == "0; 500*x"
    assert seen[0].tolist() == [0] * 25 + [1] * 25
    assert not genpanis.invert(tiny, both, **QUICK).explains_readings


def test_experiments_that_do_not_match_are_refused(tiny, readings):
    with pytest.raises(genpanis.InputError, match="3 boundary values for 2"):
        genpanis.invert(tiny, [readings, readings], boundary=["0", "x", "y"])
    with pytest.raises(genpanis.InputError, match="in all or in none"):
        genpanis.invert(tiny, [readings, replace(readings, sigma=None)])
    with pytest.raises(genpanis.InputError, match="no observations"):
        genpanis.invert(tiny, None)
    with pytest.raises(genpanis.InputError, match="must be a file"):
        genpanis.invert(tiny, [None])
