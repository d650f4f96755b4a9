"""The potential energy that Pyro derives from a conditioned model, on one flat vector."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyro
import torch
from pyro import poutine
from pyro.infer.mcmc.util import initialize_model
from torch import Tensor

from ..errors import InputError
from ..kernels.compiled import ArrayFunction
from .tracing import on_arrays, recorded


class Potential:
    """-log p(latent sites, observations) in unconstrained coordinates, with its gradient."""

    def __init__(self, model: Callable[[], None]) -> None:
        self.model = model
        with pyro.validation_enabled(False):
            trace = poutine.trace(model).get_trace()
        latent: dict[str, Any] = dict(trace.iter_stochastic_nodes())
        latent = {k: v for k, v in latent.items() if not poutine.util.site_is_subsample(v)}
        if discrete := [name for name, site in latent.items() if site["fn"].support.is_discrete]:
            raise InputError(
                f"The site {discrete[0]!r} is discrete. Sum it out, so that NUTS can run."
            )
        with pyro.validation_enabled(False):
            _, self._energy, self.transforms, _ = initialize_model(
                model, initial_params={}, max_plate_nesting=0
            )
        self.shapes = {k: self.transforms[k](site["value"]).shape for k, site in latent.items()}
        self.size = sum(shape.numel() for shape in self.shapes.values())
        self._evaluate = self._fastest()

    def __call__(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        energy, gradient = self._evaluate(position.astype(np.float32))
        return float(energy), gradient

    def __reduce__(self) -> tuple[Any, ...]:
        return Potential, (self.model,)  # a recording belongs to one process

    def prior_draw(self) -> np.ndarray:
        with torch.no_grad(), pyro.validation_enabled(False):
            sites: dict[str, Any] = poutine.trace(self.model).get_trace().nodes
            return self.flatten({name: sites[name]["value"] for name in self.shapes})

    def with_z(
        self, position: np.ndarray, z: np.ndarray, root: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """`position` moved to z, and z's covariance root in this potential's coordinates."""
        transform, value = self.transforms["z"], torch.from_numpy(z).float()
        if not transform.domain.check(value).all():  # a bounded prior: stay at its own draw
            return position, 0.1 * np.eye(len(z))
        jacobian = torch.autograd.functional.jacobian(transform, value).numpy()
        return np.r_[transform(value).numpy(), position[len(z) :]], jacobian @ root

    def flatten(self, values: dict[str, Tensor]) -> np.ndarray:
        free = [self.transforms[name](values[name]).flatten() for name in self.shapes]
        return torch.cat(free).double().numpy(force=True)

    def constrained(self, positions: np.ndarray) -> dict[str, np.ndarray]:
        """Each site's own values, for positions of shape (..., size)."""
        sites = self._split(torch.from_numpy(positions).float())
        return {name: self.transforms[name].inv(value).numpy() for name, value in sites.items()}

    def eager(self, position: Tensor) -> tuple[Tensor, ...]:
        """Run the Pyro model itself."""
        with torch.enable_grad(), pyro.validation_enabled(False):
            position = position.detach().requires_grad_()
            try:
                energy = self._energy(self._split(position))
            except torch.linalg.LinAlgError:  # as in Pyro: NUTS rejects the step
                return position.new_tensor(torch.nan), torch.zeros_like(position)
            return energy.detach(), torch.autograd.grad(energy, position)[0]

    def _split(self, position: Tensor) -> dict[str, Tensor]:
        sizes = [shape.numel() for shape in self.shapes.values()]
        pieces = position.split(sizes, -1) if len(sizes) > 1 else [position]
        return {
            name: piece if len(shape) == 1 else piece.reshape(position.shape[:-1] + shape)
            for (name, shape), piece in zip(self.shapes.items(), pieces, strict=True)
        }

    def _fastest(self) -> ArrayFunction:
        """A recording of `eager`, if it gives the same answer at a point that it has not seen."""
        plain, unseen = on_arrays(self.eager), self.prior_draw().astype(np.float32)
        expected = plain(unseen)  # first, so that lazy attributes are cached outside the trace
        replay = recorded(self.eager, torch.from_numpy(self.prior_draw()).float())
        self.is_recorded = replay is not None and all(
            np.linalg.norm(got - wanted) <= 1e-3 * np.linalg.norm(wanted)
            for got, wanted in zip(replay(unseen), expected, strict=True)
        )
        return replay if replay and self.is_recorded else plain
