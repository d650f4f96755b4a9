"""Posteriors with known properties, made without a model or a sampler."""

import numpy as np
from scipy import ndimage, special

from genpanis_pyro.diagnostics.posterior import Chains, Posterior
from genpanis_pyro.measurement.observations import Observations

NOISE = 0.1


def synthetic_posterior(
    side=7, chains=4, draws=200, latents=6, phases=2, pixels=16, thin=1, corrupt=None, seed=0
):
    """The exact posterior of a linear model, read on a `side` x `side` grid.

    `corrupt(x, y, u)` returns the readings that the posterior is conditioned on instead.
    """
    rng = np.random.default_rng(seed)
    y, x = np.mgrid[0 : 1 : side * 1j, 0 : 1 : side * 1j].reshape(2, -1)
    centres = rng.uniform(size=(2, latents))
    distances = (x[:, None] - centres[0]) ** 2 + (y[:, None] - centres[1]) ** 2
    basis, offset = np.exp(-distances * 3 * latents), 10 * np.sin(np.pi * x) * np.sin(np.pi * y)
    u = offset + basis @ rng.normal(size=latents) + NOISE * rng.normal(size=len(x))
    if corrupt:
        u = corrupt(x, y, u)
    covariance = np.linalg.inv(np.eye(latents) + basis.T @ basis / NOISE**2)
    mean = covariance @ basis.T @ (u - offset) / NOISE**2
    z = rng.multivariate_normal(mean, covariance, (chains, draws))
    kept = np.arange(0, draws, thin)
    predicted = offset + z[:, kept] @ basis.T
    log_likelihood = -(((u - predicted) / NOISE) ** 2) / 2 - np.log(NOISE * np.sqrt(2 * np.pi))

    def smooth(*shape):
        field = ndimage.gaussian_filter(rng.normal(size=shape), pixels / 12, axes=(-2, -1))
        return field / field.std()

    logits = 8 * smooth(phases, pixels, pixels) + 2 * smooth(12, phases, pixels, pixels)
    bump = np.sin(np.linspace(0, np.pi, pixels + 1))
    u_samples = np.outer(bump, bump) * (10 + 0.1 * smooth(12, pixels + 1, pixels + 1))
    shape = (chains, draws)
    stats = {
        "energy": rng.normal(50, 3, shape),
        "lp": rng.normal(-45, 2, shape),
        "tree_depth": np.full(shape, 4),
        "n_steps": np.full(shape, 15),
        "step_size": np.full(shape, 0.2),
        "acceptance_rate": rng.uniform(0.7, 1, shape),
        "diverging": np.zeros(shape, dtype=bool),
    }
    return Posterior(
        chains=Chains({"z": z}, stats, "target", 20_000, 100),
        experiments=[Observations(x, y, u, NOISE)],
        probability=special.softmax(logits, axis=1).mean(axis=0),
        samples=logits.argmax(axis=1).astype(np.uint8),
        u_mean=u_samples.mean(axis=0),
        u_std=u_samples.std(axis=0),
        u_samples=u_samples,
        u_error_std=0.01 * np.outer(bump, bump),
        predictive_draws=kept,
        predicted=predicted,
        replicated=predicted + NOISE * rng.normal(size=predicted.shape),
        log_likelihood=log_likelihood if thin == 1 else None,
        prior_surprise=0.4,
        settings={"model": "darcy", "model_hash": "3fa9c1", "seed": seed, "noise": str(NOISE)},
    )
