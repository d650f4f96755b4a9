"""Media from a trained model's prior."""

import numpy as np
import torch
from torch import Tensor

from ..parts.priors import prior_draws
from .trained import TrainedModel

CHUNK = 32


@torch.no_grad()
def prior_media(
    model: TrainedModel, count: int, rng: np.random.Generator
) -> tuple[Tensor, np.ndarray]:
    """Draws of z, and a medium for each, whose pixels are drawn as those of a posterior are."""
    z = prior_draws(model.parts.prior, count)
    return z, np.concatenate([model.pixels.draw(some, rng) for some in z.split(CHUNK)])
