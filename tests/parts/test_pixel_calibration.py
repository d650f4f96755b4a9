import numpy as np
import pytest
import torch

from genpanis_pyro.parts.microstructure import LogisticPCA
from genpanis_pyro.parts.pixel_calibration import CalibratedPixels


@pytest.mark.parametrize("grain", [0.0, 1.5, 5.0])
def test_each_pixel_keeps_its_probabilities(grain):
    decoder, count = LogisticPCA(2, 3, 8), 4000
    decoder.bias.detach().copy_(torch.tensor(np.random.default_rng(0).normal(size=(2, 8, 8))))
    media = CalibratedPixels(decoder, grain=grain).draw(
        torch.zeros(count, 2), np.random.default_rng(1)
    )
    p = decoder.probabilities(torch.zeros(2)).detach().numpy()
    found = (media[:, None] == np.arange(3)[:, None, None]).mean(0)
    assert np.abs((found - p) / np.sqrt(p * (1 - p) / count)).max() < 4.5  # the worst of 192


def test_other_media_get_their_real_interface_length_and_share_of_wrong_pixels(darcy):
    decoder, rng = darcy.parts.microstructure, np.random.default_rng(0)
    plain = CalibratedPixels(decoder)
    fitted = CalibratedPixels.fitted(decoder, darcy.error.z, darcy.error.phase)
    z, phase = torch.tensor(darcy.error.z[-60:]), darcy.error.phase[-60:]
    real, frayed, smooth = (
        np.count_nonzero(np.diff(media))
        for media in (phase, plain.draw(z, rng), fitted.draw(z, rng))
    )
    assert frayed > 1.04 * real and smooth == pytest.approx(real, rel=0.005)
    for pixels, calibrated in ((plain, False), (fitted, True)):
        claim, likeliest = pixels.probabilities(z).max(1)
        gaps = (claim.numpy() - (likeliest.numpy() == phase)).mean((1, 2))
        assert (abs(gaps.mean()) < 4 * gaps.std() / np.sqrt(len(gaps))) == calibrated
