from itertools import combinations

import numpy as np
import pytest

from genpanis_pyro.queries.information import choose_places

PLACES, LATENTS, NOISE = 30, 6, 0.3
POSITIONS = np.c_[np.linspace(0, 1, PLACES), np.zeros(PLACES)]
BASIS = np.exp(-(((POSITIONS[:, :1] - np.linspace(0.1, 0.8, LATENTS)) / 0.15) ** 2))
SPREAD = np.array([2.0, 0.5, 1.0, 0.2, 1.5, 0.8])  # of z under the posterior so far


def exact_gain(places, error=0.0):
    """The fall in the entropy of z, from the closed-form posterior covariance."""
    rows = BASIS[list(places)] * SPREAD
    return np.linalg.slogdet(np.eye(LATENTS) + rows.T @ rows / (NOISE**2 + error**2))[1] / 2


def choose(count, draws=20_000, error=0.0, noise=NOISE, allowed=True, spacing=0.0):
    rng = np.random.default_rng(0)
    u = (
        5
        + rng.normal(0, SPREAD, (draws, LATENTS)) @ BASIS.T
        + rng.normal(0, error, (draws, PLACES))
    )
    allowed = np.broadcast_to(allowed, PLACES)
    return choose_places(u, np.full(PLACES, error), noise, POSITIONS, allowed, count, spacing)


@pytest.mark.parametrize("error", [0.0, 0.4])
def test_gains_match_the_linear_gaussian_closed_form(error):
    choice = choose(4, error=error)
    # Half the log of a sample variance has the deviation 1 / sqrt(2 draws), 0.005. Allow four.
    assert choice.gain_alone == pytest.approx(
        [exact_gain([place], error) for place in range(PLACES)], abs=0.02
    )
    joint = [exact_gain(choice.places[:count], error) for count in range(1, 5)]
    assert np.cumsum(choice.gains) == pytest.approx(joint, abs=0.02 * np.sqrt(4))


def test_the_joint_choice_is_near_the_best_and_beats_the_best_single_places():
    choice = choose(3)
    best = max(map(exact_gain, combinations(range(PLACES), 3)))
    assert exact_gain(choice.places) > 0.97 * best
    assert exact_gain(np.argsort(-choice.gain_alone)[:3]) < 0.8 * best


def test_the_mask_and_the_spacing_hold_even_if_too_few_places_remain():
    places = choose(5, draws=200, allowed=POSITIONS[:, 0] > 0.5, spacing=0.2).places
    x = np.sort(POSITIONS[places, 0])
    assert 2 <= len(x) <= 3 and x[0] > 0.5 and np.diff(x).min() >= 0.2


def test_noiseless_readings_past_the_rank_stay_finite_and_distinct():
    choice = choose(10, draws=200, noise=0.0)
    assert np.isfinite(choice.gains).all() and len(set(choice.places)) == 10
