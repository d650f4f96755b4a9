"""NUTS trees for many chains at once, built leaf by leaf where Pyro recurses.

Each lane is a small state machine that asks for one gradient at a time, wherever it stands in its
own tree, so no chain waits for a deeper one.
"""

import math

import numpy as np

from ...kernels.compiled import jit
from .forest import (
    BACK,
    CANDIDATE,
    CHOSEN,
    DRAW,
    ENERGY,
    FRONT,
    LEAF,
    NEW,
    SIDE,
    STARTING,
    STEPPING,
    SUBTREE,
    SUM,
    TRIAL,
    WAITING,
    Forest,
    P,
    X,
)
from .integrator import IRREVERSIBLE, UNDER_WAY, arrive, copy_state, depart, settle
from .statistics import note_draw, note_end, note_leaf
from .stopping import diverges, energy_error, turns_back
from .vectors import copy


@jit
def grow(
    forest: Forest,
    lane: int,
    potential: float,
    gradient: np.ndarray,
    bulk: np.ndarray,
    log_likelihood: float,
    uniform: np.ndarray,
) -> None:
    """Take the answer at the lane's TRIAL position, and depart for the next, or start WAITING."""
    tree = forest.trees[lane]
    stats = forest.stats[lane, tree.done]
    at_wall = arrive(forest, lane, potential, gradient, bulk, log_likelihood)
    if tree.phase == STARTING:
        _plant(forest, lane, uniform)
    else:
        stats.n_steps += 1
        stats.bounces += at_wall
        step = settle(forest, lane)
        if step != UNDER_WAY:
            error, diverging = energy_error(forest, lane), diverges(forest, lane)
            note_leaf(stats, tree, error, diverging, step == IRREVERSIBLE)
            if diverging or step == IRREVERSIBLE or not _add_leaf(forest, lane, -error, uniform):
                note_end(stats, tree)
                copy(forest.draws[lane, tree.done], forest.vectors[lane, DRAW])
                tree.phase, tree.done = WAITING, tree.done + 1
                return
    depart(forest, lane)


@jit
def _plant(forest: Forest, lane: int, uniform: np.ndarray) -> None:
    tree, levels = forest.trees[lane], forest.levels[lane, TRIAL]
    note_draw(forest.stats[lane, tree.done], levels)
    for end in (BACK, FRONT):
        copy_state(forest, lane, end, TRIAL)
    copy(forest.vectors[lane, SUM], forest.states[lane, TRIAL, P])
    tree.phase, tree.first_energy, tree.weight = STEPPING, levels[ENERGY], 0.0
    tree.depth = tree.all_leaves = tree.halvings = tree.substeps_left = 0
    _open_subtree(forest, lane, uniform)


@jit
def _open_subtree(forest: Forest, lane: int, uniform: np.ndarray) -> None:
    tree = forest.trees[lane]
    tree.side, tree.leaves = FRONT if uniform[SIDE] < 0.5 else BACK, 0
    tree.subtree_weight = -math.inf
    tree.depth += 1


@jit
def _add_leaf(forest: Forest, lane: int, weight: float, uniform: np.ndarray) -> bool:
    """Join the NEW state to the tree, and say whether the tree grows on."""
    tree, vectors, levels = forest.trees[lane], forest.vectors[lane], forest.levels[lane]
    turned = turns_back(forest, lane)
    if 0 < turned < tree.depth:  # the new subtree is given up
        return False
    copy_state(forest, lane, tree.side, NEW)
    tree.subtree_weight = np.logaddexp(tree.subtree_weight, weight)
    if uniform[LEAF] < math.exp(weight - tree.subtree_weight):
        copy(vectors[CANDIDATE], forest.states[lane, NEW, X])
        copy(levels[CHOSEN], levels[NEW])
    tree.leaves += 1
    if tree.leaves < 1 << (tree.depth - 1):
        return True

    if uniform[SUBTREE] < math.exp(min(tree.subtree_weight - tree.weight, 0.0)):
        copy(vectors[DRAW], vectors[CANDIDATE])
        note_draw(forest.stats[lane, tree.done], levels[CHOSEN])
    tree.weight = np.logaddexp(tree.weight, tree.subtree_weight)
    if turned or tree.depth == len(forest.marks[lane]) - 1:
        return False
    _open_subtree(forest, lane, uniform)
    return True
