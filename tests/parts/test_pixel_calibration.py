import numpy as np
import pytest
import torch
from scipy import ndimage, stats

import genpanis_pyro as genpanis
from genpanis_pyro.media.statistics import count_pieces
from genpanis_pyro.model.draws import prior_media
from genpanis_pyro.parts.microstructure import LogisticPCA
from genpanis_pyro.parts.pixel_calibration import MEDIA_TO_FIT, CalibratedPixels
from genpanis_pyro.randomness import seeded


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


def test_other_media_get_their_real_interface_length(darcy):
    decoder, rng = darcy.parts.microstructure, np.random.default_rng(0)
    plain = CalibratedPixels(decoder)
    fitted = CalibratedPixels.fitted(decoder, darcy.error.z, darcy.error.phase)
    z, phase = torch.tensor(darcy.error.z[-60:]), darcy.error.phase[-60:]
    real, frayed, smooth = (
        np.count_nonzero(np.diff(media))
        for media in (phase, plain.draw(z, rng), fitted.draw(z, rng))
    )
    assert frayed > 1.04 * real and smooth == pytest.approx(real, rel=0.005)


def test_a_known_sharpness_is_found_and_gives_other_media_their_share_of_wrong_pixels(darcy):
    decoder, z = darcy.parts.microstructure, torch.tensor(darcy.error.z[: MEDIA_TO_FIT[2] + 60])
    noise = np.random.default_rng(0).standard_normal((len(z), 128, 128))
    noise = ndimage.gaussian_filter(noise, (0, 2, 2), mode="wrap")
    noise = stats.logistic.ppf(stats.norm.cdf(noise / noise.std()))
    phase = (1.75 * decoder.log_odds(z)[:, 0].numpy() > noise).astype("u1")
    plain, fitted = CalibratedPixels(decoder), CalibratedPixels.fitted(decoder, z.numpy(), phase)
    assert fitted.sharpness == 1.75
    z, phase = z[-60:], phase[-60:]
    for pixels, calibrated in ((plain, False), (fitted, True)):
        claim, likeliest = pixels.probabilities(z).max(1)
        gaps = (claim.numpy() - (likeliest.numpy() == phase)).mean((1, 2))
        assert (abs(gaps.mean()) < 4 * gaps.std() / np.sqrt(len(gaps))) == calibrated


def test_a_doubtful_phase_leaves_no_film_between_two_others():
    decoder = LogisticPCA(2, 3, 32)
    across = torch.linspace(-8, 8, 32).expand(32, 32)  # from phase 0 to phase 2
    decoder.bias.detach().copy_(torch.stack([across / 2 - 2.5, across]))
    media = CalibratedPixels(decoder, grain=5.0).draw(torch.zeros(200, 2), np.random.default_rng(0))
    # One field, cut at both levels, would cross phase 1 on nearly every way from 0 to 2.
    assert (media == 1).any(2).mean() < 0.2


def test_draws_of_the_prior_are_neither_frayed_nor_speckled():
    model = genpanis.load("darcy-diffusionpde")  # whose decoder leaves many pixels in doubt
    with seeded(0) as rng:
        z, drawn = prior_media(model, 64, rng)
    smooth = model.pixels.probabilities(z).argmax(1).numpy()
    assert np.count_nonzero(np.diff(drawn)) < 1.12 * np.count_nonzero(np.diff(smooth))
    assert count_pieces(drawn) < 1.4 * count_pieces(model.error.phase[:64])
