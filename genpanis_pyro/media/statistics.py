"""What a stack of media looks like, in numbers: shares, interface, two-point function, pieces."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..physics.grids import last_axes

LAGS = (0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)  # in pixels, up to half the side
LARGEST_SPECK = 4  # in pixels


@dataclass(frozen=True, eq=False)
class Statistics:
    """One row for each medium. An `axis` runs over x, y and any z, and only pixels inside count."""

    shares: np.ndarray  # (medium, phase)
    interface: np.ndarray  # (medium,): the share of neighbours that differ, summed over the axes
    lags: np.ndarray
    two_point: np.ndarray  # (medium, phase, axis, lag): the chance that both ends lie in the phase
    pieces: np.ndarray  # (medium, phase), without specks
    spanning: np.ndarray  # (medium, phase, axis): the share of the domain in pieces that cross it

    @classmethod
    def of(cls, media: np.ndarray, phases: int, inside: np.ndarray | None = None) -> "Statistics":
        """`media` is (medium, cells), and `inside` marks the domain's pixels."""
        media, inside = _within(np.asarray(media), inside)
        lags = np.array([lag for lag in LAGS if 2 * lag <= min(inside.shape)])
        masks = [(media == phase) & inside for phase in range(phases)]
        both = np.stack([_pairs(mask, lags) for mask in masks], axis=1)
        joined = np.array([[_connectivity(mask[i]) for mask in masks] for i in range(len(media))])
        possible = _pairs(inside[None], lags)[0]
        two_point = both / np.maximum(possible, 1)
        unlike = (possible - both.sum(1)) / np.maximum(possible, 1)
        return cls(
            shares=two_point[:, :, 0, 0],
            interface=unlike[..., lags == 1].sum((1, 2)),
            lags=lags,
            two_point=two_point,
            pieces=joined[..., 0].astype(float),
            spanning=joined[..., 1:] / inside.sum(),
        )


def count_pieces(media: np.ndarray) -> int:
    """Over all media and phases, specks included."""
    return sum(ndimage.label(each == k)[1] for each in media for k in range(int(media.max()) + 1))


def _within(media: np.ndarray, inside: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Both cut to the domain's bounding box, whose sides a spanning piece must reach."""
    if inside is None:
        return media, np.ones(media.shape[1:], bool)
    box = ndimage.find_objects(inside.astype(np.uint8))[0]
    return media[:, *box], inside[box].astype(bool)


def _pairs(masks: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """How many pairs of pixels have both ends in each mask, (mask, axis, lag)."""
    counts = np.empty((len(masks), masks.ndim - 1, len(lags)))
    for axis, along in enumerate(last_axes(masks.ndim - 1)):
        turned = np.ascontiguousarray(masks.swapaxes(1, along))
        for index, lag in enumerate(lags):
            both = turned[:, lag:] & turned[:, : turned.shape[1] - lag]
            counts[:, axis, index] = list(map(np.count_nonzero, both))  # far quicker than by axis
    return counts


def _connectivity(mask: np.ndarray) -> tuple[int, ...]:
    """The pieces, and the pixels of those that span along each axis. A corner joins nothing."""
    labels, count = ndimage.label(mask)
    sizes = np.bincount(labels[mask], minlength=count + 1)
    spanning = [
        sizes[np.intersect1d(labels.take(0, axis), labels.take(-1, axis))].sum()
        for axis in last_axes(mask.ndim)
    ]
    return int(np.count_nonzero(sizes > LARGEST_SPECK)), *spanning
