"""Score one posterior against the truth that its readings were simulated from."""

from typing import Any, Protocol

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ..physics.domains import Domain
from ..physics.grids import Sides, corner_means, last_axes, shape_of
from .ranks import fractional_rank

Trial = dict[str, np.ndarray]

LEVELS = np.array([0.5, 0.8, 0.9, 0.95])  # of the central intervals of u
# Most pixels are nearly certain, so the outer bins are the narrow ones.
BIN_EDGES = np.array([0, 0.01, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.99, 1])
QUARTERS = ("lower left", "lower right", "upper left", "upper right")


class Draws(Protocol):
    """The part of an `Inversion` that is scored."""

    probability: np.ndarray
    samples: np.ndarray
    u_samples: np.ndarray


def probe_nodes(sensors: np.ndarray, resolution: Sides, domain: Domain | None = None) -> np.ndarray:
    """In each quarter, the indices of the node that is farthest from the sensors and the sides.

    `sensors` are rows of x, y and any z, as shares of the sides.
    """
    cells = shape_of(resolution)
    nodes = np.indices(np.add(cells, 1).tolist())
    places = np.moveaxis(nodes, 0, -1) / cells
    to_sensor = KDTree(sensors[:, ::-1]).query(places)[0] + 1e-9  # a side loses even to a sensor
    clearance = np.minimum(to_sensor, np.minimum(places, 1 - places).min(-1))
    if domain:
        depth = ndimage.distance_transform_edt(domain.nodes(cells[0])) / cells[0]
        clearance = np.minimum(clearance, depth)
    return np.array(
        [
            where.reshape(len(cells), -1)[:, room.argmax()]
            for where, room in zip(_quarters(nodes), _quarters(clearance), strict=True)
        ]
    )


def quantity_names(phases: int, probes: np.ndarray, resolution: Sides) -> list[tuple[str, str]]:
    """The kind and the label of each ranked quantity."""
    return [
        *[("Volume fraction", f"phase {phase}") for phase in _telling(phases)],
        ("Interface length", "all phases"),
        *[(f"Share of phase {phases - 1}", quarter) for quarter in QUARTERS],
        *[
            (
                "Unobserved u",
                ", ".join(f"{k} {v:.2f}" for k, v in zip("xyz", place[::-1], strict=False)),
            )
            for place in probes / shape_of(resolution)
        ],
    ]


def quantities(phase: np.ndarray, u: np.ndarray, phases: int, probes: np.ndarray) -> np.ndarray:
    """(..., quantity), in the order of `quantity_names`. A true medium has no one z to rank."""
    pixels = last_axes(probes.shape[1])
    edges = sum(np.count_nonzero(np.diff(phase, axis=axis), axis=pixels) for axis in pixels)
    columns = [
        *[(phase == number).mean(pixels) for number in _telling(phases)],
        edges / phase.shape[-1],
        *[quarter.mean(pixels) for quarter in _quarters(phase == phases - 1)],
        *[u[..., *node] for node in probes],
    ]
    return np.stack(columns, axis=-1)


def score_trial(
    posterior: Draws,
    phase: np.ndarray,
    u: np.ndarray,
    probes: np.ndarray,
    rng: np.random.Generator,
    domain: Domain | None = None,
) -> Trial:
    probability, phases = posterior.probability.astype(float), len(posterior.probability)
    true = quantities(phase, u, phases, probes)
    drawn = quantities(posterior.samples, posterior.u_samples, phases, probes)
    # The sides are left out, because a boundary value is known and not inferred.
    inner: Any = (..., *[slice(1, -1)] * u.ndim)
    node_ranks = fractional_rank(u[inner], posterior.u_samples[inner], rng)
    inside = domain.pixels if domain else np.ones(phase.shape, bool)
    node_ranks = node_ranks[corner_means(1.0 * inside, u.ndim) == 1]
    probability, phase = probability[:, inside], phase[inside]
    pixels, claimed, real = binned_claims(probability, phase)
    return {
        "true_value": true,
        "posterior_mean": drawn.mean(0),
        "posterior_std": drawn.std(0),
        "rank": fractional_rank(true, drawn, rng),
        "coverage": (np.abs(node_ranks - 1 / 2) < LEVELS[:, None] / 2).mean(1),
        "bin_pixels": pixels,
        "bin_claimed": claimed,
        "bin_real": real,
        "claimed_accuracy": probability.max(0).mean(),
        "accuracy": np.mean(probability.argmax(0) == phase),
    }


def binned_claims(probability: np.ndarray, phase: np.ndarray) -> tuple[np.ndarray, ...]:
    """Of (phase, pixel): in each bin, the count of claims, their sum, and how many came true."""
    telling = _telling(len(probability))
    claims, outcomes = probability[telling].ravel(), (phase == telling[:, None]).ravel()
    bins, size = np.digitize(claims, BIN_EDGES[1:-1]), len(BIN_EDGES) - 1
    return tuple(np.bincount(bins, weights, size) for weights in (None, claims, outcomes))


def _telling(phases: int) -> np.ndarray:
    """Of two phases, one says all."""
    return np.arange(1 if phases == 2 else 0, phases)


def _quarters(field: np.ndarray) -> list[np.ndarray]:
    halves = np.array_split(field, 2, axis=-2)
    return [quarter for half in halves for quarter in np.array_split(half, 2, axis=-1)]
