"""The networks of the paper's appendix, for the recipe `paper`."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool2d, pad
from torch.optim.swa_utils import update_bn

from ..errors import InputError
from ..physics.grids import Sides
from ..physics.problem import Problem
from ..physics.stencil import Stencil, triangle_stencil
from .encoders import Encoder
from .microstructure import LogisticPCA, PixelDecoder
from .physics_decoder import PhysicsDecoder
from .separable import Separable

RESOLUTION, CELLS, BASIS_PER_SIDE = 128, 16, 32
NODES = RESOLUTION + 1
# In spacings of the centres. The paper gives none; at 1, a constant comes out up to 4.6 % wrong.
BASIS_WIDTH = 2.0
NODE_JUMP = 1.5  # of the first layer's log-odds, from node to node across an interface
OVERSHOOT = 0.5  # of the span of log a between the phases, on either side
RIDGE = 0.03  # larger slopes would magnify the first steps of the layers before them


def require_paper_grids(resolution: Sides, cells: Sides = CELLS) -> None:
    if (resolution, cells) != (RESOLUTION, CELLS):
        raise InputError(
            f"The paper's networks need physics.resolution = {RESOLUTION} and, for its decoder, "
            f"parts.coarse_grid = {CELLS}."
        )


def reducer(narrow: int, wide: int) -> nn.Sequential:
    """One channel of 129 x 129 to one of 17 x 17; both of the paper's networks have this form."""
    return nn.Sequential(
        *(nn.Conv2d(1, narrow, 3, 2, 1), nn.Softplus(), nn.BatchNorm2d(narrow), nn.AvgPool2d(2)),
        *(nn.Conv2d(narrow, wide, 3, 1, 1), nn.Softplus(), nn.BatchNorm2d(wide), nn.AvgPool2d(2)),
        *(nn.ConvTranspose2d(wide, narrow, 4, 1, 1), nn.Softplus(), nn.BatchNorm2d(narrow)),
        nn.ConvTranspose2d(narrow, 1, 3, 1, 1),
    )


class PaperDecoder(PhysicsDecoder):
    """f(z) is a network of its own, and the lift fits 1,024 Gaussian radial basis functions.

    The network gives each coarse node a place between the smallest and the largest coefficient:
    on a log scale for a, and on a linear one for r. A cell takes the mean of its corners.
    """

    def __init__(self, problem: Problem, cells: Sides, latents: int) -> None:
        require_paper_grids(problem.resolution, cells)
        super().__init__(problem, cells)
        convolutions = reducer(16, 48)
        # Start near the uniform medium halfway between the phases, not at a random one.
        for parameter in convolutions[-1].parameters():
            parameter.detach().mul_(0.02)
        self.network = nn.Sequential(
            nn.Linear(latents, NODES**2),
            nn.Sigmoid(),
            nn.Unflatten(1, (1, NODES, NODES)),
            convolutions,
            nn.Sigmoid(),
        )
        self.log_a = float(np.log(min(problem.diffusion))), float(np.log(max(problem.diffusion)))
        self.r = min(problem.reaction), max(problem.reaction)
        s, centres = np.linspace(0, 1, NODES), np.linspace(0, 1, BASIS_PER_SIDE)
        basis = np.exp(-(((s[:, None] - centres) * (BASIS_PER_SIDE - 1) / BASIS_WIDTH) ** 2))
        self.lift = Separable([basis @ np.linalg.pinv(basis) @ m for m in self.lift.arrays()])

    @torch.no_grad()
    def adapt_to(self, microstructure: PixelDecoder, interface_slope: float) -> None:
        """Start the first layer as a picture of the medium, which SVI is slow to find by itself."""
        if isinstance(microstructure, LogisticPCA):
            softening = min(NODE_JUMP * RESOLUTION / interface_slope, 1.0)
            weight, bias = self.network[0].parameters()
            pixels = microstructure.weight[-1].movedim(-1, 0)
            weight.copy_(softening * at_nodes(pixels).flatten(1).T)
            bias.copy_(softening * at_nodes(microstructure.bias[-1:]).flatten())

    def coefficients(self, z: Tensor, microstructure: PixelDecoder) -> tuple[Tensor, Tensor]:
        place = cell_means(self._places(z))
        return between(self.log_a, place).exp(), between(self.r, place)

    def _places(self, z: Tensor) -> Tensor:
        places = self.network(z.reshape(-1, z.shape[-1]))
        return places.reshape(*z.shape[:-1], CELLS + 1, CELLS + 1)


class PaperTriangles(PaperDecoder):
    """The same network, with an a for each of the paper's 512 triangles, and beyond the phases'.

    So coarse a grid can mimic a thin barrier or channel only by exaggerating it.
    """

    def effective_properties(self, z: Tensor, microstructure: PixelDecoder) -> Stencil:
        place = self._places(z)
        log_a = between(self.log_a, (1 + 2 * OVERSHOOT) * place - OVERSHOOT)
        diagonal = log_a[..., :-1, :-1] + log_a[..., 1:, 1:]
        return triangle_stencil(
            below=torch.exp((diagonal + log_a[..., :-1, 1:]) / 3),
            above=torch.exp((diagonal + log_a[..., 1:, :-1]) / 3),
            r=between(self.r, cell_means(place)),
        )


class PaperEncoder(Encoder):
    """A convolutional network for the mean, and one deviation for all latents."""

    def __init__(self, latents: int, resolution: Sides, newton_steps: int) -> None:
        require_paper_grids(resolution)
        super().__init__(newton_steps)
        self.network = nn.Sequential(
            reducer(8, 24), nn.Flatten(), nn.Linear((CELLS + 1) ** 2, latents)
        )
        self.log_scale = nn.Parameter(torch.tensor(-2.0))

    def guess(self, x: Tensor) -> tuple[Tensor, Tensor]:
        return self.network(self._at_nodes(x)), self.log_scale.exp()

    @torch.no_grad()
    def regress(self, media: Sequence[Tensor], modes: Sequence[Tensor]) -> None:
        """Fit the last layer so that batches of `media` give their `modes`.

        The pixel decoder starts sharp, so that a random encoder would miss half of the pixels.
        """
        update_bn(map(self._at_nodes, media[:4]), self.network)  # forget the default statistics
        features = torch.cat([self.network[:-1](self._at_nodes(x)) for x in media])
        z, centred = torch.cat(list(modes)), features - features.mean(0)
        gram = centred.T @ centred
        ridge = (RIDGE * gram.diagonal().mean() + 1e-9) * torch.eye(len(gram), device=gram.device)
        slopes = torch.linalg.solve(gram + ridge, centred.T @ z)
        weight, bias = self.network[-1].parameters()
        weight.copy_(slopes.T)
        bias.copy_(z.mean(0) - features.mean(0) @ slopes)

    def _at_nodes(self, x: Tensor) -> Tensor:
        return at_nodes(x.to(self.log_scale.dtype))


def between(ends: tuple[float, float], place: Tensor) -> Tensor:
    return ends[0] + (ends[1] - ends[0]) * place


def cell_means(nodes: Tensor) -> Tensor:
    means = avg_pool2d(nodes.reshape(-1, 1, *nodes.shape[-2:]), 2, stride=1)
    return means.reshape(*nodes.shape[:-2], *means.shape[-2:])


def at_nodes(pixels: Tensor) -> Tensor:
    """From (batch, iy, ix) to (batch, 1, iy + 1, ix + 1)."""
    return avg_pool2d(pad(pixels[:, None], (1, 1, 1, 1), mode="replicate"), 2, stride=1)
