"""Gaussian fields whose cuts have the shares and the two-point functions of given media.

Cut k gives the pixels where its field lies below a level to phase `order[k]`, and passes the rest
on to the next cut. Each cut has a field of its own, unless the phases are nested like contours:
then all cut the same one.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import special

from ..physics.grids import Shape, ends, last_axes
from .covariance import crossings, fit_covariance, pair_sums, symmetrised, variogram_of
from .products import MAX_JUMP, Modes, modes_of

STRAY_BORDERS = 0.1  # the share of borders that may skip a nested phase, where it thins out
MOST_PIXELS = 2**26  # that are counted, over all cuts
LEAST_FREEDOM = 0.8  # see `_free_to_differ`
RAREST = 1e-7  # the share that stands for none


@dataclass(frozen=True, eq=False)
class FittedFields:
    """What `fit_fields` found. The fields have a variance of one, or none if they cut nothing."""

    fields: tuple[Modes, ...]  # one for each cut, or one for all
    order: tuple[int, ...]  # the phase that each cut takes, and the one that is left
    levels: np.ndarray  # [cut]
    shares: np.ndarray  # [phase]

    def latents_for(self, accuracy: float) -> int:
        """The fewest modes that are expected to leave that share of the pixels as they are.

        If no number of modes does, it is the number that there are.
        """
        ranks = self._ranks
        changed = np.zeros(sum(map(len, ranks)))
        for index, (field, rank) in enumerate(zip(self.fields, ranks, strict=True)):
            added = np.bincount(rank, field.variances, len(changed))
            changed += self._changed(index, added.cumsum()) if len(rank) else 0
        return max(min(int((changed > 1 - accuracy).sum()) + 1, len(changed)), 1)

    def truncated(self, count: int) -> list[Modes]:
        """The fields, with the `count` modes that help most, or fewer if they run out."""
        return [f.only(rank < count) for f, rank in zip(self.fields, self._ranks, strict=True)]

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """A medium, from all the modes."""
        passed = np.array([field.draw(rng) for field in self.fields])
        passed = passed > self.levels.reshape(-1, *[1] * (passed.ndim - 1))
        return np.array(self.order, np.uint8)[passed.cumprod(0).sum(0)]

    def linear(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Log-odds against phase 0 as W z + b: (phase - 1, iy, ix, count) and (phase - 1, iy, ix).

        One field's cuts are exact. Successive cuts are not affine, but keep their shares.
        """
        fields, shape = self.truncated(count), self.fields[0].shape
        slopes, bias = self._affine(np.array([field.sharpness for field in fields]))
        weight, first = np.zeros((len(self.levels), *shape, count), np.float32), 0
        for field, slope in zip(fields, (slopes[1:] - slopes[0]).T, strict=True):
            modes, last = field.dense().astype(np.float32), first + len(field.variances)
            np.multiply.outer(slope.astype(np.float32), modes, out=weight[..., first:last])
            first = last
        return weight, np.multiply.outer(bias[1:] - bias[0], np.ones(shape)).astype("f4")

    def _affine(self, sharpness: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each phase's logit from the fields: slopes (phase, field), and a bias (phase,)."""
        cuts, places = len(self.levels), np.argsort(self.order)
        passed = np.tri(cuts + 1, cuts, -1)[places]
        if len(self.fields) == 1:
            return passed.sum(1, keepdims=True) * sharpness, -passed @ self.levels * sharpness
        # Each cut's softplus is replaced by its mean slope; the biases then restore the shares.
        reached = np.tri(cuts + 1, cuts)[places]
        slopes = (passed - reached * special.ndtr(-self.levels)) * sharpness
        slopes *= [len(field.variances) > 0 for field in self.fields]
        logits = slopes @ np.random.default_rng(0).standard_normal((cuts, 40_000))
        bias = np.zeros(cuts + 1)
        for phase in 12 * list(range(cuts + 1)):
            lead = np.delete(logits + bias[:, None], phase, 0).max(0) - logits[phase]
            margin = 2 * MAX_JUMP * (int(self.shares[phase] == 1) - int(self.shares[phase] == 0))
            bias[phase] = np.quantile(lead, self.shares[phase]) + margin
        return slopes, bias

    def _changed(self, index: int, kept: np.ndarray) -> np.ndarray:
        """The share of all pixels that change if a field keeps only that much of its variance."""
        levels = self.levels if len(self.fields) == 1 else self.levels[index : index + 1]
        return self.shares[list(self.order[index:])].sum() * crossings(levels, np.sqrt(kept))

    @cached_property
    def _ranks(self) -> list[np.ndarray]:
        """For each field, the places of its modes among those of all fields."""
        gains = []
        for index, field in enumerate(self.fields):
            by_size = np.argsort(-field.variances, kind="stable")
            changed = self._changed(index, np.r_[0, field.variances[by_size].cumsum()])
            gain = np.minimum.accumulate(-np.diff(changed))[np.argsort(by_size)]
            if len(gain):  # the most constant mode stays, so that other shares can be reached
                gain[abs(field.axes[:, 0]).argmax()] = gain.max()
            gains.append(gain)
        ranks = np.argsort(np.argsort(-np.concatenate(gains), kind="stable"))
        return np.split(ranks, np.cumsum([len(gain) for gain in gains])[:-1])


def fit_fields(
    media: np.ndarray,
    phases: int,
    symmetric: bool,
    inside: np.ndarray | None = None,
    turns: bool = True,
    volume: Shape | None = None,
) -> FittedFields:
    """Fit to `media`, (n, cells) of phase numbers, of which only the pixels `inside` count.

    If they are `symmetric`, their mirrored copies count too, and with `turns` their turned ones.
    Given the shape of a `volume`, they are taken as sections of an isotropic one.
    """
    inside = np.ones(media.shape[1:], bool) if inside is None else inside
    media = media[:: 1 + media.size * (phases - 1) // MOST_PIXELS].astype(np.uint8)
    counts, borders = _counts(media, phases, inside)
    order, nested = _arrangement(counts, borders)
    places = np.argsort(order).astype(np.int8)[media]
    ordered = counts[list(order)]
    below = ordered.cumsum() / counts.sum()
    if not nested:
        below = ordered / ordered[::-1].cumsum()[::-1].clip(1)
    levels = special.ndtri(below[:-1].clip(RAREST, 1 - RAREST))

    window, fields = pair_sums(inside[None]), []
    for cuts in [list(range(phases - 1))] if nested else [[cut] for cut in range(phases - 1)]:
        rest = inside & (places >= cuts[0])
        pairs = pair_sums(rest) if cuts[0] else window
        signs = [rest * np.where(places > cut, np.int8(1), np.int8(-1)) for cut in cuts]
        unlike = (len(cuts) * pairs - sum(map(pair_sums, signs))) / 2
        telling = _free_to_differ(rest, signs)
        if symmetric:
            pairs, unlike = symmetrised(pairs, turns), symmetrised(unlike, turns)
        pairs = np.where(telling & (pairs * len(media) > 0.5), pairs, 0)
        variogram = variogram_of(levels[cuts], unlike / np.where(pairs, pairs, np.inf))
        covariance = fit_covariance(variogram, pairs, volume)
        # Whatever does not vary within a medium varies from one medium to the next.
        between = 1 - (variogram * pairs).sum() / (pairs.sum() or 1)
        covariance = symmetrised(covariance, turns) if symmetric else covariance
        if volume:
            modes = modes_of(covariance, None, np.ones(volume, bool))
        else:
            modes = modes_of(covariance, between, inside)
        varies = any(0 < below[cut] < 1 for cut in cuts)
        fields.append(modes if varies else modes.only(np.zeros(len(modes.variances), bool)))
    return FittedFields(tuple(fields), order, levels, counts / counts.sum())


def _free_to_differ(rest: np.ndarray, signs: list[np.ndarray]) -> np.ndarray:
    """The lags at which it is the field, and not their places, that makes two pixels alike.

    Bodies that keep clear of the walls leave both ends of a long lag in the background. A field
    that was fitted to that would have no variance at long range, and would draw speckle. So the
    pixels of two different media, which share only their places, must differ as often as any.
    """
    pairs = pair_sums(rest.mean(0)[None])
    apart = np.sum([pairs - pair_sums(sign.mean(0)[None]) for sign in signs], 0)
    sides = (np.array(pairs.shape) + 1) // 2
    reach = np.abs(np.indices(pairs.shape).T + 1 - sides) / sides
    return (apart > LEAST_FREEDOM * pairs * apart.sum() / pairs.sum()) | (reach.max(-1).T < 0.25)


def _counts(media: np.ndarray, phases: int, inside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pixels of each phase, and the neighbours of each two different phases."""
    borders = np.zeros(phases**2)
    for axis in last_axes(inside.ndim):
        low, high = ends(media, axis)
        unlike = (low != high) & np.logical_and(*ends(inside, axis))
        codes = high[unlike].astype(int) * phases + low[unlike]
        borders += np.bincount(codes, minlength=phases**2)
    counts = np.array([np.count_nonzero((media == phase) & inside) for phase in range(phases)])
    return counts, borders.reshape(phases, -1) + borders.reshape(phases, -1).T


def _arrangement(counts: np.ndarray, borders: np.ndarray) -> tuple[tuple[int, ...], bool]:
    """The order of the phases that misplaces the fewest borders, and whether they are nested.

    A phase that is cut out independently borders on the later ones in proportion to their shares.
    """

    @cache
    def best(left: tuple[int, ...]) -> tuple[float, tuple[int, ...]]:
        if len(left) <= 2:
            return 0.0, left
        options = []
        for phase in left:
            rest = [other for other in left if other != phase]
            expected = borders[phase, rest].sum() * counts[rest] / max(counts[rest].sum(), 1)
            misplaced, order = best(tuple(rest))
            misplaced += abs(borders[phase, rest] - expected).sum() / 2
            options.append((misplaced, (phase, *order)))
        return min(options)

    numbers = tuple(range(len(counts)))
    misplaced, order = best(numbers)
    nested = np.triu(borders, 2).sum() < min(STRAY_BORDERS * borders.sum() / 2, misplaced)
    return (numbers, True) if nested else (order, False)
