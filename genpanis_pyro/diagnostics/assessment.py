"""Everything that is worked out from a posterior, once, for the summary, verdict and report."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import dispensable
from ..physics.equations import coefficient_site
from ..physics.surveys import BOUNDARY
from .arviz_compat import pareto_k
from .convergence import TARGET, Convergence
from .misfit import Misfit, check_misfit
from .posterior import FIRST_LOOK, Posterior
from .readings import Readings
from .trials import binned_claims

HIGH_PARETO_K = 0.7  # past it, importance sampling fails (Vehtari et al., 2024)
LEAST_DRAWS_FOR_LOO = 100
MAX_LISTED_SUSPECTS = 200  # with the wrong units, a whole field is suspect


@dataclass(frozen=True, eq=False)
class Assessment:
    posterior: Posterior
    truth: np.ndarray | None = None

    @cached_property
    def readings(self) -> Readings:
        return Readings.of(self.posterior.experiments)

    @cached_property
    def convergence(self) -> Convergence:
        return Convergence.of(self.posterior.chains.sites)

    @cached_property
    def misfit(self) -> Misfit:
        return check_misfit(self.posterior, self.convergence.converged)

    @cached_property
    def high_pareto_k(self) -> int | None:
        """For how many terms of the log-likelihood leave-one-out is unreliable."""
        terms = self.posterior.log_likelihood
        if self.posterior.chains.stopped_by == FIRST_LOOK:
            return None
        if terms is None or terms[..., 0].size < LEAST_DRAWS_FOR_LOO:
            return None
        # A term that hardly varies, as at a sensor on the boundary, has no tail to fit.
        sound = np.isfinite(terms).all((0, 1))
        varying = terms[..., sound][..., np.ptp(terms[..., sound], axis=(0, 1)) > 1e-3]
        with dispensable("The Pareto fit"):  # ArviZ 1.x raises where a stuck chain fills the tail
            high = np.sum(pareto_k(varying) > HIGH_PARETO_K) if varying.size else 0
            return int(high + np.sum(~sound))
        return None

    @property
    def phases(self) -> int:
        return len(self.posterior.probability)

    @property
    def most_probable(self) -> np.ndarray:
        return self.posterior.probability.argmax(axis=0)

    @property
    def x_mean(self) -> np.ndarray:
        return np.tensordot(np.arange(self.phases), self.posterior.probability, 1)

    @property
    def x_std(self) -> np.ndarray:
        squares = (np.subtract.outer(np.arange(self.phases), self.x_mean)) ** 2
        return np.sqrt(np.maximum((squares * self.posterior.probability).sum(axis=0), 0))

    @property
    def accuracy(self) -> float | None:
        if self.truth is None:
            return None
        return float((self.most_probable == self.truth)[self.posterior.inside].mean())

    @property
    def claimed_accuracy(self) -> float:
        """The accuracy to expect if the posterior is calibrated."""
        return float(
            self.posterior.probability.max(axis=0)[self.posterior.inside].mean(dtype=float)
        )

    @property
    def reliability(self) -> list[dict[str, Any]] | None:
        """Pixels binned by the probability that a phase was given, and how often it is true."""
        if self.truth is None:
            return None
        inside = self.posterior.inside
        bins = binned_claims(self.posterior.probability[:, inside], self.truth[inside])
        return [
            {"claimed": claimed / pixels, "real": real / pixels, "pixels": pixels}
            for pixels, claimed, real in zip(*bins, strict=True)
            if pixels
        ]

    @property
    def divergences(self) -> int:
        return int(np.sum(self.posterior.chains.stats.get("diverging", 0)))

    def transitions_with(self, statistic: str) -> int | None:
        """None where the sampler did not count it."""
        counts = self.posterior.chains.stats.get(statistic)
        return None if counts is None else int(np.count_nonzero(counts))

    @property
    def sigma(self) -> dict[str, Any] | None:
        """The inferred noise: its median and central 90 % interval."""
        draws = self.posterior.chains.sites.get("sigma")
        if draws is None:
            return None
        low, median, high = np.quantile(draws, [0.05, 0.5, 0.95], axis=(0, 1)).squeeze()
        return {"median": median, "interval_90": [low, high]}

    @property
    def coefficients(self) -> list[dict[str, Any]] | None:
        """The same for each coefficient that was unknown."""
        if (draws := self.posterior.coefficients) is None:
            return None
        quantiles = np.quantile(draws, [0.05, 0.5, 0.95], axis=(0, 1)).T
        return [
            {"phase": phase, "median": median, "interval_90": [low, high]}
            for phase, (low, median, high) in enumerate(quantiles)
            if coefficient_site(phase) in self.posterior.chains.sites
        ]

    def suspect_sensors(self, count: int = MAX_LISTED_SUSPECTS) -> list[dict[str, Any]]:
        readings, misfit = self.readings, self.misfit
        surveyed = any(each.survey for each in self.posterior.experiments)
        return [
            {
                "experiment": readings.experiment[index],
                "row": readings.row[index],
                **{name: values[index] for name, values in readings.coordinates.items()},
                "observed": readings.u[index],
                "predicted": misfit.predicted[index],
                "score": misfit.scores[index],
            }
            | ({"ports": self._ports_of(index)} if surveyed else {})
            for index in misfit.suspects[:count]
        ]

    def _ports_of(self, index: int) -> str:
        number = self.readings.experiment[index]
        if (survey := self.posterior.experiments[number].survey) is None:
            return ""
        row = index - np.searchsorted(self.readings.experiment, number)
        ports = {name: getattr(survey, name)[row] for name in "abmn"}
        return ", ".join(f"{k} {survey.ports.names[i]}" for k, i in ports.items() if i != BOUNDARY)

    def figures_of_merit(self) -> dict[str, Any]:
        """The diagnostics as they go into `summary.json`."""
        convergence, misfit, chains = self.convergence, self.misfit, self.posterior.chains
        return {
            "converged": convergence.converged,
            "meets_target": convergence.meets_target,
            "explains_readings": misfit.explains_readings,
            "max_rhat": convergence.max_rhat,
            "min_ess": convergence.min_ess,
            "min_tail_ess": convergence.min_tail_ess,
            "target": TARGET._asdict(),
            "stopped_by": chains.stopped_by,
            "chains": convergence.draws.shape[0],
            "draws": convergence.draws.shape[1],
            "warmup": chains.warmup,
            "gradients": chains.gradients,
            "tempering_powers": chains.powers,
            "discarded_starts": chains.discarded_starts,
            "island_size": chains.island_size,
            "modes_joined": chains.modes_joined,
            "divergences": self.transitions_with("diverging"),
            "wall_points": self.transitions_with("wall_points"),
            "irreversible": self.transitions_with("irreversible"),
            "stuck_chains": convergence.stuck_chains,
            "separate_modes": convergence.separate_modes,
            "halves_apart": self.posterior.halves_apart,
            "readings": len(self.readings),
            "claimed_accuracy": self.claimed_accuracy,
            "accuracy": self.accuracy,
            "reliability": self.reliability,
            "phase_fractions": self.posterior.probability[:, self.posterior.inside].mean(1, float),
            "sigma": self.sigma,
            "coefficients": self.coefficients,
            "effective": self.posterior.effective,
            "high_pareto_k": self.high_pareto_k,
            "evidence": self.posterior.evidence and self.posterior.evidence._asdict(),
            "misfit": {
                "ratio": misfit.ratio,
                "own_ratio": misfit.own_ratio,
                "wrong_physics": misfit.wrong_physics,
                "ratio_limit": misfit.ratio_limit,
                "max_score": np.abs(misfit.scores).max(initial=0),
                "score_limit": misfit.score_limit,
                "prior_surprise": misfit.prior_surprise,
                "noise_share": misfit.noise_share,
                "suspect_count": len(misfit.suspects),
            },
            "refit": misfit.refit and misfit.refit._asdict(),
            "suspect_sensors": self.suspect_sensors(),
        }


def plain(value: Any) -> Any:
    """`value` in the types that strict JSON has: NaN and infinity become None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)
