"""Reflect a trajectory where it meets a wall that is too steep for its step.

A posterior over media is nearly normal, but walled in: wherever an island is about to appear, the
readings forbid it. A leapfrog step that lands in such a wall is kicked out with far too much
energy. So where the gradient departs steeply from that of the normal bulk, the momentum is
reflected along the departure, and gets only the bulk's kick (after Neal's slice sampling, 2003).

Whether and how a step bounces depends on its position alone. Each step thus stays invertible and
keeps volume, and the tree's weights keep the posterior exact, however poor the normal is.
"""

import math

import numpy as np

from ...kernels.compiled import jit
from .vectors import add, copy, dot

LARGEST_KICK = 2.2  # that the departure may give in one step; a bounce gives 1.6 on average


@jit
def find_wall(step_size: float, gradient: np.ndarray, bulk: np.ndarray, normal: np.ndarray) -> bool:
    """At a wall, set its unit `normal`, and leave the `bulk`'s part of the whitened `gradient`.

    Elsewhere `normal` is left with no meaning.
    """
    copy(normal, gradient)
    add(normal, -1.0, bulk)
    steepness = math.sqrt(dot(normal, normal))
    if not LARGEST_KICK < step_size * steepness < math.inf:
        return False
    add(gradient, -1.0, normal)
    normal /= steepness
    return True


@jit
def reflect(momentum: np.ndarray, normal: np.ndarray) -> None:
    add(momentum, -2 * dot(momentum, normal), normal)
