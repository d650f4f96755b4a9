"""The pixel decoder, with two numbers fitted on held-out media so that its draws resemble them.

The prior on z holds the log-odds' size down, so the decoder doubts an interface more than it need:
`sharpness` multiplies them. And drawn one by one, doubtful pixels fray an interface and leave
specks: so neighbours share their randomness through Gaussian fields of width `grain`, and each
keeps its probabilities.
"""

from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy import fft
from torch import Tensor
from torch.nn.functional import cross_entropy

from ..media.statistics import count_pieces
from .microstructure import PixelDecoder, phase_probabilities, with_phase_zero

# No higher: each z was fitted to these very pixels, so few misses overstate the decoder's skill.
SHARPNESSES = (1.0, 1.25, 1.5, 1.75, 2.0, 2.25, 2.5)
GRAINS = (0.0, 0.5, 0.7, 1.0, 1.5, 2.0, 3.0, 5.0)  # in pixels
MEDIA_TO_FIT = {2: 24, 3: 8}  # by dimensions
SLACK, BLEND_SLACK = np.array([1.002, 1.05]), np.array([1.01, 1.05])  # in interface and pieces


@dataclass(frozen=True, eq=False)
class CalibratedPixels:
    decoder: PixelDecoder
    sharpness: float = 1.0
    grain: float = 0.0
    known: np.ndarray | None = None  # the phase where it is certain, as beyond a wall; else -1

    @classmethod
    @torch.no_grad()
    def fitted(cls, decoder: PixelDecoder, z: np.ndarray, phase: np.ndarray) -> "CalibratedPixels":
        """The likeliest sharpness, and the finest grain at which draws are no rougher than the
        real media `phase`, whose latents are z."""
        count = MEDIA_TO_FIT[decoder.dimensions]
        latents, phase = torch.tensor(z[:count]).float(), phase[:count]
        logits = with_phase_zero(decoder.log_odds(latents), decoder.dimensions)
        labels = torch.tensor(phase).long()
        sharpness = min(SHARPNESSES, key=lambda s: cross_entropy(s * logits, labels).item())
        # A fitted z leaves few pixels in doubt, whereas a drawn one leaves many, and frays sooner.
        # Blends of two have the latents' mean and spread, and stand in for draws of any prior.
        centre = latents.mean(0)
        blends = centre + (latents + latents.roll(1, 0) - 2 * centre) / 2**0.5
        own, blended = map(cls(decoder, sharpness).probabilities, (latents, blends))

        def roughness(chances: Tensor, grain: float) -> np.ndarray:
            return _roughness(_drawn(chances, grain, np.random.default_rng(0)))

        # A grain may add only what the smoothest draws lack, both at the fitted z and at blends.
        real, smoothest = _roughness(phase), roughness(blended, GRAINS[-1])
        excess = np.maximum(real / roughness(own, GRAINS[-1]), 1)
        limit = BLEND_SLACK * np.clip(real, smoothest, excess * smoothest)
        for grain in GRAINS:
            if (roughness(blended, grain) <= limit).all() and (
                roughness(own, grain) <= SLACK * real
            ).all():
                break
        return cls(decoder, sharpness, grain)

    def given(self, known: np.ndarray | None) -> "CalibratedPixels":
        """With more pixels certain."""
        if known is None or self.known is None:
            return self if known is None else replace(self, known=known)
        return replace(self, known=np.where(self.known < 0, known, self.known))

    def probabilities(self, z: Tensor) -> Tensor:
        """(..., phase, cells)"""
        count = self.decoder.dimensions
        chances = phase_probabilities(self.sharpness * self.decoder.log_odds(z), count)
        if self.known is None:
            return chances
        certain = np.equal.outer(np.arange(chances.shape[-1 - count]), self.known)
        return torch.where(torch.from_numpy(self.known < 0), chances, torch.from_numpy(certain))

    @torch.no_grad()
    def draw(self, z: Tensor, rng: np.random.Generator) -> np.ndarray:
        """One medium for each row of z, (draw, cells)."""
        return _drawn(self.probabilities(z), self.grain, rng)


def _drawn(chances: Tensor, grain: float, rng: np.random.Generator) -> np.ndarray:
    """Each phase in turn takes its share of the pixels that are left, by a field of its own. One
    field, cut at several levels, would lay specks of phase 1 between phases 0 and 2."""
    shares, left = chances[:, :-1].clone(), chances[:, -1]
    for phase in reversed(range(1, shares.shape[1])):
        left = left + chances[:, phase]
        shares[:, phase] /= left.clamp(min=1e-30)
    shape, axes = shares.shape[2:], range(2, shares.dim())
    field = rng.standard_normal(tuple(shares.shape), np.float32)
    if grain:
        smoothing = np.ones((), "f4")
        for cells in shape:
            line = np.exp(-2 * (np.pi * grain * fft.fftfreq(cells)) ** 2, dtype="f4")
            smoothing = np.multiply.outer(smoothing, line / np.sqrt(np.square(line).mean()))
        spectrum = smoothing[..., : shape[-1] // 2 + 1] * fft.rfftn(field, axes=axes)
        field = fft.irfftn(spectrum, shape, axes)  # of variance 1
    passed = torch.special.ndtr(torch.from_numpy(field)) > shares
    for phase in range(1, shares.shape[1]):
        passed[:, phase] &= passed[:, phase - 1]
    return passed.numpy().sum(1, dtype=np.uint8)


def _roughness(media: np.ndarray) -> np.ndarray:
    """The length of the interface, and the number of pieces with their specks."""
    length = sum(int(np.count_nonzero(np.diff(media, axis=axis))) for axis in range(1, media.ndim))
    return np.array([max(length, 1), count_pieces(media)])
