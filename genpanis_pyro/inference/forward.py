"""Forward prediction, p(u | x): find z given x, then decode it."""

from functools import partial

import numpy as np
import pyro
import torch

from ..diagnostics.convergence import worst_rhat_and_ess
from ..model import program
from ..model.query import Query
from ..model.trained import Model
from ..parallel import one_thread
from ..physics.problem import Problem
from ..physics.residuals import two_grid_estimate
from ..randomness import seeded
from .inverse import evenly
from .metric import matrix_power
from .potential import Potential
from .sampler import Effort, sample_chains
from .validation import encode

DECODED_DRAWS = 32
FORWARD = 40  # a random stream of its own


@torch.no_grad()
def predict(
    model: Model, problem: Problem, phases: np.ndarray, nuts: bool, seed: int, progress: bool
) -> tuple[np.ndarray, np.ndarray, list[tuple[float, float]]]:
    """The mean and deviation of u for each medium, and with `nuts` each one's R-hat and ESS."""
    parts, error = model.parts, model.error.under(model.parts, problem)
    means, deviations, diagnostics = [], [], []
    for phase in phases:
        with seeded(seed, FORWARD), one_thread():
            q = encode(parts, phase[None])
            centre, draws = q.loc, q.rsample((DECODED_DRAWS,))[:, 0]
        if nuts:
            chains = sample_z(model, phase, q.loc[0].numpy(), q.root[0].numpy(), seed, progress)
            diagnostics.append(worst_rhat_and_ess(chains))
            draws = evenly(torch.from_numpy(chains).flatten(0, 1), DECODED_DRAWS)
            centre = torch.from_numpy(chains).mean((0, 1))[None]
        with one_thread():
            # The surrogate's error was measured at the centre of q(z | x), so decode there.
            u = parts.solution(centre, problem)
            stencil = parts.physics.effective_properties(centre, parts.microstructure)
            estimate = (two_grid_estimate(problem, torch.tensor(phase)[None], u, stencil) - u)[
                0
            ].numpy()
            spread = parts.solution(draws, problem).var(0).numpy()
        # A medium unlike the training media shows itself by a residual larger than theirs.
        excess = np.square(estimate - error.mean).mean() / (error.variance.mean() + 1e-30)
        means.append(u[0].numpy() + error.mean)
        deviations.append(np.sqrt(spread + max(excess, 1) * error.variance))
    return np.stack(means), np.stack(deviations), diagnostics


def sample_z(
    model: Model, phase: np.ndarray, mode: np.ndarray, root: np.ndarray, seed: int, progress: bool
) -> np.ndarray:
    """Draws of p(z | x), (chain, draw, latent), by NUTS started from the encoder's Gaussian."""
    query = Query(model.parts.prior.frozen(), observes_x=True)
    joint = partial(program.model, model.parts, program.Data(), query)
    with seeded(seed, FORWARD), one_thread():
        potential = Potential(pyro.condition(joint, {"x": torch.tensor(phase).float()}))
    spread = matrix_power(root.astype(float) @ root.T, -0.5)

    def start(prior_draw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return mode + 0.3 * spread @ prior_draw, spread

    return sample_chains(potential, start, Effort(warmup=80, budget=0.3), seed, progress).sites["z"]
