"""The search: anneal chains on the Pyro model under the brief's factors, and keep the best."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor
from tqdm.auto import tqdm

from ...errors import InputError
from ...model.program import conditioned
from ...parts.priors import prior_draws
from ...randomness import seeded
from ...sampling.annealing import ISLANDS, annealed
from ...sampling.effort import Effort
from ...sampling.run import Run
from ...sampling.sampler import sample_chains
from .candidates import ALIKE, Brief, Candidate, corrected, most_varied
from .objectives import Objective, Properties

# Every design is checked on its own, so the chains must find good media but need not converge.
LEAST_CHAINS, WARMUP, DRAWS = 8, 30, 8
APART = 4  # between the chains that are tried for the front, since neighbours are often copies
SHORTLIST = 0.25  # the best share of the candidates, among which variety decides
SPARES = 4
SPREAD_DRAWS, SPREAD, FRONT = 64, 50, 51  # the last two keep random streams apart
ROUNDING = 0.02  # of the front's span: that of the corner at which both objectives bind

Blend = Callable[[Tensor], Tensor]  # from the objectives' costs to that of the factor


def spread_of(properties: Properties, objective: Objective, seed: int) -> float:
    """Measure how much an objective varies among the model's own media."""
    with seeded(seed, SPREAD), torch.no_grad():
        draws = prior_draws(properties.model.parts.prior, SPREAD_DRAWS)
        values = [float(objective.cost(properties.decoded(z, objective.needs))) for z in draws]
    return float(np.ptp(np.quantile(values, [0.16, 0.84]))) / 2


def best_designs(brief: Brief, count: int, seed: int, progress: bool) -> list[Candidate]:
    """Find `count` varied designs for at most one objective. The best comes first."""
    effort = Effort(max(LEAST_CHAINS, count), DRAWS, WARMUP)
    program = _program(brief, lambda costs: costs[0] / brief.scales[0])
    z = sample_chains(program, effort, seed, progress).sites["z"]
    media = [Candidate.of(brief, each) for each in z.reshape(-1, z.shape[-1])]
    shown = tqdm(media, "Checking", unit="media", disable=not progress)
    candidates = sorted(_sound(shown, count), key=lambda c: c.cost)
    distinct: list[Candidate] = []
    for each in candidates:
        if all(np.mean(each.phase != better.phase) >= ALIKE for better in distinct):
            distinct.append(each)
    candidates = distinct if len(distinct) >= count else candidates
    shortlist = candidates[: max(count, int(SHORTLIST * len(candidates)))]
    varied = [shortlist[i] for i in most_varied(np.stack([c.phase for c in shortlist]), count)]
    # Variety may cost a target. Then the best of the other candidates take that design's place.
    spares, designs = [each for each in candidates if each not in varied], list[Candidate]()
    for each in varied + spares[:SPARES]:
        if sum(design.reached for design in designs) < count:
            designs.append(corrected(each))
    designs.sort(key=lambda c: (not c.reached, c.cost))
    return sorted(designs[:count], key=lambda c: c.cost)


def pareto_front(brief: Brief, count: int, seed: int, progress: bool) -> list[Candidate]:
    """Up to `count` designs, from the best in the first objective to the best in the second.

    Each objective alone gives an end. Between them, each search lowers whichever objective is the
    worse, as measured from a point that moves along the front. That finds hollow fronts too.
    """
    searches, found, dtype = max(count, 3), list[Candidate](), brief.properties.precision
    with tqdm(desc="Searching the front", total=searches, disable=not progress) as bar:

        def search(blend: Blend) -> None:
            run = Run(_program(brief, blend), seed, stream=FRONT + len(found))
            ends = np.concatenate(annealed(run, ISLANDS, Effort()).position[:, ::APART])
            draws = run.potential.constrained(ends)["z"]
            found.extend(map(corrected, _sound([Candidate.of(brief, z) for z in draws], 1)))
            bar.update()

        search(lambda costs: costs[0] / brief.scales[0])
        search(lambda costs: costs[1] / brief.scales[1])
        costs = np.array([each.costs for each in undominated(found)])
        best, span = costs.min(0), np.maximum(np.ptp(costs, axis=0), brief.scales)
        for place in np.linspace(0, 1, searches)[1:-1]:
            aim, weight = best + span * (place, 1 - place), np.mean(span / brief.scales)
            search(
                _worse_of(torch.tensor(aim).to(dtype), torch.tensor(span).to(dtype), float(weight))
            )
    return evenly_along(undominated([c for c in found if c.reached] or found), count)


def _worse_of(aim: Tensor, span: Tensor, weight: float) -> Blend:
    return lambda costs: weight * ROUNDING * ((costs - aim) / (ROUNDING * span)).logsumexp(0)


def undominated(candidates: list[Candidate]) -> list[Candidate]:
    """Keep the candidates that no other beats in both objectives, in the order of the first."""
    front: list[Candidate] = []
    for each in sorted(candidates, key=lambda c: tuple(c.costs)):
        if not front or each.costs[1] < front[-1].costs[1] - 1e-9 * abs(front[-1].costs[1]):
            front.append(each)
    return front


def evenly_along(front: list[Candidate], count: int) -> list[Candidate]:
    """Pick the designs nearest to even steps along a front, with both objectives scaled alike."""
    if len(front) <= count:
        return front
    costs = np.array([each.costs for each in front])
    steps = np.linalg.norm(np.diff(costs, axis=0) / np.ptp(costs, axis=0), axis=1)
    lengths = np.r_[0, steps.cumsum()] / steps.sum()
    marks = np.linspace(0, 1, count) if count > 1 else np.array([0.5])
    return [front[i] for i in sorted(linear_sum_assignment((marks[:, None] - lengths) ** 2)[1])]


def _program(brief: Brief, blend: Blend) -> Callable[[], None]:
    needs = dict.fromkeys(name for each in brief.objectives for name in each.needs)

    def cost(z: Tensor) -> Tensor:
        values = brief.properties.decoded(z, needs)
        costs = torch.stack([each.cost(values) for each in brief.objectives])
        return blend(costs).float()  # it is in nats by now, whatever the units

    query = replace(brief.query, cost=cost if brief.objectives else None)
    return conditioned(brief.properties.model.parts, query)


def _sound(candidates: Iterable[Candidate], least: int) -> list[Candidate]:
    if len(kept := [each for each in candidates if math.isfinite(each.cost)]) < least:
        raise InputError(
            "Nearly every candidate lies at a resonance, or has no finite objective. Change the "
            "target or the objective."
        )
    return kept
