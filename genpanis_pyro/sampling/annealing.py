"""Annealing: islands of chains go from the prior to the posterior, as the likelihood is turned up.

Within an island, chains that fall behind are replaced by copies of better ones (sequential Monte
Carlo). Islands never exchange a chain, so each is a separate attempt at the posterior.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from ..diagnostics.posterior import Evidence
from ..errors import InputError
from ..randomness import seeded
from .dynamics import Arrays, Segment, stride, tuned
from .effort import Effort
from .metric import Metric
from .potential import Potential
from .run import Key, Run

ISLANDS, CHAINS = 4, 64  # by default; and the chains of all islands together
SMALLEST_ISLAND = 4  # where islands are many, or a model is slow
PRIOR_DRAWS = 1024  # which give the first scale, power and starts
FIRST_STEP_SIZE = 0.3
DRAWS, SPACING = 8, 1.0  # of each chain in a segment; and the distance between them, in deviations
PACE = 2.0  # a segment's rise in the power, times the deviation of the chains' log-likelihoods
BUDGET_SHARE = 1 / 4  # the most that annealing from the prior may take
ERROR_DRAWS = 96, 192  # at which the surrogate's error is measured, in turn

# From draws of the latent sites, the same model with the surrogate's error measured at them.
Remeasure = Callable[[dict[str, np.ndarray]], Callable[[], None]]


class Islands(NamedTuple):
    """Chains that all stand at one power of the likelihood."""

    position: np.ndarray  # (island, chain, coordinate)
    log_weights: np.ndarray  # (island, chain): an island's mean weight estimates the evidence
    power: float
    metric: Metric
    step_size: float
    draws: np.ndarray  # (draw, coordinate), the latest
    fits: np.ndarray  # (island, draw): their log-likelihoods
    variance: float = 0.0  # of the log of that estimate, were the chains independent

    def evidence(self) -> Evidence:
        """The mean of the islands' estimates, with its error if their logs are normal.

        So few islands may agree by chance, so their variance counts as at least what the weights
        imply. The error allows for the rare heavy island that was not drawn (Fenton, 1960).
        """
        each, count = _log_mean(self.log_weights), len(self.position)
        variance = max(each.var(ddof=1), self.variance)
        error = math.sqrt(np.logaddexp(variance, math.log(count - 1)) - math.log(count))
        return Evidence(float(_log_mean(each)), error)


def deviation(values: np.ndarray) -> np.ndarray:
    """Along the last axis. It goes by quantiles, since a prior or a fit need have no variance."""
    return np.ptp(np.quantile(values, [0.16, 0.84], axis=-1), axis=0) / 2


def annealed(run: Run, count: int, effort: Effort) -> Islands:
    """Bring so many islands from the prior to the posterior."""
    run.bar.set_description("Annealing")
    chains = max(CHAINS // max(count, ISLANDS) if run.recording() else 0, SMALLEST_ISLAND)
    return _raised(run, _from_the_prior(run, count, chains), effort, BUDGET_SHARE)


def remeasured(run: Run, islands: Islands, remeasure: Remeasure | None, effort: Effort) -> Islands:
    """Measure the model's error where the islands stand, and bring them to the new posterior."""
    islands = _advanced(run, islands)
    for count in ERROR_DRAWS if remeasure else ():
        chosen = islands.draws[np.linspace(0, len(islands.draws) - 1, count).astype(int)]
        assert remeasure
        run.potential = Potential(remeasure(run.potential.constrained(chosen)))
        # The measured error is smaller, so the islands now stand for a lower power.
        fits = run.potential.log_likelihoods(islands.draws).reshape(islands.fits.shape)
        before, after = (max(deviation(each).mean(), 1) for each in (islands.fits, fits))
        power = min(before / after, 1)
        islands = islands._replace(power=power, metric=islands.metric._replace(power=power))
        islands = _raised(run, islands._replace(fits=fits), effort, BUDGET_SHARE / 4)
        islands = _advanced(run, islands)
    return islands


def _from_the_prior(run: Run, count: int, chains: int) -> Islands:
    """Islands at a power so low that draws from the prior, once weighted, stand for it."""
    with seeded(*next(run.keys)) as rng:
        draws = run.potential.prior_draws(count * max(PRIOR_DRAWS // count, chains))
    fits = run.potential.log_likelihoods(draws).reshape(count, -1)
    if not (finite := np.isfinite(fits)).any(1).all():
        raise InputError(
            "The posterior density is zero or not finite at nearly every start. Check the "
            "readings' units, and any prior or likelihood of your own."
        )
    power = 1 / max(float(deviation(fits[finite])), 2)
    metric = Metric(deviation(draws.T), np.empty((draws.shape[1], 0)), np.empty(0), power)
    log_weights = np.where(finite, power * fits, -np.inf)
    starts = _resampled(draws.reshape(*fits.shape, -1), log_weights, chains, rng)
    return Islands(*starts, power, metric, FIRST_STEP_SIZE, draws, fits[finite])


def _raised(run: Run, islands: Islands, effort: Effort, share: float) -> Islands:
    """Raise the power to 1: slowly where the chains' fits differ much, or their steps are short,
    but never so slowly as to take more than this share of the budget."""
    limit = run.gradients + share * effort.slowness * effort.gradients
    pace, first = PACE / (effort.slowness * max(effort.budget, 1)), islands.power
    while (power := islands.power) < 1:
        run.bar.n = 1 - math.log(power) / math.log(first)
        spread = max(power * deviation(islands.fits).mean(), 1)
        cost = islands.log_weights.size * DRAWS * stride(islands.step_size, SPACING)
        least = -math.log(power) * cost / max(limit - run.gradients, 1)
        rise = max(pace / spread, least)
        islands = _advanced(run, islands, math.exp(min(math.log(power) + rise, 0)))
    return islands


def _advanced(run: Run, islands: Islands, power: float = 1.0) -> Islands:
    """Run a segment over which the power rises to this. Then resample the islands, and tune."""
    count, chains, size = islands.position.shape
    apart = stride(islands.step_size, SPACING)
    ramp = np.geomspace(islands.power, power, DRAWS * apart + 1)
    segment = Segment(ramp[1:, None], islands.step_size, islands.metric, apart)

    def compute(key: Key) -> Arrays:
        moved = run.moved(islands.position.reshape(-1, 1, size), segment, key)
        pulls = moved.pop("likelihood_gradients") * ramp[apart::apart, None]
        points = map(np.concatenate, (moved["draws"], moved.pop("prior_gradients"), pulls))
        metric = islands.metric.learned(ramp[len(ramp) // 2], *points)
        if islands.power < 1:  # nothing needs the draws then, and they would fill the journal
            moved["draws"] = moved["position"]
        return moved | metric._asdict()

    moved = run.advance(compute, checked=islands.power == 1)
    position = moved["position"].reshape(count, chains, size)
    log_weights = islands.log_weights + (moved["fits"] @ np.diff(ramp)).reshape(count, chains)
    unevenness = np.square(softmax(log_weights, 1)).sum(1) * chains  # the chains over their ESS
    if (due := (unevenness > 2) | (islands.power < power == 1)).any():
        rng = np.random.default_rng(next(run.keys))
        position[due], log_weights[due] = _resampled(position[due], log_weights[due], chains, rng)
    return Islands(
        position,
        log_weights,
        power,
        Metric(moved["scale"], moved["axes"], moved["deviations"], float(moved["power"])),
        tuned(islands.step_size, moved["acceptance"].mean()),
        np.concatenate(moved["draws"]),
        moved["log_likelihood"].reshape(count, -1),
        islands.variance + np.mean(due * (unevenness - 1)) / chains,
    )


def _resampled(
    position: np.ndarray, log_weights: np.ndarray, chains: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Choose so many chains in each island by weight. They then share its mean weight."""
    marks = (np.arange(chains) + rng.random((len(position), 1))) / chains
    chosen = (marks[..., None] >= softmax(log_weights, 1).cumsum(1)[:, None, :-1]).sum(-1)
    means = np.repeat(_log_mean(log_weights)[:, None], chains, 1)
    return np.take_along_axis(position, chosen[..., None], 1), means


def _log_mean(logs: np.ndarray) -> np.ndarray:
    return logsumexp(logs, -1) - math.log(logs.shape[-1])
