"""NUTS trees for many chains at once: the compiled twin of Pyro's recursion.

Each lane is a small state machine that asks for one gradient at a time, wherever it stands in its
own tree, so no chain waits for a deeper one. Positions are in the model's coordinates. Momenta and
gradients are whitened by the lane's root of the inverse mass.

A leapfrog step whose energy error is too large is done again in 2, 4, ... substeps. It is valid
only if the way back would choose the same number, or else the tree ends there (WALNUTS:
Bou-Rabee, Carpenter, Kleppe and Liu, arXiv:2506.18746).

A tree that `bounces` takes no substeps, and is reflected by walls instead: see `bounces.py`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...kernels.compiled import jit
from .bounces import Metrics, find_wall, reflect
from .vectors import add, copy, dot

MAX_STEP_ERROR, MAX_HALVINGS = 10.0, 5  # a stricter limit ends more trees than it saves
DIVERGENCE = 1000.0  # Pyro's limit on the energy error

WAITING, STARTING, STEPPING, CHECKING = range(4)  # phases
BACK, FRONT, TRIAL, NEW = range(4)  # states: the tree's ends, a step under way, and its result
X, P, G, WALL = range(4)  # a state's position, momentum and gradient, and a unit normal or zero
DRAW, CANDIDATE, SUM, SUBTREE_SUM = range(4)  # vectors: two positions, two sums of momenta
LEAF, SUBTREE, SIDE, SWAP = range(4)  # what a lane's uniform numbers decide

STATS = np.dtype(
    [(name, "f8") for name in ("energy", "lp", "log_likelihood", "step_size", "acceptance_rate")]
    + [(name, "i8") for name in ("tree_depth", "n_steps", "refined_steps", "bounces")]
    + [("diverging", "?"), ("irreversible", "?")],
    align=True,
)
TREE = np.dtype(
    [(name, "i8") for name in ("phase", "done", "side", "leaves", "all_leaves")]
    + [(name, "i8") for name in ("halvings", "halvings_taken", "substeps_left")]
    + [(name, "f8") for name in ("step_size", "first_energy", "weight", "subtree_weight")]
    + [("new_lp", "f8"), ("new_log_likelihood", "f8"), ("candidate_energy", "f8")]
    + [("candidate_lp", "f8"), ("candidate_log_likelihood", "f8"), ("bounces", "?")],
    align=True,
)


class Forest(NamedTuple):
    """Arrays begin with the lane. Weights are logarithms."""

    trees: np.ndarray  # of TREE
    states: np.ndarray  # (state, 4, coordinate)
    energies: np.ndarray  # (state,)
    vectors: np.ndarray  # (vector, coordinate)
    marks: np.ndarray  # (depth, 2, coordinate): an open subtree's first momentum, the sum before it
    momenta: np.ndarray  # (transition, coordinate), drawn in advance
    draws: np.ndarray  # (transition, coordinate)
    stats: np.ndarray  # (transition,), of STATS


@jit
def grow(
    forest: Forest,
    lane: int,
    metrics: Metrics,
    rung: int,
    potential: float,
    gradient: np.ndarray,
    log_likelihood: float,
    uniform: np.ndarray,
) -> None:
    """Take the answer at the lane's TRIAL position, and put the next there, or start WAITING."""
    tree, states, energies = forest.trees[lane], forest.states[lane], forest.energies[lane]
    stats, trial = forest.stats[lane, tree.done], forest.states[lane, TRIAL]
    root = metrics.roots[rung]
    trial[G] = 0.0
    for i in range(len(gradient)):
        add(trial[G], gradient[i], root[i])
    at_wall = tree.bounces and find_wall(
        metrics, rung, tree.step_size, trial[X], trial[G], trial[WALL]
    )
    if not at_wall:
        trial[WALL] = 0.0
    if tree.phase == STARTING:
        copy(trial[P], forest.momenta[lane, tree.done])
    else:
        add(trial[P], -_substep(tree) / 2, trial[G])
        if at_wall and tree.side == BACK:  # a state keeps its arriving momentum, in forward time
            reflect(trial[P], trial[WALL])
        tree.substeps_left -= 1
        stats.n_steps += 1
        stats.bounces += at_wall
    energy = potential + dot(trial[P], trial[P]) / 2
    energy = energy if math.isfinite(energy) else math.inf

    if tree.phase == STARTING:
        stats.energy, stats.lp, stats.log_likelihood = energy, -potential, log_likelihood
        _plant(forest, lane, energy, uniform)
    elif tree.substeps_left == 0 or energy == math.inf:
        origin = tree.side if tree.phase == STEPPING else NEW
        accurate = tree.bounces or abs(energy - energies[origin]) <= MAX_STEP_ERROR
        if tree.phase == STEPPING and (accurate or tree.halvings == MAX_HALVINGS):
            copy(states[NEW].ravel(), trial.ravel())
            energies[NEW], tree.new_lp, tree.new_log_likelihood = energy, -potential, log_likelihood
            tree.phase, tree.halvings_taken, tree.halvings = CHECKING, tree.halvings, 0
            stats.refined_steps += tree.halvings_taken > 0
            tree.all_leaves += 1
        elif tree.phase == CHECKING and accurate:
            tree.phase, stats.irreversible = WAITING, True
        else:
            tree.halvings += 1
        if tree.phase == CHECKING and (
            tree.halvings == tree.halvings_taken or _diverges(forest, lane)
        ):
            tree.phase = STEPPING if _add_leaf(forest, lane, uniform) else WAITING
            tree.halvings = 0
        tree.substeps_left = 0

    if tree.phase == WAITING:
        stats.step_size = tree.step_size
        stats.acceptance_rate /= tree.all_leaves
        copy(forest.draws[lane, tree.done], forest.vectors[lane, DRAW])
        tree.done += 1
        return
    if tree.substeps_left == 0:
        copy(trial.ravel(), states[tree.side if tree.phase == STEPPING else NEW].ravel())
        tree.substeps_left = 1 << tree.halvings
        if tree.side == FRONT:
            reflect(trial[P], trial[WALL])
    add(trial[P], -_substep(tree) / 2, trial[G])
    for i in range(len(root)):
        trial[X, i] += _substep(tree) * dot(root[i], trial[P])


@jit
def _plant(forest: Forest, lane: int, energy: float, uniform: np.ndarray) -> None:
    tree, states = forest.trees[lane], forest.states[lane]
    for end in (BACK, FRONT):
        copy(states[end].ravel(), states[TRIAL].ravel())
        forest.energies[lane, end] = energy
    copy(forest.vectors[lane, SUM], states[TRIAL, P])
    tree.phase, tree.first_energy, tree.weight = STEPPING, energy, 0.0
    tree.all_leaves = tree.halvings = tree.substeps_left = 0
    _open_subtree(forest, lane, uniform)


@jit
def _open_subtree(forest: Forest, lane: int, uniform: np.ndarray) -> None:
    tree = forest.trees[lane]
    tree.side, tree.leaves = FRONT if uniform[SIDE] < 0.5 else BACK, 0
    tree.subtree_weight = -math.inf
    forest.vectors[lane, SUBTREE_SUM] = 0.0
    forest.stats[lane, tree.done].tree_depth += 1


@jit
def _diverges(forest: Forest, lane: int) -> bool:
    """A point deep in a wall has no weight, but its trajectory comes back as it went in."""
    error, wall = (
        forest.energies[lane, NEW] - forest.trees[lane].first_energy,
        forest.states[lane, NEW, WALL],
    )
    return not (error <= DIVERGENCE or (error < math.inf and dot(wall, wall) > 0))


@jit
def _add_leaf(forest: Forest, lane: int, uniform: np.ndarray) -> bool:
    """Join the NEW state to the tree, and say whether the tree grows on."""
    tree, states, vectors = forest.trees[lane], forest.states[lane], forest.vectors[lane]
    stats, marks, energy = (
        forest.stats[lane, tree.done],
        forest.marks[lane],
        forest.energies[lane, NEW],
    )
    if _diverges(forest, lane):
        stats.diverging = True
        return False
    weight, momentum = tree.first_energy - energy, states[NEW, P]
    if not tree.halvings_taken:  # so that tuning makes halving rare
        stats.acceptance_rate += math.exp(min(weight, 0.0))
    copy(states[tree.side].ravel(), states[NEW].ravel())
    forest.energies[lane, tree.side] = energy
    tree.subtree_weight = np.logaddexp(tree.subtree_weight, weight)
    if uniform[LEAF] < math.exp(weight - tree.subtree_weight):
        copy(vectors[CANDIDATE], states[NEW, X])
        tree.candidate_energy, tree.candidate_lp = energy, tree.new_lp
        tree.candidate_log_likelihood = tree.new_log_likelihood
    for depth in range(1, stats.tree_depth):
        if tree.leaves % (1 << depth) == 0:
            copy(marks[depth, 0], momentum)
            copy(marks[depth, 1], vectors[SUBTREE_SUM])
    add(vectors[SUBTREE_SUM], 1.0, momentum)
    tree.leaves += 1
    for depth in range(1, stats.tree_depth):
        closes = tree.leaves % (1 << depth) == 0
        if closes and _turns(marks[depth, 0], momentum, vectors[SUBTREE_SUM] - marks[depth, 1]):
            return False
    if tree.leaves < 1 << (stats.tree_depth - 1):
        return True

    if uniform[SUBTREE] < math.exp(min(tree.subtree_weight - tree.weight, 0.0)):
        copy(vectors[DRAW], vectors[CANDIDATE])
        stats.energy, stats.lp = tree.candidate_energy, tree.candidate_lp
        stats.log_likelihood = tree.candidate_log_likelihood
    tree.weight = np.logaddexp(tree.weight, tree.subtree_weight)
    add(vectors[SUM], 1.0, vectors[SUBTREE_SUM])
    if stats.tree_depth == len(marks) or _turns(states[BACK, P], states[FRONT, P], vectors[SUM]):
        return False
    _open_subtree(forest, lane, uniform)
    return True


@jit
def _turns(first: np.ndarray, last: np.ndarray, total: np.ndarray) -> bool:
    cross = dot(first, last)
    ahead = dot(first, total) - (dot(first, first) + cross) / 2
    return ahead <= 0 or dot(last, total) - (dot(last, last) + cross) / 2 <= 0


@jit
def _substep(tree: Any) -> float:
    forwards = (tree.side == FRONT) == (tree.phase == STEPPING)
    return (1 if forwards else -1) * tree.step_size / (1 << tree.halvings)
