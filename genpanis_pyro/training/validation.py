"""Measure trained parts on held-out media, and wrap them up as a `TrainedModel`."""

import math
import warnings

import numpy as np
import torch

from ..errors import InputWarning
from ..measurement.error.surrogate import SurrogateError, measure
from ..model.trained import TrainedModel
from ..parts.encoders import Gaussian
from ..parts.parts import Parts
from ..randomness import seeded
from ..recipe import Recipe
from .likeness import with_likeness
from .minibatches import MediaSet

CHUNK = 16
KEPT_LATENTS, KEPT_NUMBERS = 4096, 2**20
LEAST_RECONSTRUCTION = 0.95
VALIDATION = 3  # a random stream of its own


@torch.no_grad()
def encode(parts: Parts, phase: np.ndarray) -> torch.Tensor:
    """The mean of q(z | x), (medium, latent), refined as far as it goes."""
    chunks = (torch.tensor(phase[i : i + CHUNK]).float() for i in range(0, len(phase), CHUNK))
    return torch.cat([refined(parts, x).loc for x in chunks])


def refined(parts: Parts, x: torch.Tensor) -> Gaussian:
    return parts.encoder.refined(x, parts.microstructure, 5, pixels_per_row=32)


@torch.no_grad()
def reconstruction(parts: Parts, z: torch.Tensor, phase: np.ndarray) -> np.ndarray:
    """The share of each medium's pixels that its z decodes to."""
    decoded = [parts.microstructure.probabilities(some).max(1).indices for some in z.split(CHUNK)]
    return (torch.cat(decoded).numpy() == phase)[:, parts.problem.cover >= 0.5].mean(1)


@torch.no_grad()
def validate(
    recipe: Recipe, parts: Parts, sets: dict[str, MediaSet], held_out: MediaSet, exact: bool
) -> TrainedModel:
    """Unless `exact`, no fine problem is solved."""
    parts.cpu().eval().requires_grad_(False)
    phase = np.array(held_out.phase)
    z = encode(parts, phase)
    decoded = torch.cat([parts.solution(some) for some in z.split(CHUNK)]).numpy()
    if held_out.u is not None:
        reference, fields = "own pairs", held_out.u - decoded
    else:
        reference = "fine solver" if exact else "two-grid cycle"
        fields = measure(parts, parts.problem, phase, z.numpy(), exact)
    error = SurrogateError(phase, z.numpy(), fields, held_out.symmetries, reference)

    within = phase[:, parts.problem.cover >= 0.5]
    shares = np.bincount(within.ravel(), minlength=parts.problem.phases) / within.size
    misses, sizes = (
        np.linalg.norm(u.reshape(len(u), -1), axis=1)
        for u in (fields - error.mean, decoded + fields)
    )
    scores = {
        "reconstruction": float(reconstruction(parts, z, phase).mean()),
        "commonest_phase": float(shares.max()),
        "forward_error": float(np.mean(misses / np.maximum(sizes, 1e-30))),
    } | {f"share_{number}": float(share) for number, share in enumerate(shares)}
    if scores["reconstruction"] < LEAST_RECONSTRUCTION:
        warnings.warn(
            f"The decoder reproduces only {scores['reconstruction']:.1%} of held-out pixels: these "
            f"media are too fine for {parts.latents} latents. Raise parts.latents, or use smaller "
            "crops or a longer length scale.",
            InputWarning,
            stacklevel=3,  # past the frame of `no_grad`
        )
    with seeded(recipe.training.seed, VALIDATION) as rng:
        latents = aggregate_posterior(parts, sets, rng)
    return with_likeness(TrainedModel(recipe, parts, error, latents, scores))


def aggregate_posterior(
    parts: Parts, sets: dict[str, MediaSet], rng: np.random.Generator
) -> np.ndarray:
    """Draws of q(z | x) over the training media, to which another prior can be fitted later."""
    sets = {name: media for name, media in sets.items() if media.starts is not None} or sets
    count = min(KEPT_LATENTS, KEPT_NUMBERS // parts.latents)
    total, draws = sum(map(len, sets.values())), []
    for media in sets.values():
        chosen = rng.permutation(len(media))[: math.ceil(count * len(media) / total)]
        for start in range(0, len(chosen), CHUNK):
            batch = media.batch(chosen[start : start + CHUNK], rng, torch.device("cpu"))
            draws.append(parts.encoder(batch.x, parts.microstructure, batch.start).rsample())
    return torch.cat(draws).numpy()
