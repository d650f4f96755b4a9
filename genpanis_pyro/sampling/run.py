"""One run of the sampler: its kernel, its random streams, its cost so far, and its progress bar."""

import itertools
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np
import torch
from tqdm.auto import tqdm

from ..errors import InputWarning
from ..kernels.lanes import LANES
from ..randomness import seeded
from .checks import check_repeatable
from .curvature import gauss_newton
from .ensemble import Ensemble, Progress, Stretch
from .lanes import LanesNUTS, width
from .metric import Metric
from .pooling import MOST_POOLED, Bulk, pooled
from .potential import Potential
from .stock import StockNUTS

STREAM = 20  # keeps the sampler's random numbers apart
RECENT_DRAWS = 1000  # that widen the metric where it is not pooled
LEAST_ERROR_DRAWS = 32  # fewer would understate the error, so the one before stays
REJECTION_ORDER = 2.5  # the rejection rate grows about as this power of the step size
FELL_BACK = (
    "The fast recording of your model missed the model itself by {:.2g} nats. Those draws are made "
    "again, and from here on Pyro runs the model at every step, which is tens of times slower."
)


# From draws of the latent sites, the same model with the surrogate's error measured at them.
Remeasure = Callable[[dict[str, np.ndarray]], Callable[[], None]]


class Journal(Protocol):
    """Keeps what each stretch gave. A run repeats its stretches exactly, so a second one that
    finds them here soon stands where the first was cut off."""

    def get(self, name: str, /) -> dict[str, np.ndarray] | None: ...

    def __setitem__(self, name: str, arrays: dict[str, np.ndarray], /) -> None: ...


class Run:
    def __init__(
        self,
        model: Callable[[], None],
        seed: int,
        bar: tqdm,
        journal: Journal | None = None,
        stream: int = STREAM,
        remeasure: Remeasure | None = None,
    ) -> None:
        self.potential, self.remeasure = Potential(model), remeasure
        self.bar, self.journal, self.status, self.gradients = bar, journal, "", 0
        self.stock = False  # whether Pyro's NUTS is asked for
        self.trusted = True  # until a recording misses the model
        self._recent = np.empty((0, self.potential.size))
        self._keys = ((seed, stream, number) for number in itertools.count())

    def measure_error(self, progress: Progress, count: int) -> None:
        """From here on, expect the surrogate's error as it is at so many draws of that stretch."""
        later = progress.positions[:, 0, progress.stats.shape[-1] // 4 :]
        draws = later.reshape(later[..., 0].size, self.potential.size)
        if self.remeasure and len(draws) >= LEAST_ERROR_DRAWS:
            chosen = np.linspace(0, len(draws) - 1, min(count, len(draws))).astype(int)
            self.potential = Potential(self.remeasure(self.potential.constrained(draws[chosen])))

    @property
    def in_lanes(self) -> bool:
        return self.trusted and not self.stock and self.potential.batched(LANES) is not None

    @property
    def pools(self) -> bool:
        return self.potential.size <= MOST_POOLED

    def kernel(self, ensemble: Ensemble) -> LanesNUTS | StockNUTS:
        rows = 1 if self.stock else width(ensemble)
        if not (recording := self.trusted and self.potential.batched(rows)):
            return StockNUTS(self.potential.unbatched)
        return StockNUTS(recording) if self.stock else LanesNUTS(recording)

    def key(self) -> tuple[int, ...]:
        return next(self._keys)

    def advance(self, ensemble: Ensemble, stretch: Stretch) -> Progress:
        key = self.key()
        name = f"{key[1]}-{key[2]}"
        if self.journal is not None and (kept := self.journal.get(name)):
            progress, self.trusted = Progress.of_arrays(ensemble, kept), bool(kept["trusted"])
        else:
            progress = self._checked(ensemble, stretch, key)
            if self.journal is not None:
                self.journal[name] = progress.arrays() | {"trusted": np.array(self.trusted)}
        self.gradients += int(progress.stats["n_steps"].sum()) + progress.stats.size
        self.show()
        return progress

    def _checked(self, ensemble: Ensemble, stretch: Stretch, key: tuple[int, ...]) -> Progress:
        """Every draw that is kept, and where warm-up ends up, is put to the Pyro model itself."""
        progress = self.kernel(ensemble).advance(ensemble, stretch, key)
        progress = replace(progress, positions=progress.positions[:, :1])
        if stretch.ramp is not None:
            return progress
        some = slice(None) if stretch.kept else slice(-1, None)
        draws = progress.positions[:, 0, some].reshape(-1, self.potential.size)
        stats = progress.stats[:, 0, some].ravel()
        lp = stats["lp"] + (1 - ensemble.powers[0]) * stats["log_likelihood"]
        if not (miss := self.potential.miss(draws, lp, stats["log_likelihood"])):
            return progress
        check_repeatable(self.potential.model, self.potential.values(torch.tensor(draws[-1])))
        if not self.trusted:
            return progress
        warnings.warn(FELL_BACK.format(miss), InputWarning, stacklevel=2)
        self.trusted = False
        return self._checked(ensemble, stretch, key)

    def show(self) -> None:
        self.bar.set_postfix_str(f"{self.status}{self.gradients:,} gradients")

    def tune_metric(self, ensemble: Ensemble, transitions: int, depth: int) -> Progress:
        """A stretch after which each rung has one metric, pooled over the ladders."""
        stretch = Stretch(max(transitions, 1), depth, tunes=True, pools=self.pools)
        progress = self.advance(ensemble, stretch)
        metric, bulk = self.measure_metric(progress, ensemble.powers)
        if not self.pools and ensemble.rungs == 1 and ensemble.powers[0] == 1:
            metric = self._widened(metric, progress)
        later = progress.stats["step_size"][..., transitions // 2 :]
        step_size = np.broadcast_to(np.median(later, axis=(0, 2)), ensemble.step_size.shape)
        tuned = replace(progress.ensemble, metric=metric, step_size=step_size, bulk=bulk)
        return replace(progress, ensemble=tuned)

    def _widened(self, metric: Metric, progress: Progress) -> Metric:
        """By the latest draws, each about its own chain's mean, so that modes do not count."""
        draws = progress.positions[:, 0, progress.stats.shape[-1] // 4 :]
        centred = (draws - draws.mean(1, keepdims=True)).reshape(-1, self.potential.size)
        self._recent = np.r_[centred, self._recent][:RECENT_DRAWS]
        return metric.widened(self._recent)

    def measure_metric(self, progress: Progress, powers: np.ndarray) -> tuple[Metric, Bulk | None]:
        """At the end of a stretch, for chains that go on at these powers."""
        chains = progress.ensemble
        if progress.moments:
            by_rung = map(pooled, chains.metric.roots(), progress.moments)
            roots, *bulk = map(np.stack, zip(*by_rung, strict=True))
            return Metric.of_roots(roots, chains.metric.scale), Bulk(*bulk)
        with seeded(*self.key()):
            metric, cost = gauss_newton(
                self.potential, chains.position, powers, chains.metric.scale
            )
        self.gradients += cost
        return metric, None

    def tune_step_size(self, ensemble: Ensemble, transitions: int, depth: int) -> Ensemble:
        """One step size for each rung, from its acceptance over all ladders at a fixed step.

        A chain that tunes its own shrinks it wherever the posterior is stiff, and so hides how
        often a fixed one fails.
        """
        progress = self.advance(ensemble, Stretch(max(transitions, 1), depth))
        rejection = 1 - progress.stats["acceptance_rate"].mean((0, 2))
        wanted = 1 - self.kernel(ensemble).target_acceptance(ensemble)
        change = (wanted / rejection.clip(0.02)) ** (1 / REJECTION_ORDER)
        return replace(progress.ensemble, step_size=ensemble.step_size * change)
