"""Whether the model can explain the readings at all, and which sensors it cannot.

Converged chains say nothing about this: with readings in the wrong units they agree, confidently,
on the least bad picture.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .posterior import Posterior, Refit
from .readings import Readings

FALSE_ALARM = 0.01  # the chance that a clean set of readings has a suspect
TAIL_DEGREES = 9  # of a Student's t as heavy-tailed as the surrogate's error near interfaces
RATIO_SLACK = 2.5  # the surrogate's error is correlated, so the ratio varies more than chi-square
MAX_PRIOR_SURPRISE, MAX_FLUX_SCORE = 6.0, 4.0
MAX_NOISE_SHARE = 0.5  # of the readings' own spread
NOTABLE_NOISE_SHARE = 0.2
MIN_READINGS_FOR_NOISE = 20  # fewer say too little about their own noise
MIN_LEFT_OUT_SCORE = 3.0  # lower ones mostly measure how much wider the prediction became
MAX_PHYSICS_DISTANCE = 4.0
MAX_ADVANTAGE = 0.25  # as from a noise that is 1.3 times smaller
GOOD_MISFIT, HOPELESS_MISFIT = 5.0, 25.0  # of a first look
MIN_DRAWS = 16  # fewer give no usable predictive deviation
# Of a replicated reading, in deviations of its errors. A posterior's is about 1.4 at most, since a
# reading holds its own prediction to within its error. Draws that scatter more have not fitted it.
WIDEST_REPLICATE = 2.0
MOST_DISCOUNTED = 0.1  # the share of the readings that a heavy-tailed likelihood may pass over
MAX_REFERENCE_MISFIT = 0.08  # the share of a reference that its fit leaves unexplained
LEAST_AGREEMENT = 0.8  # of the model's media with the known pixels


@dataclass(frozen=True, eq=False)
class Misfit:
    """The outcome of the checks. Arrays run over the readings."""

    predicted: np.ndarray  # the posterior mean, without noise
    deviation: np.ndarray  # of a replicated reading
    scores: np.ndarray  # signed, in deviations; NaN if there are too few draws
    score_limit: float
    ratio: float  # the mean squared standardised residual
    ratio_limit: float
    prior_surprise: float
    noise_share: float  # NaN unless the noise was inferred
    own_ratio: float  # as `ratio`, against the stated errors alone; NaN if none are stated
    refit: Refit | None
    converged: bool  # chains that are not may just have failed to find the fit
    missed_fluxes: tuple[str, ...] = ()  # the axes whose measured effective conductivity is missed
    heavy_tails: bool = False  # whether the likelihood lets a few gross errors pass
    reference_misfit: float = 0.0
    known_agreement: float = 1.0  # with the known pixels, in the hole or region where it is least

    @property
    def checked(self) -> bool:
        return bool(np.isfinite(self.ratio))

    @property
    def suspects(self) -> np.ndarray:
        """The `outliers`, where their sensors can be blamed."""
        return self.outliers[: None if self.converged and not self.wrong_physics else 0]

    @property
    def outliers(self) -> np.ndarray:
        """The indices of the readings that score over the limit, worst first."""
        size = np.abs(self.scores)
        over = np.flatnonzero(size > self.score_limit)
        return over[np.argsort(-size[over], kind="stable")]

    @property
    def discounted(self) -> bool:
        """Whether the `outliers` are so few that a heavy-tailed likelihood has dealt with them."""
        return self.heavy_tails and _are_few(len(self.outliers), len(self.scores))

    @property
    def poor_reference(self) -> bool:
        return self.reference_misfit > MAX_REFERENCE_MISFIT

    @property
    def contradicts_known_pixels(self) -> bool:
        return self.known_agreement < LEAST_AGREEMENT

    @property
    def poor_overall(self) -> bool:
        return self.ratio > self.ratio_limit

    @property
    def looser_than_stated(self) -> bool:
        return self.own_ratio > self.ratio_limit

    @property
    def wrong_physics(self) -> bool:
        return self.refit is not None and prefers_other_physics(self.refit)

    @property
    def outside_prior(self) -> bool:
        return self.prior_surprise > MAX_PRIOR_SURPRISE

    @property
    def mostly_noise(self) -> bool:
        return self.noise_share > MAX_NOISE_SHARE

    @property
    def broken(self) -> bool:
        return not (np.isfinite(self.predicted).all() and np.isfinite(self.deviation).all())

    @property
    def explains_readings(self) -> bool:
        return not (
            self.poor_overall
            or self.outside_prior
            or self.mostly_noise
            or self.broken
            or self.wrong_physics
            or (len(self.outliers) and not self.discounted)
            or self.missed_fluxes
            or self.poor_reference
            or self.contradicts_known_pixels
        )


def _are_few(outliers: int, readings: int) -> bool:
    return outliers <= max(MOST_DISCOUNTED * readings, 1)


def prefers_other_physics(refit: Refit) -> bool:
    return (
        refit.distance > MAX_PHYSICS_DISTANCE
        and refit.advantage > MAX_ADVANTAGE
        and refit.misfit < GOOD_MISFIT
    )


def hopeless(refit: Refit, readings: np.ndarray) -> bool:
    """Whether no medium comes near the readings, even with the physics set free."""
    swamped = len(readings) >= MIN_READINGS_FOR_NOISE and (refit.noise or 0) > readings.std()
    return refit.misfit > HOPELESS_MISFIT or swamped


def score_limit(count: int) -> float:
    """The score that the worst of `count` clean readings passes with chance `FALSE_ALARM`."""
    return float(-special.stdtrit(TAIL_DEGREES, FALSE_ALARM / (2 * count)))


def ratio_limit(count: int) -> float:
    return float(RATIO_SLACK * special.chdtri(count, 1e-3) / count)


def check_misfit(posterior: Posterior, converged: bool = True) -> Misfit:
    """Compare the readings with what the posterior would replicate."""
    readings = Readings.of(posterior.experiments)
    observed, count = readings.u, len(readings)
    findings: dict[str, Any] = {
        "prior_surprise": float(posterior.prior_surprise),
        "refit": posterior.refit,
        "converged": converged,
        "missed_fluxes": _missed_fluxes(posterior),
        "heavy_tails": posterior.settings.get("heavy_tails", False),
        "reference_misfit": posterior.settings.get("reference_misfit", 0.0),
        "known_agreement": posterior.settings.get("known_agreement", 1.0),
    }
    if not count:  # only a log or an effective conductivity
        none = observed, observed, observed, np.inf
        return Misfit(*none, 0.0, np.inf, noise_share=np.nan, own_ratio=np.nan, **findings)
    counts = ~np.isin(np.arange(count), posterior.masked)
    replicated = posterior.replicated.reshape(-1, count)
    predicted = posterior.predicted.mean(axis=(0, 1), dtype=float)
    # An exact reading on the boundary has no spread, yet differs by single-precision rounding.
    # Replicas are in double precision only where a large offset was kept out of that rounding.
    size = np.ptp(observed) if replicated.dtype == np.float64 else np.abs(observed).max()
    rounding = 1e-5 * size or 1e-12
    errors = (posterior.replicated - posterior.predicted).std(axis=(0, 1), dtype=float)
    deviation = np.minimum(replicated.std(axis=0, dtype=float), WIDEST_REPLICATE * errors)
    deviation = np.maximum(deviation, rounding)
    misses = (observed - replicated.mean(axis=0, dtype=float)) * counts
    residuals = misses / deviation
    if len(replicated) < MIN_DRAWS:
        residuals = np.full(count, np.nan)

    sizes, noise_share = np.abs(residuals), np.nan
    sigma = posterior.chains.sites.get("sigma")
    if sigma is not None and count >= MIN_READINGS_FOR_NOISE:
        sizes = _without_own_noise(sizes)
        noise_share = float(np.quantile(sigma, 0.05) / max(observed[counts].std(), rounding))
    if (
        converged
        and posterior.log_likelihood is not None
        and posterior.log_likelihood_over == "sensor"
    ):
        left_out = _leave_one_out(posterior.log_likelihood, deviation)
        sizes = np.maximum(sizes, np.where(counts & (left_out > MIN_LEFT_OUT_SCORE), left_out, 0))

    limit = score_limit(count)
    if findings["heavy_tails"] and _are_few(np.sum(sizes > limit), count):
        counts &= ~(sizes > limit)
    capped = np.minimum(residuals[counts] ** 2, limit**2)  # one sensor is not "overall"
    stated = counts & (readings.sigma > 0)
    # A user's likelihood may add an offset or a gain, which only the replicates have.
    centres = np.stack([predicted, np.median(replicated, axis=0)])
    own = ((observed - centres)[:, stated] / readings.sigma[stated]) ** 2
    return Misfit(
        predicted=predicted,
        deviation=deviation,
        scores=np.copysign(sizes, residuals),
        score_limit=limit,
        ratio=float(capped.mean()),
        ratio_limit=ratio_limit(count),
        noise_share=noise_share,
        own_ratio=float(own.mean(1).min()) if own.size else np.nan,
        **findings,
    )


def _missed_fluxes(posterior: Posterior) -> tuple[str, ...]:
    return tuple(
        axis
        for axis, (value, sigma) in posterior.settings.get("effective", {}).items()
        if (draws := posterior.derived.get(f"k{axis}")) is not None
        and abs(draws.mean() - value) > MAX_FLUX_SCORE * np.hypot(sigma, draws.std())
    )


def _without_own_noise(sizes: np.ndarray) -> np.ndarray:
    """Undo each residual's share of an inferred noise, behind which a bad reading would hide."""
    total = max(float(np.sum(sizes**2)), len(sizes))
    return sizes / np.sqrt(np.maximum(1 - sizes**2 / total, 0.1))


def _leave_one_out(log_likelihood: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """How many deviations out a normal density is as low as p(reading | the other readings).

    A bad reading bends the fit towards itself and shrinks its own residual. Importance weights
    1 / p(reading | z, the others) take its pull away again.
    """
    values = log_likelihood.reshape(-1, len(deviation)).astype(float)
    values = np.maximum(values, np.quantile(values, 0.005, axis=0))  # no one draw decides
    log_density = np.log(len(values)) - special.logsumexp(-values, axis=0)
    log_peak = -np.log(deviation * np.sqrt(2 * np.pi))
    return np.sqrt(2 * np.fmax(log_peak - log_density, 0))
