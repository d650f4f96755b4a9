"""Sharpen a Gaussian guess at z into the Laplace approximation of guess(z) p(x | z)."""

import copy

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import embedding, one_hot, pad, softplus

from .microstructure import LogisticPCA

STEP_LENGTHS = (0.0, 0.02, 0.15, 0.5, 1.0, 2.0, 4.0)
FADING_STEPS, SETTLING_STEPS = 7, 3
SHARPENING_STEPS = 10
STRONG_BIAS = 0.05  # its mean square, over the variance of the log-odds
CACHED_MEDIA = 4  # whose rows of W fit in the processor's cache together
BULK_IMPORTANCE = 0.015  # of a pixel far from any interface; a pixel on one has 1


class PixelFit:
    """-log p(x | z) as a logistic regression on a weighted sample of the pixels of x (batch, n, n).

    Pixels far from an interface are predicted with near certainty, so a few stand for them all.
    """

    def __init__(self, decoder: LogisticPCA, x: Tensor, pixels: int) -> None:
        chosen, self.counts = sample_pixels(x, pixels)  # (batch, pixel)
        others = len(decoder.bias)
        rows = chosen[:, None] + x[0].numel() * torch.arange(others, device=x.device)[:, None]
        self.design = embedding(
            rows, decoder.weight.detach().flatten(0, 2)
        )  # (batch, other, pixel, z)
        self.power = (
            decoder.weight.detach()[:, ::4, ::4].square().sum(-1).mean()
        )  # the log-odds' prior variance
        strong = decoder.bias.detach().square().mean() > STRONG_BIAS * self.power
        self.strongly_biased = not strong.is_meta and bool(strong)  # a meta tensor has no value
        self.offset = decoder.bias.detach().flatten()[rows]
        self.target = one_hot(x.flatten(1).gather(1, chosen).long(), others + 1)[..., 1:].mT

    def change(self, step: Tensor) -> Tensor:
        """What a step in z adds to the log-odds."""
        return (step[:, None] @ self.design.flatten(1, 2).mT).view_as(self.offset)

    def loss(self, log_odds: Tensor) -> Tensor:
        if log_odds.shape[-2] == 1:
            normaliser = softplus(log_odds.squeeze(-2).clamp(min=-30))
        else:
            normaliser = pad(log_odds, (0, 0, 1, 0)).logsumexp(-2)
        return (self.counts * (normaliser - (self.target * log_odds).sum(-2))).sum(-1)

    def derivatives(self, log_odds: Tensor) -> tuple[Tensor, Tensor]:
        """The gradient and the Hessian of the loss in z."""
        logits = pad(log_odds, (0, 0, 1, 0))
        # The floor keeps denormal numbers, which are slow, out of the products.
        odds = (logits - logits.amax(1, keepdim=True)).clamp(min=-25).exp()
        p = odds[:, 1:] / odds.sum(1, keepdim=True)
        counts = self.counts[:, None]
        misses = (counts * (p - self.target)).flatten(1)[:, None]
        groups = zip(*(t.split(CACHED_MEDIA) for t in (self.design, p, counts)), strict=True)
        hessian = torch.cat([_curvature(*group) for group in groups])
        return (misses @ self.design.flatten(1, 2)).squeeze(1), hessian


def _curvature(design: Tensor, p: Tensor, counts: Tensor) -> Tensor:
    if p.shape[1] == 1:
        curved = (counts * p * (1 - p))[..., None] * design
    else:
        curved = (counts * p)[..., None] * (design - (p[..., None] * design).sum(1, keepdim=True))
    return design.flatten(1, 2).mT @ curved.flatten(1, 2)


def sample_pixels(x: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """Priority sampling (Duffield, Lund and Thorup): indices, and how many each stands for."""
    across_x, across_y = x[..., 1:] != x[..., :-1], x[..., 1:, :] != x[..., :-1, :]
    on = pad(across_x, (1, 0)) | pad(across_x, (0, 1))
    on = on | pad(across_y, (0, 0, 1, 0)) | pad(across_y, (0, 0, 0, 1))
    importance = torch.where(on, 1.0, BULK_IMPORTANCE).flatten(1).float()
    if count >= importance.shape[1]:
        everything = torch.arange(importance.shape[1], device=x.device).expand_as(importance)
        return everything, torch.ones_like(importance)
    # A low-discrepancy pattern in place of random numbers: even cover, and repeatable.
    iy, ix = np.indices(x.shape[-2:])
    dither = (0.5 + 0.7548776662 * ix + 0.5698402910 * iy) % 1 + 1e-9
    priority, chosen = (importance / importance.new_tensor(dither.ravel())).topk(
        count + 1, sorted=False
    )
    threshold, last = priority.min(1, keepdim=True)
    chosen = chosen.scatter(1, last, chosen[:, -1:])[:, :-1]
    return chosen, (threshold / importance.gather(1, chosen)).clamp(min=1)


@torch.no_grad()
def find_mode(fit: PixelFit, loc: Tensor, scale: Tensor, direction: Tensor) -> Tensor:
    """The mode of N(z | loc, scale) p(x | z), searched for first along `direction`.

    Saturated pixels have no curvature, so plain Newton steps would overshoot. These follow a path
    instead, under a penalty on |z|^2 that fades from step to step.
    """
    precision, origin = scale.expand_as(loc) ** -2, torch.zeros_like(loc)
    if fit.strongly_biased:
        return _by_sharpening(fit, loc, precision)
    z = _line_search(fit, origin, fit.offset, direction, origin, precision + fit.power)
    for fading in [*np.linspace(1, 0, FADING_STEPS), *[0] * SETTLING_STEPS]:
        firmer = precision + (1 + fit.power) ** fading - 1
        z = _newton_step(fit, z, loc * precision / firmer, firmer)[0]
    return z


def _by_sharpening(fit: PixelFit, loc: Tensor, precision: Tensor) -> Tensor:
    """A strong bias saturates the pixels however small z is, so it has to be softened too."""
    z, soft = torch.zeros_like(loc), copy.copy(fit)
    for fading in [*np.linspace(1, 0, SHARPENING_STEPS), *[0] * (2 * SETTLING_STEPS)]:
        factor = (1 + fit.power) ** (-fading / 2)  # on all of the log-odds
        soft.offset = factor * fit.offset
        z = _newton_step(soft, factor * z, factor * loc, precision / factor**2)[0] / factor
    return z


def laplace(
    fit: PixelFit, loc: Tensor, scale: Tensor, start: Tensor, steps: int
) -> tuple[Tensor, Tensor]:
    """The same mode, from a `start` near it, and the Cholesky factor of the precision there.

    Gradients reach `loc` through the mode, by the implicit function theorem.
    """
    z, precision = start, scale.expand_as(loc) ** -2
    for _ in range(steps):
        z, hessian = _newton_step(fit, z, loc, precision)
    root = _cholesky(hessian, precision)
    pull = _solve(root.detach(), precision * (loc - z))
    return z + (pull - pull.detach()), root


@torch.no_grad()
def _newton_step(fit: PixelFit, z: Tensor, loc: Tensor, precision: Tensor) -> tuple[Tensor, Tensor]:
    log_odds = fit.offset + fit.change(z)
    gradient, hessian = fit.derivatives(log_odds)
    step = -_solve(_cholesky(hessian, precision), gradient + precision * (z - loc))
    return _line_search(fit, z, log_odds, step, loc, precision), hessian


def _line_search(
    fit: PixelFit, z: Tensor, log_odds: Tensor, step: Tensor, loc: Tensor, precision: Tensor
) -> Tensor:
    lengths = z.new_tensor(STEP_LENGTHS)[:, None, None]
    losses = fit.loss(log_odds + lengths[..., None] * fit.change(step))
    losses += (precision * (z + lengths * step - loc) ** 2).sum(-1) / 2
    return z + lengths[losses.argmin(0), 0] * step


def _cholesky(hessian: Tensor, precision: Tensor) -> Tensor:
    rounding = 1e-5 * hessian.diagonal(dim1=-2, dim2=-1)  # outweighs float32 error in the sum
    return torch.linalg.cholesky(hessian + (precision + rounding).diag_embed())


def _solve(root: Tensor, vector: Tensor) -> Tensor:
    return torch.cholesky_solve(vector[..., None], root).squeeze(-1)
