"""The default sampler: our compiled variant of NUTS, for eight chains at a time on every core."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..kernels.compiled import ArrayFunction
from ..kernels.lanes import LANES
from ..parallel import leave_if_abandoned, workers
from .compiled.ladders import Lanes
from .ensemble import TARGET_ACCEPTANCE, Ensemble, Progress, Stretch
from .metric import RowMap, by_rung
from .pooling import MOST_POOLED, Moments

BOUNCING_ACCEPTANCE, WIDE_ACCEPTANCE = 0.7, 0.8  # the second among very many coordinates
CAREFUL_EVERY = 8  # one transition in so many never bounces, and so can follow a funnel's neck
VISITS_APART = 2  # steps between the points that the metric learns from


def width(ensemble: Ensemble) -> int:
    """How many rows the potential is asked for at once."""
    return max(LANES, ensemble.rungs)


@dataclass(frozen=True)
class LanesNUTS:
    potential: ArrayFunction  # as for `StockNUTS`, but of `width` rows, and for any thread to call

    def target_acceptance(self, ensemble: Ensemble) -> float:
        """Lower where trajectories bounce: a wall then spoils a few points, and not the rest."""
        if ensemble.position.shape[-1] > MOST_POOLED:
            return WIDE_ACCEPTANCE
        return BOUNCING_ACCEPTANCE if ensemble.bulk else TARGET_ACCEPTANCE

    def advance(self, start: Ensemble, stretch: Stretch, key: tuple[int, ...]) -> Progress:
        """Each group of lanes has its own random stream, so the threads do not alter the draws."""
        ladders = max(LANES // start.rungs, 1)
        groups = [
            (start.only(slice(first, first + ladders)), np.random.default_rng([*key, first, 1]))
            for first in range(0, start.ladders, ladders)
        ]
        maps = *start.metric.maps(), _bulk_gradient(start)
        with workers(partial(self._side_by_side, stretch, maps), len(groups)) as run:
            return _joined(list(run(groups)))

    @np.errstate(all="ignore")  # a diverging lane overflows, and its tree then ends
    def _side_by_side(
        self,
        stretch: Stretch,
        maps: tuple[RowMap, ...],
        group: tuple[Ensemble, np.random.Generator],
    ) -> Progress:
        start, rng = group
        shape, size = start.step_size.shape, start.position.shape[-1]
        bounces = (np.arange(1, stretch.transitions + 1) % CAREFUL_EVERY > 0) & bool(start.bulk)
        target = self.target_acceptance(start)
        rules = *stretch.schedule(start), bounces, target, stretch.max_tree_depth
        lanes = Lanes(start.position.reshape(-1, size), start.step_size.ravel(), *rules, rng)
        visited, moments = [], []
        for step, visit in enumerate(lanes.steps(self.potential, width(start), *maps)):
            leave_if_abandoned()
            if stretch.pools and step % VISITS_APART == 1:
                visited.append(visit)
        if visited:
            x, g, sound = (np.stack(column, axis=1) for column in zip(*visited, strict=True))
            each = [Moments.of(x[lane, kept], g[lane, kept]) for lane, kept in enumerate(sound)]
            moments = [Moments.joined(each[rung :: start.rungs]) for rung in range(start.rungs)]
        forest = lanes.forest
        step_size = forest.trees["step_size"].reshape(shape)
        return Progress(
            replace(start, position=lanes.position.reshape(*shape, size), step_size=step_size),
            forest.draws.reshape(*shape, -1, size),
            forest.stats.reshape(*shape, -1),
            moments,
        )


def _bulk_gradient(ensemble: Ensemble) -> RowMap:
    """Whitened, at each row's position."""
    if not ensemble.bulk:
        return lambda rows: rows  # which no tree looks at
    centres = ensemble.bulk.centres.astype("f4")
    pull = by_rung(ensemble.bulk.precisions @ ensemble.metric.roots())
    return lambda rows: pull((rows.reshape(-1, *centres.shape) - centres).reshape(rows.shape))


def _joined(groups: list[Progress]) -> Progress:
    def joined(part: Callable[[Progress], np.ndarray]) -> np.ndarray:
        return np.concatenate([part(group) for group in groups])

    position, steps = joined(lambda g: g.ensemble.position), joined(lambda g: g.ensemble.step_size)
    return Progress(
        replace(groups[0].ensemble, position=position, step_size=steps),
        joined(lambda g: g.positions),
        joined(lambda g: g.stats),
        [Moments.joined(rung) for rung in zip(*(g.moments for g in groups), strict=True)],
    )
