"""Whether a material has a direction, and whether several cuts through it show the same thing.

Both are told from transitions: how often a step of some length and direction leads from one phase
to another. Layers make steps across them differ from steps along them, dipping layers do that to
the two diagonals, and a grading or a cycle of phases does it to a step and its reverse.

Chance alone makes the counts differ too. So they are taken in blocks, whose scatter gives the
standard error, and a difference counts only if it is both large and beyond chance.
"""

import math
from collections.abc import Sequence
from itertools import combinations, product

import numpy as np
from scipy import special

from ..physics.grids import ends

BLOCKS = 64  # the least in all; more would be smaller than the features of a small image
MOST_POINTS, MOST_MEDIA = 2**17, 256  # the places that steps start from, and the media looked at
FALSE_ALARMS = 0.005  # the chance that any of the many comparisons passes for real by luck
# Two directions differ enough to matter by this share of all changes of phase, or by this share
# of those between two phases, which may be rare.
GAP_OF_ALL, GAP_OF_PAIR = 0.15, 0.3
PLAIN_RATIO = 100.0  # between two directions, which flat layers reach however few they are
CUT_GAP = 0.25  # relative, between two cuts; fields of view of one sample vary too


def direction_of(media: Sequence[np.ndarray], phases: int, lags: Sequence[int]) -> str | None:
    """Describe the plainest sign that turned or mirrored `media` are less likely, if there is one.

    `lags` are the lengths of the steps, in pixels along each axis that they move on.
    """
    media, steps = media[:: math.ceil(len(media) / MOST_MEDIA)], _steps(media[0].ndim)
    # A symmetry can turn one step into another if they are equally long.
    lengths = abs(steps).sum(1)
    one, other = np.nonzero(np.triu(lengths[:, None] == lengths, 1))
    changes = {
        f"from phase {a} to {b}": [(a, b)] for a, b in product(range(phases), repeat=2) if a != b
    }
    changes |= {
        f"between phases {a} and {b}": [(a, b), (b, a)] for a, b in combinations(range(phases), 2)
    }
    most, sign = _threshold(len(lags) * len(one) * len(changes)), None
    for lag in lags:
        table = _transitions(media, phases, lag)
        blocks = tuple(range(table.ndim - 3))
        unlike = 1 - np.trace(table.mean(blocks), axis1=1, axis2=2)
        for name, cells in changes.items():
            shares = np.sum([table[..., a, b] for a, b in cells], 0)
            mean = shares.mean(blocks)
            least = np.minimum(GAP_OF_ALL * unlike, GAP_OF_PAIR * mean)
            matters = abs(mean[one] - mean[other]) > (least[one] + least[other]) / 2
            gaps = shares[..., one] - shares[..., other]
            # The scatter is taken about zero, so that one odd grain cannot be significant.
            low, high = np.sort([mean[one], mean[other]], 0)
            dependence = np.where(high > PLAIN_RATIO * low, 1, _dependence(gaps))
            variance = np.square(gaps).sum(blocks) * dependence + 1e-30
            scores = matters * abs(gaps.sum(blocks)) / np.sqrt(variance)
            if scores.max() > most:
                most, first, second = scores.max(), one[scores.argmax()], other[scores.argmax()]
                sign = (
                    f"{mean[first]:.1%} of steps by {_named(lag * steps[first])} pixels lead "
                    f"{name}, against {mean[second]:.1%} of those by {_named(lag * steps[second])}"
                )
    return sign


def disagreement(cuts: Sequence[np.ndarray], phases: int, lags: Sequence[int]) -> str | None:
    """Describe how two of the flat `cuts` differ in shares or in features' size, if any do."""
    limit = _threshold(len(lags) * math.comb(len(cuts), 2) * phases**2)
    for lag in lags:
        tables = [_transitions([cut], phases, lag).mean(-3) for cut in cuts]
        tables = [(t + t.swapaxes(-1, -2)).reshape(*t.shape[:-2], -1) / 2 for t in tables]
        means = [table.mean((0, 1, 2)) for table in tables]
        variances = [table.var((0, 1, 2)) * _dependence(table) / BLOCKS for table in tables]
        for i, j in combinations(range(len(cuts)), 2):
            by_chance = limit * np.sqrt(variances[i] + variances[j])
            allowed = np.maximum(CUT_GAP * (means[i] + means[j]) / 2, by_chance)
            for k in np.flatnonzero(abs(means[i] - means[j]) > allowed):
                return (
                    f"{means[i][k]:.1%} of steps by {lag} pixel(s) lead from phase {k // phases} "
                    f"to {k % phases} in image {i + 1}, against {means[j][k]:.1%} in image {j + 1}"
                )
    return None


def _threshold(comparisons: int) -> float:
    """In standard errors, by Bonferroni's bound."""
    return -special.ndtri(FALSE_ALARMS / 2 / max(comparisons, 1))


def _dependence(values: np.ndarray) -> np.ndarray:
    """By how much the variance of a mean over blocks grows, since long features join neighbours.

    `values` is (medium, blocks along each axis, quantity).
    """
    blocks = tuple(range(values.ndim - 1))
    centred, factor = values - values.mean(blocks), np.ones(values.shape[-1])
    for axis in blocks[1:]:
        together = np.multiply(*ends(centred, axis - values.ndim)).sum(blocks)
        factor += 2 * together.clip(0) / (np.square(centred).sum(blocks) + 1e-30)
    return factor


def _steps(dimensions: int) -> np.ndarray:
    """To each neighbour of a pixel, across faces, edges and corners: (step, axis)."""
    return np.array([step for step in product((1, 0, -1), repeat=dimensions) if any(step)])


def _transitions(media: Sequence[np.ndarray], phases: int, lag: int) -> np.ndarray:
    """The share of steps from each phase to each phase: (medium, *blocks, step, from, to)."""
    rng, dimensions, tables = np.random.default_rng(0), media[0].ndim, []
    along = math.ceil((BLOCKS / len(media)) ** (1 / dimensions) - 1e-9)  # blocks along an axis
    corners = np.indices((along,) * dimensions).reshape(dimensions, -1, 1)
    blocks, steps = corners.shape[1], lag * _steps(dimensions)[..., None, None]
    for medium in media:
        # Every step from these places ends inside the medium.
        room = np.reshape(medium.shape, (-1, 1, 1)) - 2 * lag
        places = rng.random((dimensions, blocks, MOST_POINTS // (blocks * len(media))))
        places = lag + ((corners + places) / along * room).astype(int)
        rows = (np.arange(blocks)[:, None] * phases + medium[*places]) * phases
        counts = [
            np.bincount((rows + medium[*(places + step)]).ravel(), minlength=blocks * phases**2)
            for step in steps
        ]
        tables.append(np.reshape(counts, (-1, *[along] * dimensions, phases, phases)))
    return np.moveaxis(np.stack(tables), 1, -3) / places.shape[-1]


def _named(step: np.ndarray) -> str:
    return f"({', '.join('xyz'[: len(step)])}) = {tuple(step[::-1].tolist())}"
