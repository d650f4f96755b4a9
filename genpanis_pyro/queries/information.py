"""Where further readings would tell most about the medium.

The information that readings y carry about z is H(y) - H(y | z). With y taken as normal, that is
half the log-determinant of its covariance under the posterior, less that of its errors. This is
exact for a linear-Gaussian model, and an upper bound otherwise.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Choice:
    """The places that were chosen for new sensors, and what they are expected to tell."""

    places: list[int]  # in the order chosen
    gains: np.ndarray  # in nats, each given the places before it, so their sum is the joint gain
    gain_alone: np.ndarray  # of one reading at every place


def choose_places(
    draws: np.ndarray,
    model_error: np.ndarray,
    noise: float,
    positions: np.ndarray,
    allowed: np.ndarray,
    count: int,
    spacing: float,
) -> Choice:
    """Choose up to `count` places one by one, each the best given all before it.

    `draws`, (draw, place), are posterior draws of u. They include the surrogate's error, whose
    deviation is `model_error`. Fewer come back only if `allowed` and `spacing` leave no room.
    """
    root = (draws - draws.mean(0, dtype=float)).T / np.sqrt(len(draws) - 1)  # of the covariance
    variance = np.square(root).sum(1)
    # The floor keeps a noiseless reading of a fixed boundary value from gaining 0 / 0.
    noise_variance = noise**2 + 1e-9 * variance.max() + 1e-30

    def gain() -> np.ndarray:
        ratio = (np.square(root).sum(1) + noise_variance) / (model_error**2 + noise_variance)
        return np.log(np.maximum(ratio, 1)) / 2

    places: list[int] = []
    alone, allowed, gains = gain(), allowed.copy(), []
    while len(places) < count and allowed.any():
        now = gain()
        places.append(best := int(np.where(allowed, now, -1).argmax()))
        gains.append(now[best])
        allowed &= np.linalg.norm(positions - positions[best], axis=1) >= max(spacing, 1e-12)
        # Potter's update: the root of the covariance once this reading is known.
        row = root[best].copy()
        total = row @ row + noise_variance
        root -= np.outer(root @ row, row / (total + np.sqrt(total * noise_variance)))
    return Choice(places, np.array(gains), alone)
