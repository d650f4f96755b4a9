"""The inverse problem: condition the model on readings, sample it, and decode the draws."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pyro
import pyro.distributions as dist
import torch

from ..diagnostics.posterior import Chains, Posterior
from ..measurement.sensors import Sensors
from ..model import program
from ..model.query import Query
from ..model.trained import Model
from ..parallel import one_thread
from ..randomness import seeded
from .potential import Potential
from .predictive import predictive_checks
from .sampler import Effort, sample_chains
from .starts import StartSearch

SET_UP, DECODE = 30, 31  # keep the random streams apart
FIELD_DRAWS, KEPT_SAMPLES, CHUNK = 1000, 200, 50


def conditioned(model: Model, query: Query) -> Callable[[], None]:
    """The Pyro model that training used, with the query's readings observed."""
    observed = {"readings": query.sensors.readings} if query.sensors else {}
    return pyro.condition(partial(program.model, model.parts, program.Data(), query), observed)


def sample_query(model: Model, query: Query, effort: Effort, seed: int, progress: bool) -> Chains:
    with seeded(seed, SET_UP), one_thread():
        potential, search = Potential(conditioned(model, query)), StartSearch(query)
    return sample_chains(potential, search, effort, seed, progress)


@torch.no_grad()
def decode(model: Model, query: Query, sensors: Sensors, chains: Chains, seed: int) -> Posterior:
    parts, first = model.parts, sensors.experiments[0]
    z = torch.from_numpy(chains.sites["z"]).flatten(0, 1)
    with seeded(seed, DECODE) as rng, one_thread(), pyro.validation_enabled(False):
        probability, u = torch.zeros(()), []
        for chunk in evenly(z, FIELD_DRAWS).split(CHUNK):
            probability = probability + parts.microstructure.probabilities(chunk).double().sum(0)
            u.append(parts.solution(chunk, first.problem).numpy())
        fields, kept = np.concatenate(u), evenly(z, KEPT_SAMPLES)
        samples = [parts.microstructure(chunk).sample().byte() for chunk in kept.split(CHUNK)]
        return Posterior(
            chains=chains,
            experiments=[experiment.observations for experiment in sensors.experiments],
            probability=(probability / len(fields)).float().numpy(),
            samples=torch.cat(samples).numpy(),
            u_mean=fields.mean(0) + first.error.mean,
            u_std=np.sqrt(fields.var(0) + first.error.variance),
            u_samples=parts.solution(kept, first.problem).numpy()
            + first.error.draw(len(kept), rng),
            u_error_std=np.sqrt(first.error.variance),
            prior_surprise=prior_surprise(query.prior, kept),
            **predictive_checks(query.likelihood, sensors, chains.sites, rng),
        )


def evenly(draws: torch.Tensor, most: int) -> torch.Tensor:
    count = min(most, len(draws))
    return draws[torch.arange(count) * len(draws) // count]


def prior_surprise(prior: dist.TorchDistribution, z: torch.Tensor) -> float:
    typical = prior.log_prob(prior.sample((2000,)))
    return float((typical.mean() - prior.log_prob(z).mean()) / (typical.std() + 1e-9))
