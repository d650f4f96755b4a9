"""p(x | z) and q(z | x) for Gaussian fields that were fitted to the media. Neither is trained."""

from collections import deque
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import torch
from scipy import sparse
from torch import Tensor
from torch.nn.functional import softplus

from ..media.fitted import FittedFields
from ..media.products import Modes
from ..physics.grids import Sides, along_axes, shape_of
from .encoders import PIXELS_PER_ROW, DiagonalGaussian, Encoder, Gaussian
from .microstructure import Field, PixelDecoder, regridded

Pair = tuple[Tensor, Tensor, Tensor]  # a step, the gradient's change, and 1 / their inner product

LEAST_PART = 1e-3  # of the mean: a product with a smaller part in the modes is dropped
SEARCH_STEPS, MEMORY = 80, 16
MEAN_CURVATURE = 0.05  # of a pixel's loss in its log-odds, as the search first supposes it
SATURATED = 30.0  # a cap on the log-odds, which keeps out denormal numbers: they are slow


class FittedField(PixelDecoder):
    """Successive cuts of Gaussian fields that are linear in z, so that N(0, I) is the prior.

    A pixel that reaches cut k passes it with probability sigmoid(a_k), where a_k is a multiple of
    the field's height above the level. Otherwise it has that cut's phase.
    """

    slots: Tensor  # (field, mode): the latents of each field's mixed modes
    mixing: Tensor  # (field, mode, product)
    sources: (
        Tensor  # (field, a function for each axis): places among the mixed products, and then z
    )
    scales: Tensor  # the same shape: their factors
    along_z: Tensor  # in a volume, as the next
    along_y: Tensor  # (field, iy, function)
    along_x: Tensor  # (field, function, ix)
    offsets: Tensor  # (cut, 1 for each axis)
    places: Tensor  # (phase,): the number of cuts that it passes
    combination: Tensor  # (phase - 1, 2 cuts - 1): from a and softplus(a[1:]) to the log-odds

    def __init__(self, latents: int, phases: int, resolution: Sides) -> None:
        super().__init__()
        self.latents, self.dimensions = latents, len(shape_of(resolution))
        one = np.zeros((1,) * (1 + self.dimensions))
        self._keep(slots=np.zeros((1, 1), int), mixing=np.zeros((1, 1, 1)), scales=one)
        self._keep(sources=one.astype(int), offsets=one.repeat(phases - 1, 0))
        self._keep_lines([np.zeros((1, cells, 1)) for cells in shape_of(resolution)])
        self._keep_order(tuple(range(phases)))

    def take(self, fields: FittedFields) -> None:
        """Become those fields, with as many of their modes as there are latents."""
        kept = [field.roughened() for field in fields.truncated(self.latents)]
        parts = [np.square(field.axes).sum(0) for field in kept]
        used = [part > LEAST_PART * part.mean() for part in parts]
        count, width = len(kept), max(1, *(mask.sum() for mask in used))
        slots = np.zeros((count, max(1, *(len(field.axes) for field in kept))), int)
        mixing = np.zeros((*slots.shape, width))
        products = [_products(field, mask) for field, mask in zip(kept, used, strict=True)]
        functions = np.hstack(products).max(1, initial=0) + 1
        sources, scales = np.zeros((count, *functions), int), np.zeros((count, *functions))
        first = 0
        for k, (field, mask, places) in enumerate(zip(kept, used, products, strict=True)):
            mixed, deviations = len(field.axes), field.sharpness * np.sqrt(field.variances)
            own = first + np.arange(len(deviations))
            slots[k, :mixed] = own[:mixed]
            mixing[k, :mixed, : mask.sum()] = deviations[:mixed, None] * field.axes[:, mask]
            sources[k][tuple(places)] = np.r_[
                k * width + np.arange(mask.sum()), count * width + own[mixed:]
            ]
            scales[k][tuple(places)] = np.r_[np.ones(mask.sum()), deviations[mixed:]]
            first += len(own)
        self._keep(slots=slots, mixing=mixing, sources=sources, scales=scales)
        offsets = -fields.levels * [field.sharpness for field in kept]
        self._keep(offsets=offsets.reshape(-1, *[1] * self.dimensions))
        lines = ([field.lines[axis][:, :n] for field in kept] for axis, n in enumerate(functions))
        self._keep_lines(list(map(np.stack, lines)))
        self._keep_order(fields.order)

    @property
    def lines(self) -> list[Tensor]:
        """For each axis, (field, cell, function)."""
        deeper = [self.along_z] if self.dimensions == 3 else []
        return [*deeper, self.along_y, self.along_x.mT]

    def log_odds(self, z: Tensor) -> Tensor:
        return self._on(self.lines, z)

    def on_grid(self, side: Sides) -> Field:
        """The log-odds of the fields' averages over the cells of another grid."""
        pairs = zip(self.lines, shape_of(side), strict=True)
        return partial(self._on, [regridded(line, 1, cells) for line, cells in pairs])

    def at_pixels(self, flat: Tensor) -> Field:
        # Only the rows, columns and layers that hold one of the pixels are decoded.
        places = np.unravel_index(flat.numpy(), [line.shape[1] for line in self.lines])
        used, within = zip(*(np.unique(each, return_inverse=True) for each in places), strict=True)
        lines = [line[:, kept] for line, kept in zip(self.lines, used, strict=True)]
        index = torch.from_numpy(np.ravel_multi_index(within, tuple(map(len, used))))
        return lambda z: (
            self._on(lines, z).flatten(-self.dimensions).index_select(-1, index)[..., None]
        )

    def fields(self, z: Tensor, power: int = 1) -> Tensor:
        """W z, (..., field, cells), in units of log-odds. `power` is taken of each factor of W."""
        factors = [f.to(z) for f in (self.mixing, self.scales, *self.lines)]
        mixing, scales, *lines = factors if power == 1 else [f**power for f in factors]
        return along_axes(lines, self._coefficients(z, mixing, scales))

    def coefficient_matrix(self) -> sparse.csr_array:
        """From z to the flattened coefficients of the products of the `lines`."""
        slots, mixing, sources, scales = (
            each.numpy(force=True) for each in (self.slots, self.mixing, self.sources, self.scales)
        )
        own = sparse.eye_array(self.latents, format="csr")
        mixed = [sparse.csr_array(m.T) @ own[s] for s, m in zip(slots, mixing, strict=True)]
        picked = sparse.vstack([*mixed, own], "csr")[sources.ravel()]
        return sparse.csr_array(sparse.diags_array(scales.ravel()) @ picked)

    def _on(self, lines: list[Tensor], z: Tensor) -> Tensor:
        coefficients = self._coefficients(z, self.mixing, self.scales)
        fields = along_axes([line.to(z) for line in lines], coefficients)
        log_odds = self._from_fields(fields.flatten(-self.dimensions))
        return log_odds.unflatten(-1, fields.shape[-self.dimensions :])

    def _coefficients(self, z: Tensor, mixing: Tensor, scales: Tensor) -> Tensor:
        # A product for each field, since vmap would copy a batch of matrices for each row.
        each = zip(self.slots, mixing.to(z), strict=True)
        mixed = [z.index_select(-1, slots) @ matrix for slots, matrix in each]
        picked = torch.cat([*mixed, z], -1).index_select(-1, self.sources.flatten())
        return picked.unflatten(-1, scales.shape) * scales.to(z)

    def _from_fields(self, fields: Tensor) -> Tensor:
        """From (..., field, pixel) to (..., phase - 1, pixel)."""
        cuts = fields + self.offsets.flatten(1).to(fields)
        if len(self.offsets) == 1:
            return cuts
        return self.combination.to(cuts) @ torch.cat([cuts, softplus(cuts[..., 1:, :])], -2)

    def _keep_lines(self, lines: list[np.ndarray]) -> None:
        named = zip(("along_y", "along_z"), lines[-2::-1], strict=False)
        self._keep(along_x=lines[-1].swapaxes(1, 2), **dict(named))

    def _keep_order(self, order: tuple[int, ...]) -> None:
        # log p = the sum of a over the cuts passed, less that of softplus(a) over those reached.
        places, cuts = np.argsort(order), len(order) - 1
        terms = np.c_[np.tri(cuts + 1, cuts, -1), -np.tri(cuts + 1, cuts)[:, 1:]][places]
        self._keep(places=places, combination=terms[1:] - terms[0])

    def _keep(self, **arrays: np.ndarray) -> None:
        for name, array in arrays.items():
            dtype = torch.float32 if array.dtype.kind == "f" else torch.int64
            tensor = torch.tensor(np.ascontiguousarray(array), dtype=dtype)
            self.register_buffer(name, tensor.to(getattr(self, name, tensor)))

    def _load_from_state_dict(self, state: Mapping[str, Any], prefix: str, *rest: Any) -> None:
        for name, buffer in self.named_buffers():  # their shapes depend on the fit
            if prefix + name in state:
                self.register_buffer(name, buffer.new_empty(state[prefix + name].shape))
        super()._load_from_state_dict(state, prefix, *rest)


def _products(field: Modes, used: np.ndarray) -> np.ndarray:
    return np.c_[field.products[:, : len(used)][:, used], field.products[:, len(used) :]]


class FieldEncoder(Encoder):
    """q(z | x) for a `FittedField`: a diagonal normal at the mode of N(z | 0, I) p(x | z).

    Each cut is a logistic regression on the pixels that reach it, so there is only one mode.
    """

    @property
    def searches(self) -> bool:
        return True

    def forward(
        self, x: Tensor, microstructure: PixelDecoder, start: Tensor | None = None
    ) -> Gaussian:
        """`start` is the mode, if that is known."""
        if not isinstance(microstructure, FittedField):
            raise TypeError(f"A FieldEncoder needs a FittedField, not {type(microstructure)}.")
        with torch.no_grad():
            fit = _CutFit(microstructure, x)
            mode = fit.mode() if start is None else start
            return DiagonalGaussian(mode, fit.precision(mode).rsqrt())

    def refined(
        self,
        x: Tensor,
        microstructure: PixelDecoder,
        steps: int,
        start: Tensor | None = None,
        pixels_per_row: int = PIXELS_PER_ROW,
    ) -> Gaussian:
        """The same: the search always looks at all pixels, and leaves nothing to refine."""
        return self.forward(x, microstructure, start)


class _CutFit:
    """-log N(z | 0, I) p(x | z) for a batch of media, (batch, cells)."""

    def __init__(self, decoder: FittedField, x: Tensor) -> None:
        self.decoder, self.origin = decoder, decoder.mixing.new_zeros(len(x), decoder.latents)
        cuts = torch.arange(len(decoder.offsets), device=x.device).view_as(decoder.offsets)
        places = decoder.places[x.long()][:, None]
        self.reached = (places >= cuts).to(self.origin)
        self.signs = torch.where(places > cuts, -self.reached, self.reached)
        self.transposed, self.squared = self._transpose(1), self._transpose(2)

    def _transpose(self, power: int) -> Callable[[Tensor], Tensor]:
        def for_each_cut(z: Tensor) -> Tensor:
            return self.decoder.fields(z, power).expand_as(self.signs)

        pull = torch.func.vjp(for_each_cut, self.origin)[1]
        return lambda pixels: pull(pixels)[0]

    def _against(self, z: Tensor) -> Tensor:
        """Each cut's log-odds against what x shows, (batch, cut, cells)."""
        cuts = self.decoder.fields(z) + self.decoder.offsets
        return cuts.mul_(self.signs).clamp_(min=-SATURATED)

    def _loss(self, z: Tensor) -> tuple[Tensor, Tensor]:
        """Its value, (batch, 1), and its gradient."""
        against = self._against(z)
        pixels = softplus(against).mul_(self.reached).flatten(1).sum(1, keepdim=True)
        return pixels + _dot(z, z) / 2, z + self.transposed(against.sigmoid_().mul_(self.signs))

    def precision(self, z: Tensor) -> Tensor:
        """The diagonal of the curvature, without the terms between a mode's different products."""
        p = self._against(z.to(self.origin)).sigmoid_().mul_(self.reached)
        return 1 + self.squared(p * (1 - p))

    def mode(self) -> Tensor:
        """By L-BFGS, for each medium by itself. A step that fails still teaches the curvature."""
        z, guess = self.origin, 1 / (1 + self.squared(MEAN_CURVATURE * self.reached))
        loss, gradient = self._loss(z)
        length = torch.ones_like(loss)
        history: deque[Pair] = deque(maxlen=MEMORY)
        for _ in range(SEARCH_STEPS):
            step = -length * _inverse_times(gradient, history, guess)
            new_loss, new_gradient = self._loss(z + step)
            change, better = new_gradient - gradient, new_loss < loss
            curvature = _dot(step, change)
            telling = curvature > 1e-10
            history.append((step, change, torch.where(telling, 1 / curvature, 0)))
            guess = guess * torch.where(telling, curvature / _dot(change, guess * change), 1)
            z, gradient = (z + step).where(better, z), new_gradient.where(better, gradient)
            loss, length = new_loss.where(better, loss), torch.where(better, 1, length / 4)
        return z


def _inverse_times(vector: Tensor, history: deque[Pair], guess: Tensor) -> Tensor:
    """L-BFGS's two loops, around a `guess` at the diagonal of the inverse curvature."""
    parts = []
    for step, change, inverse in reversed(history):
        parts.append(inverse * _dot(step, vector))
        vector = vector.addcmul(parts[-1], change, value=-1)
    vector = guess * vector
    for step, change, inverse in history:
        vector = vector.addcmul(parts.pop() - inverse * _dot(change, vector), step)
    return vector


def _dot(a: Tensor, b: Tensor) -> Tensor:
    return (a * b).sum(-1, keepdim=True)
