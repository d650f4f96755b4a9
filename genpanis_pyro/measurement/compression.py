"""Thousands of readings, boiled down to a few hundred weighted sums that carry their information.

Under normal noise the sums are normal too, so their likelihood is exact. What is left out is fine
detail of u, where the surrogate's error outweighs the signal.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

SMOOTH_MODES, MODES_A_LATENT, MOST_MODES = 256, 1.25, 1600
NOISE_MODES = 128
SURVEY_MODES = 1000


def smooth_modes(latents: int, readings: int) -> int:
    """A finer material shows in finer detail of u."""
    wanted = min(
        int(MODES_A_LATENT * latents), MOST_MODES, int(np.sqrt(readings)) ** 2 - NOISE_MODES
    )
    return max(wanted, SMOOTH_MODES)


def compression(
    places: np.ndarray,
    deviation: np.ndarray,
    with_noise_modes: bool,
    modes: int = SMOOTH_MODES,
    lengths: tuple[float, ...] = (1.0, 1.0),
) -> np.ndarray:
    """Orthonormal rows (sum, reading) that span the smoothest cosines, weighted by precision.

    Noise modes are cosines so rough that they hold only noise, which is how its size is inferred.
    `places` are shares of the sides, whose `lengths` along x, y and z follow.
    """
    stretch = np.divide(lengths, np.prod(lengths) ** (1 / len(lengths)))
    counts = (stretch * max(len(places), 576) ** (1 / len(lengths)) + 1e-9).astype(int).clip(1)
    waves = np.indices(tuple(counts)).reshape(len(counts), -1)
    order = np.argsort(np.square((waves.T + 0.5) / stretch).sum(1), kind="stable")
    chosen = np.r_[order[:modes], order[-NOISE_MODES:] if with_noise_modes else order[:0]]
    rows = np.tile((deviation.min() / deviation) ** 2, (len(chosen), 1))
    for count, shares, along in zip(counts, places.T, waves[:, chosen], strict=True):
        cosines = np.cos(np.pi * np.arange(count)[:, None] * shares)
        for row, wave in zip(rows, along, strict=True):
            row *= cosines[wave]
    # The symmetric root keeps each row as near to its own cosine as it can be.
    sizes, axes = np.linalg.eigh(rows @ rows.T)
    kept = sizes > 1e-8 * sizes[-1]
    whitener = (axes[:, kept] / np.sqrt(sizes[kept])).T
    return (axes @ whitener if kept.all() else whitener) @ rows


def survey_compression(
    operator: sparse.csr_array,
    deviation: np.ndarray,
    with_noise_modes: bool,
    shared: sparse.csr_array | None = None,
) -> np.ndarray:
    """The same for a survey, whose readings are all sums of a few responses between its ports.

    These rows span those responses, so nothing is lost unless there are over `SURVEY_MODES`.
    Beside its own `deviation`, a reading may have errors that it has `shared` with a few others,
    as (reading, term).
    """
    used = operator[:, np.flatnonzero(abs(operator).sum(0))]
    weighted = sparse.diags_array((deviation.min() / deviation) ** 2) @ used
    sizes, axes = np.linalg.eigh((weighted.T @ weighted).toarray())
    rank = int((sizes > 1e-12 * sizes[-1]).sum())
    columns = weighted @ axes[:, -min(rank, SURVEY_MODES) :]
    if shared is not None:
        covariance = sparse.diags_array(deviation**2) + shared @ shared.T
        columns = splu(sparse.csc_array(covariance)).solve(deviation[:, None] ** 2 * columns)
    spare = min(len(deviation) - rank, NOISE_MODES) * (with_noise_modes and rank <= SURVEY_MODES)
    # Whatever is at right angles to every response holds only noise.
    others = np.random.default_rng(0).standard_normal((len(deviation), spare))
    return np.linalg.qr(np.c_[columns, others]).Q.T
