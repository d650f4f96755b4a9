"""Torch's layers, at their present weights, as the local layers that a kernel runs."""

import numpy as np
from torch import Tensor, nn

from ..kernels.local import Layer

Shape = tuple[int, int, int]  # channels, rows, columns


def array(tensor: Tensor | None) -> np.ndarray:
    assert tensor is not None
    return tensor.numpy(force=True)


def convolution(
    module: nn.Conv2d | nn.ConvTranspose2d, shape: Shape, curved: bool
) -> tuple[Layer, Shape]:
    """And the shape of its outputs. A transposed convolution scatters what a plain one gathers."""
    (size, _), (stride, _), margin = module.kernel_size, module.stride, int(module.padding[0])
    matrix, side = array(module.weight).reshape(len(module.weight), -1), shape[1]
    if isinstance(module, nn.ConvTranspose2d):
        side = (side - 1) * stride + size - 2 * margin
        after = module.out_channels, side, side
        rows = _windows(shape, 1), _windows(after, size, stride, margin), matrix.T
    else:
        side = (side + 2 * margin - size) // stride + 1
        after = module.out_channels, side, side
        rows = _windows(shape, size, stride, margin), _windows(after, 1), matrix
    return Layer.of(*rows, array(module.bias).repeat(side**2), curved), after


def at_each_site(module: nn.Linear, inputs: np.ndarray, curved: bool) -> Layer:
    """`inputs` are (site, feature), and the outputs are in that order too."""
    outputs = np.arange(len(inputs) * module.out_features).reshape(len(inputs), -1)
    bias = np.tile(array(module.bias), len(inputs))
    return Layer.of(inputs, outputs, array(module.weight), bias, curved)


def along_both_axes(down: np.ndarray, across: np.ndarray, channels: int) -> list[Layer]:
    """`down` X `across`^T, for the X of each channel."""
    (rows, height), (columns, width) = down.shape, across.shape

    def lines(height: int, width: int, vertical: bool) -> np.ndarray:
        index = np.arange(channels * height * width).reshape(channels, height, width)
        return index.swapaxes(1, 2).reshape(-1, height) if vertical else index.reshape(-1, width)

    steps = [
        (lines(height, width, True), lines(rows, width, True), down),
        (lines(rows, width, False), lines(rows, columns, False), across),
    ]
    return [Layer.of(a, b, matrix, np.zeros(b.size), False) for a, b, matrix in steps]


def _windows(shape: Shape, size: int, stride: int = 1, margin: int = 0) -> np.ndarray:
    """(site, channel and place in its window): flat places in an array of that shape."""
    index = np.arange(np.prod(shape)).reshape(shape)
    padded = np.pad(index, [(0, 0), *2 * [(margin, margin)]], constant_values=index.size)
    windows = np.lib.stride_tricks.sliding_window_view(padded, (size, size), (1, 2))
    return np.moveaxis(windows[:, ::stride, ::stride], 0, 2).reshape(-1, shape[0] * size**2)
