"""Forward prediction, p(u | x): find z given x, decode it, and correct u on the true medium."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pyro
import torch

from ..diagnostics.convergence import CONVERGED, worst_rhat_and_ess
from ..errors import caution
from ..kernels.fine import solve_media
from ..model import program
from ..model.data import Plates
from ..model.query import Query
from ..model.trained import TrainedModel
from ..parallel import one_thread, workers
from ..parts.encoders import Gaussian
from ..parts.parts import Parts
from ..parts.priors import for_queries, own_sites
from ..physics.problem import Problem
from ..physics.residuals import safe_two_grid_step
from ..physics.symmetry import transform
from ..randomness import seeded
from ..sampling.effort import Effort
from ..sampling.ensemble import Ensemble
from ..sampling.metric import Metric
from ..sampling.sampler import sample_chains
from ..training.validation import encode, refined

FORWARD = 40  # a random stream of its own
CALIBRATION_MEDIA = {2: 64, 3: 16}  # by dimensions
CHUNK = 8
LEAST_CYCLES, MOST_CYCLES = 3, 12  # the last three changes tell how much error is left
TOLERANCE, ROUNDING = 1e-4, 1e-6  # as shares of the largest u
NOTABLE_MISS = 1e-3  # likewise
RATES = 0.25, 0.95  # by which a cycle shrinks the error; a faster one is mostly chance
WITHIN_TWO_DEVIATIONS = 0.9545
NUTS_CHAINS = 8
NUTS_EFFORT = Effort(NUTS_CHAINS, warmup=60, budget=0.03, goal=CONVERGED, may_temper=False)


class Forecast(NamedTuple):
    """Fields are (medium, nodes)."""

    mean: np.ndarray
    deviation: np.ndarray
    decoded: np.ndarray  # the decoder's own u, with its mean error, before any cycle
    diagnostics: list[tuple[float, float]]  # each medium's R-hat and ESS, where NUTS ran


class Cycled(NamedTuple):
    """What the two-grid cycles make of each medium."""

    decoded: np.ndarray  # u before them
    u: np.ndarray
    error_size: np.ndarray  # the root mean square of what they leave
    slow_error_size: np.ndarray  # the same where they were slow enough to show their rate, else 0
    settled: np.ndarray


@torch.no_grad()
@one_thread()
def predict(
    model: TrainedModel, problem: Problem, phases: np.ndarray, nuts: bool, seed: int, progress: bool
) -> Forecast:
    parts, error = model.parts, model.error.under(model.parts, problem)
    centres, diagnostics = [], []
    for phase in phases:
        centres.append(encode(parts, phase[None])[0].numpy())
        if nuts:
            q = refined(parts, torch.tensor(phase[None]).float())
            chains = sample_z(model, phase, q, seed, progress)
            diagnostics.append(worst_rhat_and_ess(chains))
            centres[-1] = chains.mean((0, 1))
    decoded, u, size, least, settled = corrected(parts, problem, phases, np.stack(centres))
    if not settled.all():
        u[~settled] = _solved(problem, phases[~settled], u[~settled])

    # What the cycles leave on held-out media gives the deviation its shape and its scale.
    known = slice(CALIBRATION_MEDIA[problem.grid.dimensions])
    plain, cycled, sizes, *_ = corrected(parts, problem, error.phase[known], error.z[known])
    bias = np.zeros_like(u[0])
    own_pairs = error.reference == "own pairs" and problem.matches(parts.problem)
    if own_pairs:  # which no solver need match
        misses = plain + error.fields[known] - cycled
        bias, size, sizes = misses.mean(0), np.ones_like(size), np.ones_like(sizes)
    else:
        misses = solve_media(problem, error.phase[known]) - cycled
    usual = usual_deviation((misses - bias) / sizes, error.symmetries)
    # That scale is small, since on usual media the cycles beat the fastest rate that we assume.
    size = np.maximum(size, least / (np.sqrt(np.square(usual).mean()) + 1e-30))
    deviation = (size * usual).astype(np.float32)
    if not own_pairs:
        deviation[~settled] = ROUNDING * np.abs(u[~settled]).max(problem.grid.axes, keepdims=True)
    mean, decoded = problem.restored(u + bias), problem.restored(decoded + error.mean)
    return Forecast(mean, deviation, decoded, diagnostics)


def _solved(problem: Problem, phases: np.ndarray, cycled: np.ndarray) -> np.ndarray:
    exact = solve_media(problem, phases)
    miss = np.sqrt(np.square(cycled - exact).mean(problem.grid.axes))
    if not (miss <= NOTABLE_MISS * np.abs(exact).max(problem.grid.axes)).all():
        caution(
            f"The surrogate cannot handle {len(phases):,} of the media, at a contrast of "
            f"{max(problem.diffusion) / min(problem.diffusion):.3g}. Their u_mean comes from the "
            "fine solver instead, and their u_decoded may be far off."
        )
    return exact


def corrected(parts: Parts, problem: Problem, phases: np.ndarray, z: np.ndarray) -> Cycled:
    @torch.no_grad()
    def correct(start: int) -> tuple[torch.Tensor, ...]:
        x, latents = (torch.tensor(array[start : start + CHUNK]) for array in (phases, z))
        stencil = parts.stencil(latents, problem)
        decoded = u = parts.solution(latents, problem)
        peak = u.abs().amax(problem.grid.axes, keepdim=True) + 1e-30
        last = left = torch.full_like(peak, torch.inf)
        ratio = rate = torch.zeros_like(peak)
        for cycle in range(MOST_CYCLES):
            active = (left > TOLERANCE * peak) | (cycle < LEAST_CYCLES)
            if not active.any():
                break
            change = active * (safe_two_grid_step(problem, x, u, stencil) - u)
            size = change.square().mean(problem.grid.axes, keepdim=True).sqrt()
            # Steps of the best length zigzag, so a short one says less than the one before it.
            before, ratio = ratio, size / (last + ROUNDING * peak)
            rate = torch.where(active, torch.maximum(before, ratio).clamp(*RATES), rate)
            u, last, left = u + change, size, torch.where(active, size * rate / (1 - rate), left)
        settled = (left <= TOLERANCE * peak).flatten()
        return decoded, u, left + ROUNDING * peak, left * (rate > RATES[0]), settled

    starts = range(0, len(z), CHUNK)
    with workers(correct, len(starts)) as run:
        return Cycled(*(torch.cat(column).numpy() for column in zip(*run(starts), strict=True)))


def usual_deviation(misses: np.ndarray, symmetries: tuple[int, ...]) -> np.ndarray:
    """A deviation for each node, two of which cover the right share of `misses`."""
    squares = np.square(misses, dtype=float).mean(0)
    shape = np.sqrt(np.mean([transform(squares, symmetry) for symmetry in symmetries], axis=0))
    scores = np.abs(misses) / (shape + 1e-30)
    return shape * np.quantile(scores[:, *[slice(1, -1)] * shape.ndim], WITHIN_TWO_DEVIATIONS) / 2


def sample_z(
    model: TrainedModel, phase: np.ndarray, q: Gaussian, seed: int, progress: bool
) -> np.ndarray:
    """Draws of p(z | x), (chain, draw, latent), by NUTS started from the encoder's Gaussian."""
    query = Query(for_queries(model.parts.prior), observes_x=True)
    joint = partial(program.model, model.parts, Plates(), query)
    given_x = pyro.condition(joint, {"x": torch.tensor(phase).float()})
    with seeded(seed, FORWARD):
        position = q.sample((NUTS_CHAINS,)).double().numpy()
    roots = np.linalg.inv(q.root.mT.double().numpy())
    start = Ensemble(position, np.ones(1), Metric.of_roots(roots), np.full(position.shape[:2], 0.3))
    # The chains are annealed instead where z is bounded, or is not the only site.
    with seeded(seed):
        support = query.prior().support
    unbounded = getattr(support, "base_constraint", support) is torch.distributions.constraints.real
    free = unbounded and not own_sites(model.parts.prior)
    chains = sample_chains(given_x, NUTS_EFFORT, seed, progress, start=start if free else None)
    return chains.sites["z"]
