"""A starting point for SVI: the pixel decoder from a Gaussian field, and the rest to suit it."""

import math
from collections.abc import Callable, Collection

import torch
from torch import Tensor

from ..media.fitted import FittedFields
from ..media.modes import KnownField
from ..media.products import MAX_JUMP
from ..parts.encoders import LinearEncoder, phase_contrasts, pooled_features
from ..parts.fitted_field import FittedField
from ..parts.microstructure import LogisticPCA, PixelDecoder, decoder_of
from ..parts.newton import PixelFit, find_mode, laplace
from ..parts.paper import PaperEncoder
from ..parts.parts import SLOTS, Parts

DrawMedia = Callable[[int], Tensor]

CHUNK = 32
MEDIA_PER_LATENT = 24  # on which an encoder is regressed


@torch.no_grad()
def initialise(
    parts: Parts,
    draw: DrawMedia,
    fresh: Collection[str] = SLOTS,
    field: KnownField | FittedFields | None = None,
) -> None:
    """Start the `fresh` parts, as far as their form is known. `draw(count)` returns media, and
    `field` is the one behind them."""
    chunks, pixels = math.ceil(MEDIA_PER_LATENT * parts.latents / CHUNK), parts.microstructure
    if field and isinstance(pixels, FittedField):
        assert isinstance(field, FittedFields)
        pixels.take(field)
    if isinstance(pixels, LogisticPCA):
        if field:
            pixels.load_state_dict(linear_decoder(field, parts.latents).state_dict())
        if "encoder" in fresh and isinstance(parts.encoder, LinearEncoder):
            fit_linear_encoder(parts.encoder, pixels, draw, chunks)
        elif "encoder" in fresh and isinstance(parts.encoder, PaperEncoder):
            media = [draw(CHUNK) for _ in range(chunks)]
            parts.encoder.regress(media, [posteriors(pixels, x)[0] for x in media])
    if "physics" in fresh:
        start_physics(parts, draw)


@torch.no_grad()
def start_physics(parts: Parts, draw: DrawMedia) -> None:
    """Suit the physics decoder and the label noise to the pixel decoder as it now is."""
    x, pixels = draw(4 * CHUNK if parts.log_noise.dim() == 2 else 8), parts.microstructure
    z = parts.encoder.refined(x, pixels, steps=1).loc
    parts.physics.adapt_to(pixels, interface_jump(pixels, z, x) * x.shape[-1])
    parts.noise_unit.fill_(0.02 * parts.solution(z).std().item() or 1.0)
    parts.log_noise.zero_()


def linear_decoder(field: KnownField | FittedFields, latents: int) -> LogisticPCA:
    if isinstance(field, FittedFields):
        return decoder_of(*map(torch.tensor, field.linear(latents)))
    weight, levels = (torch.tensor(a).float() for a in (field.modes(latents), field.levels))
    return cut_at_levels(weight[None], levels, MAX_JUMP)


def cut_at_levels(weight: Tensor, levels: Tensor, jump: float) -> LogisticPCA:
    """The log-odds under which `weight @ z` is cut at `levels`, with that step across a pixel."""
    sharpness = jump / weight.diff(dim=2).norm(dim=-1).mean()
    bias = -levels.cumsum(0)[:, None, None].expand(-1, *weight.shape[1:3])
    return decoder_of(
        sharpness * weight.expand(len(levels), -1, -1, -1).cumsum(0), sharpness * bias
    )


def posteriors(decoder: LogisticPCA, x: Tensor) -> tuple[Tensor, Tensor]:
    """Each medium's Laplace approximation under a standard normal prior."""
    weight = decoder.weight.flatten(0, 2)
    power = weight.square().sum(0)
    contrasts = phase_contrasts(x, len(decoder.bias) + 1).flatten(1)
    projection = 2 * contrasts @ weight / (power + 1e-4 * power.max() + 1e-12)
    fit, one = PixelFit(decoder, x, 12 * x.shape[-1]), torch.ones_like(power)
    zero = torch.zeros_like(projection)
    return laplace(fit, zero, one, find_mode(fit, zero, one, projection), steps=1)


def interface_jump(decoder: PixelDecoder, z: Tensor, x: Tensor) -> float:
    """The mean step of the log-odds between neighbouring pixels of different phases."""
    jumps = decoder.log_odds(z).diff(dim=-1).abs().amax(1)[x.diff(dim=-1) != 0]
    return jumps.mean().nan_to_num().item() + 1e-6


def fit_linear_encoder(
    encoder: LinearEncoder, decoder: LogisticPCA, draw: DrawMedia, chunks: int
) -> None:
    """Regress the posterior modes on x, through the decoder's own directions."""
    directions = torch.linalg.qr(pooled_features(decoder.weight.movedim(-1, 0)).T).Q
    inputs, targets = [], []
    for _ in range(chunks):
        x = draw(CHUNK)
        inputs.append(encoder.features(x) @ directions)
        targets.append(posteriors(decoder, x)[0])
    features, z = torch.cat(inputs), torch.cat(targets)
    if encoder.newton_steps:
        z = z / 4  # the refinement counts the pixels, so a full guess would count them twice
    centred = features - features.mean(0)
    gram = centred.T @ centred
    ridge = (1e-4 * gram.diagonal().mean() + 1e-9) * torch.eye(len(gram), device=gram.device)
    slopes = torch.linalg.solve(gram + ridge, centred.T @ z)
    encoder.linear.weight.copy_((directions @ slopes).T)
    encoder.linear.bias.copy_(z.mean(0) - features.mean(0) @ slopes)
