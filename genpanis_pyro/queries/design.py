"""From draws of z to a few different discrete designs, each checked with the fine solver."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from tqdm.auto import tqdm

from ..errors import InputError
from ..measurement.observations import Observations
from ..model.query import Query
from ..model.trained import TrainedModel
from ..parts.microstructure import with_phase_zero
from ..parts.priors import prior_draws
from ..physics.fine import solve_fine
from ..physics.problem import Problem
from ..randomness import seeded

Objective = Callable[[Tensor], Tensor]  # from u at the nodes, [iy, ix], to a number to make small

SHORTLIST = 0.25  # the best share of the candidates, among which variety decides
CORRECTIONS, STEP_LENGTHS = 4, (1.0, 0.4, 0.1)
PROBE = 0.01  # of a prior deviation, for finite differences
SPREAD_DRAWS, SPREAD = 64, 50  # the second keeps a random stream apart


@dataclass(frozen=True)
class Brief:
    """What is asked of a design."""

    problem: Problem
    target: Observations | None  # its sigma is the tolerance
    objective: Objective | None
    objective_scale: float
    volume_fraction: float | None
    fixed_pixels: np.ndarray  # -1 where the phase is free


@dataclass(frozen=True)
class Candidate:
    """A discrete medium. Everything but z comes from the fine solver."""

    z: np.ndarray
    phase: np.ndarray
    u: np.ndarray
    misfit: float  # root mean square over the target's points; NaN without a target
    objective: float  # NaN without an objective
    cost: float  # -log of the brief's factors


def objective_of_z(model: TrainedModel, problem: Problem, objective: Objective) -> Objective:
    solution = model.parts.frozen_solution(problem)

    def of_z(z: Tensor) -> Tensor:
        """The user's objective takes one field."""
        u = solution(z)
        u = u.double() + problem.offset if problem.offset else u
        if z.dim() == 1:
            return objective(u)
        return torch.stack([objective(one) for one in u.flatten(0, -3)]).reshape(z.shape[:-1])

    return of_z


def objective_spread(model: TrainedModel, of_z: Objective, seed: int) -> float:
    """How much the objective varies among the model's own media."""
    with seeded(seed, SPREAD), torch.no_grad():
        values = [float(of_z(z)) for z in prior_draws(model.parts.prior, SPREAD_DRAWS)]
    low, high = np.quantile(values, [0.16, 0.84])
    return float(high - low) / 2


def best_designs(
    model: TrainedModel, brief: Brief, query: Query, draws: np.ndarray, count: int, progress: bool
) -> list[Candidate]:
    """`count` of the draws, (draw, latent), as designs. The best comes first."""
    shown = tqdm(draws, "Checking", unit="media", disable=not progress)
    solved = (checked(model, brief, z) for z in shown)
    candidates = sorted((c for c in solved if math.isfinite(c.cost)), key=lambda c: c.cost)
    if len(candidates) < count:
        raise InputError(
            "Nearly every candidate lies at a resonance, or has no finite objective. Change the "
            "target or the objective."
        )
    shortlist = candidates[: max(count, int(SHORTLIST * len(candidates)))]
    chosen = [shortlist[i] for i in most_varied(np.stack([c.phase for c in shortlist]), count)]
    if query.sensors:
        chosen = [corrected(model, brief, query, design) for design in chosen]
    return sorted(chosen, key=lambda c: c.cost)


def most_varied(phases: np.ndarray, count: int) -> list[int]:
    """The first medium, then each time the one that differs most from all those chosen."""
    chosen, nearest = [0], np.full(len(phases), np.inf)
    while len(chosen) < count:
        nearest = np.minimum(nearest, (phases != phases[chosen[-1]]).mean((1, 2)))
        nearest[chosen] = -1
        chosen.append(int(nearest.argmax()))
    return chosen


@torch.no_grad()
def checked(model: TrainedModel, brief: Brief, z: np.ndarray) -> Candidate:
    logits = with_phase_zero(model.parts.microstructure.log_odds(torch.tensor(z).float())).numpy()
    phase = discrete(logits, brief.volume_fraction, brief.fixed_pixels)
    try:
        u = brief.problem.restored(solve_fine(brief.problem, phase))
    except InputError:  # a resonance
        return Candidate(z, phase, np.empty(0), math.inf, math.inf, math.inf)
    misfit, objective, cost = math.nan, math.nan, 0.0
    if (target := brief.target) is not None:
        misses = target.operator(len(phase)) @ u.ravel() - target.u
        misfit = float(np.sqrt(np.mean(misses**2)))
        cost += np.square(misses / target.sigma).sum() / 2
    if brief.objective:
        field = torch.from_numpy(u)
        objective = float(brief.objective(field if brief.problem.offset else field.float()))
        cost += objective / brief.objective_scale
    return Candidate(z, phase, u, misfit, objective, cost)


def discrete(logits: np.ndarray, volume_fraction: float | None, fixed: np.ndarray) -> np.ndarray:
    """The likeliest phases that meet the constraints exactly. `logits` is (phase, iy, ix)."""
    phase = logits.argmax(0)
    if volume_fraction is not None:
        others = logits.copy()
        others[1] = -np.inf
        lead = np.where(fixed < 0, logits[1] - others.max(0), np.where(fixed == 1, np.inf, -np.inf))
        phase = others.argmax(0)
        phase.flat[np.argsort(-lead, axis=None)[: round(volume_fraction * phase.size)]] = 1
    return np.where(fixed < 0, phase, fixed).astype(np.uint8)


@torch.no_grad()
def corrected(model: TrainedModel, brief: Brief, query: Query, design: Candidate) -> Candidate:
    """Gauss-Newton steps on the fine solver's misfit, with the surrogate's slopes.

    This takes out most of the surrogate's own error. A step is kept only if the design improves.
    """
    assert query.sensors
    experiment, scale = query.sensors.experiments[0], model.latents.std(0)
    tolerance = np.asarray(experiment.noise)
    for _ in range(CORRECTIONS):
        z = torch.from_numpy(design.z + np.r_[[0 * scale], PROBE * np.diag(scale)]).float()
        held = [residuals(z).numpy() for residuals in query.knowledge.values()]
        values = np.hstack([experiment.decoded(z).numpy() / tolerance, *held])
        slopes = (values[1:] - values[0]).astype(float) / PROBE
        u = design.u.ravel() - brief.problem.offset
        misses = (experiment.from_fine @ u - experiment.values) / tolerance
        pull = slopes[:, : len(misses)] @ misses
        step = -scale * np.linalg.solve(slopes @ slopes.T + np.eye(len(scale)), pull)
        trials = (checked(model, brief, design.z + length * step) for length in STEP_LENGTHS)
        better = next((trial for trial in trials if trial.cost < design.cost), None)
        if better is None:
            break
        design = better
    return design
