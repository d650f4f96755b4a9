"""What the queries hand back: plain arrays, free of torch."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..measurement.observations import Observations


@dataclass
class Chains:
    """The output of NUTS. Every array starts with the axes (chain, draw)."""

    sites: dict[str, np.ndarray]  # "z", "sigma" where it is inferred, and a user's own sites
    stats: dict[str, np.ndarray]  # under ArviZ's names
    stopped_by: str  # "target", "budget" or "length"
    gradients: int  # evaluated in all, starts and warm-up included
    warmup: int
    powers: tuple[float, ...] = (1.0,)  # of the likelihood, on the rungs of each chain's ladder
    discarded_starts: int = 0  # that warm-up found in negligible modes
    modes_joined: bool = True  # False if chains kept to their modes even on the hottest rung


@dataclass
class Posterior:
    """Everything an inversion found. Readings of all experiments are joined in order.

    With thousands of readings the arrays over them keep only every few draws, and
    `log_likelihood` is None.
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
