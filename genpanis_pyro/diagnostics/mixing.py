"""ArviZ's rank-normalised split R-hat, bulk ESS and tail ESS, for many scalars at once.

They are those of Vehtari et al. (2021). ArviZ takes one scalar at a time, which costs seconds with
a thousand latents.
"""

import numpy as np
from scipy import fft, special

COLUMNS = 32  # at a time, so that the work stays in the cache


def many_rhats_and_ess(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of each column of `draws` (chain, draw, k), which are finite and four or more a chain."""
    rhat, ess = [], []
    for some in _by_scalar(draws):
        split = _halved(some)
        bulk = _normal_scores(split)
        tails = _normal_scores(np.abs(split - np.median(split, axis=(1, 2), keepdims=True)))
        with np.errstate(all="ignore"):  # a scalar may never move
            rhat.append(np.fmax(_rhat(bulk), _rhat(tails)))
        ess.append(_ess(bulk))
    return np.concatenate(rhat), np.concatenate(ess)


def many_tail_ess(draws: np.ndarray) -> np.ndarray:
    """Likewise, the smaller ESS of whether a draw lies under the 5 %, or the 95 %, quantile."""
    found = []
    for some in _by_scalar(draws):
        tails = np.quantile(some, [0.05, 0.95], axis=(1, 2), keepdims=True)
        found.append(np.minimum(*(_ess(_halved(some <= each)) for each in tails)))
    return np.concatenate(found)


def _by_scalar(draws: np.ndarray) -> list[np.ndarray]:
    return np.split(np.moveaxis(draws, 2, 0), range(COLUMNS, draws.shape[2], COLUMNS))


def _halved(values: np.ndarray) -> np.ndarray:
    half = values.shape[2] // 2
    return np.concatenate([values[..., :half], values[..., -half:]], axis=1, dtype=float)


def _normal_scores(values: np.ndarray) -> np.ndarray:
    """The normal quantile of each value's rank within its scalar. Ties share their mean rank."""
    rows = values.reshape(len(values), -1)
    order, count = rows.argsort(1), rows.shape[1]
    opens = np.ones(rows.shape, bool)
    opens[:, 1:] = np.diff(np.take_along_axis(rows, order, 1)) != 0
    starts = np.flatnonzero(opens)  # of each run of equal values
    lengths = np.diff(starts, append=rows.size)
    twice_the_place = np.repeat(2 * (starts % count) + lengths - 1, lengths).reshape(rows.shape)
    quantiles = special.ndtri((np.arange(2 * count - 1) / 2 + 5 / 8) / (count + 1 / 4))
    scores = np.empty(rows.shape)
    np.put_along_axis(scores, order, quantiles[twice_the_place], 1)
    return scores.reshape(values.shape)


def _rhat(scores: np.ndarray) -> np.ndarray:
    """`scores` is (scalar, chain, draw), here and below."""
    between, within = scores.mean(2).var(1, ddof=1), scores.var(2, ddof=1).mean(1)
    return np.sqrt(between / within + 1 - 1 / scores.shape[2])


@np.errstate(all="ignore")  # a scalar may never move
def _ess(scores: np.ndarray) -> np.ndarray:
    """Geyer's estimate: pairs of autocorrelations count while they are positive, and never rise."""
    scalars, chains, length = scores.shape
    means, padded = scores.mean(2, keepdims=True), fft.next_fast_len(2 * length, real=True)
    spectra = fft.rfft(scores - means, padded)
    covariance = fft.irfft((spectra.real**2 + spectra.imag**2).mean(1), padded) / length
    within = covariance[:, :1] * length / (length - 1)
    rho = 1 - (within - covariance) / (covariance[:, :1] + means.var(1, ddof=1))
    rho[:, 0], count = 1, max((length - 1) // 2, 1)
    pairs = rho[:, : 2 * count].reshape(scalars, count, 2).sum(2)
    counted = np.logical_and.accumulate(pairs[:, :-1] > 0, axis=1)
    total = (np.minimum.accumulate(pairs[:, :-1], axis=1) * counted).sum(1)
    rows, last = np.arange(scalars), counted.sum(1)
    rest = np.where(pairs[rows, last] >= 0, rho[rows, 2 * last], rho[rows, 2 * last].clip(0))
    time = np.maximum(2 * total - 1 + rest, 1 / np.log10(chains * length))
    return chains * length / np.where(np.ptp(scores, axis=(1, 2)), time, 1)
