"""The log-density of the RealNVP prior, with its gradient."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from .compiled import Kernel, jit

LEAK = 0.01


class FlowKernel(Kernel):
    def __init__(self, couplings: list[Any]) -> None:
        super().__init__()
        layers = [(c.mask, c.alpha, *c.weights, *c.biases) for c in couplings]
        self.arrays = [torch.stack(same).detach().numpy() for same in zip(*layers, strict=True)]
        self.rounding = couplings[0].rounding

    def forward(self, *inputs: np.ndarray) -> Sequence[np.ndarray]:
        log_density, gradient = flow_log_density(inputs[0], self.rounding, *self.arrays)
        return np.array(log_density, gradient.dtype), gradient

    def backward(self, grad: np.ndarray, *saved: np.ndarray) -> Sequence[np.ndarray]:
        return (grad * saved[0],)


@jit
def flow_log_density(
    z: np.ndarray,
    rounding: float,
    mask: np.ndarray,
    alpha: np.ndarray,
    w1: np.ndarray,
    w2: np.ndarray,
    w3: np.ndarray,
    b1: np.ndarray,
    b2: np.ndarray,
    b3: np.ndarray,
) -> tuple[float, np.ndarray]:
    """log p(z) and its gradient. Arrays start with the axes (layer, network)."""
    layers, _, latents, width = w1.shape
    z, log_density = z.copy(), -0.5 * latents * np.log(2 * np.pi)
    slopes = np.empty((layers, 2, 2, width), z.dtype)
    shrink, to_outputs = (
        np.ones((layers, latents), z.dtype),
        np.zeros((layers, 2, latents), z.dtype),
    )
    before, outputs = np.empty((layers, latents), z.dtype), np.empty((2, latents), z.dtype)
    for k in range(layers - 1, -1, -1):
        for net in range(2):
            h = _activate((mask[k] * z) @ w1[k, net] + b1[k, net, 0], slopes[k, net, 0], rounding)
            h = _activate(h @ w2[k, net] + b2[k, net, 0], slopes[k, net, 1], rounding)
            outputs[net] = h @ w3[k, net] + b3[k, net, 0]
        for i in range(latents):
            if mask[k, i] == 0:
                bounded = 1 - 2 / (1 + np.exp(2 * outputs[0, i]))  # tanh, at a third of the cost
                shrink[k, i] = np.exp(-alpha[k, i] * bounded)
                z[i] = (z[i] - outputs[1, i]) * shrink[k, i]
                log_density -= alpha[k, i] * bounded
                to_outputs[k, 0, i] = -alpha[k, i] * (1 - bounded * bounded)
                to_outputs[k, 1, i] = -shrink[k, i]
        before[k] = z
    gradient = -z
    for k in range(layers):
        for i in range(latents):
            to_outputs[k, 0, i] *= gradient[i] * before[k, i] + 1
            to_outputs[k, 1, i] *= gradient[i]
            gradient[i] *= shrink[k, i]
        for net in range(2):
            h = slopes[k, net, 1] * (w3[k, net] @ to_outputs[k, net])
            gradient += mask[k] * (w1[k, net] @ (slopes[k, net, 0] * (w2[k, net] @ h)))
    return log_density - 0.5 * (z @ z), gradient


@jit
def _activate(h: np.ndarray, slope: np.ndarray, rounding: float) -> np.ndarray:
    for i in range(len(h)):
        size = np.sqrt(h[i] * h[i] + rounding)
        slope[i] = (1 + LEAK) / 2 + (1 - LEAK) / 2 * h[i] / size
        h[i] = (1 + LEAK) / 2 * h[i] + (1 - LEAK) / 2 * size
    return h
