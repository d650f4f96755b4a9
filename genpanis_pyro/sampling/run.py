"""One run of the sampler: its kernel, its random streams, its cost so far, and its progress bar."""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from tqdm.auto import tqdm

from ..kernels.lanes import LANES
from .ensemble import Ensemble, Progress, Stretch
from .metric import Bulk, pooled
from .nuts import ManyChainNUTS
from .potential import Potential

STREAM = 20  # keeps the sampler's random numbers apart
REJECTION_ORDER = 2.5  # the rejection rate grows about as this power of the step size


class Run:
    def __init__(
        self, model: Callable[[], None], seed: int, bar: tqdm, stream: int = STREAM
    ) -> None:
        self.bar, self.status, self.gradients = bar, "", 0
        self._keys = ((seed, stream, number) for number in itertools.count())
        self.use(model)

    def use(self, model: Callable[[], None]) -> None:
        """From here on, sample this model, which has the same sites."""
        self.potential = Potential(model)
        self.kernel = ManyChainNUTS(self.potential)

    @property
    def in_lanes(self) -> bool:
        return self.potential.batched(LANES) is not None

    def key(self) -> tuple[int, ...]:
        return next(self._keys)

    def advance(self, ensemble: Ensemble, stretch: Stretch) -> Progress:
        progress = self.kernel.advance(ensemble, stretch, self.key())
        self.gradients += int(progress.stats["n_steps"].sum()) + progress.stats.size
        self.show()
        return progress

    def show(self) -> None:
        self.bar.set_postfix_str(f"{self.status}{self.gradients:,} gradients")

    def tune_metric(self, ensemble: Ensemble, transitions: int, depth: int) -> Progress:
        """A stretch after which each rung has one metric, pooled over the ladders."""
        progress = self.advance(ensemble, Stretch(max(transitions, 1), depth, tunes=True))
        by_rung = map(pooled, ensemble.roots, zip(*progress.moments, strict=True))
        roots, *bulk = map(np.stack, zip(*by_rung, strict=True))
        later = progress.stats["step_size"][..., transitions // 2 :]
        step_size = np.broadcast_to(np.median(later, axis=(0, 2)), ensemble.step_size.shape)
        tuned = replace(progress.ensemble, roots=roots, step_size=step_size, bulk=Bulk(*bulk))
        return replace(progress, ensemble=tuned)

    def tune_step_size(self, ensemble: Ensemble, transitions: int, depth: int) -> Ensemble:
        """One step size for each rung, from its acceptance over all ladders at a fixed step.

        A chain that tunes its own shrinks it wherever the posterior is stiff, and so hides how
        often a fixed one fails.
        """
        progress = self.advance(ensemble, Stretch(max(transitions, 1), depth))
        rejection = 1 - progress.stats["acceptance_rate"].mean((0, 2))
        wanted = 1 - self.kernel.target_acceptance(ensemble)
        change = (wanted / rejection.clip(0.02)) ** (1 / REJECTION_ORDER)
        return replace(progress.ensemble, step_size=ensemble.step_size * change)
