"""Networks of local layers, such as convolutions, in lanes.

At each site a layer gathers some inputs, multiplies them by one matrix, and adds the products to
some outputs. Its adjoint is such a layer too. Every array ends in a spare row, which stands for
whatever lies beyond the edge.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from torch import Tensor

from .algebra import (
    as_batch,
    dense_product,
    exp,
    group_count,
    into_lanes,
    out_of_lanes,
    packed,
    rows_for,
)
from .compiled import Kernel, jit
from .lanes import LANES, at, filled, load, store


class Layer(NamedTuple):
    inputs: np.ndarray  # (site, column of the matrix): the rows that it gathers
    outputs: np.ndarray  # (site, row of the matrix): those that it adds to
    matrix: np.ndarray  # packed
    adjoint: np.ndarray  # its transpose, likewise
    bias: np.ndarray  # (output,)
    curved: bool  # whether SiLU follows

    @classmethod
    def of(
        cls,
        inputs: np.ndarray,
        outputs: np.ndarray,
        matrix: np.ndarray,
        bias: np.ndarray,
        curved: bool,
    ) -> "Layer":
        rows = (np.ascontiguousarray(each, "u4") for each in (inputs, outputs))
        arrays = packed(matrix), packed(matrix.T), np.ascontiguousarray(bias, "f4")
        return cls._make([*rows, *arrays, curved])


class NetworkKernel(Kernel):
    """Layers one after another, from and to flat vectors."""

    def __init__(self, twin: Callable[[Tensor], Tensor], layers: Sequence[Layer]) -> None:
        super().__init__(twin)
        self.layers = layers

    def forward(self, *inputs: np.ndarray) -> Sequence[np.ndarray]:
        batch, slopes = as_batch(inputs[0]), []
        x = _padded_lanes(batch)
        for layer in self.layers:
            x, slope = _through(layer, x)
            slopes.append(slope)
        return _from_lanes(x, inputs[0]), batch, *slopes

    def backward(self, grad: np.ndarray, *saved: np.ndarray) -> Sequence[np.ndarray]:
        batch, *slopes = saved
        sizes = [batch.shape[1], *(len(layer.bias) for layer in self.layers[:-1])]
        x = _padded_lanes(as_batch(grad))
        for layer, slope, size in reversed(list(zip(self.layers, slopes, sizes, strict=True))):
            x = _back(layer, slope, x, size)
        return (_from_lanes(x, grad),)


class Coupling(NamedTuple):
    """z' = z exp(tanh(s)) + t at the `changed` rows. The last layer gives all s, and then all t."""

    first: Layer
    second: Layer
    last: Layer
    changed: np.ndarray


class CouplingsKernel(Kernel):
    def __init__(self, twin: Callable[[Tensor], Tensor], couplings: Sequence[Coupling]) -> None:
        super().__init__(twin)
        self.couplings = couplings

    def forward(self, *inputs: np.ndarray) -> Sequence[np.ndarray]:
        z, saved = _padded_lanes(as_batch(inputs[0])), []
        for coupling in self.couplings:
            saved += _couple(coupling, z)
        return _from_lanes(z, inputs[0]), *saved

    def backward(self, grad: np.ndarray, *saved: np.ndarray) -> Sequence[np.ndarray]:
        to_z = _padded_lanes(as_batch(grad))
        for number in reversed(range(len(self.couplings))):
            _uncouple(self.couplings[number], *saved[3 * number : 3 * number + 3], to_z)
        return (_from_lanes(to_z, grad),)


def _from_lanes(lanes: np.ndarray, like: np.ndarray) -> np.ndarray:
    batch = np.empty((like.size // like.shape[-1], lanes.shape[1] - 1), np.float32)
    _fill(batch, lanes)
    return batch.reshape(*like.shape[:-1], -1)


@jit
def _fill(batch: np.ndarray, lanes: np.ndarray) -> None:
    for group in range(len(lanes)):
        out_of_lanes(lanes[group], group, batch)


@jit
def _padded_lanes(batch: np.ndarray) -> np.ndarray:
    """(group, row, lane)"""
    lanes = np.zeros((group_count(batch), batch.shape[1] + 1, LANES), np.float32)
    for group in range(len(lanes)):
        some = into_lanes(batch, group)
        for row in range(len(some)):
            store(lanes, group * lanes.shape[1] + row, load(some, row))
    return lanes


@jit
def _add_products(
    sources: np.ndarray, matrix: np.ndarray, targets: np.ndarray, x: np.ndarray, y: np.ndarray
) -> None:
    columns, rows = sources.shape[1], targets.shape[1]
    gathered, products = rows_for(columns), rows_for(rows)
    for site in range(len(sources)):
        for i in range(columns):
            store(gathered, i, load(x, at(sources, site * columns + i)))
        dense_product(matrix, gathered, products)
        for i in range(rows):
            row = at(targets, site * rows + i)
            store(y, row, load(y, row) + load(products, i))
    store(y, len(y) - 1, filled(y, 0))


@jit
def _through(layer: Layer, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The outputs, and the slopes of their SiLU."""
    size = len(layer.bias)
    outputs = np.empty((len(x), size + 1, LANES), np.float32)
    slopes = np.empty((len(x), size if layer.curved else 0, LANES), np.float32)
    for group in range(len(x)):
        y, slope = outputs[group], slopes[group]
        for row in range(size):
            store(y, row, filled(y, at(layer.bias, row)))
        store(y, size, filled(y, 0))
        _add_products(layer.inputs, layer.matrix, layer.outputs, x[group], y)
        for row in range(len(slope)):
            gate = 1 / (1 + exp(0 - load(y, row)))
            store(y, row, gate * load(y, row))
            store(slope, row, gate + load(y, row) * (1 - gate))
    return outputs, slopes


@jit
def _back(layer: Layer, slopes: np.ndarray, grad: np.ndarray, size: int) -> np.ndarray:
    """The gradient of the layer's `size` inputs. That of its outputs is overwritten."""
    total = np.zeros((len(grad), size + 1, LANES), np.float32)
    for group in range(len(grad)):
        y, slope = grad[group], slopes[group]
        for row in range(len(slope)):
            store(y, row, load(y, row) * load(slope, row))
        _add_products(layer.outputs, layer.adjoint, layer.inputs, y, total[group])
    return total


@jit
def _couple(coupling: Coupling, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Change z in place. Returns both layers' slopes, and dz'/ds followed by dz'/dz."""
    hidden, first = _through(coupling.first, z)
    hidden, second = _through(coupling.second, hidden)
    terms, count = _through(coupling.last, hidden)[0], len(coupling.changed)
    for group in range(len(z)):
        values, both = z[group], terms[group]
        for i in range(count):
            row, s = at(coupling.changed, i), 1 - 2 / (1 + exp(2 * load(both, i)))
            scaled = load(values, row) * exp(s)
            store(values, row, scaled + load(both, count + i))
            store(both, i, scaled * (1 - s * s))
            store(both, count + i, exp(s))
    return first, second, terms


@jit
def _uncouple(
    coupling: Coupling, first: np.ndarray, second: np.ndarray, slopes: np.ndarray, grad: np.ndarray
) -> None:
    """From the gradient after the coupling to that before it, in place."""
    to_terms, count = np.zeros(slopes.shape, np.float32), len(coupling.changed)
    for group in range(len(grad)):
        values, both, slope = grad[group], to_terms[group], slopes[group]
        for i in range(count):
            row = at(coupling.changed, i)
            store(both, i, load(values, row) * load(slope, i))
            store(both, count + i, load(values, row))
            store(values, row, load(values, row) * load(slope, count + i))
    to_hidden = _back(coupling.last, second[:, :0].copy(), to_terms, second.shape[1])
    to_hidden = _back(coupling.second, second, to_hidden, first.shape[1])
    to_z = _back(coupling.first, first, to_hidden, grad.shape[1] - 1)
    for row in range(to_z.size // LANES):
        store(grad, row, load(grad, row) + load(to_z, row))
