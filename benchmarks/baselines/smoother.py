"""An ensemble smoother with multiple data assimilation (ES-MDA), on a level set.

The method is Emerick and Reynolds's. A member of the ensemble is a Gaussian field, and its medium
is that field cut at a level. Each round solves every member's medium with the fine solver, and
moves the fields by a Kalman update. There is no trained model and no surrogate.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from genpanis_pyro import Observations
from genpanis_pyro.kernels.fine import affordable_workers, solve_media
from genpanis_pyro.kernels.lanes import LANES
from genpanis_pyro.media.fields import GaussianMedia, cut, line_factor
from genpanis_pyro.parallel import workers
from genpanis_pyro.physics.problem import Problem

MEMBERS, ROUNDS = 256, 8


def assimilate(
    members: np.ndarray,
    predict: Callable[[np.ndarray], np.ndarray],
    readings: np.ndarray,
    sigma: np.ndarray,
    rounds: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """From draws of the prior, (member, unknown), to approximate draws of the posterior."""
    # The readings count twice as much in each round as in the last, and once in all.
    shares = 2.0 ** np.arange(rounds)
    for inflation in shares.sum() / shares:
        predicted = predict(members) / sigma
        wanted = readings / sigma + np.sqrt(inflation) * rng.standard_normal(predicted.shape)
        x, y = ((each - each.mean(0)) / np.sqrt(len(each) - 1) for each in (members, predicted))
        gain = np.linalg.solve(y.T @ y + inflation * np.eye(len(readings)), y.T @ x)
        members = members + (wanted - predicted) @ gain
    return members


def smooth(
    problem: Problem,
    media: GaussianMedia,
    readings: Observations,
    members: int = MEMBERS,
    rounds: int = ROUNDS,
    seed: int = 0,
) -> np.ndarray:
    """The last ensemble's phases, (member, iy, ix). Its prior is exactly that of `media`."""
    factor = line_factor(media.resolution, media.length_scale)
    rank, read = factor.shape[1], readings.operator(media.resolution)

    def phases(weights: np.ndarray) -> np.ndarray:
        fields = factor @ weights.reshape(-1, rank, rank) @ factor.T
        return np.stack([cut((f - f.mean()) / f.std(), media.fractions) for f in fields])

    def predict(weights: np.ndarray) -> np.ndarray:
        groups = (phases(weights[first : first + LANES]) for first in range(0, members, LANES))
        return np.concatenate([u.reshape(len(u), -1) @ read.T for u in solve(groups)])

    rng = np.random.default_rng(seed)
    prior = rng.standard_normal((members, rank**2))
    with workers(partial(solve_media, problem), affordable_workers(problem.grid)) as solve:
        return phases(
            assimilate(prior, predict, readings.u, np.asarray(readings.sigma), rounds, rng)
        )
