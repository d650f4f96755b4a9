"""How much a run of the sampler may do, and when it is done."""

from dataclasses import dataclass

from ..diagnostics.convergence import TARGET, Bar

SAMPLERS = "lanes", "pyro", "ensemble"
DEFAULT_WARMUP = 150
EVIDENCE_SLOWNESS = 4.0  # of annealing, where the evidence is asked for
GRADIENT_BUDGET = 4_000_000  # counted in gradients, not seconds, so that a seed repeats its draws


@dataclass(frozen=True)
class Effort:
    """What the user asks of the sampler."""

    chains: int | None = None  # one from each island
    draws: int | None = None  # per chain; None means until the goal is met
    warmup: int = DEFAULT_WARMUP  # draws that tune the chains, after annealing
    budget: float = 1.0  # multiplies `GRADIENT_BUDGET`
    goal: Bar = TARGET
    sampler: str = "lanes"  # one of `SAMPLERS`
    slowness: float = 1.0  # multiplies the length of annealing, as does a `budget` over 1
    gradient_cost: float = 1.0  # as a multiple of a usual gradient's

    @property
    def gradients(self) -> float:
        """The most that the run may take."""
        return self.budget * GRADIENT_BUDGET / self.gradient_cost
