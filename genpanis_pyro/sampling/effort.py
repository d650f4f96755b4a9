"""How much a run of the sampler may do, and when it is done."""

from dataclasses import dataclass

from ..diagnostics.convergence import TARGET, Bar

SAMPLERS = "lanes", "pyro", "ensemble"
DEFAULT_WARMUP = 150
GRADIENT_BUDGET = 4_000_000  # counted in gradients, not seconds, so that a seed repeats its draws
SLOW_SHARE = 0.1  # of that budget, for a model that runs one chain at a time


@dataclass(frozen=True)
class Effort:
    chains: int | None = None  # None leaves the number to the warm-up
    draws: int | None = None  # per chain; None means until the goal is met
    warmup: int = DEFAULT_WARMUP  # transitions after annealing; a ladder takes more
    budget: float = 1.0  # multiplies `GRADIENT_BUDGET`, and the length of a slow annealing
    goal: Bar = TARGET
    may_temper: bool = True
    sampler: str = "lanes"  # one of `SAMPLERS`
    gradient_cost: float = 1.0  # as a multiple of a usual gradient's

    @property
    def gradients(self) -> float:
        return self.budget * GRADIENT_BUDGET / self.gradient_cost
