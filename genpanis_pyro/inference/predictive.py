"""What the posterior expects the sensors to read, and how likely it finds each real reading."""

import math
from typing import Any

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from torch import Tensor

from ..measurement.likelihoods import Likelihood, RotatedNormal
from ..measurement.sensors import Sensors

MOST_VALUES = 2_000_000  # in an array over draws and readings, where the readings are many
MOST_FOR_LOO = 2000


def predictive_checks(
    likelihood: Likelihood, sensors: Sensors, sites: dict[str, np.ndarray], rng: np.random.Generator
) -> dict[str, Any]:
    """The fields of `Posterior` that range over the readings."""
    chains, draws = sites["z"].shape[:2]
    readings = sum(len(experiment.observations) for experiment in sensors.experiments)
    few = readings <= MOST_FOR_LOO and not sensors.compressed
    kept = np.arange(0, draws, 1 if few else math.ceil(chains * draws * readings / MOST_VALUES))
    predicted, replicated, log_likelihood = [], [], []
    for chain, draw in np.ndindex(chains, len(kept)):
        values = {name: torch.tensor(site[chain, kept[draw]]) for name, site in sites.items()}
        if sensors.compressed:
            mean, replica = _uncompressed(sensors, values, rng)
        else:
            mean = sensors.many(values["z"][None])[0]
            density = pyro.condition(likelihood, values)(torch.from_numpy(mean), sensors.errors)
            replica = density.sample().numpy()
            if few and (each := pointwise(density, sensors.readings)) is not None:
                log_likelihood.append(each.numpy())
        predicted.append(mean)
        replicated.append(replica)

    def stacked(rows: list[np.ndarray]) -> np.ndarray:
        return np.array(rows, np.float32).reshape(chains, len(kept), readings)

    return {
        "predictive_draws": kept,
        "predicted": stacked(predicted),
        "replicated": stacked(replicated),
        "log_likelihood": stacked(log_likelihood) if log_likelihood else None,
    }


def pointwise(density: dist.TorchDistribution, readings: Tensor) -> Tensor | None:
    """log p(reading | the other readings), which is what leave-one-out needs."""
    if isinstance(density, torch.distributions.Independent):
        density = density.base_dist
    if not density.event_shape:
        return density.log_prob(readings)
    if isinstance(density, RotatedNormal | torch.distributions.MultivariateNormal):
        precision = density.precision_matrix  # Buerkner, Gabry and Vehtari (2021)
        own = precision.diagonal()
        return dist.Normal(0.0, own.rsqrt()).log_prob(precision @ (readings - density.loc) / own)
    return None


def _uncompressed(
    sensors: Sensors, values: dict[str, Tensor], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The readings themselves, under normal noise, where the likelihood saw only their sums."""
    means, replicas = [], []
    for experiment in sensors.experiments:
        u = experiment.lifted(experiment.solve(values["z"])).numpy()
        sigma = experiment.observations.sigma
        noise = rng.standard_normal(len(experiment.observations))
        noise *= values["sigma"].item() if sigma is None else sigma
        means.append(experiment.operator @ (u + experiment.error.mean).ravel())
        replicas.append(experiment.operator @ (u + experiment.error.draw(1, rng)).ravel() + noise)
    return np.concatenate(means), np.concatenate(replicas)
