"""The log-density of the RealNVP prior, with its gradient."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from torch import Tensor

from .algebra import (
    as_batch,
    exp,
    group_count,
    into_lanes,
    out_of_lanes,
    packed,
    rows_for,
    spanned_product,
    spans_of,
)
from .compiled import jit
from .densities import DensityKernel
from .lanes import LANES, at, filled, inverse_root, load, store


class Dense(NamedTuple):
    """One depth of the two networks of every coupling, as one matrix a coupling."""

    blocks: np.ndarray
    spans: np.ndarray
    transposed: np.ndarray
    transposed_spans: np.ndarray
    bias: np.ndarray

    @classmethod
    def of(cls, matrices: Sequence[np.ndarray], bias: np.ndarray) -> "Dense":
        """`matrices` are (input, output), and `bias` is (coupling, ...)."""
        forth = np.stack([packed(m.T) for m in matrices])
        back = np.stack([packed(m) for m in matrices])
        return cls(
            forth, spans_of(forth), back, spans_of(back), as_batch(bias.reshape(len(bias), -1))
        )


class FlowKernel(DensityKernel):
    """Arrays begin with the axes (coupling, network), or for `mask` and `alpha` (coupling,)."""

    def __init__(
        self,
        twin: Callable[[Tensor], Tensor],
        mask: np.ndarray,
        alpha: np.ndarray,
        weights: Sequence[np.ndarray],
        biases: Sequence[np.ndarray],
        leak: float,
        rounding: float,
    ) -> None:
        super().__init__(twin)
        # In this order the zeros that the masks leave lie together, and the products skip them.
        order = np.argsort(mask[0], kind="stable")
        mask, alpha = mask[:, order], alpha[:, order]
        first = mask[:, None, :, None] * weights[0][:, :, order]
        last = (1 - mask[:, None, None, :]) * weights[2][..., order]
        later = ([block_diag(*pair) for pair in depth] for depth in (weights[1], last))
        matrices = list(map(np.hstack, first)), *later
        layers = map(Dense.of, matrices, (*biases[:2], biases[2][..., order]))
        self._constants = *layers, as_batch(mask), as_batch(alpha), order, leak, rounding

    def log_density(self, batch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _log_density(*self._constants, batch)


@jit
def _log_density(
    first: Dense,
    second: Dense,
    third: Dense,
    mask: np.ndarray,
    alpha: np.ndarray,
    order: np.ndarray,
    leak: float,
    rounding: float,
    batch: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    (couplings, size), units = mask.shape, first.bias.shape[1]
    densities, gradients = np.empty((len(batch), 1), np.float32), np.empty(batch.shape, np.float32)
    h1, h2, outputs, pull = rows_for(units), rows_for(units), rows_for(2 * size), rows_for(size)
    z = rows_for(size)
    slopes = np.empty((couplings, 2, units, LANES), np.float32)
    kept = np.empty((couplings, 3, size, LANES), np.float32)
    for group in range(group_count(batch)):
        given = into_lanes(batch, group)
        for i in range(size):
            store(z, i, load(given, order[i]))
        total = filled(z, -size * math.log(2 * math.pi) / 2)
        for k in range(couplings - 1, -1, -1):
            spanned_product(first.blocks[k], first.spans[k], z, h1)
            _activate(h1, first.bias[k], leak, rounding, slopes[k, 0])
            spanned_product(second.blocks[k], second.spans[k], h1, h2)
            _activate(h2, second.bias[k], leak, rounding, slopes[k, 1])
            spanned_product(third.blocks[k], third.spans[k], h2, outputs)
            bias, shrinks, steepness, before = third.bias[k], kept[k, 0], kept[k, 1], kept[k, 2]
            for i in range(size):
                if mask[k, i] == 0:
                    bounded = 1 - 2 / (1 + exp(2 * (load(outputs, i) + at(bias, i))))  # tanh
                    shrink = exp(-alpha[k, i] * bounded)
                    shift = load(outputs, size + i) + at(bias, size + i)
                    store(z, i, (load(z, i) - shift) * shrink)
                    total -= alpha[k, i] * bounded
                    store(shrinks, i, shrink)
                    store(steepness, i, alpha[k, i] * (bounded * bounded - 1))
                    store(before, i, load(z, i))
        for i in range(size):  # from here on, z is the gradient
            total -= 0.5 * load(z, i) * load(z, i)
            store(z, i, 0 - load(z, i))
        for k in range(couplings):
            shrinks, steepness, before = kept[k, 0], kept[k, 1], kept[k, 2]
            for i in range(size):
                to_scale = to_shift = filled(z, 0)
                if mask[k, i] == 0:
                    to_scale = load(steepness, i) * (load(z, i) * load(before, i) + 1)
                    store(z, i, load(z, i) * load(shrinks, i))
                    to_shift = 0 - load(z, i)
                store(outputs, i, to_scale)
                store(outputs, size + i, to_shift)
            spanned_product(third.transposed[k], third.transposed_spans[k], outputs, h2)
            _scale(h2, slopes[k, 1])
            spanned_product(second.transposed[k], second.transposed_spans[k], h2, h1)
            _scale(h1, slopes[k, 0])
            spanned_product(first.transposed[k], first.transposed_spans[k], h1, pull)
            for i in range(size):
                store(z, i, load(z, i) + load(pull, i))
        store(pull, 0, total)
        out_of_lanes(pull, group, densities)
        for i in range(size):
            store(given, order[i], load(z, i))
        out_of_lanes(given, group, gradients)
    return densities, gradients


@jit
def _activate(
    h: np.ndarray, bias: np.ndarray, leak: float, rounding: float, slope: np.ndarray
) -> None:
    for i in range(len(bias)):
        value = load(h, i) + at(bias, i)
        square = value * value + rounding
        bend = (1 - leak) / 2 * inverse_root(square)
        store(slope, i, (1 + leak) / 2 + bend * value)
        store(h, i, (1 + leak) / 2 * value + bend * square)


@jit
def _scale(h: np.ndarray, slope: np.ndarray) -> None:
    for i in range(len(slope)):
        store(h, i, load(h, i) * load(slope, i))
