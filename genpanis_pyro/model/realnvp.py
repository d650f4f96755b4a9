"""The RealNVP prior on z."""

from collections.abc import Sequence
from typing import cast

import numpy as np
import pyro.distributions as dist
import torch
from pyro.distributions import constraints
from torch import Tensor, nn

from ..compiled import Kernel, jit
from .priors import Prior

LEAK = 0.01


class Coupling(dist.TransformModule):
    """z' = z exp(s) + t where `mask` is 0, with s = alpha tanh(s(mask z)) and t = t(mask z).

    The two networks, of two hidden layers each, are stacked along the weights' first axis.
    `rounding` smooths the corner of their leaky ReLU, which a leapfrog step would otherwise feel.
    """

    domain = codomain = constraints.real_vector
    bijective = True
    mask: Tensor

    def __init__(self, mask: Tensor, width: int, rounding: float) -> None:
        super().__init__()
        self.register_buffer("mask", mask, persistent=False)
        self.rounding = rounding
        shapes = [(len(mask), width), (width, width), (width, len(mask))]
        gains = [len(mask) ** -0.5, width**-0.5, 0.0]  # the layer starts as the identity
        self.weights = nn.ParameterList(
            gain * torch.randn(2, *shape) for gain, shape in zip(gains, shapes, strict=True)
        )
        self.biases = nn.ParameterList(torch.zeros(2, 1, outputs) for _, outputs in shapes)
        self.alpha = nn.Parameter(torch.full(mask.shape, 0.5))

    def log_scale_and_shift(self, z: Tensor) -> tuple[Tensor, Tensor]:
        h = (self.mask * z).reshape(-1, z.shape[-1])
        for depth, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            if depth:
                h = (1 + LEAK) / 2 * h + (1 - LEAK) / 2 * (h * h + self.rounding).sqrt()
            h = h @ weight + bias
        s, t = (1 - self.mask) * h.reshape(2, *z.shape)
        return self.alpha * s.tanh(), t

    def _call(self, z: Tensor) -> Tensor:
        s, t = self.log_scale_and_shift(z)
        return z * s.exp() + t

    def _inverse(self, z: Tensor) -> Tensor:
        s, t = self.log_scale_and_shift(z)
        return (z - t) * (-s).exp()

    def log_abs_det_jacobian(self, before: Tensor, after: Tensor) -> Tensor:
        return self.log_scale_and_shift(before)[0].sum(-1)


class RealNVP(Prior):
    """A standard normal pushed through affine couplings with alternating masks."""

    def __init__(self, latents: int, layers: int, width: int, rounding: float = 1.0) -> None:
        super().__init__()
        masks = [((torch.arange(latents) + layer) % 2).float() for layer in range(layers)]
        self.couplings = nn.ModuleList(Coupling(mask, width, rounding) for mask in masks)

    def forward(self) -> dist.TorchDistribution:
        return dist.TransformedDistribution(self._base(), list(self.couplings))

    def frozen(self) -> dist.TorchDistribution:
        if self._base().mean.device.type != "cpu":
            return self()
        return FusedFlow(self._base(), cast(list[Coupling], list(self.couplings)))

    def _base(self) -> dist.TorchDistribution:
        zero = torch.zeros_like(self.couplings.get_parameter("0.alpha"))
        return dist.Normal(zero, 1.0).to_event(1)


class FusedFlow(dist.TransformedDistribution):
    """The same flow, whose log-density of a single z is one compiled call."""

    def __init__(self, base: dist.TorchDistribution, couplings: list[Coupling]) -> None:
        super().__init__(base, couplings)
        self.kernel = FlowKernel(couplings)

    def expand(self, batch_shape: Sequence[int], _instance: None = None) -> dist.TorchDistribution:
        return dist.TransformedDistribution(self.base_dist, self.transforms).expand(batch_shape)

    def log_prob(self, value: Tensor) -> Tensor:
        return self.kernel(value) if value.dim() == 1 else super().log_prob(value)


class FlowKernel(Kernel):
    def __init__(self, couplings: list[Coupling]) -> None:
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
