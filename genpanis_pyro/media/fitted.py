"""Gaussian fields whose cuts have the shares and the two-point functions of given media.

Cut k gives the pixels where its field lies below a level to phase `order[k]`, and passes the rest
on to the next cut. Each cut has a field of its own, unless the phases are nested like contours:
then all cut the same one.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy import fft, linalg, special

from .covariance import crossings, fit_covariance, pair_sums, symmetrised, variogram_of
from .fields import CONSTANT_MODE

MAX_JUMP = 6.0  # the step of the log-odds across a pixel
STRAY_BORDERS = 0.1  # the share of borders that may skip a nested phase, where it thins out
MOST_PIXELS = 2**26  # that are counted, over all cuts
LINE_MODES = 128  # functions along each axis, at most
# So many products mix into principal modes, and each weaker one is a mode by itself. That holds
# nearly, unless the field is oblique: a mirror then changes its covariance by more than OBLIQUE.
MIXED, MIXED_IF_OBLIQUE, OBLIQUE = 256, 1024, 0.05
RAREST = 1e-7  # the share that stands for none
MOST_TILT = 8.0  # the factor on the variance of the finest mode, against the coarsest


@dataclass(frozen=True, eq=False)
class Modes:
    """A Gaussian field as independent modes, made of products of functions along y and x.

    The first `len(axes)` modes are mixtures of the first products. Each later one is a product.
    """

    along_y: np.ndarray  # [iy, function], orthogonal and of mean square one
    along_x: np.ndarray
    products: np.ndarray  # [2, product]: its function along y, and along x
    axes: np.ndarray  # [mixed mode, product], orthonormal
    variances: np.ndarray  # [mode], as a mean over the pixels
    steps: np.ndarray  # [mode]: the mean square step between neighbours, at a variance of one
    roughness: float  # the same for the whole field

    @property
    def sharpness(self) -> float:
        """The factor that takes the field to log-odds."""
        return MAX_JUMP / max(np.sqrt(self.variances @ self.steps), 1 / len(self.along_y))

    def only(self, kept: np.ndarray) -> "Modes":
        """Those modes, with a variance of one in all."""
        mixed, width = self.axes.shape
        variances = self.variances[kept] / (self.variances[kept].sum() or 1)
        products = self.products[:, np.r_[np.ones(width, bool), kept[mixed:]]]
        axes, steps = self.axes[kept[:mixed]], self.steps[kept]
        return replace(self, products=products, axes=axes, variances=variances, steps=steps)

    def roughened(self) -> "Modes":
        """With variance moved to the finer modes, to restore the interface of those left out."""
        if not self.steps.any():
            return self
        tilts = np.geomspace(1, MOST_TILT, 100)[:, None]
        tilted = self.variances * tilts ** (self.steps / self.steps.max())
        tilted /= tilted.sum(1, keepdims=True)
        return replace(self, variances=tilted[abs(tilted @ self.steps - self.roughness).argmin()])

    def dense(self) -> np.ndarray:
        """W, (iy, ix, mode), such that W z is the field for standard normal z."""
        (iy, ix), width = self.products, self.axes.shape[1]
        rows = (row[iy] * self.along_x[:, ix] for row in self.along_y)
        modes = np.stack([np.c_[row[:, :width] @ self.axes.T, row[:, width:]] for row in rows])
        return modes * np.sqrt(self.variances)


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

    def linear(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Log-odds against phase 0 as W z + b: (phase - 1, iy, ix, count) and (phase - 1, iy, ix).

        One field's cuts are exact. Successive cuts are not affine, but keep their shares.
        """
        fields, side = self.truncated(count), len(self.fields[0].along_y)
        slopes, bias = self._affine(np.array([field.sharpness for field in fields]))
        weight, first = np.zeros((len(self.levels), side, side, count), np.float32), 0
        for field, slope in zip(fields, (slopes[1:] - slopes[0]).T, strict=True):
            modes, last = field.dense().astype(np.float32), first + len(field.variances)
            np.multiply.outer(slope.astype(np.float32), modes, out=weight[..., first:last])
            first = last
        return weight, np.multiply.outer(bias[1:] - bias[0], np.ones((side, side))).astype("f4")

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
    media: np.ndarray, phases: int, symmetric: bool, inside: np.ndarray | None = None
) -> FittedFields:
    """Fit to `media`, (n, side, side) of phase numbers, of which only the pixels `inside` count.

    If they are `symmetric`, their turned and mirrored copies count too.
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
        signs = (rest * np.where(places > cut, np.int8(1), np.int8(-1)) for cut in cuts)
        unlike = (len(cuts) * pairs - sum(map(pair_sums, signs))) / 2
        if symmetric:
            pairs, unlike = symmetrised(pairs), symmetrised(unlike)
        pairs = np.where(pairs * len(media) > 0.5, pairs, 0)
        variogram = variogram_of(levels[cuts], unlike / np.where(pairs, pairs, np.inf))
        covariance = fit_covariance(variogram, pairs)
        # Whatever does not vary within a medium varies from one medium to the next.
        between = 1 - (variogram * pairs).sum() / (pairs.sum() or 1)
        modes = _modes(symmetrised(covariance) if symmetric else covariance, between, inside)
        varies = any(0 < below[cut] < 1 for cut in cuts)
        fields.append(modes if varies else modes.only(np.zeros(len(modes.variances), bool)))
    return FittedFields(tuple(fields), order, levels, counts / counts.sum())


def _counts(media: np.ndarray, phases: int, inside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pixels of each phase, and the neighbours of each two different phases."""
    borders = np.zeros(phases**2)
    for images, mask in (media, inside), (media.swapaxes(1, 2), inside.T):
        unlike = (images[:, 1:] != images[:, :-1]) & mask[1:] & mask[:-1]
        codes = images[:, 1:][unlike].astype(int) * phases + images[:, :-1][unlike]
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


def _modes(covariance: np.ndarray, between: float, inside: np.ndarray) -> Modes:
    """The principal modes of a stationary field whose mean `inside` has the variance `between`."""
    side = len(inside)
    along_y, along_x = (_line_basis(c[side - 1 :, side - 1]) for c in (covariance, covariance.T))
    diagonal = _overlaps(along_y, along_y) @ covariance @ _overlaps(along_x, along_x).T
    priority = diagonal.copy()
    priority[0, 0] = np.inf  # the constant comes first
    products = np.array(np.divmod(np.argsort(-priority, None, kind="stable"), len(diagonal)))
    mixed = MIXED_IF_OBLIQUE if abs(covariance - covariance[::-1]).max() > OBLIQUE else MIXED
    (iy, ix), (later_y, later_x) = products[:, :mixed], products[:, mixed:]
    matrix = _among_products(covariance, along_y, along_x, iy, ix)

    mean = (along_y.T @ inside @ along_x)[iy, ix] / inside.sum()
    wanted, stationary = max(between - CONSTANT_MODE**2, 0), mean @ matrix @ mean
    shrinking = 1 - np.sqrt(wanted / stationary) if wanted < stationary else 0
    matrix[0] -= shrinking * mean @ matrix
    matrix[:, 0] -= shrinking * matrix @ mean
    matrix[0, 0] += CONSTANT_MODE**2 + max(wanted - stationary, 0)
    values, vectors = linalg.eigh(matrix, driver="evd")
    axes, variances = vectors.T[::-1], np.r_[values[::-1], diagonal[later_y, later_x]].clip(0)

    step_y, step_x = (d.T @ d / (2 * side - 2) for d in np.diff([along_y, along_x], axis=1))
    among = step_y[iy][:, iy] * (ix == ix[:, None]) + step_x[ix][:, ix] * (iy == iy[:, None])
    steps = np.r_[(axes @ among * axes).sum(1), step_y[later_y, later_y] + step_x[later_x, later_x]]
    total, (at_zero, at_y) = variances.sum(), covariance[side - 1 : side + 1, side - 1]
    roughness = (2 * at_zero - at_y - covariance[side - 1, side]) / total
    modes = Modes(along_y, along_x, products, axes, variances, steps.clip(0), roughness)
    return modes.only(variances > 1e-12 * total)


def _line_basis(covariance: np.ndarray) -> np.ndarray:
    """The constant, and then the principal modes of what varies along a line, (pixel, function)."""
    cosines = fft.idct(np.eye(len(covariance)), axis=0, norm="ortho")
    varying = cosines[:, 1:]
    axes = linalg.eigh(varying.T @ linalg.toeplitz(covariance) @ varying)[1][:, ::-1]
    return np.c_[cosines[:, 0], varying @ axes][:, :LINE_MODES] * np.sqrt(len(covariance))


def _overlaps(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(..., lag): the weight of each lag in the covariance of two functions' coefficients."""
    side = len(first)
    one, other = (fft.rfft(np.moveaxis(f, 0, -1), 2 * side) for f in (first, second))
    return fft.irfft(one.conj() * other)[..., np.arange(1 - side, side)] / side**2


def _among_products(
    covariance: np.ndarray, along_y: np.ndarray, along_x: np.ndarray, iy: np.ndarray, ix: np.ndarray
) -> np.ndarray:
    """The covariance of the coefficients of the products `along_y[:, iy]` by `along_x[:, ix]`."""
    along_y, along_x = along_y[:, : iy.max() + 1], along_x[:, : ix.max() + 1]
    in_x, matrix = _overlaps(along_x[..., None], along_x[:, None]), np.empty((len(iy), len(iy)))
    for row in np.unique(iy):
        in_y = _overlaps(along_y[:, row, None], along_y) @ covariance
        matrix[iy == row] = (in_x[ix[iy == row]] @ in_y.T)[:, ix, iy]
    return matrix
