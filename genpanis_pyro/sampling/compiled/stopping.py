"""When a tree stops growing: at a divergence, or where its trajectory turns back."""

import math

import numpy as np

from ...kernels.compiled import jit
from .forest import BACK, BEFORE, ENERGY, FIRST, FRONT, NEW, SUM, SUM_BEFORE, WALL, Forest, P
from .vectors import add, copy, dot

DIVERGENCE = 1000.0  # Pyro's limit on the energy error


@jit
def energy_error(forest: Forest, lane: int) -> float:
    return forest.levels[lane, NEW, ENERGY] - forest.trees[lane].first_energy


@jit
def diverges(forest: Forest, lane: int) -> bool:
    """A point deep in a wall has no weight, but its trajectory comes back as it went in."""
    error, wall = energy_error(forest, lane), forest.states[lane, NEW, WALL]
    return not (error <= DIVERGENCE or (error < math.inf and dot(wall, wall) > 0))


@jit
def turns_back(forest: Forest, lane: int) -> int:
    """The depth of the smallest subtree that NEW completes with a U-turn, or 0 if there is none.

    The whole tree counts as a subtree, whose first half is the tree as it was before it doubled.
    """
    tree, marks, total = forest.trees[lane], forest.marks[lane], forest.vectors[lane, SUM]
    last, end = forest.states[lane, NEW, P], forest.states[lane, tree.side, P]
    if tree.leaves == 0:
        copy(marks[tree.depth, FIRST], forest.states[lane, FRONT + BACK - tree.side, P])
        marks[tree.depth, SUM_BEFORE] = 0.0
    for depth in range(1, tree.depth):
        if tree.leaves % (1 << depth) == 0:
            copy(marks[depth, FIRST], last)
            copy(marks[depth, BEFORE], end)
            copy(marks[depth, SUM_BEFORE], total)
    add(total, 1.0, last)
    for depth in range(1, tree.depth + 1):
        if (tree.leaves + 1) % (1 << min(depth, tree.depth - 1)):
            break
        whole, half = marks[depth], marks[depth - 1]
        if _turns(whole[FIRST], last, total - whole[SUM_BEFORE]):
            return depth
        if depth > 1 and _turns_between(whole, half, last, total):
            return depth
    return 0


@jit
def _turns_between(
    whole: np.ndarray, half: np.ndarray, last: np.ndarray, total: np.ndarray
) -> bool:
    """Each half with the nearest point of the other, as in Stan. Without this, a trajectory that
    has come nearly full circle passes, and goes round again."""
    first_half = half[SUM_BEFORE] - whole[SUM_BEFORE] + half[FIRST]
    second_half = total - half[SUM_BEFORE] + half[BEFORE]
    return _turns(whole[FIRST], half[FIRST], first_half) or _turns(half[BEFORE], last, second_half)


@jit
def _turns(first: np.ndarray, last: np.ndarray, total: np.ndarray) -> bool:
    cross = dot(first, last)
    ahead = dot(first, total) - (dot(first, first) + cross) / 2
    return ahead <= 0 or dot(last, total) - (dot(last, last) + cross) / 2 <= 0
