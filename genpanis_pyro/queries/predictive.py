"""What the posterior expects the sensors to read, and how likely it finds each real reading."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from scipy import sparse
from torch import Tensor

from ..diagnostics.posterior import Posterior
from ..measurement.likelihoods import BUILT_IN, Correlated, Likelihood, RotatedNormal
from ..measurement.sensors import Sensors
from ..sampling.batching import Values

MOST_VALUES = 2_000_000  # in an array over draws and readings; twelve times that for LOO
MOST_FOR_LOO = 2000
BLOCKS_A_SIDE = {2: 12, 3: 5}  # by dimensions
CHUNK = 64
FAR_OUT = 30.0  # times a reading's usual error
PREDICTED = "/predicted"  # beside the sites where it is already known; no site has such a name

Rows = tuple[np.ndarray, np.ndarray]  # predicted and replicated


def predictive_checks(
    likelihood: Likelihood,
    sensors: Sensors,
    sites: dict[str, np.ndarray],
    rng: np.random.Generator,
) -> dict[str, Any]:
    """The fields of `Posterior` that range over the readings."""
    chains, draws = sites["z"].shape[:2]
    count = _count(sensors)
    over = "sum" if sensors.compressed else "sensor" if count <= MOST_FOR_LOO else "block"
    room = MOST_VALUES * (12 if over == "sensor" else 1)
    kept = np.arange(0, draws, math.ceil(chains * draws * max(count, 1) / room))
    some = {name: site[:, kept] for name, site in sites.items()}
    predicted, replicated = _replicas(likelihood, sensors, some, rng)
    blocks = _blocks(sensors) if over == "block" else None
    scored = some | {PREDICTED: predicted} if over == "sensor" else sites
    terms = _log_likelihood(likelihood, sensors, scored, blocks) if count else None
    return {
        "predictive_draws": kept,
        "predicted": predicted,
        "replicated": replicated,
        "log_likelihood": terms,
        "log_likelihood_over": over,
        "masked": _masked(likelihood, sensors, taken(pooled(some), slice(1))),
    }


def _masked(likelihood: Likelihood, sensors: Sensors, values: Values) -> list[int]:
    """A mask leaves exactly 0 of a reading's log-likelihood."""
    terms = pointwise(next(_densities(likelihood, sensors, values))[1], sensors.readings)
    return (
        [] if terms is None or type(likelihood) in BUILT_IN else np.flatnonzero(terms == 0).tolist()
    )


def has_heavy_tails(likelihood: Likelihood, sensors: Sensors, posterior: Posterior) -> bool:
    """Whether a gross error costs a reading so little that it cannot bend the fit.

    Far out, twice the miss costs a normal density four times as much, and Laplace's only twice.
    """
    if sensors.compressed or not _count(sensors):
        return False
    draw = taken(pooled(posterior.chains.sites), slice(1))
    predicted, density = next(_densities(likelihood, sensors, draw))
    errors = np.median(np.abs(posterior.replicated - posterior.predicted), axis=(0, 1))
    far = FAR_OUT * torch.from_numpy(errors).to(predicted)
    terms = [pointwise(density, predicted + steps * far) for steps in (0, 1, 2, -1, -2)]
    if any(each is None for each in terms):
        return False
    _, up, twice_up, down, twice_down = (terms[0] - each for each in terms)  # type: ignore[operator]
    return bool(torch.maximum(twice_up / up, twice_down / down).nanmedian() < 3)


def prior_replicas(
    likelihood: Likelihood,
    sensors: Sensors,
    sites: dict[str, np.ndarray],
    rng: np.random.Generator,
) -> np.ndarray:
    """Readings as they would be under the first draws of the prior, (1, draw, reading)."""
    first = slice(math.ceil(MOST_VALUES / 2 / max(_count(sensors), 1)))
    some = {name: site[:, first] for name, site in sites.items()}
    return _replicas(likelihood, sensors, some, rng)[1]


def _count(sensors: Sensors) -> int:
    return sum(len(experiment.observations) for experiment in sensors.experiments)


def pooled(sites: dict[str, np.ndarray]) -> Values:
    """With one axis over the draws of all chains."""
    return {name: torch.tensor(site).flatten(0, 1) for name, site in sites.items()}


def taken(values: Values, rows: Any) -> Values:
    return {name: site[rows] for name, site in values.items()}


def chunks(values: Values) -> Iterator[Values]:
    return (taken(values, rows) for rows in torch.arange(len(values["z"])).split(CHUNK))


def _densities(
    likelihood: Likelihood, sensors: Sensors, values: Values
) -> Iterator[tuple[Tensor, dist.TorchDistribution]]:
    """The predicted readings and their distribution, for all draws at once or one by one."""
    predicted = values[PREDICTED].to(sensors.dtype) if PREDICTED in values else sensors.at(values)
    # A user's own may be written for one draw, and `Correlated` may need a matrix for each.
    matrices = type(likelihood) is Correlated and "sigma" in values
    at_once = type(likelihood) in BUILT_IN and not matrices
    for some in [slice(None)] if at_once else range(len(predicted)):
        given = pyro.condition(likelihood, {name: site[some] for name, site in values.items()})
        yield predicted[some], given(predicted[some].clone(), sensors.errors)


def _replicas(
    likelihood: Likelihood,
    sensors: Sensors,
    sites: dict[str, np.ndarray],
    rng: np.random.Generator,
) -> Rows:
    if sensors.compressed:
        rows = [_uncompressed(sensors, chunk, rng) for chunk in chunks(pooled(sites))]
    else:
        pairs = (
            p for chunk in chunks(pooled(sites)) for p in _densities(likelihood, sensors, chunk)
        )
        rows = [(predicted.numpy(), density.sample().numpy()) for predicted, density in pairs]
    dtype = "f8" if sensors.has_offset else "f4"
    predicted, replicated = (_stacked(column, sites, dtype) for column in zip(*rows, strict=True))
    return predicted, replicated


def _log_likelihood(
    likelihood: Likelihood,
    sensors: Sensors,
    sites: dict[str, np.ndarray],
    blocks: sparse.csr_array | None,
) -> np.ndarray | None:
    rows = []
    for chunk in chunks(pooled(sites)):
        for _, density in _densities(likelihood, sensors, chunk):
            if (terms := pointwise(density, sensors.readings)) is None:
                return None
            rows.append(terms.numpy() if blocks is None else terms.numpy() @ blocks)
    return _stacked(rows, sites)


def _blocks(sensors: Sensors) -> sparse.csr_array:
    """(reading, block): which square of an even grid each reading lies in."""
    places = np.vstack([each.observations.places for each in sensors.experiments])
    side = BLOCKS_A_SIDE[places.shape[1]]
    cells = (places * side).astype(int).clip(0, side - 1)
    block = np.unique(cells @ side ** np.arange(cells.shape[1]), return_inverse=True)[1]
    return sparse.csr_array((np.ones(len(block), np.float32), (np.arange(len(block)), block)))


def _stacked(
    rows: Sequence[np.ndarray], sites: dict[str, np.ndarray], dtype: str = "f4"
) -> np.ndarray:
    stacked = np.vstack(rows, dtype=dtype)
    return stacked.reshape(*sites["z"].shape[:2], stacked.shape[1])


def pointwise(density: dist.TorchDistribution, readings: Tensor) -> Tensor | None:
    """log p(reading | the other readings), which is what leave-one-out needs."""
    if isinstance(density, torch.distributions.Independent):
        return pointwise(density.base_dist, readings)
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
    sensors: Sensors,
    values: Values,
    rng: np.random.Generator,
) -> Rows:
    """The readings themselves, under normal noise, where the likelihood saw only their sums."""
    means, erring, noises, count = [], [], [], len(values["z"])
    for experiment, (bias, errors) in zip(
        sensors.experiments, sensors.error_draws(count, rng), strict=True
    ):
        u = experiment.acquisition.decoded(values["z"].float(), sensors.coefficients.given(values))
        sigma = experiment.observations.sigma
        noise = rng.standard_normal((count, len(experiment.observations)))
        noises.append(noise * (values["sigma"].numpy()[:, None] if sigma is None else sigma))
        if experiment.leftover:
            noises[-1] += experiment.leftover.draw(count, rng)
        means.append((u + bias).reshape(count, -1) @ experiment.operator.T)
        erring.append((u + errors).reshape(count, -1) @ experiment.operator.T)
    level = np.concatenate([experiment.level for experiment in sensors.experiments])
    mean, replica = (sensors.mismatched(np.hstack(each), values) for each in (means, erring))
    return mean + level, replica + np.hstack(noises) + level
