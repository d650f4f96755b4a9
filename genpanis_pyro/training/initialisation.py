"""A starting point for SVI: logistic PCA fitted by EM, with Laplace approximations as the E step.

Plain PCA of the pixels gives a rough prior, since it must spend its spectrum on the jumps at the
interfaces. EM finds the far smoother field behind them, and whitens z on the way, so that a
standard normal is already a good prior.
"""

import math
from collections.abc import Callable, Collection

import torch
from torch import Tensor
from tqdm.auto import tqdm

from ..media.modes import KnownField
from ..parts.encoders import LinearEncoder, phase_contrasts, pooled_features
from ..parts.microstructure import LogisticPCA, PixelDecoder, decoder_of
from ..parts.newton import PixelFit, find_mode, laplace
from ..parts.paper import PaperEncoder
from ..parts.parts import SLOTS, Parts

DrawMedia = Callable[[int], Tensor]
Round = tuple[int, LogisticPCA]  # the rounds of EM that are done, and the decoder that they left

CHUNK = 32
MEDIA_PER_LATENT = 12  # in each round; the last takes four times as many
# Separable pixels would sharpen the log-odds without end. This caps their step across an interface.
MAX_JUMP = 6.0
STRAY_BORDERS = 0.1  # the share of borders that may skip a phase, where a layer thins out


@torch.no_grad()
def initialise(
    parts: Parts,
    draw: DrawMedia,
    rounds: int,
    progress: bool,
    fresh: Collection[str] = SLOTS,
    field: KnownField | None = None,
    resumed: Round | None = None,
    keep: Callable[[Round], None] = lambda _: None,
) -> None:
    """Start the `fresh` parts, as far as their form is known. `draw(count)` returns media.

    Where the `field` behind them is known, it needs no fitting. Otherwise each round of EM is
    handed to `keep`, and can be given back as `resumed`.
    """
    chunks, pixels = math.ceil(MEDIA_PER_LATENT * parts.latents / CHUNK), parts.microstructure
    if isinstance(pixels, LogisticPCA):
        if "microstructure" in fresh and field:
            weight, levels = (
                torch.tensor(a).float() for a in (field.modes(parts.latents), field.levels)
            )
            pixels.load_state_dict(cut_at_levels(weight[None], levels, MAX_JUMP).state_dict())
        elif "microstructure" in fresh:
            fit_pixels(pixels, draw, chunks, rounds, progress, resumed, keep)
        if "encoder" in fresh and isinstance(parts.encoder, LinearEncoder):
            fit_linear_encoder(parts.encoder, pixels, draw, 2 * chunks)
        elif "encoder" in fresh and isinstance(parts.encoder, PaperEncoder):
            media = [draw(CHUNK) for _ in range(2 * chunks)]
            parts.encoder.regress(media, [posteriors(pixels, x)[0] for x in media])
    x = draw(4 * CHUNK)
    z = parts.encoder.refined(x, pixels, steps=1).loc
    if "physics" in fresh:
        parts.physics.adapt_to(pixels, interface_jump(pixels, z, x) * x.shape[-1])
        parts.noise_unit.fill_(0.02 * parts.solution(z).std().item() or 1.0)
        parts.log_noise.zero_()


def fit_pixels(
    pixels: LogisticPCA,
    draw: DrawMedia,
    chunks: int,
    rounds: int,
    progress: bool,
    resumed: Round | None,
    keep: Callable[[Round], None],
) -> None:
    latents, phases = pixels.weight.shape[-1], len(pixels.bias) + 1
    # Twice the latents at first, so that EM can choose the subspace and not only its spectrum.
    first, decoder = resumed or (0, pixel_pca(draw, 2 * latents, phases, 4 * chunks))
    for done in tqdm(
        range(first, rounds), "Initialising", rounds, initial=first, disable=not progress
    ):
        if done == (rounds + 1) // 2:
            decoder = decoder_of(decoder.weight[..., :latents], decoder.bias)
        last = done == rounds - 1  # it is not softened, so that it leaves z white
        count, max_jump = (4 * chunks, math.inf) if last else (chunks, MAX_JUMP)
        decoder = em_round(decoder, draw, count, max_jump)
        keep((done + 1, decoder))
    pixels.weight.copy_(decoder.weight[..., :latents])
    pixels.bias.copy_(decoder.bias)


def line_basis(contrasts: Tensor, size: int) -> Tensor:
    """Smooth orthonormal functions along one side, (pixel, size), the constant first.

    By the arcsine law, sin(pi/2 R) is the correlation of a Gaussian field whose sign has
    correlation R. A little of R itself keeps the order of the eigenvectors past that field's rank.
    """
    lines = torch.cat([contrasts, contrasts.mT]).flatten(0, 2).double()
    lines = lines - lines.mean()
    moments = lines.T @ lines
    correlation = (moments + moments.flip(0, 1)) / (2 * moments.diagonal().mean().clamp(min=1e-9))
    blend = 0.98 * torch.sin(torch.pi / 2 * correlation.clamp(-1, 1)) + 0.02 * correlation
    vectors = torch.linalg.eigh(blend).eigenvectors.flip(1)
    return torch.linalg.qr(
        torch.cat([torch.ones_like(vectors[:, :1]), vectors[:, : size - 1]], 1)
    ).Q.float()


def pixel_pca(draw: DrawMedia, latents: int, phases: int, chunks: int) -> LogisticPCA:
    """PCA within the products of `line_basis` that vary most, which keeps out sampling noise."""
    some = draw(512)
    nested = phases > 2 and are_nested(some)

    def features(x: Tensor) -> Tensor:
        return (x[:, None] - some.mean()) / some.std() if nested else phase_contrasts(x, phases)

    basis = line_basis(features(some), math.ceil(2 * math.sqrt(latents)))
    scores = torch.cat(
        [(basis.T @ features(draw(CHUNK)) @ basis).flatten(2) for _ in range(chunks)]
    )
    variance = scores.var(0).sum(0)
    variance[0] = torch.inf  # the constant lets the model reach other volume fractions
    kept = variance.argsort(descending=True)[:latents]
    _, spread, directions = torch.linalg.svd(
        (scores - scores.mean(0))[..., kept].flatten(1), full_matrices=False
    )
    rank, size = min(latents, len(spread)), basis.shape[1]
    columns = scores.new_zeros(latents + 1, scores.shape[1], size * size)
    components = directions * spread[:, None] / len(scores) ** 0.5
    columns[:rank, :, kept] = components[:rank].unflatten(1, (scores.shape[1], -1))
    columns[-1, :, 0] = scores[..., 0].mean(0)
    fields = 10 * basis @ columns.unflatten(2, (size, size)) @ basis.T
    weight = fields[:-1].movedim(0, -1)
    if not nested:
        return decoder_of(weight, fields[-1])
    below = torch.stack([(some <= phase).float().mean() for phase in range(phases - 1)])
    # The gaps between the levels fix the field's scale, so EM cannot sharpen it. Start as sharp
    # as the search for modes can follow.
    return cut_at_levels(
        weight / 10, torch.special.ndtri(below.clamp(1e-3, 1 - 1e-3)), MAX_JUMP / 2
    )


def are_nested(x: Tensor) -> bool:
    """Whether each phase borders only on its neighbours in number, like contours of one field."""
    steps = x.diff(dim=-1).abs()
    return bool((steps > 1).sum() < STRAY_BORDERS * (steps > 0).sum())


def cut_at_levels(weight: Tensor, levels: Tensor, jump: float) -> LogisticPCA:
    """The log-odds under which `weight @ z` is cut at `levels`, with that step across a pixel.

    EM keeps this form, but would not find it: separate fields for the phases waste the latents.
    """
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


def em_round(decoder: LogisticPCA, draw: DrawMedia, chunks: int, max_jump: float) -> LogisticPCA:
    """Fold the mean and covariance of the aggregated posterior into W and b."""
    modes, spreads, jumps = [], [], []
    for _ in range(chunks):
        x = draw(CHUNK)
        z, root = posteriors(decoder, x)
        modes.append(z)
        spreads.append(torch.cholesky_inverse(root).mean(0))
        jumps.append(interface_jump(decoder, z, x))
    z = torch.cat(modes)
    covariance = z.T.cov() + sum(spreads) / chunks
    weight = decoder.weight.flatten(0, 2) @ torch.linalg.cholesky(covariance)
    axes = torch.linalg.eigh(weight.double().T @ weight.double()).eigenvectors.flip(1).float()
    softening = min(max_jump * chunks / sum(jumps), 1.0)
    return decoder_of(
        softening * (weight @ axes).view_as(decoder.weight), softening * decoder.log_odds(z.mean(0))
    )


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
