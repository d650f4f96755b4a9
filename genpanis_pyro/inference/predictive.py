"""What the posterior expects the sensors to read, and how likely it finds each real reading."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from torch import Tensor

from ..measurement.likelihoods import BUILT_IN, Correlated, Likelihood, RotatedNormal
from ..measurement.sensors import Sensors
from ..parts.parts import Parts

MOST_VALUES = 2_000_000  # in an array over draws and readings; twelve times that for LOO
MOST_FOR_LOO = 2000
CHUNK = 64

Values = dict[str, Tensor]
Rows = tuple[np.ndarray, np.ndarray, np.ndarray | None]  # predicted, replicated, log-likelihood


def predictive_checks(
    parts: Parts,
    likelihood: Likelihood,
    sensors: Sensors,
    sites: dict[str, np.ndarray],
    rng: np.random.Generator,
) -> dict[str, Any]:
    """The fields of `Posterior` that range over the readings."""
    chains, draws = sites["z"].shape[:2]
    readings = sum(len(experiment.observations) for experiment in sensors.experiments)
    few = readings <= MOST_FOR_LOO and not sensors.compressed
    kept = np.arange(
        0, draws, math.ceil(chains * draws * readings / (MOST_VALUES * (12 if few else 1)))
    )
    values = {name: torch.tensor(site[:, kept]).flatten(0, 1) for name, site in sites.items()}
    chunks = [
        {name: site[rows] for name, site in values.items()}
        for rows in torch.arange(chains * len(kept)).split(CHUNK)
    ]
    if sensors.compressed:
        solutions = [parts.frozen_solution(each.problem) for each in sensors.experiments]
        rows = [_uncompressed(solutions, sensors, chunk, rng) for chunk in chunks]
    else:
        rows = [each for chunk in chunks for each in _checked(likelihood, sensors, chunk, few)]
    predicted, replicated, log_likelihood = (
        None if column[0] is None else np.vstack(column, dtype="f4").reshape(chains, len(kept), -1)
        for column in zip(*rows, strict=True)
    )
    return {
        "predictive_draws": kept,
        "predicted": predicted,
        "replicated": replicated,
        "log_likelihood": log_likelihood,
    }


def _checked(likelihood: Likelihood, sensors: Sensors, values: Values, few: bool) -> list[Rows]:
    predicted, rows = sensors(values["z"]), []
    # A user's own may be written for one draw, and `Correlated` may need a matrix for each.
    matrices = type(likelihood) is Correlated and "sigma" in values
    at_once = type(likelihood) in BUILT_IN and not matrices
    for some in [slice(None)] if at_once else range(len(predicted)):
        given = {name: site[some] for name, site in values.items()}
        density = pyro.condition(likelihood, given)(predicted[some].clone(), sensors.errors)
        each = pointwise(density, sensors.readings) if few else None
        replica = density.sample().numpy()
        rows.append((predicted[some].numpy(), replica, None if each is None else each.numpy()))
    return rows


def pointwise(density: dist.TorchDistribution, readings: Tensor) -> Tensor | None:
    """log p(reading | the other readings), which is what leave-one-out needs."""
    if isinstance(density, torch.distributions.Independent):
        density = density.base_dist
    if not density.event_shape:
        return density.log_prob(readings)
    # From the diagonal of the precision, and its product with the misfit (Buerkner et al., 2021).
    if isinstance(density, RotatedNormal):
        own = density.variances.reciprocal() @ density.axes.square().T
        pull = (readings - density.loc) @ density.axes / density.variances @ density.axes.T
    elif isinstance(density, torch.distributions.MultivariateNormal):
        precision = density.precision_matrix
        own = precision.diagonal(dim1=-2, dim2=-1)
        pull = torch.einsum("...ij,...j->...i", precision, readings - density.loc)
    else:
        return None
    return dist.Normal(0.0, own.rsqrt()).log_prob(pull / own)


def _uncompressed(
    solutions: list[Callable[[Tensor], Tensor]],
    sensors: Sensors,
    values: Values,
    rng: np.random.Generator,
) -> Rows:
    """The readings themselves, under normal noise, where the likelihood saw only their sums."""
    means, replicas, count = [], [], len(values["z"])
    for experiment, solution, (bias, errors) in zip(
        sensors.experiments, solutions, sensors.error_draws(count, rng), strict=True
    ):
        u = solution(values["z"]).numpy()
        sigma = experiment.observations.sigma
        noise = rng.standard_normal((count, len(experiment.observations)))
        noise *= values["sigma"].numpy()[:, None] if sigma is None else sigma
        means.append((u + bias).reshape(count, -1) @ experiment.operator.T)
        replicas.append((u + errors).reshape(count, -1) @ experiment.operator.T + noise)
    return np.hstack(means), np.hstack(replicas), None
