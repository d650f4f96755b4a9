"""The pixel decoder, with two numbers fitted on held-out media so that its draws resemble them.

The prior on z holds the log-odds' size down, so the decoder doubts an interface more than it need:
`sharpness` multiplies them. And drawn one by one, doubtful pixels fray an interface: so neighbours
share their randomness through a Gaussian field of width `grain`, and each keeps its probabilities.
"""

from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy import fft
from torch import Tensor
from torch.nn.functional import cross_entropy

from .microstructure import PixelDecoder, phase_probabilities, with_phase_zero

# No higher: each z was fitted to these very pixels, so few misses overstate the decoder's skill.
SHARPNESSES = (1.0, 1.25, 1.5, 1.75, 2.0, 2.25, 2.5)
GRAINS = (0.0, 0.5, 0.7, 1.0, 1.5, 2.0, 3.0, 5.0)  # in pixels
MEDIA_TO_FIT = 24
LENGTH_SLACK = 1.002


@dataclass(frozen=True, eq=False)
class CalibratedPixels:
    decoder: PixelDecoder
    sharpness: float = 1.0
    grain: float = 0.0
    reach: np.ndarray | None = None  # the pixels that a domain reaches into
    beyond: int = 0  # the phase of the others

    @classmethod
    @torch.no_grad()
    def fitted(cls, decoder: PixelDecoder, z: np.ndarray, phase: np.ndarray) -> "CalibratedPixels":
        """The likeliest sharpness, and the finest grain at which draws at z have no more interface
        than the real media `phase`."""
        latents, phase = torch.tensor(z[:MEDIA_TO_FIT]).float(), phase[:MEDIA_TO_FIT]
        logits, labels = with_phase_zero(decoder.log_odds(latents)), torch.tensor(phase).long()
        pixels = cls(
            decoder, min(SHARPNESSES, key=lambda s: cross_entropy(s * logits, labels).item())
        )
        longest = LENGTH_SLACK * _interface_length(phase)
        for grain in GRAINS:
            pixels = replace(pixels, grain=grain)
            if _interface_length(pixels.draw(latents, np.random.default_rng(0))) <= longest:
                break
        return pixels

    def probabilities(self, z: Tensor) -> Tensor:
        """(..., phase, iy, ix)"""
        chances = phase_probabilities(self.sharpness * self.decoder.log_odds(z))
        if self.reach is None:
            return chances
        certain = (torch.arange(chances.shape[-3]) == self.beyond).to(chances)[:, None, None]
        return torch.where(torch.from_numpy(self.reach), chances, certain)

    @torch.no_grad()
    def draw(self, z: Tensor, rng: np.random.Generator) -> np.ndarray:
        """One medium for each row of z, (draw, iy, ix)."""
        below = self.probabilities(z).cumsum(1)[:, :-1]
        side = below.shape[-1]
        field = rng.standard_normal((len(z), 1, side, side), np.float32)
        if self.grain:
            along_y, along_x = (
                np.exp(-2 * (np.pi * self.grain * frequencies(side)) ** 2, dtype="f4")
                for frequencies in (fft.fftfreq, fft.rfftfreq)
            )
            smoothing = along_y[:, None] * along_x / np.square(along_y).mean()  # of variance 1
            field = fft.irfft2(smoothing * fft.rfft2(field), (side, side))
        return (torch.special.ndtr(torch.from_numpy(field)) > below).sum(1).byte().numpy()


def _interface_length(phase: np.ndarray) -> int:
    return sum(int(np.count_nonzero(np.diff(phase, axis=axis))) for axis in (-2, -1))
