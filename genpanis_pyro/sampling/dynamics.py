"""The sampler's one transition: a leapfrog step at a fixed speed, for many chains in lockstep.

A chain keeps its direction from step to step, and so follows a long trajectory (generalised HMC).
Gradients turn it, and never speed it up, so it survives a steep wall (Robnik and others,
arXiv:2503.01707). Each step is accepted or undone, which makes it exact.

All is plain array arithmetic, with a row for each chain. It is compiled only so that threads need
not take turns. A chain's *point* is its position, then the log prior's gradient and value, then the
log-likelihood's. Its velocity has a spare coordinate, so that even one latent can turn round.
"""

import math
from typing import NamedTuple

import numpy as np

from ..kernels.compiled import ArrayFunction, jit
from ..parallel import leave_if_abandoned
from .metric import Metric, Root, to_forces, to_moves

PERSISTENCE = 3.0  # the distance, in deviations, over which a chain forgets its direction
SLICE_DRIFT = 0.03
JITTER = 0.4  # the deviation of the log of the step size; the shorter steps pass narrow places
WALL = 1000.0  # an error in the energy, at which Stan reports a divergence
CAUGHT = 0.01  # an acceptance rate
ACCEPTANCE = 0.8  # to which the step size is tuned
REJECTION_ORDER = 2.5  # the rejection rate grows about as this power of the step size
STEP_SIZES, LONGEST_STRIDE = (1e-6, 2.0), 64

Arrays = dict[str, np.ndarray]


class Segment(NamedTuple):
    """What the chains are to do next. Nothing is tuned within a segment."""

    powers: np.ndarray  # (step, rung), of the likelihood
    step_size: float  # in deviations of each coordinate
    metric: Metric
    stride: int  # steps from one draw to the next


def stride(step_size: float, distance: float) -> int:
    """How many steps cover a distance."""
    return int(np.clip(round(distance / step_size), 1, LONGEST_STRIDE))


def tuned(step_size: float, acceptance: float, gain: float = 1.0) -> float:
    """A better step size, given the share of steps that this one had accepted."""
    factor = min(((1 - ACCEPTANCE) / max(1 - acceptance, 1e-9)) ** (gain / REJECTION_ORDER), 2)
    return float(np.clip(step_size * factor, *STEP_SIZES))


def move(
    densities: ArrayFunction, segment: Segment, position: np.ndarray, rng: np.random.Generator
) -> Arrays:
    """Move ladders of chains, (ladder, rung, coordinate), through a segment.

    `densities(rows)` gives the log prior, the log-likelihood and the gradient of each. Every array
    of the result has the ladder as its first axis, and the draws are those of the first rung.
    """
    ladders, rungs, size = position.shape
    rows, steps, apart = ladders * rungs, len(segment.powers), segment.stride
    powers = np.tile(segment.powers, ladders)[..., None]
    jitter = rng.lognormal(0, JITTER, powers.shape)
    arcs = segment.step_size * math.sqrt(size + 1) * jitter
    noise_size = np.sqrt(np.expm1(2 * segment.step_size / PERSISTENCE) / (size + 1))
    root = segment.metric.root(powers[steps // 2, :, 0])
    # The even pairs of rungs are offered a swap after one step, and the odd ones after the next.
    colder = [np.arange(rows).reshape(ladders, rungs)[:, odd:-1:2].ravel() for odd in (0, 1)]
    # Barker's rule, unlike Metropolis's, never makes a swap certain. Chains would then take turns
    # on the first rung so regularly as to fool the ESS.
    luck = rng.logistic(size=(steps, rows))

    def point_at(x: np.ndarray) -> np.ndarray:
        prior, fit, by_prior, by_fit = densities(x)
        return np.concatenate([x, by_prior, prior[:, None], by_fit, fit[:, None]], 1, dtype="f4")

    point = point_at(position.reshape(rows, size).astype("f4"))
    velocity, level = rng.standard_normal((rows, size + 1)), rng.uniform(-1, 1, (rows, 1))
    velocity /= np.linalg.norm(velocity, axis=1, keepdims=True)
    errors, fits, draws = np.empty((steps, rows, 1)), np.empty((steps, rows)), []
    origin, origins = np.arange(rows) % rungs, []  # the rung on which each chain began
    for step, (power, arc) in enumerate(zip(powers, arcs, strict=True)):
        if step % apart == 0:
            leave_if_abandoned()
            noise = noise_size * rng.standard_normal((apart, *velocity.shape), "f4")
        fits[step] = point[:, -1]
        x, *departure = _depart(point, velocity, noise[step % apart], power, arc, root)
        point, velocity, level, errors[step], order = _arrive(
            point, point_at(x), level, *departure, power, arc, root, colder[step % 2], luck[step]
        )
        origin = origin[order]
        if (step + 1) % apart == 0:
            draws.append(point[::rungs])
            origins.append(origin[::rungs])

    kept = np.stack(draws, 1)
    errors = np.nan_to_num(errors, nan=np.inf).T.reshape(ladders, rungs, -1, apart)
    acceptance, walls = np.exp(-errors.clip(0)).mean(-1), errors[:, 0] > WALL
    return {
        "position": point[:, :size].reshape(position.shape),
        "origin": origin.reshape(ladders, rungs),
        "draw_origins": np.stack(origins, 1),
        "fits": fits.T.reshape(ladders, rungs, steps),  # the log-likelihood before each step
        "acceptance": acceptance.mean((1, 2)),
        "draws": kept[..., :size],
        "prior_gradients": kept[..., size : 2 * size],
        "likelihood_gradients": kept[..., 2 * size + 1 : -1],
        "log_likelihood": kept[..., -1],
        "lp": kept[..., 2 * size] + kept[..., -1],
        "acceptance_rate": acceptance[:, 0],
        # A chain turns back from a wall unharmed. One that then gets nowhere for a whole draw is
        # caught in a place too narrow for its step, which is what a divergence warns of.
        "wall_points": walls.sum(-1),
        "diverging": walls.any(-1) & (acceptance[:, 0] < CAUGHT),
        "n_steps": np.full(kept.shape[:2], apart),
        "step_size": np.full(kept.shape[:2], segment.step_size),
    }


@jit
def _depart(
    point: np.ndarray,
    velocity: np.ndarray,
    noise: np.ndarray,
    power: np.ndarray,
    arc: np.ndarray,
    root: Root,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Refresh the velocity a little, turn it for half a step, and move. Gives the new position,
    the velocity before and after the turn, and the error in the energy so far."""
    velocity = velocity + noise
    velocity = velocity / np.sqrt(_dot(velocity, velocity))
    tempered = _tempered(point, power)
    halfway, energy = _turned(velocity, to_forces(root, tempered), arc / 2)
    position = point[:, : velocity.shape[1] - 1] + arc * to_moves(root, halfway)[:, :-1]
    return position.astype(np.float32), velocity, halfway, energy + tempered[:, -1:]


@jit
def _arrive(
    point: np.ndarray,
    proposal: np.ndarray,
    level: np.ndarray,
    velocity: np.ndarray,
    halfway: np.ndarray,
    error: np.ndarray,
    power: np.ndarray,
    arc: np.ndarray,
    root: Root,
    colder: np.ndarray,
    luck: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """Turn for the other half step, and accept the step or turn back. Then offer each `colder`
    row a swap with the next. Gives the points, velocities and levels, the step's error, and the
    rows' new order."""
    tempered = _tempered(proposal, power)
    onward, energy = _turned(halfway, to_forces(root, tempered), arc / 2)
    error = error + energy - tempered[:, -1:]

    # One slowly drifting level stands for the usual fresh random number. Rejections then come in
    # runs, and leave long trajectories between them (Neal, arXiv:2001.11950).
    level = (level + 1 + SLICE_DRIFT) % 2 - 1
    rescaled = level * np.exp(error)
    accepted = (np.abs(rescaled) < 1) & np.isfinite(error)
    point, velocity = np.where(accepted, proposal, point), np.where(accepted, onward, -velocity)

    fit, order = point[:, -1], np.arange(len(point))
    gain = (power[:, 0][colder] - power[:, 0][colder + 1]) * (fit[colder + 1] - fit[colder])
    chosen = colder[gain > -luck[colder]]
    order[chosen], order[chosen + 1] = chosen + 1, chosen
    return point[order], velocity[order], np.where(accepted, rescaled, level), error, order


@jit
def _tempered(point: np.ndarray, power: np.ndarray) -> np.ndarray:
    """The gradient of the log density at a power, and in the last column that density itself."""
    size = point.shape[1] // 3
    return point[:, size : 2 * size + 1] + power * point[:, 2 * size + 1 :]


@jit
def _turned(
    velocity: np.ndarray, force: np.ndarray, arc: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A unit velocity after a constant force has turned it along an arc, and the energy taken up.

    With e the force's direction, n one less than the dimension, and t = arc |force| / n, that is
    (v + e (sinh t + v.e (cosh t - 1))) / s and n log s, where s = cosh t + v.e sinh t. Here all
    are scaled by 2 exp(-t), so that nothing overflows.
    """
    n, strength = velocity.shape[1] - 1, np.sqrt(_dot(force, force)) + 1e-20
    along, t = _dot(velocity, force) / strength, arc * strength / n
    decay = np.exp(-t)
    s = 1 + along + (1 - along) * decay**2
    pull = (1 - decay) * (1 + decay + along * (1 - decay)) / (strength * s)
    return 2 * decay / s * velocity + pull * force, n * (t + np.log(s / 2))


@jit
def _dot(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    return (rows * others) @ np.ones((rows.shape[1], 1))
