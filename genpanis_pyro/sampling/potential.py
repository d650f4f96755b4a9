"""The potential energy of a conditioned Pyro model, on flat vectors, for many chains at once."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyro
import torch
from torch import Tensor
from torch.distributions import biject_to

from ..kernels.compiled import ArrayFunction
from ..randomness import seeded
from .batching import CHUNK, Values, for_each, latent_sites, prior_values, traced
from .checks import check_repeatable
from .tracing import TensorFunction, recorded

MOST_CHECK_POINTS = 50  # tried for one at which the likelihood is finite
TAILS = -40.0, -12.0, 12.0, 40.0  # of the unconstrained coordinates, where the prior is compared
MOST_NATS, ROUNDING = 0.05, 1e-5  # by which a recording may miss; and as a share of the value
FAR_ROUNDING = 1e-3  # that share for the likelihood, which is huge and rough far from the posterior


class Potential:
    """-log p(latent sites) - power * log p(observations | latent sites), unconstrained.

    Factors count as observations. The model is written for one draw, and `torch.vmap` batches it.
    """

    def __init__(self, model: Callable[[], None]) -> None:
        self.model = model
        with seeded(0):
            latent = latent_sites(model)
            check_repeatable(model, {name: site["value"] for name, site in latent.items()})
        # A flow's own base space is far easier to move in than the space of its values.
        self.transforms = {
            name: getattr(site["fn"], "from_base", None) or biject_to(site["fn"].support)
            for name, site in latent.items()
        }
        self.shapes = {k: self.transforms[k].inv(site["value"]).shape for k, site in latent.items()}
        self.size = sum(shape.numel() for shape in self.shapes.values())
        self.dtypes = {name: site["value"].dtype for name, site in latent.items()}
        self._recordings: dict[int, ArrayFunction | None] = {}

    def prior_draws(self, count: int) -> np.ndarray:
        return self.flatten(prior_values(self.model, count))

    def flatten(self, values: Values) -> np.ndarray:
        """From the sites' values, (draw, ...), to positions."""
        free = [self.transforms[name].inv(values[name]) for name in self.shapes]
        return (
            torch.cat([each.reshape(len(each), -1) for each in free], 1).double().numpy(force=True)
        )

    def values(self, position: Tensor) -> Values:
        """Each site's own values, for a position of shape (..., size)."""
        return {name: self.transforms[name](free) for name, free in self._split(position).items()}

    def constrained(self, positions: np.ndarray) -> dict[str, np.ndarray]:
        rows = torch.from_numpy(positions).float().reshape(-1, self.size)
        with torch.no_grad():
            chunks = [self.values(some) for some in rows.split(CHUNK)]
        return {
            name: torch.cat([c[name] for c in chunks]).unflatten(0, positions.shape[:-1]).numpy()
            for name in self.shapes
        }

    def log_densities(self, position: Tensor) -> tuple[Tensor, Tensor]:
        """The log-prior and the log-likelihood of one position, by running the model."""
        free = self._split(position)
        values = {name: self.transforms[name](value) for name, value in free.items()}
        with pyro.validation_enabled(False):
            trace = traced(self.model, values)
            nodes: Any = trace.nodes
            flows = [
                name
                for name, transform in self.transforms.items()
                if getattr(nodes[name]["fn"], "from_base", None) is transform
                and nodes[name]["mask"] is None
                and nodes[name]["scale"] == 1
            ]
            prior = trace.log_prob_sum(lambda name, _: name in free and name not in flows)
            likelihood = trace.log_prob_sum(lambda name, _: name not in free)
        for name, transform in self.transforms.items():
            if name in flows:  # whose density and Jacobian leave just that of the base
                prior = prior + nodes[name]["fn"].base_dist.log_prob(free[name]).sum()
            else:
                prior = prior + transform.log_abs_det_jacobian(free[name], values[name]).sum()
        zero = position.new_zeros(())  # Pyro gives a float for an empty sum
        return prior + zero, likelihood + zero

    def by_the_model(self, positions: np.ndarray) -> np.ndarray:
        """The log-priors and the log-likelihoods, (2, row)."""
        rows = {"": torch.from_numpy(positions).float()}
        both = for_each(lambda row: {"": torch.stack(self.log_densities(row[""]))}, rows)
        return both[""].double().numpy().T

    def log_likelihoods(self, positions: np.ndarray) -> np.ndarray:
        return self.by_the_model(positions)[1]

    def miss(self, positions: np.ndarray, lp: np.ndarray, log_likelihood: np.ndarray) -> float:
        """By how many nats a sampler's own figures miss the model's, beyond their rounding."""
        wanted = self.by_the_model(positions)
        misses = np.abs([lp - log_likelihood, log_likelihood] - wanted)
        if (misses <= MOST_NATS).all():
            return 0.0
        # With readings that nothing explains, the last digit of a position can be worth many nats.
        nudged = self.by_the_model(np.nextafter(positions.astype("f4"), np.inf))
        rounding = 10 * np.abs(nudged - wanted).max(1)[:, None] + ROUNDING * np.abs(wanted).sum(0)
        excess = np.nan_to_num(misses - rounding, nan=np.inf).max()
        return float(excess) if excess > MOST_NATS else 0.0

    def unbatched(self, positions: np.ndarray) -> list[np.ndarray]:
        """As `eager`, on arrays, and one row after another. It serves any model."""
        rows = [_with_gradients(self.log_densities, torch.tensor(each)) for each in positions]
        return [torch.stack(column).numpy(force=True) for column in zip(*rows, strict=True)]

    def eager(self, positions: Tensor) -> tuple[Tensor, ...]:
        """The log-prior and the log-likelihood of each row, and the gradient of each."""
        return _with_gradients(torch.vmap(self.log_densities), positions)

    def batched(self, width: int) -> ArrayFunction | None:
        """A recording of `eager` for `width` rows, which any thread may call.

        None where the model cannot be batched or recorded, or where the recording disagrees with
        the model at points that it has not seen.
        """
        if width not in self._recordings:
            with seeded(width):
                self._recordings[width] = self._record(width)
        return self._recordings[width]

    def _record(self, width: int) -> ArrayFunction | None:
        seen, unseen = self.prior_draws(2).astype("f4")
        for _ in range(MOST_CHECK_POINTS):  # this also caches lazy attributes, outside the trace
            if np.isfinite(self.unbatched(unseen[None])[1]):
                break
            unseen = self.prior_draws(1)[0].astype("f4")
        example = torch.from_numpy(seen).repeat(width, 1)
        replay = recorded(self.eager, example)
        return replay if replay and self._agrees(replay, example.numpy(), unseen) else None

    def _agrees(self, replay: ArrayFunction, others: np.ndarray, unseen: np.ndarray) -> bool:
        def both(rows: np.ndarray) -> list[tuple[Any, Any]]:
            pairs = zip(replay(rows), self.unbatched(rows[-1:]), strict=True)
            return [(got[-1], wanted[0]) for got, wanted in pairs]

        # A kernel skips what is negligible in every lane, so other neighbours round otherwise.
        alike = np.tile(unseen, (len(others), 1))
        for rows, share in ((np.r_[others[1:], alike[:1]], 0.05), (alike, FAR_ROUNDING)):
            if not all(_near(*pair, share) for pair in both(rows)):
                return False
        priors = [both(alike + np.float32(shift))[0] for shift in (0, *TAILS)]
        return all(_near(*pair, 10 * ROUNDING) for pair in priors if np.isfinite(pair[1]))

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


@torch.enable_grad()
def _with_gradients(log_densities: TensorFunction, position: Tensor) -> tuple[Tensor, ...]:
    """The gradients stay apart, so that a chain can change its power without a new evaluation."""
    position = position.detach().requires_grad_()
    terms = [each.float() for each in log_densities(position)]
    gradients = [
        torch.autograd.grad(each.sum(), position, retain_graph=True, materialize_grads=True)[0]
        if each.requires_grad
        else torch.zeros_like(position)
        for each in terms
    ]
    return *(each.detach() for each in terms), *gradients


@np.errstate(all="ignore")
def _near(got: np.ndarray, wanted: np.ndarray, share: float) -> bool:
    return bool(np.linalg.norm(got - wanted) <= MOST_NATS + share * np.linalg.norm(wanted))
