"""A question about one medium: its prior, and what is known of it."""

from collections.abc import Callable
from dataclasses import dataclass, field

from torch import Tensor

from ..measurement.conductivities import Flux
from ..measurement.knowledge import Knowledge
from ..measurement.likelihoods import Likelihood, Normal
from ..measurement.seen_phases import SeenPhases
from ..measurement.sensors import Sensors
from ..parts.priors import PriorFunction


@dataclass(frozen=True)
class Query:
    prior: PriorFunction
    observes_x: bool = False
    sensors: Sensors | None = None
    likelihood: Likelihood = Normal()
    knowledge: dict[str, Knowledge] = field(default_factory=dict)
    cost: Callable[[Tensor], Tensor] | None = None  # of z, in a design; the factor is exp(-cost)
    fluxes: dict[str, Flux] = field(default_factory=dict)
    known: SeenPhases | None = None  # what the factor "known_pixels" stands for
