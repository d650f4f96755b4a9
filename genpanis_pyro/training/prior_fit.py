"""Fit a prior to a trained model's latents. The other terms of the ELBO do not involve it."""

import math

import numpy as np
import torch

from ..errors import InputError
from ..parts.priors import Prior, own_sites

STEPS, BATCH, LEARNING_RATE = 400, 256, 5e-3
SITE_DRAWS = 16  # over which a prior's own sites are summed out
HELD_OUT_SHARE = 8  # one in so many latents decides when to stop, since flows soon overfit


@torch.enable_grad()
def fit_prior(prior: Prior, latents: np.ndarray, rng: np.random.Generator) -> None:
    parameters = list(prior.requires_grad_(True).parameters())
    if parameters:
        draws = SITE_DRAWS if own_sites(prior) else 1

        def log_density(z: torch.Tensor) -> torch.Tensor:
            return torch.stack([prior().log_prob(z) for _ in range(draws)]).logsumexp(0).mean()

        z = torch.from_numpy(rng.permutation(latents)).to(parameters[0])
        held_out, z = z.tensor_split([math.ceil(len(z) / HELD_OUT_SHARE)])
        optimiser, best, kept = torch.optim.Adam(parameters, LEARNING_RATE), -math.inf, None
        for step in range(STEPS + 1):
            if step % 20 == 0 and (score := log_density(held_out).item()) > best:
                best, kept = score, {k: v.clone() for k, v in prior.state_dict().items()}
            optimiser.zero_grad()
            (-log_density(z[rng.integers(len(z), size=BATCH)])).backward()
            optimiser.step()
        if kept is None:
            raise InputError(
                "The prior gives some of the model's latents no finite density, so it cannot be "
                "fitted to them. Widen its support, or pass a distribution, which is used as it is."
            )
        prior.load_state_dict(kept)
    prior.eval().requires_grad_(False)
