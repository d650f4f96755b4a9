"""The inverse problem: sample the conditioned model, with its error measured on the way."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from ..diagnostics.posterior import Chains, Evidence
from ..errors import InputError
from ..measurement.sensors import Sensors
from ..model.program import conditioned
from ..model.query import Query
from ..model.trained import TrainedModel
from ..parallel import one_thread
from ..sampling.annealing import ISLANDS, annealed
from ..sampling.dynamics import Arrays
from ..sampling.effort import Effort
from ..sampling.run import Journal, Run, progress_bar
from ..sampling.sampler import sample_chains
from .first_look import MEMBERS, MOST_MEMBERS, first_look

MEASURE = 30  # a random stream of its own
CHUNK, FLUX_DRAWS = 40, 32
MANY_READINGS, MEDIA_A_READING, MOST_SOLVED_CELLS = 600, 2, 1600 * 64**2
# What a gradient costs beside a usual one: measured roughly, since it only scales the budget.
USUAL_PORTS, USUAL_CELLS, CELLS_POWER = 10, 32**2, 1.15
# Up to so many cells a volume gets as many gradients, since a finer one is worth a longer wait.
VOLUME_COST, VOLUME_CELLS = 6.0, 24**3
VOLUME_LATENTS = 1200  # at which the metric's products add a usual gradient
LATENTS_A_GRADIENT = {"field": 128, "convolutional": 40}


def sample_posterior(
    model: TrainedModel,
    query: Query,
    effort: Effort,
    seed: int,
    progress: bool,
    journal: Journal | None,
    earlier: Arrays | None = None,
) -> tuple[Chains, Query]:
    """The chains, and the query with the surrogate's error that warm-up measured."""
    assert query.sensors
    if effort.sampler == "ensemble":
        members = int(np.clip(2 * model.parts.latents, MEMBERS, MOST_MEMBERS))
        return first_look(model.parts, query, seed, members).chains(), query
    rng = np.random.default_rng([seed, MEASURE])

    def remeasured(sites: dict[str, np.ndarray]) -> Callable[[], None]:
        nonlocal query
        assert query.sensors
        draws = {name: torch.from_numpy(site) for name, site in sites.items()}
        repeats = media_a_draw(sensors := query.sensors, len(draws["z"]))
        repeated = {name: site.repeat_interleave(repeats, 0) for name, site in draws.items()}
        if errors := errors_at(model, sensors, repeated, rng):
            query = replace(query, sensors=sensors.measured_by(errors))
        if query.fluxes:
            step = -(-len(draws["z"]) // FLUX_DRAWS)
            some = {name: site[::step] for name, site in draws.items()}
            z, c = some["z"].float(), sensors.coefficients.given(some)
            media = model.pixels.draw(z, rng)
            fluxes = {name: flux.measured_by(media, z, c) for name, flux in query.fluxes.items()}
            query = replace(query, fluxes=fluxes)
        return conditioned(model.parts, query)

    program, effort = conditioned(model.parts, query), _costed(effort, model, query)
    chains = sample_chains(program, effort, seed, progress, remeasured, journal, earlier)
    return chains, query


@one_thread()
def estimate_evidence(
    model: TrainedModel, query: Query, effort: Effort, seed: int, progress: bool
) -> Evidence:
    """The log marginal likelihood, by annealing alone."""
    with progress_bar(progress) as bar:
        run = Run(conditioned(model.parts, query), seed, bar)
        return annealed(run, ISLANDS, _costed(effort, model, query)).evidence()


def _costed(effort: Effort, model: TrainedModel, query: Query) -> Effort:
    assert query.sensors
    cost = gradient_cost(model, query.sensors) * (1 + len(query.fluxes))
    return replace(effort, gradient_cost=cost)


def gradient_cost(model: TrainedModel, sensors: Sensors) -> float:
    sizes = model.recipe.parts
    ports = sum(each.acquisition.ports for each in sensors.experiments)
    cells = math.prod(model.parts.physics.grid.shape)
    if model.problem.grid.dimensions == 3:
        solve = max(ports / 2, 1) * VOLUME_COST * max(cells / VOLUME_CELLS, 1)
        return solve + (sizes.latents / VOLUME_LATENTS) ** 2
    solve = max(ports / USUAL_PORTS, 1) * max(cells / USUAL_CELLS, 1) ** CELLS_POWER
    return solve + sizes.latents / LATENTS_A_GRADIENT.get(sizes.decoder, math.inf)


def media_a_draw(sensors: Sensors, draws: int) -> int:
    """Among many readings, the covariance of a few errors is mostly chance, which every chain of a
    run would share. So there are more media than readings, where solves are cheap."""
    if (readings := len(sensors.readings)) <= MANY_READINGS:
        return 1
    each = [experiment.acquisition for experiment in sensors.experiments]
    cells = sum(one.problem.cover.size * (1 + one.ports) for one in each)
    wanted = min(MEDIA_A_READING * readings, MOST_SOLVED_CELLS // cells)
    return max(wanted // draws, 1)


def errors_at(
    model: TrainedModel, sensors: Sensors, sites: dict[str, Tensor], rng: np.random.Generator
) -> list[np.ndarray] | None:
    """For each experiment, the fine outputs less the decoded ones, of a medium for each draw.

    None if a draw lies at a resonance, or if the model learned from a user's own pairs, which the
    fine solver need not match.
    """
    if model.error.reference == "own pairs":
        return None
    # Independent pixels, as in the model: shared randomness would overstate the error by half.
    pixels, z = replace(model.pixels, grain=0.0), sites["z"].float()
    media = np.concatenate([pixels.draw(some, rng) for some in z.split(CHUNK)])
    distinct = {each.acquisition.key: each.acquisition for each in sensors.experiments}
    c = sensors.coefficients.given(sites)
    try:
        errors = {key: each.errors(media, z, c) for key, each in distinct.items()}
    except InputError:
        return None
    return [errors[each.acquisition.key] for each in sensors.experiments]
