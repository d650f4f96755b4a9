"""Forward prediction, p(u | x): find z given x, then decode it."""

from functools import partial

import numpy as np
import pyro
import torch

from ..diagnostics.convergence import worst_rhat_and_ess
from ..measurement.surrogate_error import SurrogateError
from ..model import program
from ..model.query import Query
from ..model.trained import Model
from ..parallel import one_thread
from ..parts.parts import Parts
from ..physics.problem import Problem
from ..physics.residuals import two_grid_estimate
from ..randomness import seeded
from .metric import matrix_power
from .potential import Potential
from .sampler import Effort, sample_chains
from .validation import encode

FORWARD = 40  # a random stream of its own
CALIBRATION_MEDIA, CHUNK = 48, 8
WITHIN_TWO_DEVIATIONS = 0.9545


@torch.no_grad()
def predict(
    model: Model, problem: Problem, phases: np.ndarray, nuts: bool, seed: int, progress: bool
) -> tuple[np.ndarray, np.ndarray, list[tuple[float, float]]]:
    """The mean and deviation of u for each medium, and with `nuts` each one's R-hat and ESS."""
    parts, error = model.parts, model.error.under(model.parts, problem)
    centres, diagnostics = [], []
    for phase in phases:
        with one_thread():
            q = encode(parts, phase[None])
        centres.append(q.loc[0].numpy())
        if nuts:
            chains = sample_z(model, phase, centres[-1], q.root[0].numpy(), seed, progress)
            diagnostics.append(worst_rhat_and_ess(chains))
            centres[-1] = chains.mean((0, 1))
    # The surrogate's error was measured at the centre of p(z | x), so decode there. That error
    # already holds what z leaves open, and adding the spread of z would count it twice.
    with one_thread():
        u, size = decoded(parts, problem, error, phases, np.stack(centres))
        deviation = calibration(parts, problem, error) * size * np.sqrt(error.variance)
    return u + error.mean, deviation, diagnostics


def decoded(
    parts: Parts, problem: Problem, error: SurrogateError, phases: np.ndarray, z: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each medium's u, and the size of its error over the usual one, by a two-grid cycle."""
    solutions, estimates = [], []
    for x, latents in zip(*(torch.tensor(a).split(CHUNK) for a in (phases, z)), strict=True):
        u = parts.solution(latents, problem)
        stencil = parts.physics.effective_properties(latents, parts.microstructure)
        misses = (two_grid_estimate(problem, x, u, stencil) - u).numpy() - error.mean
        solutions.append(u.numpy())
        estimates.append(np.square(misses).mean((1, 2), keepdims=True))
    size = np.sqrt(np.concatenate(estimates) / (error.variance.mean() + 1e-30))
    return np.concatenate(solutions), size


def calibration(parts: Parts, problem: Problem, error: SurrogateError) -> float:
    """The factor by which two deviations cover the right share of nodes on held-out media."""
    some = slice(CALIBRATION_MEDIA)
    size = decoded(parts, problem, error, error.phase[some], error.z[some])[1]
    scores = np.abs(error.fields[some] - error.mean) / (size * np.sqrt(error.variance) + 1e-30)
    return float(np.quantile(scores[:, 1:-1, 1:-1], WITHIN_TWO_DEVIATIONS)) / 2


def sample_z(
    model: Model, phase: np.ndarray, mode: np.ndarray, root: np.ndarray, seed: int, progress: bool
) -> np.ndarray:
    """Draws of p(z | x), (chain, draw, latent), by NUTS started from the encoder's Gaussian."""
    query = Query(model.parts.prior.frozen(), observes_x=True)
    joint = partial(program.model, model.parts, program.Data(), query)
    with seeded(seed, FORWARD), one_thread():
        potential = Potential(pyro.condition(joint, {"x": torch.tensor(phase).float()}))
    spread = matrix_power(root.astype(float) @ root.T, -0.5)

    def start(prior_draw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return mode + 0.3 * spread @ prior_draw, spread

    return sample_chains(potential, start, Effort(warmup=80, budget=0.3), seed, progress).sites["z"]
