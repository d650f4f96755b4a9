"""The inverse problem: condition the model on readings, sample it, and decode the draws."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pyro
import pyro.distributions as dist
import torch

from ..diagnostics.posterior import Chains, Posterior
from ..errors import InputError
from ..measurement.field_error import FieldError
from ..measurement.likelihoods import Normal
from ..measurement.sensors import Sensors
from ..measurement.surrogate_error import measure
from ..model import program
from ..model.query import Query
from ..model.trained import Model
from ..parallel import one_thread
from ..parts.pixel_calibration import CalibratedPixels
from ..randomness import seeded
from .effort import Effort
from .predictive import predictive_checks
from .sampler import sample_chains

MEASURE, DECODE = 30, 31  # keep the random streams apart
FIELD_DRAWS, KEPT_SAMPLES, CHUNK = 1000, 200, 40


def conditioned(model: Model, query: Query) -> Callable[[], None]:
    """The Pyro model that training used, with the query's readings observed."""
    observed = {"readings": query.sensors.readings} if query.sensors else {}
    return pyro.condition(partial(program.model, model.parts, program.Data(), query), observed)


def sample_posterior(
    model: Model, query: Query, effort: Effort, seed: int, progress: bool
) -> Posterior:
    """During warm-up, the surrogate's error is measured where the chains are."""
    assert query.sensors
    sensors, rng = query.sensors, np.random.default_rng([seed, MEASURE])
    pixels = CalibratedPixels.fitted(model.parts.microstructure, model.error.z, model.error.phase)

    def remeasured(z: np.ndarray) -> Callable[[], None]:
        nonlocal sensors
        chunks = torch.from_numpy(z).split(CHUNK)
        # Independent pixels, as in the model: shared randomness would overstate the error by half.
        media = np.concatenate([replace(pixels, grain=0.0).draw(some, rng) for some in chunks])
        problems = [experiment.problem for experiment in sensors.experiments]
        with suppress(InputError):  # a draw at a resonance: the error stays as it was
            errors = {each: measure(model.parts, each, media, z, True) for each in set(problems)}
            sensors = sensors.measured_by([errors[each] for each in problems])
        return conditioned(model, replace(query, sensors=sensors))

    # The fine solver need not be what made a user's own pairs.
    remeasure = None if model.error.reference == "own pairs" else remeasured
    chains = sample_chains(conditioned(model, query), effort, seed, progress, remeasure)
    return decode(model, replace(query, sensors=sensors), pixels, chains, seed)


@torch.no_grad()
def decode(
    model: Model, query: Query, pixels: CalibratedPixels, chains: Chains, seed: int
) -> Posterior:
    assert query.sensors
    sensors = query.sensors
    solution = model.parts.frozen_solution(sensors.experiments[0].problem)
    z = evenly(torch.from_numpy(chains.sites["z"]).flatten(0, 1), FIELD_DRAWS)
    with seeded(seed, DECODE) as rng, one_thread(), pyro.validation_enabled(False):
        misfits = torch.cat([sensors.readings - sensors(some) for some in z.split(CHUNK)]).numpy()
        error = FieldError(sensors, _noise_variance(query, sensors, chains, misfits))
        probability, fields = torch.zeros(()), np.empty((len(z), *error.mean.shape), np.float32)
        for rows in torch.arange(len(z)).split(CHUNK):
            probability = probability + pixels.probabilities(z[rows]).sum(0).double()
            fields[rows.numpy()] = solution(z[rows]).numpy() + error.expected(misfits[rows.numpy()])
        kept = evenly(torch.arange(len(z)), KEPT_SAMPLES)
        samples = [pixels.draw(some, rng) for some in z[kept].split(CHUNK)]
        return Posterior(
            chains=chains,
            experiments=[experiment.observations for experiment in sensors.experiments],
            probability=(probability / len(z)).float().numpy(),
            samples=np.concatenate(samples),
            u_mean=fields.mean(0, dtype=float).astype(np.float32),
            u_std=np.sqrt(fields.var(0) + error.variance),
            u_samples=fields[kept.numpy()] + error.scatter(len(kept), rng),
            u_error_std=np.sqrt(error.variance),
            prior_surprise=prior_surprise(query.prior, z[kept]),
            **predictive_checks(model.parts, query.likelihood, sensors, chains.sites, rng),
        )


def _noise_variance(
    query: Query, sensors: Sensors, chains: Chains, misfits: np.ndarray
) -> np.ndarray:
    known = sensors.errors.known_noise
    noise = np.median(chains.sites.get("sigma", 0.0)) if known is None else known.numpy()
    if type(query.likelihood) is Normal:
        return np.square(noise)
    # What another likelihood lets pass, such as an outlier or an offset, must not bend u.
    return np.maximum(np.square(noise), np.square(misfits).mean(0))


def evenly(draws: torch.Tensor, most: int) -> torch.Tensor:
    count = min(most, len(draws))
    return draws[torch.arange(count) * len(draws) // count]


def prior_surprise(prior: dist.TorchDistribution, z: torch.Tensor) -> float:
    typical = prior.log_prob(prior.sample((2000,)))
    return float((typical.mean() - prior.log_prob(z).mean()) / (typical.std() + 1e-9))
