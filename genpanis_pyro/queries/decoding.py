"""From draws of the latent sites to media, solutions and derived quantities."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyro
import torch
from torch import Tensor

from ..diagnostics.posterior import FIRST_LOOK, Chains, Posterior
from ..errors import dispensable
from ..measurement.conductivities import Flux
from ..measurement.error.field import FieldError
from ..measurement.knowledge import area_shares
from ..measurement.likelihoods import Normal
from ..measurement.sensors import Sensors
from ..model.program import conditioned
from ..model.query import Query
from ..model.trained import TrainedModel
from ..parallel import one_thread
from ..parts.microstructure import phase_probabilities
from ..parts.pixel_calibration import CalibratedPixels
from ..parts.priors import PriorFunction, own_sites
from ..physics.grids import sides_of
from ..randomness import seeded
from ..recipe import coarse_shape
from ..sampling.batching import deterministic_values, prior_values
from .inverse import CHUNK, errors_at
from .predictive import (
    Values,
    chunks,
    has_heavy_tails,
    pooled,
    predictive_checks,
    prior_replicas,
    taken,
)

Derived = Callable[[np.ndarray, np.ndarray], Any]  # of one draw's phases and u

DECODE = 31  # a random stream of its own
FIELD_DRAWS, KEPT_SAMPLES, PRIOR_DRAWS = 1000, 200, 200
QUICK_SAMPLES = 80  # of a first look, since each costs a fine solve
MOST_FIELD_VALUES = 2**25  # in all draws of u together, which tells in a volume
SHARE_GRID = {2: 64, 3: 24}  # every draw gets a share, so a finer grid would cost seconds
SURPRISE_DRAWS = 16  # of a prior's own sites


@torch.no_grad()
@one_thread()
def decode(
    model: TrainedModel,
    query: Query,
    sensors: Sensors,
    chains: Chains,
    derived: Mapping[str, Derived],
    seed: int,
    fluxes: dict[str, Flux] | None = None,
) -> Posterior:
    """`query` is the question as it was put. The chains sampled these `sensors` and `fluxes`."""
    assert query.sensors
    shape, values = chains.sites["z"].shape[:2], pooled(chains.sites)
    values["z"] = values["z"].float()
    room = max(MOST_FIELD_VALUES // model.problem.cover.size, KEPT_SAMPLES)
    spread = taken(values, rows := evenly(len(values["z"]), min(FIELD_DRAWS, room)))
    pixels = model.pixels.given(query.known.certain if query.known else None)
    z, first = spread["z"], sensors.experiments[0].acquisition
    most = QUICK_SAMPLES if chains.stopped_by == FIRST_LOOK else KEPT_SAMPLES
    kept, restored = evenly(len(z), most), first.problem.restored
    scale = baseline.scale if (baseline := sensors.experiments[0].baseline) else 1.0
    with seeded(seed, DECODE) as rng, pyro.validation_enabled(False):
        solution, errors = _solutions(model, query, sensors, chains, taken(spread, kept), rng)
        outputs = np.concatenate([solution(some) for some in chunks(spread)])
        fields, scatter = first.field(outputs), first.field(errors)
        u_mean = fields.mean(0, dtype=float)
        probability, apart = picture(model, z, rows // shape[1], pixels)
        samples = [pixels.draw(some, rng) for some in z[kept].split(CHUNK)]
        checks = predictive_checks(query.likelihood, sensors, chains.sites, rng)
        drawn = prior_values(conditioned(model.parts, query), PRIOR_DRAWS)
        prior = {name: each.numpy()[None] for name, each in drawn.items()}
        sampled = conditioned(model.parts, replace(query, sensors=sensors, fluxes=fluxes or {}))
        c = sensors.coefficients.given(values)

        def media_and_solutions() -> Iterator[tuple[np.ndarray, np.ndarray]]:
            for some in chunks(values):
                u = first.field(solution(some)) + rng.choice(scatter, len(some["z"]))
                yield from zip(pixels.draw(some["z"], rng), restored(u), strict=True)

        posterior = Posterior(
            chains=chains,
            experiments=[experiment.observations for experiment in sensors.experiments],
            probability=probability,
            halves_apart=apart if chains.markov else None,
            samples=np.concatenate(samples),
            u_mean=restored((u_mean + scatter.mean(0)).astype(np.float32)),
            u_std=np.sqrt(_variance(fields, u_mean) + scatter.var(0)),
            u_samples=restored(fields[kept] + scatter),
            u_error_std=scatter.std(0),
            responses=first.table(scale * outputs[kept]),
            response_errors=first.table(scale * errors),
            coefficients=None if c is None else c.unflatten(0, shape).double().numpy(),
            prior_surprise=np.nan,
            phase_fraction=_shares(model, chains.sites["z"]),
            prior=prior,
            prior_phase_fraction=_shares(model, prior["z"]),
            **checks,
        )
        if query.known:  # the result shows them as given, which must not hide a failure to fit them
            likeliest = model.pixels.probabilities(z[evenly(len(z), CHUNK)]).max(1).indices
            posterior.settings["known_agreement"] = query.known.agreement(likeliest.numpy())
        if has_heavy_tails(query.likelihood, sensors, posterior):
            posterior.settings["heavy_tails"] = True
        with dispensable("Comparing the draws with the prior"):
            posterior.prior_surprise = prior_surprise(query.prior, chains.sites)
        with dispensable("Drawing readings from the prior"):
            posterior.prior_replicated = prior_replicas(query.likelihood, query.sensors, prior, rng)
        with dispensable("Keeping the deterministic sites"):
            for name, each in deterministic_values(sampled, pooled(chains.sites)).items():
                posterior.derived[name] = each.unflatten(0, shape).numpy()
        with dispensable("A derived quantity"):
            posterior.derived |= _derived(derived, media_and_solutions(), shape)
    return posterior


def _variance(fields: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Draw by draw, since `fields.var` would first copy them all."""
    centre = mean.astype(fields.dtype)
    return sum((np.square(field - centre) for field in fields), 0 * centre) / len(fields)


def evenly(count: int, most: int) -> np.ndarray:
    return np.arange(min(most, count)) * count // min(most, count)


def picture(
    model: TrainedModel, z: Tensor, chain: np.ndarray, pixels: CalibratedPixels | None = None
) -> tuple[np.ndarray, float | None]:
    """Each phase's probability over the draws z, and how far apart two halves of the chains put
    it: the total-variation distance, averaged over the pixels. `chain` is that of each draw."""
    pixels = pixels or model.pixels
    later = torch.from_numpy(2 * chain > chain.max())
    halves = [half for half in (z[~later], z[later]) if len(half)]
    sums = [
        np.asarray(sum(pixels.probabilities(s).sum(0).double() for s in half.split(CHUNK)))
        for half in halves
    ]
    probability = (np.sum(sums, axis=0) / len(z)).astype(np.float32)
    if len(halves) == 1:
        return probability, None
    distances = np.abs(sums[0] / len(halves[0]) - sums[1] / len(halves[1])).sum(0) / 2
    return probability, float(distances[model.problem.cover >= 0.5].mean())


def _solutions(
    model: TrainedModel,
    query: Query,
    sensors: Sensors,
    chains: Chains,
    kept: Values,
    rng: np.random.Generator,
) -> tuple[Callable[[Values], np.ndarray], np.ndarray]:
    """The first experiment's expected outputs at any draws, given the readings, and what the
    `kept` draws' own errors add."""

    def misfits(some: Values) -> np.ndarray:
        return (sensors.readings - sensors.at(some)).numpy()

    def expected(some: Values) -> np.ndarray:
        first, c = sensors.experiments[0].acquisition, sensors.coefficients.given(some)
        return first.decoded(some["z"], c) + error.expected(misfits(some))

    known = sensors.errors.known_noise
    noise = np.square(np.median(chains.sites.get("sigma", 0.0)) if known is None else known.numpy())
    if type(query.likelihood) is not Normal:  # an outlier that it lets pass must not bend u
        noise = np.maximum(noise, np.square(misfits(kept)).mean(0))
    error, own = FieldError(sensors, noise), errors_at(model, sensors, kept, rng)
    examples = own or [draws for _, draws in sensors.error_draws(len(kept["z"]), rng)]
    return expected, error.scatter(examples, own is not None, rng)


def _shares(model: TrainedModel, z: np.ndarray) -> np.ndarray:
    """Each phase's expected share, from (chain, draw, latent) to (chain, draw, phase)."""
    grid = model.problem.grid
    side = sides_of(coarse_shape(SHARE_GRID[grid.dimensions], grid))
    log_odds, area = model.parts.microstructure.on_grid(side), area_shares(model.problem, side)
    shares = [
        (phase_probabilities(model.pixels.sharpness * log_odds(some), grid.dimensions) * area).sum(
            grid.axes
        )
        for some in torch.tensor(z).flatten(0, 1).float().split(CHUNK)
    ]
    return torch.cat(shares).unflatten(0, z.shape[:2]).numpy()


def _derived(
    functions: Mapping[str, Derived],
    draws: Iterator[tuple[np.ndarray, np.ndarray]],
    shape: tuple[int, ...],
) -> dict[str, np.ndarray]:
    if not functions:
        return {}
    # Copies, so that one function cannot alter what the next one sees.
    rows = [[np.array(f(x.copy(), u.copy()), float) for f in functions.values()] for x, u in draws]
    columns = map(np.stack, zip(*rows, strict=True))
    return {
        name: values.reshape(shape + values.shape[1:])
        for name, values in zip(functions, columns, strict=True)
    }


def prior_surprise(prior: PriorFunction, sites: dict[str, np.ndarray]) -> float:
    """How far z lies from the prior's typical set. The prior's own sites are taken as drawn."""
    values = pooled(sites)
    count = len(values["z"])
    groups = evenly(count, SURPRISE_DRAWS) if own_sites(prior) else [evenly(count, KEPT_SAMPLES)]
    scores = []
    for rows in groups:
        given = taken(values, rows)
        density = pyro.condition(prior, given)()
        typical = density.log_prob(density.sample((2000 // len(groups),)))
        found = density.log_prob(given["z"]).mean()
        scores.append(float((typical.mean() - found) / (typical.std() + 1e-9)))
    return float(np.mean(scores))
