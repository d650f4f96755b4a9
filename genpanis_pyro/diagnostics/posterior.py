"""What the queries hand back: plain arrays, free of torch."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..measurement.observations import Observations
from ..physics.domains import Domain, Frame
from ..physics.grids import Grid

# As `stopped_by`.
FOREIGN_CHAINS, FOREIGN_DRAWS, FIRST_LOOK = "another sampler", "no chains", "first look"


class Evidence(NamedTuple):
    """The log marginal likelihood of the readings, and its Monte Carlo standard error."""

    log_value: float
    error: float


class Refit(NamedTuple):
    """What a first look finds once the coefficients, a gain and an offset are set free."""

    distance: float  # of the physics that was given from the one found, in deviations
    advantage: float  # in log-likelihood a reading, over the physics given; 0 unless in doubt
    misfit: float  # that is left even so: the mean squared residual, in units of the errors
    coefficients: list[float]  # empty where they were not set free
    given: list[float]
    gain: float
    offset: float
    signal: float  # the readings' root mean square, to set the offset against
    noise: float | None  # where it is inferred


@dataclass
class Chains:
    """The output of a sampler. Every array starts with the axes (chain, draw)."""

    sites: dict[str, np.ndarray]  # "z", "sigma" where it is inferred, and a user's own sites
    stats: dict[str, np.ndarray]  # under ArviZ's names
    stopped_by: str  # "target", "budget" or "length", where the sampler was ours
    gradients: int  # evaluated in all, starts and warm-up included
    warmup: int
    powers: tuple[float, ...] = (1.0,)  # of the likelihood, on the rungs of each chain's ladder
    discarded_starts: int = 0  # in negligible modes, by the sampler of some stored results
    modes_joined: bool = True  # False if chains kept to their modes even on the hottest rung
    sampler: str | None = None  # which of ours made the kept draws, where that is known
    island_size: int = 0  # the chains of each island, where islands were annealed
    evidence: Evidence | None = None  # as their annealing found it

    @property
    def markov(self) -> bool:
        """Whether R-hat and ESS mean anything."""
        return self.stopped_by not in (FOREIGN_DRAWS, FIRST_LOOK)

    @property
    def foreign(self) -> bool:
        return self.stopped_by in (FOREIGN_CHAINS, FOREIGN_DRAWS)


@dataclass
class Posterior:
    """Everything an inversion found. Readings of all experiments are joined in order.

    With thousands of readings the arrays over them keep only every few draws, and
    `log_likelihood` runs over blocks or weighted sums of them.
    """

    chains: Chains
    experiments: list[Observations]
    probability: np.ndarray  # (phase, iy, ix)
    samples: np.ndarray  # (draw, iy, ix), discrete
    u_mean: np.ndarray  # (iy, ix), under the first experiment's boundary values
    u_std: np.ndarray
    u_samples: np.ndarray  # (draw, iy, ix), surrogate's error included; they go with `samples`
    u_error_std: np.ndarray  # (iy, ix), the surrogate's part of `u_std`
    predictive_draws: np.ndarray  # which draws the next two arrays hold
    predicted: np.ndarray  # (chain, draw, reading), without noise
    replicated: np.ndarray  # (chain, draw, reading), with noise and the surrogate's error
    log_likelihood: np.ndarray | None  # (chain, draw, reading), each given the other readings
    prior_surprise: float  # how far z lies from the prior's typical set, in deviations
    settings: dict[str, Any] = field(default_factory=dict)
    log_likelihood_over: str = "sensor"  # or "block", or "sum"
    phase_fraction: np.ndarray | None = None  # (chain, draw, phase), expected given z
    derived: dict[str, np.ndarray] = field(default_factory=dict)  # the user's, (chain, draw, ...)
    prior: dict[str, np.ndarray] = field(default_factory=dict)  # (1, draw, ...)
    prior_phase_fraction: np.ndarray | None = None  # (1, draw, phase)
    prior_replicated: np.ndarray | None = None  # (1, draw, reading), for the first of those draws
    evidence: Evidence | None = None  # once it has been worked out
    coefficients: np.ndarray | None = None  # (chain, draw, phase), where some are unknown
    # Where the first experiment is a survey: (draw, 1 + port, port), going with `samples`.
    responses: np.ndarray | None = None
    response_errors: np.ndarray | None = None  # what the surrogate's error adds to them
    refit: Refit | None = None
    masked: list[int] = field(default_factory=list)  # readings that the likelihood leaves out
    # The total-variation distance between the `probability` of two halves of the chains, averaged
    # over the pixels. None without two chains, and in results of earlier releases.
    halves_apart: float | None = None

    @property
    def domain(self) -> Domain | None:
        survey = self.experiments[0].survey
        return survey.ports.domain if survey else None

    @property
    def effective(self) -> dict[str, dict[str, Any]] | None:
        """The median and the central 90 % interval of each effective conductivity, if asked for."""
        axes = [axis for axis in self.grid.names if f"k{axis}" in self.derived]
        if not (axes and self.settings.get("conductivity")):
            return None
        quantiles = (np.quantile(self.derived[f"k{axis}"], [0.5, 0.05, 0.95]) for axis in axes)
        pairs = zip(axes, quantiles, strict=True)
        return {axis: {"median": each[0], "interval_90": list(each[1:])} for axis, each in pairs}

    @property
    def grid(self) -> Grid:
        return Grid.of(self.probability.shape[1:], self.experiments[0].extent)

    @property
    def frame(self) -> Frame:
        return self.domain or (self.grid if self.experiments[0].extent else None)

    @property
    def users_frame(self) -> Frame:
        """The frame in which places are shown, with any square that the unit square stood for."""
        extent = self.settings.get("extent")
        if self.frame or not extent:
            return self.frame
        return Grid.of(
            self.grid.shape, extent if len(extent) == 4 else [0, extent[0], 0, extent[-1]]
        )

    @property
    def inside(self) -> np.ndarray:
        """The pixels that count, [iy, ix]. Those beyond a wall hold the background phase."""
        return self.domain.pixels if self.domain else np.ones(self.probability.shape[1:], bool)
