"""The unit of time in every benchmark: one banded 128 x 128 solve, on this machine, now."""

import statistics
import timeit

import numpy as np

from genpanis_pyro.media.fields import GaussianMedia
from genpanis_pyro.parallel import one_thread
from genpanis_pyro.physics.fine import solve_fine
from genpanis_pyro.physics.problem import Problem
from genpanis_pyro.recipe import PhysicsRecipe


def fine_solve_seconds() -> float:
    problem = Problem.from_recipe(PhysicsRecipe())
    phase = GaussianMedia(128, 0.25, (0.5, 0.5)).draw(np.random.default_rng(0))
    with one_thread():
        return statistics.median(
            timeit.repeat(lambda: solve_fine(problem, phase), number=1, repeat=25)
        )
