"""What each transition reports of itself, under ArviZ's names where ArviZ has one."""

import math
from typing import Any

import numpy as np

from ...kernels.compiled import jit
from .forest import ENERGY, LOG_LIKELIHOOD, LP
from .stopping import DIVERGENCE


@jit
def note_leaf(stats: Any, tree: Any, error: float, diverging: bool, irreversible: bool) -> None:
    tree.all_leaves += 1
    stats.refined_steps += tree.halvings_taken > 0
    stats.wall_points += error > DIVERGENCE and not diverging
    stats.diverging, stats.irreversible = diverging, irreversible
    if not (tree.halvings_taken or diverging):  # so that tuning makes halving rare
        stats.acceptance_rate += math.exp(min(-error, 0.0))


@jit
def note_draw(stats: Any, levels: np.ndarray) -> None:
    stats.energy, stats.lp = levels[ENERGY], levels[LP]
    stats.log_likelihood = levels[LOG_LIKELIHOOD]


@jit
def note_end(stats: Any, tree: Any) -> None:
    stats.step_size, stats.tree_depth = tree.step_size, tree.depth
    stats.acceptance_rate /= tree.all_leaves
