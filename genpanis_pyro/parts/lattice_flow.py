"""A convolutional flow: the prior of z on a lattice, which says how neighbouring sites join up."""

from collections.abc import Sequence
from typing import cast

import numpy as np
import pyro.distributions as dist
import torch
from pyro.distributions import constraints
from torch import Tensor, nn
from torch.nn.functional import pad

from ..kernels.compiled import Kernel
from ..kernels.local import Coupling, CouplingsKernel
from .convolutional import in_precision
from .lattice import Lattice
from .local_layers import array, at_each_site
from .priors import Prior

WINDOW = 5  # sites a side


class LocalCoupling(nn.Module):
    """z' = z exp(s) + t for the `changed` latents, (channel, row, column).

    One small network gives s and t at every site, from the unchanged latents in a window about it.
    That is a convolution, written as a gather and matrix products since half its taps are masked.
    """

    changed: Tensor
    seen: Tensor

    def __init__(self, changed: np.ndarray, width: int) -> None:
        super().__init__()
        index, beyond = np.arange(changed.size).reshape(changed.shape), changed.size
        sites, margin = changed.any(0), 2 * [(WINDOW // 2, WINDOW // 2)]
        unchanged = np.where(changed, beyond, index)
        padded = np.pad(unchanged, [(0, 0), *margin], constant_values=beyond)
        windows = np.lib.stride_tricks.sliding_window_view(padded, (WINDOW, WINDOW), (1, 2))
        seen = np.moveaxis(windows, 0, 2)[sites].reshape(sites.sum(), -1)
        seen = seen[:, (seen < beyond).any(0)]
        by_site = np.moveaxis(index, 0, 2)[np.moveaxis(changed, 0, 2)]
        self.register_buffer("changed", torch.tensor(by_site), persistent=False)
        self.register_buffer("seen", torch.tensor(seen), persistent=False)

        last = nn.Linear(width, 2 * len(by_site) // len(seen))
        for weights in last.parameters():
            nn.init.zeros_(weights)  # so that the layer starts as the identity
        hidden = nn.Linear(seen.shape[1], width), nn.SiLU(), nn.Linear(width, width), nn.SiLU()
        self.network = nn.Sequential(*hidden, last)

    def forward(self, z: Tensor, inverse: bool = False) -> tuple[Tensor, Tensor]:
        """z', or if `inverse` the z that gives it; and log |dz' / dz|."""
        windows = (
            pad(z, (0, 1)).index_select(-1, self.seen.flatten()).unflatten(-1, self.seen.shape)
        )
        s, t = in_precision(self.network, windows).chunk(2, -1)
        s, t, old = s.tanh().flatten(-2), t.flatten(-2), z.index_select(-1, self.changed)
        new = (old - t) * (-s).exp() if inverse else old * s.exp() + t
        return z.scatter(-1, self.changed.expand_as(new), new), s.sum(-1)

    def compiled(self) -> Coupling:
        first, second, last = (layer for layer in self.network if isinstance(layer, nn.Linear))
        layers = [at_each_site(first, array(self.seen), True)]
        layers.append(at_each_site(second, layers[0].outputs, True))
        layers.append(at_each_site(last, layers[1].outputs, False))
        # All s before all t, and not site by site.
        places = np.arange(layers[2].bias.size).reshape(2, len(self.seen), -1)
        outputs, bias = np.hstack(list(places)).astype("u4"), np.empty_like(layers[2].bias)
        bias[outputs] = array(last.bias)
        ending = layers[2]._replace(outputs=outputs, bias=bias)
        return Coupling(layers[0], layers[1], ending, array(self.changed).astype("u4"))


class Couplings(dist.transforms.Transform):
    """From a standard normal draw to z."""

    domain = codomain = constraints.real_vector
    bijective = True

    def __init__(self, layers: Sequence[LocalCoupling], kernel: Kernel | None = None) -> None:
        super().__init__()
        self.layers, self.kernel = layers, kernel

    def through(self, value: Tensor, inverse: bool = False) -> tuple[Tensor, Tensor]:
        volume = value.new_zeros(())
        for layer in reversed(self.layers) if inverse else self.layers:
            value, change = layer(value, inverse)
            volume = volume + change
        return value, volume

    def _call(self, base: Tensor) -> Tensor:
        return self.kernel(base) if self.kernel else self.through(base)[0]

    def _inverse(self, z: Tensor) -> Tensor:
        return self.through(z, inverse=True)[0]

    def log_abs_det_jacobian(self, base: Tensor, z: Tensor) -> Tensor:
        return self.through(base)[1]


class Flowed(dist.TransformedDistribution):
    """Our sampler moves in the space that `from_base` starts from, where this is a plain normal."""

    def __init__(self, base: dist.TorchDistribution, from_base: Couplings) -> None:
        super().__init__(base, [from_base], validate_args=False)
        self.from_base = from_base

    def expand(self, batch_shape: Sequence[int], _instance: None = None) -> dist.TorchDistribution:
        return Flowed(self.base_dist.expand(batch_shape), self.from_base)

    def log_prob(self, value: Tensor) -> Tensor:
        base, volume = self.from_base.through(value, inverse=True)  # one pass gives both
        return self.base_dist.log_prob(base) - volume


class LatticeFlow(Prior):
    """Affine couplings, which change in turn each colour of a checkerboard, and then each half of
    the channels."""

    zero: Tensor

    def __init__(self, lattice: Lattice, layers: int, width: int) -> None:
        super().__init__()
        self.register_buffer("zero", torch.zeros(lattice.latents), persistent=False)
        channel, row, column = np.indices(lattice.shape)
        patterns = [row + column, channel][: lattice.channels]
        masks = [each % 2 == half for each in patterns for half in (1, 0)]
        self.couplings = nn.ModuleList(
            LocalCoupling(masks[layer % len(masks)], width) for layer in range(layers)
        )

    def forward(self) -> dist.TorchDistribution:
        return self._flowed(None)

    def frozen(self) -> dist.TorchDistribution:
        if type(self) is not LatticeFlow:  # a subclass may be another distribution
            return super().frozen()
        plain = self._flowed(None).from_base
        return self._flowed(CouplingsKernel(plain, [each.compiled() for each in plain.layers]))

    def _flowed(self, kernel: Kernel | None) -> Flowed:
        base = dist.Normal(self.zero, 1.0, validate_args=False).to_event(1)
        return Flowed(base, Couplings(cast(list[LocalCoupling], list(self.couplings)), kernel))
