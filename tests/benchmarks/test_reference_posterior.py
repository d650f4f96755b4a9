import itertools
import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import softmax

from genpanis_pyro import InputError, Observations
from genpanis_pyro.physics.fine import solve_fine
from genpanis_pyro.physics.problem import Problem

PROBLEMS = {
    "darcy": Problem("darcy", (0.1, 1.0), (0.0, 0.0), "100", "0", (), 7),
    "helmholtz": Problem("helmholtz", (1.0, 1.0), (-20.0, -1.0), "0", "1", (), 7),
    "indefinite": Problem("helmholtz", (1.0, 1.0), (-40.0, -30.0), "0", "1", (), 7),
    "general": Problem("custom", (0.3, 1.0), (2.0, -1.0), "9*x", "x-y", ("left", "top"), 7),
}


def noisy_readings(problem, count, snr):
    rng, cells = np.random.default_rng(0), problem.resolution
    x, y = rng.random((2, count))
    x[0], y[0], y[1] = 0.0, 1.0, 2 / cells  # a corner, and the line between two rows
    u = solve_fine(problem, rng.integers(2, size=(cells, cells))).ravel()
    clean = Observations(x, y, x).operator(cells) @ u
    sigma = np.sqrt(np.mean(clean**2)) / snr * rng.uniform(0.8, 1.2, count)
    return Observations(x, y, clean + sigma * rng.standard_normal(count), sigma)


def chi_square(problem, readings, phase):
    predicted = readings.operator(problem.resolution) @ solve_fine(problem, phase).ravel()
    return np.sum(((predicted - readings.u) / readings.sigma) ** 2)


def interface(x):
    """The prior's weighted count of unlike neighbours, for media (..., iy, ix)."""
    pairs = [
        (1, x[..., 1:, :] != x[..., :-1, :]),
        (1, x[..., 1:] != x[..., :-1]),
        (2**-0.5, x[..., 1:, 1:] != x[..., :-1, :-1]),
        (2**-0.5, x[..., 1:, :-1] != x[..., :-1, 1:]),
    ]
    return sum(weight * unlike.sum((-2, -1)) for weight, unlike in pairs)


@pytest.mark.parametrize("count", [5, 80])  # with 80, the sides' readings are compressed
@pytest.mark.parametrize("name", PROBLEMS)
def test_low_rank_updates_match_full_solves(benchmark_module, name, count):
    problem = PROBLEMS[name]
    readings = noisy_readings(problem, count, snr=10)
    chain = benchmark_module("baselines.reference.sampler").Chain(
        problem, readings, np.random.default_rng(1)
    )
    for _ in range(4):
        before = chain.phase.copy()
        misfit = chain.sweep(coupling=0.0, power=1e-3)
        assert (chain.phase != before).sum() > 5
        assert misfit == pytest.approx(chi_square(problem, readings, chain.phase), rel=1e-8)


def test_matches_exact_enumeration(benchmark_module):
    problem, coupling = replace(PROBLEMS["darcy"], resolution=3), 0.3
    readings = noisy_readings(problem, 8, snr=2)
    media = np.array(list(itertools.product((0, 1), repeat=9))).reshape(-1, 3, 3)
    misfits = np.array([chi_square(problem, readings, phase) for phase in media])

    def statistics(x, misfit):
        return np.column_stack([x.reshape(-1, 9), interface(x), misfit])

    draws = benchmark_module("baselines.reference.sampler").sample_reference(
        problem, readings, coupling=coupling, chains=1, annealing=50, sweeps=1800, seed=0
    )
    batches = statistics(draws.phase[0], draws.chi_square[0]).reshape(30, 60, -1).mean(1)
    standard_error = batches.std(0, ddof=1) / np.sqrt(len(batches))

    def worst_score(log_density):
        exact = softmax(log_density) @ statistics(media, misfits)
        return np.abs((batches.mean(0) - exact) / standard_error).max()

    log_prior = -coupling * interface(media)
    assert worst_score(log_prior - misfits / 2) < 4
    # The test has the power to notice a wrong prior or a wrong noise.
    assert worst_score(log_prior / 2 - misfits / 2) > 4
    assert worst_score(log_prior - misfits / 4) > 4


def test_readings_without_noise_are_refused(benchmark_module):
    with pytest.raises(InputError, match="sigma"):
        benchmark_module("baselines.reference.strips").Condenser(
            PROBLEMS["darcy"], Observations([0.5], [0.5], [1.0], 0.0)
        )


def test_the_quick_comparison_writes_its_results(benchmark_module, tiny_folder, tmp_path):
    command = benchmark_module("baselines.reference.comparison")
    assert command.main(["--quick", "--model", str(tiny_folder), "-o", str(tmp_path)]) == 0
    scores = json.loads((tmp_path / "summary.json").read_text())["scores"]
    assert 0.5 < scores["reference_accuracy"] <= 1
    assert (tmp_path / "comparison.png").stat().st_size


def test_a_grid_that_does_not_divide_the_models_is_refused(benchmark_module, tmp_path, capsys):
    command = benchmark_module("baselines.reference.comparison")
    assert command.main(["--resolution", "50", "-o", str(tmp_path / "out")]) == 2
    assert "divisor of 128" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
