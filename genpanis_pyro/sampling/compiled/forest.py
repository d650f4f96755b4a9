"""The arrays that hold one NUTS tree for each lane, and the names of their slots.

Positions are in the model's coordinates. Momenta and gradients are whitened by the lane's root of
the inverse mass. Weights are logarithms.
"""

from typing import NamedTuple

import numpy as np

WAITING, STARTING, STEPPING, CHECKING = range(4)  # phases
BACK, FRONT, TRIAL, NEW = range(4)  # states: the tree's ends, a step under way, and its result
X, P, G, WALL = range(4)  # a state's position, momentum and gradient, and a unit normal or zero
DRAW, CANDIDATE, SUM = range(3)  # vectors: two positions, and the sum of all momenta
FIRST, BEFORE, SUM_BEFORE = range(3)  # marks: a subtree's first momentum, the one before, their sum
LEAF, SUBTREE, SIDE, SWAP = range(4)  # what a lane's uniform numbers decide

STATS = np.dtype(
    [(name, "f8") for name in ("energy", "lp", "log_likelihood", "step_size", "acceptance_rate")]
    + [(name, "i8") for name in ("tree_depth", "n_steps", "refined_steps", "bounces")]
    + [("wall_points", "i8"), ("diverging", "?"), ("irreversible", "?")],
    align=True,
)
TREE = np.dtype(
    [(name, "i8") for name in ("phase", "done", "side", "depth", "leaves", "all_leaves")]
    + [(name, "i8") for name in ("halvings", "halvings_taken", "substeps_left")]
    + [(name, "f8") for name in ("step_size", "first_energy", "weight", "subtree_weight")]
    + [("bounces", "?")],
    align=True,
)
ENERGY, LP, LOG_LIKELIHOOD = range(3)  # a state's levels
CHOSEN = 4  # beside the four states' levels, those of the CANDIDATE


class Forest(NamedTuple):
    """Arrays begin with the lane."""

    trees: np.ndarray  # of TREE
    states: np.ndarray  # (state, 4, coordinate)
    levels: np.ndarray  # (state or CHOSEN, level)
    vectors: np.ndarray  # (vector, coordinate)
    marks: np.ndarray  # (depth, mark, coordinate), of the subtree that is open at each depth
    drifts: np.ndarray  # (coordinate,): the step that is due, as time by momentum
    momenta: np.ndarray  # (transition, coordinate), drawn in advance
    draws: np.ndarray  # (transition, coordinate)
    stats: np.ndarray  # (transition,), of STATS

    @classmethod
    def at(cls, position: np.ndarray, momenta: np.ndarray, max_tree_depth: int) -> "Forest":
        lanes, transitions, size = momenta.shape
        forest = cls(
            trees=np.zeros(lanes, TREE),
            states=np.zeros((lanes, 4, 4, size)),
            levels=np.zeros((lanes, 5, 3)),
            vectors=np.zeros((lanes, 3, size)),
            marks=np.zeros((lanes, max_tree_depth + 1, 3, size)),
            drifts=np.zeros((lanes, size), "f4"),
            momenta=momenta,
            draws=np.zeros_like(momenta),
            stats=np.zeros((lanes, transitions), STATS),
        )
        forest.trees["phase"] = STARTING
        forest.vectors[:, DRAW] = forest.states[:, TRIAL, X] = position
        return forest
