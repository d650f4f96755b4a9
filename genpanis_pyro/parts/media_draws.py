"""Discrete media from the pixel decoder, with smooth interfaces.

Drawn one by one, uncertain pixels fray an interface, which then is longer than any real one.
Here each pixel keeps its probabilities, but neighbours share their randomness
through a Gaussian field (a copula).
"""

import numpy as np
import torch
from scipy import fft

from .microstructure import LogisticPCA

GRAINS = (0.0, 0.5, 0.7, 1.0, 1.5, 2.0, 3.0, 5.0)  # widths of the field's filter, in pixels
MEDIA_TO_FIT = 24
LENGTH_SLACK = 1.002


@torch.no_grad()
def draw_media(
    decoder: LogisticPCA, z: np.ndarray, grain: float, rng: np.random.Generator
) -> np.ndarray:
    """One medium for each row of z, (draw, iy, ix)."""
    below = decoder.probabilities(torch.tensor(z, dtype=torch.float32)).cumsum(1)[:, :-1]
    side = below.shape[-1]
    along_y, along_x = (
        np.exp(-2 * (np.pi * grain * f(side)) ** 2, dtype="f4") for f in (fft.fftfreq, fft.rfftfreq)
    )
    smoothing = along_y[:, None] * along_x / np.square(along_y).mean()  # keeps the variance at 1
    white = rng.standard_normal((len(z), 1, side, side), np.float32)
    field = fft.irfft2(smoothing * fft.rfft2(white), (side, side))
    return (torch.special.ndtr(torch.from_numpy(field)) > below).sum(1).byte().numpy()


def fitted_grain(decoder: LogisticPCA, z: np.ndarray, phase: np.ndarray) -> float:
    """The finest grain at which draws at z have no more interface than the real media `phase`."""
    z, longest = z[:MEDIA_TO_FIT], LENGTH_SLACK * _interface_length(phase[:MEDIA_TO_FIT])
    for grain in GRAINS:
        if _interface_length(draw_media(decoder, z, grain, np.random.default_rng(0))) <= longest:
            break
    return grain


def _interface_length(phase: np.ndarray) -> int:
    return sum(int(np.count_nonzero(np.diff(phase, axis=axis))) for axis in (-2, -1))
