import numpy as np
import pytest
import torch

from genpanis_pyro.parts.media_draws import draw_media, fitted_grain
from genpanis_pyro.parts.microstructure import LogisticPCA


@pytest.mark.parametrize("grain", [0.0, 1.5, 5.0])
def test_each_pixel_keeps_its_probabilities(grain):
    decoder, count = LogisticPCA(2, 3, 8), 4000
    decoder.bias.detach().copy_(torch.tensor(np.random.default_rng(0).normal(size=(2, 8, 8))))
    media = draw_media(decoder, np.zeros((count, 2)), grain, np.random.default_rng(1))
    p = decoder.probabilities(torch.zeros(2)).detach().numpy()
    found = (media[:, None] == np.arange(3)[:, None, None]).mean(0)
    assert np.abs((found - p) / np.sqrt(p * (1 - p) / count)).max() < 4.5  # the worst of 192


def test_the_fitted_grain_gives_new_media_their_real_interface_length(darcy):
    decoder, z, phase = darcy.parts.microstructure, darcy.error.z, darcy.error.phase
    grain, rng = fitted_grain(decoder, z, phase), np.random.default_rng(0)
    real, frayed, smooth = (
        np.count_nonzero(np.diff(media))
        for media in (phase[-40:], *(draw_media(decoder, z[-40:], g, rng) for g in (0, grain)))
    )
    assert frayed > 1.04 * real and smooth == pytest.approx(real, rel=0.005)
