"""The potential energy of a conditioned Pyro model, on flat vectors, for many chains at once."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyro
import torch
from pyro import poutine
from torch import Tensor
from torch.distributions import biject_to

from ..kernels.compiled import ArrayFunction
from ..randomness import seeded
from .tracing import recorded

MOST_CHECK_POINTS = 50  # tried for one at which the likelihood is finite


def latent_sites(model: Callable[[], None]) -> dict[str, Any]:
    """The trace's nodes, with one draw from the prior."""
    with torch.no_grad(), pyro.validation_enabled(False):
        trace = poutine.trace(model).get_trace()
    return dict(poutine.util.prune_subsample_sites(trace).iter_stochastic_nodes())


class Potential:
    """-log p(latent sites) - power * log p(observations | latent sites), unconstrained.

    Factors count as observations. The model is written for one draw, and `torch.vmap` batches it.
    """

    def __init__(self, model: Callable[[], None]) -> None:
        self.model = model
        with seeded(0):
            latent = latent_sites(model)
        self.transforms = {name: biject_to(site["fn"].support) for name, site in latent.items()}
        self.shapes = {k: self.transforms[k].inv(site["value"]).shape for k, site in latent.items()}
        self.size = sum(shape.numel() for shape in self.shapes.values())
        self.dtypes = {name: site["value"].dtype for name, site in latent.items()}
        self._recordings: dict[int, ArrayFunction | None] = {}

    def prior_draws(self, count: int) -> np.ndarray:
        draws = (latent_sites(self.model) for _ in range(count))
        return np.stack([self.flatten({k: s["value"] for k, s in d.items()}) for d in draws])

    def flatten(self, values: dict[str, Tensor]) -> np.ndarray:
        free = [self.transforms[name].inv(values[name]).flatten() for name in self.shapes]
        return torch.cat(free).double().numpy(force=True)

    def constrained(self, positions: np.ndarray) -> dict[str, np.ndarray]:
        """Each site's own values, for positions of shape (..., size)."""
        sites = self._split(torch.from_numpy(positions).float())
        return {name: self.transforms[name](value).numpy() for name, value in sites.items()}

    def log_densities(self, position: Tensor) -> tuple[Tensor, Tensor]:
        """The log-prior and the log-likelihood of one position, by running the model."""
        free = self._split(position)
        values = {name: self.transforms[name](value) for name, value in free.items()}
        with pyro.validation_enabled(False):
            trace = poutine.trace(poutine.condition(self.model, values)).get_trace()
            trace = poutine.util.prune_subsample_sites(trace)
            prior = trace.log_prob_sum(lambda name, _: name in free)
            likelihood = trace.log_prob_sum(lambda name, _: name not in free)
        for name, transform in self.transforms.items():
            prior = prior + transform.log_abs_det_jacobian(free[name], values[name]).sum()
        zero = position.new_zeros(())  # Pyro gives a float for an empty sum
        return prior + zero, likelihood + zero

    @torch.no_grad()
    def log_likelihoods(self, positions: np.ndarray) -> np.ndarray:
        rows = torch.from_numpy(positions).float()
        return np.array([float(self.log_densities(row)[1]) for row in rows])

    def eager(self, positions: Tensor, powers: Tensor) -> tuple[Tensor, ...]:
        """The potential, its gradient and the log-likelihood of each row."""
        with torch.enable_grad():
            positions = positions.detach().requires_grad_()
            prior, likelihood = torch.vmap(self.log_densities)(positions)
            energy = -(prior + powers * likelihood).float()
            (gradient,) = torch.autograd.grad(energy.sum(), positions)
        return energy.detach(), gradient.contiguous(), likelihood.detach().float()

    def batched(self, width: int) -> ArrayFunction | None:
        """A recording of `eager` for `width` rows, which any thread may call.

        None where the model cannot be batched or recorded, or where the recording disagrees with
        the model at a point that it has not seen.
        """
        if width not in self._recordings:
            with seeded(width):
                self._recordings[width] = self._record(width)
        return self._recordings[width]

    def _record(self, width: int) -> ArrayFunction | None:
        seen, unseen = torch.from_numpy(self.prior_draws(2)).float()
        for _ in range(MOST_CHECK_POINTS):  # this also caches lazy attributes, outside the trace
            if np.isfinite(self.log_likelihoods(unseen[None].numpy())):
                break
            unseen = torch.from_numpy(self.prior_draws(1)[0]).float()
        with torch.enable_grad():
            prior, likelihood = self.log_densities(unseen.requires_grad_())
            energy = -(prior + likelihood / 2)
            expected = energy, torch.autograd.grad(energy, unseen)[0], likelihood
        positions = seen.repeat(width, 1)
        replay = recorded(self.eager, positions, positions.new_ones(width))
        if replay is None:
            return None
        # A kernel skips what is negligible in every lane, so other neighbours round otherwise.
        for rows, tolerance in ((slice(-1, None), 0.05), (slice(None), 1e-3)):
            positions[rows] = unseen.detach()
            answers = replay(positions.numpy(), np.full(width, 0.5, np.float32))
            for got, wanted in zip(answers, expected, strict=True):
                miss = np.linalg.norm(got[-1] - wanted.numpy(force=True))
                if not miss <= tolerance * wanted.detach().norm():
                    return None
        return replay

    def _split(self, position: Tensor) -> dict[str, Tensor]:
        sizes = [shape.numel() for shape in self.shapes.values()]
        pieces = position.split(sizes, -1) if len(sizes) > 1 else [position]
        pieces = [
            piece.to(dtype) for piece, dtype in zip(pieces, self.dtypes.values(), strict=True)
        ]
        return {
            name: piece if len(shape) == 1 else piece.reshape(position.shape[:-1] + shape)
            for (name, shape), piece in zip(self.shapes.items(), pieces, strict=True)
        }
