"""Forward prediction: the u that the model decodes from a medium, and that of the fine solver."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pyro
import torch

from ..diagnostics.convergence import CONVERGED, Convergence
from ..errors import InputError
from ..kernels.fine import solve_media
from ..measurement.error.surrogate import in_chunks
from ..model import program
from ..model.data import Plates
from ..model.query import Query
from ..model.trained import TrainedModel
from ..parallel import one_thread
from ..parts.parts import Parts
from ..parts.priors import for_queries
from ..physics.problem import Problem
from ..physics.symmetry import transform
from ..sampling.effort import Effort
from ..sampling.sampler import sample_chains
from ..training.validation import encode

CALIBRATION_MEDIA = {2: 64, 3: 16}  # of a user's own pairs, by dimensions
WITHIN_TWO_DEVIATIONS = 0.9545
NUTS_EFFORT = Effort(warmup=60, goal=CONVERGED, sampler="pyro")


class Forecast(NamedTuple):
    """What `predict` finds. Each array's first axis runs over the media."""

    mean: np.ndarray
    deviation: np.ndarray
    decoded: np.ndarray  # the decoder's own u, with its mean error
    diagnostics: list[tuple[float, float]]  # each medium's R-hat and ESS, where NUTS ran


@torch.no_grad()
@one_thread()
def predict(
    model: TrainedModel,
    problem: Problem,
    phases: np.ndarray,
    solved: tuple[np.ndarray, np.ndarray],
    nuts: bool,
    seed: int,
    progress: bool,
) -> Forecast:
    """Predict u on media, and decode it too, from the z that the encoder or NUTS finds.

    `solved` holds the fine solver's u for each medium, and a bound on its error, 0 if it is exact.
    """
    u, left = solved[0].astype(np.float32), solved[1].astype(np.float32)
    # Rounding errs evenly, by up to half a step. Two such deviations cover the usual share of it.
    deviation = np.maximum(np.spacing(np.abs(u)) / 2 * WITHIN_TWO_DEVIATIONS / 2, left)
    parts, error = model.parts, model.error.under(model.parts, problem)
    centres, diagnostics = [], []
    for number, phase in enumerate(phases, 1):
        centres.append(encode(parts, phase[None])[0].numpy())
        if nuts:
            chains = sample_z(model, phase, seed, progress)
            found = Convergence.of({"z": chains})
            rhat, ess = found.max_rhat, found.min_ess
            if not found.converged:
                raise InputError(
                    f"On image {number}, NUTS does not converge (R-hat {rhat:.2f}, ESS {ess:.0f}). "
                    "Leave out --nuts: the encoder then finds z, and u_mean is the same."
                )
            diagnostics.append((rhat, ess))
            centres[-1] = chains.mean((0, 1))
    if error.reference == "own pairs" and problem.matches(parts.problem):
        # The user's solutions need not be ours, and show by how much they differ.
        known = slice(CALIBRATION_MEDIA[problem.grid.dimensions])
        theirs = _decoded(parts, problem, error.z[known]) + error.fields[known]
        misses = theirs - solve_media(problem, error.phase[known])
        u += misses.mean(0)
        deviation = np.hypot(deviation, usual_deviation(misses - misses.mean(0), error.symmetries))
    decoded = _decoded(parts, problem, np.stack(centres)) + error.mean
    return Forecast(problem.restored(u), deviation, problem.restored(decoded), diagnostics)


def _decoded(parts: Parts, problem: Problem, z: np.ndarray) -> np.ndarray:
    @torch.no_grad()  # which does not pass to other threads by itself
    def decode(rows: slice) -> np.ndarray:
        return parts.solution(torch.tensor(z[rows]), problem).numpy()

    return in_chunks(decode, len(z), problem.grid)


def usual_deviation(misses: np.ndarray, symmetries: tuple[int, ...]) -> np.ndarray:
    """A deviation for each node, two of which cover the right share of `misses`."""
    squares = np.square(misses, dtype=float).mean(0)
    shape = np.sqrt(np.mean([transform(squares, symmetry) for symmetry in symmetries], axis=0))
    scores = np.abs(misses) / (shape + 1e-30)
    reach = np.quantile(scores[:, *[slice(1, -1)] * shape.ndim], WITHIN_TWO_DEVIATIONS)
    return (shape * reach / 2).astype(np.float32)


def sample_z(model: TrainedModel, phase: np.ndarray, seed: int, progress: bool) -> np.ndarray:
    """Draws of p(z | x), (chain, draw, latent)."""
    query = Query(for_queries(model.parts.prior), observes_x=True)
    joint = partial(program.model, model.parts, Plates(), query)
    given_x = pyro.condition(joint, {"x": torch.tensor(phase).float()})
    return sample_chains(given_x, NUTS_EFFORT, seed, progress).sites["z"]
