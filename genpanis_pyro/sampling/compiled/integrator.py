"""Leapfrog steps, cut in two at the gradient, so that all lanes can ask for theirs together.

A step whose energy error is too large is done again in 2, 4, ... substeps. It is valid only if the
way back would choose the same number (WALNUTS: Bou-Rabee, Carpenter, Kleppe and Liu,
arXiv:2506.18746). A tree that `bounces` takes no substeps, and is reflected by walls instead.
"""

import math
from typing import Any

import numpy as np

from ...kernels.compiled import jit
from .bounces import find_wall, reflect
from .forest import (
    BACK,
    CHECKING,
    ENERGY,
    FRONT,
    LOG_LIKELIHOOD,
    LP,
    NEW,
    STARTING,
    STEPPING,
    TRIAL,
    WALL,
    Forest,
    G,
    P,
)
from .stopping import diverges
from .vectors import add, copy, dot

MAX_STEP_ERROR, MAX_HALVINGS = 10.0, 5  # a stricter limit ends more trees than it saves
UNDER_WAY, TAKEN, IRREVERSIBLE = range(3)  # what has become of a step


@jit
def depart(forest: Forest, lane: int) -> None:
    """Half a kick. TRIAL's position has yet to move by the drift, under the metric."""
    tree, trial = forest.trees[lane], forest.states[lane, TRIAL]
    if tree.substeps_left == 0:
        copy_state(forest, lane, TRIAL, _origin(tree))
        tree.substeps_left = 1 << tree.halvings
        if tree.side == FRONT:
            reflect(trial[P], trial[WALL])
    add(trial[P], -_substep(tree) / 2, trial[G])
    add(forest.drifts[lane], _substep(tree), trial[P])


@jit
def arrive(
    forest: Forest,
    lane: int,
    potential: float,
    gradient: np.ndarray,
    bulk: np.ndarray,
    log_likelihood: float,
) -> bool:
    """Complete TRIAL by the other half of the kick, and say whether it lies at a wall."""
    tree, trial = forest.trees[lane], forest.states[lane, TRIAL]
    copy(trial[G], gradient)
    at_wall = tree.bounces and find_wall(tree.step_size, trial[G], bulk, trial[WALL])
    if not at_wall:
        trial[WALL] = 0.0
    if tree.phase == STARTING:
        copy(trial[P], forest.momenta[lane, tree.done])
    else:
        add(trial[P], -_substep(tree) / 2, trial[G])
        if at_wall and tree.side == BACK:  # a state keeps its arriving momentum, in forward time
            reflect(trial[P], trial[WALL])
        tree.substeps_left -= 1
    levels, energy = forest.levels[lane, TRIAL], potential + dot(trial[P], trial[P]) / 2
    levels[ENERGY] = energy if math.isfinite(energy) else math.inf
    levels[LP], levels[LOG_LIKELIHOOD] = -potential, log_likelihood
    return at_wall


@jit
def settle(forest: Forest, lane: int) -> int:
    """Judge the step after a substep. One that is accurate enough goes to NEW, and its way back
    is then checked with fewer halvings, none of which may be accurate."""
    tree, energies = forest.trees[lane], forest.levels[lane, :, ENERGY]
    if tree.substeps_left > 0 and energies[TRIAL] < math.inf:
        return UNDER_WAY
    tree.substeps_left = 0
    accurate = tree.bounces or abs(energies[TRIAL] - energies[_origin(tree)]) <= MAX_STEP_ERROR
    if tree.phase == STEPPING and (accurate or tree.halvings == MAX_HALVINGS):
        copy_state(forest, lane, NEW, TRIAL)
        tree.phase, tree.halvings_taken, tree.halvings = CHECKING, tree.halvings, 0
    elif accurate:
        return IRREVERSIBLE
    else:
        tree.halvings += 1
    if tree.phase == STEPPING or (
        tree.halvings < tree.halvings_taken and not diverges(forest, lane)
    ):
        return UNDER_WAY
    tree.phase, tree.halvings = STEPPING, 0
    return TAKEN


@jit
def copy_state(forest: Forest, lane: int, target: int, source: int) -> None:
    copy(forest.states[lane, target].ravel(), forest.states[lane, source].ravel())
    copy(forest.levels[lane, target], forest.levels[lane, source])


@jit
def _origin(tree: Any) -> int:
    return tree.side if tree.phase == STEPPING else NEW


@jit
def _substep(tree: Any) -> float:
    forwards = (tree.side == FRONT) == (tree.phase == STEPPING)
    return (1 if forwards else -1) * tree.step_size / (1 << tree.halvings)
