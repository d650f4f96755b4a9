"""The paper's reference posterior: annealed Gibbs flips of single pixels, on the fine solver.

The paper states no prior for it. Ours is Ising's on the eight neighbours,

    log p(x) = -coupling * (unlike pairs across an edge + unlike pairs across a corner / sqrt 2),

so a coupling of 0 makes the pixels independent fair coins.
"""

from typing import NamedTuple

import numpy as np
from tqdm.auto import tqdm

from benchmarks.baselines.reference.flips import flip_row
from benchmarks.baselines.reference.strips import Condenser
from genpanis_pyro.errors import InputError
from genpanis_pyro.measurement.observations import Observations
from genpanis_pyro.physics.problem import Problem

FIRST_POWER = 1e-2  # of the likelihood
FIRST_COUPLING_SHARE = 0.4  # a weak prior lets the readings place the phases before they set


class Chain:
    """One medium, `phase`, with the condensed equations that its next sweep needs."""

    def __init__(self, problem: Problem, readings: Observations, rng: np.random.Generator) -> None:
        if problem.phases != 2:
            raise InputError("The reference sampler flips between two phases. Use such a model.")
        self.condenser, self.rng = Condenser(problem, readings), rng
        cells = problem.resolution
        self.phase = rng.integers(2, size=(cells, cells), dtype=np.uint8)
        self.upwards = True
        self.ahead = [self.condenser.empty_side()]  # what lies beyond each row, the next one last
        for row in range(cells - 1, 0, -1):
            self.ahead.append(self.condenser.absorb(self.ahead[-1], self.phase, row, False))

    def sweep(self, coupling: float, power: float = 1.0) -> float:
        """Update every pixel under prior * likelihood^power, and return the chi-square.

        Sweeps go up and down in turn, so the sides that one leaves behind lie ahead of the next.
        """
        condenser, phase, upwards = self.condenser, self.phase, self.upwards
        behind = [condenser.empty_side()]
        for row in range(len(phase))[:: 1 if upwards else -1]:
            sides = behind[-1], self.ahead.pop()
            below, above = sides if upwards else sides[::-1]
            misfit = flip_row(
                phase,
                row,
                *condenser.strip(below, above, phase, row),
                condenser.diffusion,
                condenser.corner_mass,
                float(coupling),
                float(power),
                self.rng.logistic(size=len(phase)),
            )
            if self.ahead:
                behind.append(condenser.absorb(behind[-1], phase, row, upwards))
        self.ahead, self.upwards = behind, not upwards
        return misfit


class Draws(NamedTuple):
    phase: np.ndarray  # (chain, sweep, iy, ix)
    chi_square: np.ndarray  # (chain, sweep)


def sample_reference(
    problem: Problem,
    readings: Observations,
    *,
    coupling: float,
    chains: int,
    annealing: int,
    sweeps: int,
    seed: int,
    progress: bool = False,
) -> Draws:
    """Anneal each chain from coin flips for `annealing` sweeps, then keep `sweeps` more."""
    cells = problem.resolution
    draws = Draws(np.empty((chains, sweeps, cells, cells), np.uint8), np.empty((chains, sweeps)))
    # The last fifth of the annealing is at the target, so that the kept sweeps start settled.
    heats = np.maximum(np.linspace(1, -0.25, annealing), 0)
    with tqdm(desc="Flipping", total=chains * (annealing + sweeps), disable=not progress) as bar:
        for number in range(chains):
            chain = Chain(problem, readings, np.random.default_rng([seed, number]))
            for heat in heats:
                chain.sweep(coupling * (1 - heat * (1 - FIRST_COUPLING_SHARE)), FIRST_POWER**heat)
                bar.update()
            for sweep in range(sweeps):
                draws.chi_square[number, sweep] = chain.sweep(coupling)
                draws.phase[number, sweep] = chain.phase
                bar.update()
    return draws
