from functools import cache

import numpy as np
import pytest
import torch
from scipy import ndimage

from genpanis_pyro.media.fitted import fit_fields
from genpanis_pyro.parts.fitted_field import FieldEncoder, FittedField
from genpanis_pyro.parts.microstructure import PixelDecoder

SIDE, KINDS = 24, ["two", "nested", "three"]


@cache
def material(kind, side=SIDE, width=1.6):
    noise = np.random.default_rng(0).standard_normal((2, 600, side, side))
    smooth = ndimage.gaussian_filter(noise, (0, 0, width, width), mode="wrap")
    first, second = smooth / smooth.std()
    media = {
        "two": first > 0.5,
        "nested": np.digitize(first, [-0.7, 0.6]),
        "three": np.where(first > 0.5, 1, 2 * (second > 0.2)),
        "absent": 1 + (first > 0.5),
        "uniform": np.full(first.shape, 2),
    }[kind].astype(int)
    return media, fit_fields(media, media.max() + 1, symmetric=True)


def decoder(kind, latents=150, *shape):
    media, fields = material(kind, *shape)
    field = FittedField(latents, media.max() + 1, media.shape[-1])
    field.take(fields)
    return field


def normal(*shape):
    return torch.randn(shape, generator=torch.Generator().manual_seed(0))


def interface(media):
    return sum(np.mean(np.diff(media, axis=axis) != 0) for axis in (1, 2))


@pytest.mark.parametrize("kind", [*KINDS, "absent", "uniform"])
def test_draws_have_the_shares_and_the_interface_of_the_media(kind):
    media = material(kind)[0]
    drawn = decoder(kind).probabilities(normal(600, 150)).argmax(1).numpy()
    for phase in range(3):
        assert np.mean(drawn == phase) == pytest.approx(np.mean(media == phase), abs=0.015)
    assert interface(drawn) == pytest.approx(interface(media), rel=0.05)


@pytest.mark.parametrize("latents", [1, 1200, 2000])
def test_any_number_of_latents_gives_the_dense_modes(latents):
    field, z = decoder("two", latents, 36, 0.5), normal(3, latents)
    modes = material("two", 36, 0.5)[1].truncated(latents)[0].roughened()
    dense = modes.sharpness * modes.dense() @ z[:, : len(modes.variances)].numpy().T
    error = field.fields(z)[:, 0].movedim(0, -1).numpy() - dense
    assert np.linalg.norm(error) < 0.02 * np.linalg.norm(dense)


@pytest.mark.parametrize("kind", KINDS)
def test_the_shortcuts_agree_with_the_whole(kind):
    field, z, flat = decoder(kind), normal(2, 3, 150).double(), torch.tensor([0, 31, 500])
    whole = field.log_odds(z)
    assert whole.dtype == torch.float64
    assert torch.allclose(torch.vmap(field.log_odds)(z), whole)
    assert torch.allclose(field.log_odds(z[0, 0]), whole[0, 0])
    assert torch.allclose(field.at_pixels(flat)(z), PixelDecoder.at_pixels(field, flat)(z))
    pooled, averaged = field.on_grid(12)(z), PixelDecoder.on_grid(field, 12)(z)
    # Pooling before a softplus differs from pooling after it, near that cut's interface.
    assert (pooled - averaged).norm() < (1e-6 if kind == "two" else 0.03) * averaged.norm()


def test_the_gradient_under_vmap_matches_differences():
    field, z = decoder("three", 20), normal(2, 20).double().requires_grad_()
    assert torch.autograd.gradcheck(torch.vmap(field.on_grid(4)), z, fast_mode=True)


@pytest.mark.parametrize("kind", KINDS)
def test_a_new_one_is_restored_from_the_state(kind):
    field, z = decoder(kind), normal(2, 150)
    holder = torch.nn.ModuleList([FittedField(150, len(field.places), SIDE)])
    assert holder[0].log_odds(z).shape == field.log_odds(z).shape
    holder.load_state_dict(torch.nn.ModuleList([field]).state_dict())
    assert torch.equal(holder[0].log_odds(z), field.log_odds(z))
    assert not list(field.parameters())


@pytest.mark.parametrize("kind", KINDS)
def test_the_encoder_finds_the_mode_and_its_curvature(kind):
    field, x = decoder(kind), torch.tensor(material(kind)[0][:3]).float()
    with torch.no_grad():
        q = FieldEncoder()(x, field)
    assert (q.batch_shape, q.event_shape) == ((3,), (150,))

    def loss(z):
        return z.square().sum() / 2 - field(z).log_prob(x[0].double())

    mode = q.mean[0].double()
    gradient = torch.autograd.functional.jacobian(loss, mode)
    hessian = torch.autograd.functional.hessian(loss, mode, vectorize=True)
    assert gradient @ torch.linalg.solve(hessian, gradient) / 2 < 0.05  # left to gain, in nats
    assert (q.scale[0] * hessian.diagonal().sqrt()).log().abs().mean() < 0.1
    assert (field.probabilities(q.mean).argmax(1) == x).float().mean() > 0.95
    assert torch.equal(FieldEncoder().refined(x, field, 5, start=2 * q.mean).mean, 2 * q.mean)


def test_the_encoder_keeps_to_the_decoder_s_device():
    q = FieldEncoder()(torch.zeros(2, SIDE, SIDE, device="meta"), decoder("three").to("meta"))
    assert q.scale.is_meta


def test_the_encoder_copes_with_a_field_that_has_no_modes():
    q = FieldEncoder()(torch.full((2, SIDE, SIDE), 2.0), decoder("uniform"))
    assert (q.mean == 0).all()
    assert (q.scale == 1).all()
