"""The convolutional decoder and encoder, for media that two-point statistics do not describe."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import adaptive_avg_pool2d, interpolate

from ..kernels.local import NetworkKernel
from ..physics.grids import Sides, shape_of
from .encoders import Encoder, Gaussian, phase_contrasts
from .lattice import Lattice
from .local_layers import along_both_axes, convolution
from .microstructure import Field, PixelDecoder

WIDTH = 48
DETAIL = 4  # the networks' pixels, for each site of the lattice along a side
GAIN = 8.0  # on the log-odds, which must grow far beyond a new network's output
FIRST_LOG_SCALE = -2.0  # wider draws would hide z from a decoder that has yet to learn


class ConvolutionalDecoder(PixelDecoder):
    """Four layers enlarge the lattice `DETAIL` times, and interpolation gives the pixels."""

    def __init__(self, lattice: Lattice, phases: int, resolution: Sides) -> None:
        super().__init__()
        self.lattice, self.resolution = lattice, resolution
        self.network = nn.Sequential(
            nn.Conv2d(lattice.channels, WIDTH, 3, padding=1),
            nn.SiLU(),
            nn.Conv2d(WIDTH, WIDTH, 3, padding=1),
            nn.SiLU(),
            nn.ConvTranspose2d(WIDTH, WIDTH // 2, 4, stride=2, padding=1),
            nn.SiLU(),
            nn.ConvTranspose2d(WIDTH // 2, phases - 1, 6, stride=2, padding=2),
        )

    def log_odds(self, z: Tensor) -> Tensor:
        return self.on_grid(self.resolution)(z)

    def on_grid(self, side: Sides) -> Field:
        def field(z: Tensor) -> Tensor:
            coarse = GAIN * in_precision(self.network, self.lattice.images(z))
            fine = interpolate(coarse, side, mode="bilinear")
            return fine.reshape(*z.shape[:-1], *fine.shape[1:])

        return field

    def frozen(self, side: Sides) -> Field:
        plain, layers, shape = self.on_grid(side), [], self.lattice.shape
        if type(self) is not ConvolutionalDecoder:  # a subclass may be another function
            return plain
        for depth in range(0, len(self.network), 2):
            module: Any = self.network[depth]
            layer, shape = convolution(module, shape, depth + 1 < len(self.network))
            layers.append(layer)
        along_y, along_x = (
            interpolate(torch.eye(shape[1])[None], cells, mode="linear")[0].T.numpy()
            for cells in shape_of(side)
        )
        layers += along_both_axes(GAIN * along_y, along_x, shape[0])
        kernel = NetworkKernel(lambda z: plain(z).flatten(-3), layers)
        return lambda z: kernel(z).unflatten(-1, (-1, *shape_of(side)))


class ConvolutionalEncoder(Encoder):
    """The decoder's mirror image, on the phases' local shares."""

    def __init__(self, lattice: Lattice, phases: int) -> None:
        super().__init__()
        self.lattice, self.phases = lattice, phases
        self.network = nn.Sequential(
            nn.Conv2d(phases - 1, WIDTH, 2 * DETAIL, stride=DETAIL, padding=DETAIL // 2),
            nn.SiLU(),
            nn.Conv2d(WIDTH, WIDTH, 3, padding=1),
            nn.SiLU(),
            nn.Conv2d(WIDTH, 2 * lattice.channels, 3, padding=1),
        )

    def guess(self, x: Tensor) -> tuple[Tensor, Tensor]:
        contrasts = phase_contrasts(x, self.phases).to(x)
        shares = adaptive_avg_pool2d(contrasts, DETAIL * self.lattice.side)
        loc, log_scale = in_precision(self.network, 2 * shares).flatten(1).chunk(2, 1)
        return loc, (log_scale + FIRST_LOG_SCALE).exp()

    def refined(self, x: Tensor, microstructure: PixelDecoder, *_: Any, **__: Any) -> Gaussian:
        """The guess itself. A z that fits x more closely is one that the prior hardly draws."""
        return self(x, microstructure)


def in_precision(network: nn.Module, inputs: Tensor) -> Tensor:
    """The network's output at the precision of its inputs, whatever that of its weights."""
    if next(network.parameters()).dtype == inputs.dtype:
        return network(inputs)
    weights = {name: weight.to(inputs) for name, weight in network.named_parameters()}
    return torch.func.functional_call(network, weights, inputs)
