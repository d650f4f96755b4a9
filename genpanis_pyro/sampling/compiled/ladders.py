"""Drive the trees of a group of lanes, which form ladders that swap states between transitions."""

import math
from collections.abc import Iterator

import numpy as np

from ...kernels.compiled import ArrayFunction, jit
from ..metric import RowMap
from .forest import BACK, DRAW, ENERGY, FRONT, STARTING, SWAP, TRIAL, WAITING, Forest, X
from .trees import grow
from .vectors import copy

UNIFORM_BLOCK = 256  # steps whose random numbers are drawn at once
SWEEPS = 3  # of swaps after each transition, which cost no gradient
TYPICAL_ERROR = 5.0  # in energy, beyond which a trajectory's points mislead the metric


class Lanes:
    """Transitions for chains at `position`, (lane, coordinate); the rung varies fastest.

    `powers` is (rung, transition), and `bounces` tells each transition whether it does. A step size
    is multiplied by exp(gain * (acceptance - target)) after each transition, by that one's gain.
    """

    def __init__(
        self,
        position: np.ndarray,
        step_size: np.ndarray,
        powers: np.ndarray,
        gains: np.ndarray,
        bounces: np.ndarray,
        target: float,
        max_tree_depth: int,
        rng: np.random.Generator,
    ) -> None:
        (lanes, size), transitions = position.shape, len(gains)
        self.rng, self.powers = rng, powers
        schedule = (np.ascontiguousarray(a, float) for a in (powers, gains))
        self.rules = *schedule, bounces, target
        momenta = rng.standard_normal((lanes, transitions, size))
        self.forest = Forest.at(position, momenta, max_tree_depth)
        self.forest.trees["step_size"], self.forest.trees["bounces"] = step_size, bounces[0]

    @property
    def position(self) -> np.ndarray:
        return self.forest.vectors[:, DRAW]

    def steps(
        self, potential: ArrayFunction, width: int, moved: RowMap, whitened: RowMap, bulk: RowMap
    ) -> Iterator[tuple[np.ndarray, ...]]:
        """Run, and yield each batch of positions, its gradients, and which lie on a trajectory.

        `potential(position, power)` takes `width` rows. Those past the lanes repeat the first.
        The maps give the move for a drift, a whitened gradient, and the bulk's at a position.
        """
        lanes, powers = len(self.position), self.powers
        rows = np.arange(width) % lanes
        asked, power = self.position[rows].astype("f4"), powers[rows % len(powers), 0].astype("f4")
        trial, drifts = self.forest.states[:, TRIAL, X], self.forest.drifts
        while True:
            for uniform in self.rng.random((UNIFORM_BLOCK, lanes, SWAP + SWEEPS)):
                energy, gradient, log_likelihood = potential(asked, power)
                answers = energy, whitened(gradient[:lanes]), bulk(asked[:lanes]), log_likelihood
                sound, busy = _step(self.forest, *self.rules, *answers, uniform, power)
                yield asked, gradient, sound
                trial += moved(drifts)
                asked = asked.copy()
                asked[:lanes] = trial
                if not busy:
                    return


@jit
def _step(
    forest: Forest,
    powers: np.ndarray,
    gains: np.ndarray,
    bounces: np.ndarray,
    target: float,
    potential: np.ndarray,
    gradient: np.ndarray,
    bulk: np.ndarray,
    log_likelihood: np.ndarray,
    uniform: np.ndarray,
    power: np.ndarray,
) -> tuple[np.ndarray, bool]:
    trees, rungs, busy = forest.trees, len(powers), False
    sound = np.zeros(len(trees), np.bool_)
    forest.drifts[:] = 0
    for first in range(0, len(trees), rungs):
        waiting = 0
        for lane in range(first, first + rungs):
            tree, energy = trees[lane], potential[lane]
            if tree.phase != WAITING:
                leaves, answer = tree.all_leaves, (gradient[lane], bulk[lane], log_likelihood[lane])
                grow(forest, lane, energy, *answer, uniform[lane])
                ends = max(forest.levels[lane, BACK, ENERGY], forest.levels[lane, FRONT, ENERGY])
                near = ends < tree.first_energy + TYPICAL_ERROR
                sound[lane] = tree.all_leaves == leaves + 1 and near
            waiting += tree.phase == WAITING
        done = trees[first].done
        if waiting == rungs and done < len(gains):
            _swap(forest, first, powers[:, done - 1], uniform)
            for lane in range(first, first + rungs):
                surplus = forest.stats[lane, done - 1].acceptance_rate - target
                trees[lane].step_size *= math.exp(gains[done - 1] * surplus)
                trees[lane].phase, power[lane] = STARTING, powers[lane - first, done]
                trees[lane].bounces = bounces[done]
                copy(forest.states[lane, TRIAL, X], forest.vectors[lane, DRAW])
        busy |= waiting < rungs or done < len(gains)
    return sound, busy


@jit
def _swap(forest: Forest, first: int, powers: np.ndarray, uniform: np.ndarray) -> None:
    last, end = forest.trees[first].done - 1, first + len(powers)
    if len(powers) == 1:
        return
    log_likelihood = np.array(
        [forest.stats[lane, last].log_likelihood for lane in range(first, end)]
    )
    draws = forest.vectors[first:end, DRAW].copy()
    order = swapped_order(log_likelihood, powers, last, uniform[first:end, SWAP:])
    for rung in range(len(powers)):
        copy(forest.vectors[first + rung, DRAW], draws[order[rung]])


@jit
def swapped_order(
    log_likelihood: np.ndarray, powers: np.ndarray, transition: int, uniform: np.ndarray
) -> np.ndarray:
    """Whose state each rung takes. `uniform` is (rung, sweep).

    Even and odd pairs take turns, so that a state keeps its direction along the ladder.
    """
    order = np.arange(len(powers))
    for sweep in range(min(uniform.shape[1], len(powers))):  # more would undo a pair's swap
        for cold in range((transition + sweep) % 2, len(powers) - 1, 2):
            gain = log_likelihood[order[cold + 1]] - log_likelihood[order[cold]]
            if math.log(uniform[cold, sweep]) < (powers[cold] - powers[cold + 1]) * gain:
                order[cold], order[cold + 1] = order[cold + 1], order[cold]
    return order
