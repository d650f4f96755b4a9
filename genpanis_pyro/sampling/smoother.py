"""An ensemble smoother with multiple data assimilation (ES-MDA: Emerick and Reynolds, 2013).

Members leave from the prior, and Kalman updates take in the readings a share at a time. That needs
no gradient, and is exact only for a linear model with normal errors.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg

FIRST_SHARE, MOST_ROUNDS = 1 / 16, 30
FIRST_SPREAD = 0.25  # the variance of the first round's residuals, once they are inflated
DONE = 0.9

# From the members, their residuals (member, reading), and a linear map that whitens such rows.
Residuals = Callable[[np.ndarray], tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]]


def smooth(
    members: np.ndarray, residuals: Residuals, rng: np.random.Generator, weight: float = 1.0
) -> np.ndarray:
    """The members, (member, coordinate), once the readings have been taken in with this `weight`.

    Each round doubles the share that has been taken in. The whitening may change, as where the
    noise is inferred: once that falls, what has been taken in counts for less.
    """
    share, before = 0.0, None
    for left in reversed(range(MOST_ROUNDS)):
        misses, whiten = residuals(members)
        white = whiten(misses)
        if before:
            share *= before(misses).var(0).sum() / (white.var(0).sum() or 1)
        if share >= DONE * weight or not left:
            break
        first = min(FIRST_SPREAD / (white.var(0).mean() or 1), FIRST_SHARE)
        step = weight - share if left == 1 else min(share or first, weight - share)
        members = members - _correction(members, white * np.sqrt(step), rng)
        share, before = share + step, whiten
    return members


def _correction(members: np.ndarray, white: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The Kalman gain times each member's perturbed residuals, solved in the smaller space."""
    x, y = ((each - each.mean(0)) / np.sqrt(len(each) - 1) for each in (members, white))
    noise = rng.standard_normal(white.shape)
    if y.shape[1] <= len(y):
        gain = linalg.solve(y.T @ y + np.eye(y.shape[1]), y.T @ x, assume_a="pos")
    else:
        gain = y.T @ linalg.solve(y @ y.T + np.eye(len(y)), x, assume_a="pos")
    return (white + noise - noise.mean(0)) @ gain
