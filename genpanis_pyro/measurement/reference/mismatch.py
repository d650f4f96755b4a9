"""What a reference survey leaves uncancelled, as sites of the Pyro program.

A mismatch is any function `(change, reference) -> readings`, where `change` is what the medium adds
to the readings of the empty vessel. It may call `pyro.sample`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import pyro
import pyro.distributions as dist
from torch import Tensor

from ..likelihoods import require_positive


@dataclass(frozen=True, eq=False)
class Reference:
    """The empty vessel, row by row of the survey.

    Attributes:
        readings: as they were measured, (reading,).
        contacts: (port, reading): what a unit of contact resistance adds, for each port that is
            read while it carries current.
        resistance: of a square of the background, in the survey's units.
    """

    readings: Tensor
    contacts: Tensor
    resistance: float


MismatchFunction = Callable[[Tensor, Reference], Tensor]


@dataclass(frozen=True)
class Mismatch:
    """What differs between the reference and the survey, and between the model and the vessel.

    The first three are sites. The others are normal errors, which join the likelihood's `errors`,
    and may be 0. Beside a function of your own they keep their defaults; a subclass can set them.

    Attributes:
        drift: the deviation of the background's log-resistivity, as the water warms or rises.
        gain: that of the log of a factor on the change alone.
        contact: that of each port's contact resistance, as a share of the background's resistance.
        wander: likewise, of a contact's change from one pattern to the next.
        shape: the size of an error that looks like the change by another medium, as a share of the
            change that was measured.
        floor: that of an error in any direction, as a share of that change's Euclidean norm.
    """

    drift: float = 0.1
    gain: float = 0.02
    contact: float = 0.01
    wander: float = 0.005
    shape: float = 0.03
    floor: float = 0.003

    def __post_init__(self) -> None:
        for name in ("drift", "gain", "contact", "wander", "shape", "floor"):
            if (value := getattr(self, name)) != 0 or name in ("drift", "gain", "contact"):
                require_positive(f"The deviation of the {name}", value)

    def __call__(self, change: Tensor, reference: Reference) -> Tensor:
        zero, ports = reference.readings.new_zeros(()), len(reference.contacts)
        drift = pyro.sample("drift", dist.LogNormal(zero, self.drift))
        gain = pyro.sample("gain", dist.LogNormal(zero, self.gain))
        readings = drift[..., None] * (reference.readings + gain[..., None] * change)
        if not ports:
            return readings
        prior = dist.Normal(zero.expand(ports), self.contact * reference.resistance)
        return readings + pyro.sample("contact", prior.to_event(1)) @ reference.contacts
