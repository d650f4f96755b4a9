"""The marginal likelihood, by annealed importance sampling (Neal, 2001).

A pilot annealing tunes the metric, the step size and the spacing of the powers. The chains that
count then tune nothing, so the mean of their weights estimates the evidence.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp
from tqdm.auto import tqdm

from ..diagnostics.posterior import Evidence
from ..parallel import one_thread
from ..randomness import seeded
from .annealing import BATCH, TREE_DEPTH, Stage, anneal
from .ensemble import Ensemble, Stretch
from .run import Journal, Run
from .sampler import BAR_FORMAT

CHAINS, SLOW_CHAINS = 32, 8
# Were each transition independent, length^2 of them would leave the log weights a variance of 1.
STEPS_A_SQUARED_LENGTH, LEAST_STEPS, MOST_STEPS = 1.0, 100, 1200
LEAST_DEVIATION = 0.5  # so that no window goes without steps
WIDE_SPREAD, MOST_LENGTHENING = 1.5, 5.0  # of the log weights, and of a second run
STREAM = 21


@one_thread()
def estimate_evidence(
    model: Callable[[], None],
    budget: float,
    seed: int,
    progress: bool,
    journal: Journal | None = None,
) -> Evidence:
    """`budget` multiplies the number of powers."""
    with tqdm(total=1.0, desc="Evidence: ", bar_format=BAR_FORMAT, disable=not progress) as bar:
        run = Run(model, seed, bar, journal, STREAM)
        chains = CHAINS if run.in_lanes else SLOW_CHAINS
        stages = anneal(run, min(BATCH, chains)).stages
        log_weights = _from_the_prior(run, chains, stages, budget)
        if (spread := _spread(log_weights)) > WIDE_SPREAD:
            bar.reset()
            longer = min(spread**2, MOST_LENGTHENING)  # the variance falls as the powers multiply
            log_weights = _from_the_prior(run, chains, stages, longer * budget)
    return _mean_and_error(log_weights)


def _from_the_prior(run: Run, chains: int, stages: Sequence[Stage], budget: float) -> np.ndarray:
    """The log weights of new chains."""
    with seeded(*run.key()):
        draws = run.potential.prior_draws(chains)
    log_likelihood = run.potential.log_likelihoods(draws)
    alive = np.isfinite(log_likelihood)  # the others have the weight zero
    log_weights = np.full(chains, -np.inf)
    if alive.any():
        ramps = _ramps(stages, budget)
        log_weights[alive] = _weights(run, draws[alive], log_likelihood[alive], stages, ramps)
    return log_weights


def _ramps(stages: Sequence[Stage], budget: float) -> list[np.ndarray]:
    """Each window's powers, as many as its thermodynamic length calls for."""
    ends = np.array([stage.power for stage in stages])
    deviations = np.maximum([stage.deviation for stage in stages], LEAST_DEVIATION)
    lengths = deviations * np.r_[1, np.diff(np.log(ends))]
    steps = budget * np.clip(STEPS_A_SQUARED_LENGTH * lengths.sum() ** 2, LEAST_STEPS, MOST_STEPS)
    counts = np.ceil(steps * lengths / lengths.sum()).astype(int) + 1
    later = map(np.geomspace, ends[:-1], ends[1:], counts[1:])
    return [ramp[1:] for ramp in (np.linspace(0, ends[0], counts[0]), *later)]


def _weights(
    run: Run,
    draws: np.ndarray,
    log_likelihood: np.ndarray,
    stages: Sequence[Stage],
    ramps: Sequence[np.ndarray],
) -> np.ndarray:
    ones = np.ones((len(draws), 1))
    ensemble = Ensemble(draws[:, None], np.ones(1), stages[0].metric, ones)
    path, powers = [log_likelihood[:, None]], np.concatenate(ramps)
    for stage, ramp in zip(stages, ramps, strict=True):
        ensemble = replace(ensemble, metric=stage.metric, step_size=stage.step_size * ones)
        run.bar.n += len(ramp) / (len(powers) + 1)
        moved = run.advance(ensemble, Stretch(len(ramp), TREE_DEPTH, ramp=ramp))
        ensemble = moved.ensemble
        path.append(moved.stats["log_likelihood"][:, 0])
    return np.hstack(path)[:, :-1] @ np.diff(powers, prepend=0)


def _spread(log_weights: np.ndarray) -> float:
    """Their deviation, by the upper half: a chain that fell into a negligible mode does no harm."""
    if not len(finite := np.sort(log_weights[np.isfinite(log_weights)])):
        return 0.0
    return math.sqrt(np.mean((finite[len(finite) // 2 :] - np.median(finite)) ** 2))


def _mean_and_error(log_weights: np.ndarray) -> Evidence:
    """The jackknife's error, or if larger, that of log-normal weights of this spread.

    The jackknife cannot see the rare heavy chain that was not drawn, whose lack lowers the mean.
    """
    count = len(log_weights)
    without = logsumexp(np.where(np.eye(count), -np.inf, log_weights), axis=1)
    jackknife = (count - 1) * without.var() if np.isfinite(without).all() else math.inf
    # log(1 + (exp(spread^2) - 1) / count), after Fenton (1960)
    log_normal = np.logaddexp(_spread(log_weights) ** 2, np.log(count - 1)) - math.log(count)
    error = math.sqrt(max(jackknife, log_normal))
    return Evidence(float(logsumexp(log_weights) - math.log(count)), error)
