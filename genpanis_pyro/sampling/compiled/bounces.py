"""Reflect a trajectory where it meets a wall that is too steep for its step.

A posterior over media is nearly normal, but walled in: wherever an island is about to appear, the
readings forbid it. A leapfrog step that lands in such a wall is kicked out with far too much
energy. So where the gradient departs steeply from that of the normal bulk, the momentum is
reflected along the departure, and gets only the bulk's kick (after Neal's slice sampling, 2003).

Whether and how a step bounces depends on its position alone. Each step thus stays invertible and
keeps volume, and the tree's weights keep the posterior exact, however poor the normal is.
"""

import math
from typing import NamedTuple

import numpy as np

from ...kernels.compiled import jit
from .vectors import add, copy, dot

LARGEST_KICK = 2.2  # that the departure may give in one step; a bounce gives 1.6 on average


class Metrics(NamedTuple):
    """Arrays begin with the rung."""

    roots: np.ndarray  # of the inverse mass
    centres: np.ndarray  # of the bulk
    pulls: np.ndarray  # from a position less the centre to the bulk's whitened gradient


@jit
def find_wall(
    metrics: Metrics,
    rung: int,
    step_size: float,
    position: np.ndarray,
    gradient: np.ndarray,
    normal: np.ndarray,
) -> bool:
    """At a wall, set its unit `normal`, and leave the bulk's part of the whitened `gradient`.

    Elsewhere `normal` is left with no meaning.
    """
    centre, pull = metrics.centres[rung], metrics.pulls[rung]
    copy(normal, gradient)
    for i in range(len(position)):
        add(normal, centre[i] - position[i], pull[i])
    steepness = math.sqrt(dot(normal, normal))
    if not LARGEST_KICK < step_size * steepness < math.inf:
        return False
    add(gradient, -1.0, normal)
    normal /= steepness
    return True


@jit
def reflect(momentum: np.ndarray, normal: np.ndarray) -> None:
    add(momentum, -2 * dot(momentum, normal), normal)
