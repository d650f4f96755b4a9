"""Effective properties read off the microstructure decoder by a small local closure."""

import copy
from typing import Any

import numpy as np
import torch
from scipy import sparse
from torch import Tensor, nn
from torch.nn.functional import avg_pool2d, avg_pool3d, pad

from ..kernels.closure import ClosureKernel
from ..kernels.edges import HIDDEN_UNITS, PATCH_SIDE, EdgeNetwork, patch_margins
from ..physics import coarse
from ..physics.grids import Sides, shape_of, sides_of
from ..physics.ports import Feeds
from ..physics.problem import Problem
from ..physics.stencil import Stencil, cell_stencil, constant, within_walls
from .linear_fields import LinearForm, linear_form
from .microstructure import Field, PixelDecoder, phase_probabilities
from .physics_decoder import Decoder, PhysicsDecoder, Readout
from .separable import Separable

ORDINARY_LOG = 5.0


class ClosureDecoder(PhysicsDecoder):
    """f(z) from soft phase shares on a grid twice as fine as the coarse one.

    An edge's conductance is the geometric mean of a over the cells that touch it, times the
    exponential of a small network: of the 4 x 4 cells around it in a plane, and of its own eight
    in a volume. A node's reaction is the local mean of r.

    The network sees log a scaled to [-1, 1], and its output is scaled back. So it serves other
    coefficients than it was trained with.

    `cell_jump` is the step of the softened log-odds from one cell to the next, across an interface.
    A smaller one blurs thin features; a larger one makes the posterior rough, and slower to sample.
    """

    sharpness: Tensor
    level: Tensor
    reaction: Tensor
    to_terms: Tensor

    def __init__(self, problem: Problem, cells: Sides, cell_jump: float = 5.0) -> None:
        super().__init__(problem, cells)
        grid, self.cell_jump = self.grid, cell_jump
        self.soft_cells = sides_of(tuple(2 * count for count in grid.shape))
        if problem.domain is None:  # a cubic would reach for nodes beyond a wall
            self.lift = Separable(list(map(coarse.cubic_lift, grid.shape, problem.grid.shape)))
        self.register_buffer("sharpness", torch.tensor(0.25))
        convolution = nn.Conv2d if grid.dimensions == 2 else nn.Conv3d
        self.hidden = convolution(
            1, HIDDEN_UNITS[grid.dimensions], PATCH_SIDE[grid.dimensions], stride=2
        )
        self.output = nn.Parameter(torch.zeros(self.hidden.out_channels))
        self.output_bias = nn.Parameter(torch.zeros(()))
        self.gather = Separable(list(map(_gathering, grid.shape, grid.spacing)))
        ones = torch.ones(grid.shape, dtype=torch.float64)
        self.widths = [link.numpy() for link in cell_stencil(ones, ones, grid).links]
        self._take_coefficients(problem)

    def _keep(self, name: str, values: np.ndarray) -> None:
        self.register_buffer(name, torch.from_numpy(values).to(self.sharpness), persistent=False)

    def _take_coefficients(self, problem: Problem) -> None:
        self.problem, log_a = problem, np.log(problem.diffusion)
        self.log_middle, self.log_range = (log_a.max() + log_a.min()) / 2, np.ptp(log_a) / 2
        level, each = (log_a - self.log_middle) / (self.log_range or 1), np.eye(len(log_a))
        half_span = (each[level.argmax()] - each[level.argmin()]) / 2
        to_ratio, to_shift = half_span / (self.log_range or 1), each - np.outer(half_span, level)
        self._keep("to_terms", np.c_[to_ratio, to_shift])
        self._keep("level", level)
        self._keep("reaction", np.array(problem.reaction, float))

    def _under(self, problem: Problem, varying: bool = False) -> PhysicsDecoder:
        if (
            type(self) is not ClosureDecoder
            or not varying
            and problem.has_coefficients_of(self.problem)
        ):
            return super()._under(problem, varying)
        other = copy.copy(self)
        other._buffers = dict(self._buffers)
        other._take_coefficients(problem)
        return other

    def adapt_to(self, microstructure: PixelDecoder, interface_slope: float) -> None:
        self.sharpness.fill_(min(self.cell_jump * 2 * self.grid.shape[-1] / interface_slope, 1.0))

    def terms(self, properties: Tensor) -> Tensor:
        """From other values of a and r, (..., 2, phase), to what `effective_properties` takes:
        the ratio of their contrast to this decoder's, what that leaves of each log a, and r."""
        a, r = properties.unbind(-2)
        return torch.cat([(a.log() - float(self.log_middle)) @ self.to_terms.to(a), r], -1)

    def effective_properties(
        self, z: Tensor, microstructure: PixelDecoder, terms: Tensor | None = None
    ) -> Stencil:
        count, axes = self.grid.dimensions, self.grid.axes
        log_odds = microstructure.on_grid(self.soft_cells)(z)
        shares = phase_probabilities(self.sharpness * log_odds, count).movedim(-1 - count, -1)
        level, reaction = (shares * self.level).sum(-1), self.reaction
        contrasts = [self._contrast(level, axis) for axis in axes]
        if terms is not None:
            terms = terms.reshape(*terms.shape[:-1], *[1] * count, -1)
            ratio, shift, reaction = terms.split([1, *2 * [len(reaction)]], -1)
            shift = (shares * shift).sum(-1)
            contrasts = [
                ratio[..., 0] * contrast + self._contrast(shift, axis, learned=False)
                for axis, contrast in zip(axes, contrasts, strict=True)
            ]
        pairs = zip(self.widths, contrasts, strict=True)
        links = (
            constant(width, level) * torch.exp(self.log_middle + each) for width, each in pairs
        )
        return Stencil(tuple(links), self.gather((shares * reaction).sum(-1)))

    def _contrast(self, level: Tensor, axis: int, learned: bool = True) -> Tensor:
        """The log-conductance of the edges along an axis, less its middle; or just `level`'s mean
        over their cells."""
        count, turned = self.grid.dimensions, level.swapaxes(axis, -1)
        margins = np.repeat(patch_margins(count)[::-1], 2).tolist()
        padded = pad(turned.reshape(-1, 1, *turned.shape[-count:]), margins, mode="replicate")
        own = pad(padded, [-margins[0]] * 2 * count)
        contrast = (avg_pool2d if count == 2 else avg_pool3d)(own, 2).squeeze(1)
        if learned:
            hidden = self.hidden(padded).movedim(1, -1)
            correction = (hidden * (1 + hidden * hidden).rsqrt()) @ self.output + self.output_bias
            contrast = self.log_range * (contrast + correction)
        return contrast.reshape(*level.shape[:-count], *contrast.shape[1:]).swapaxes(axis, -1)

    def frozen(
        self,
        microstructure: PixelDecoder,
        problem: Problem,
        readout: Readout | None,
        feeds: Feeds | None = None,
    ) -> Decoder:
        if not problem.has_coefficients_of(self.problem):
            return self._under(problem).frozen(microstructure, problem, readout, feeds)
        decoded = super().frozen(microstructure, problem, readout, feeds)
        if type(self) is ClosureDecoder:  # a subclass may be another function
            decoded = self._compiled(decoded, microstructure, problem, readout, feeds)

        def with_properties(z: Tensor, properties: Tensor | None = None) -> Tensor:
            if properties is None:
                return decoded(z)
            terms = self.terms(properties).to(z)
            batch = np.broadcast_shapes(z.shape[:-1], terms.shape[:-1])
            return decoded(z.expand(*batch, -1), terms.expand(*batch, -1))

        return with_properties

    def _compiled(self, plain: Decoder, microstructure: PixelDecoder, *task: Any) -> Decoder:
        """The kernel starts at the log-odds, so that any pixel decoder keeps it. Where those are
        linear in z, it takes over that step too."""
        if form := linear_form(microstructure, self.soft_cells):
            return self._kernel(form, *task)
        log_odds, shape = microstructure.frozen(self.soft_cells), shape_of(self.soft_cells)
        bias = np.zeros((self.problem.phases - 1, *shape))
        given = LinearForm(_GivenLogOdds(), sparse.eye_array(bias.size, format="csr"), [], bias)
        kernel = self._kernel(given, *task)

        def decoded(z: Tensor, *terms: Tensor) -> Tensor:
            if z.dtype not in kernel.precisions:
                return plain(z, *terms)
            return kernel(log_odds(z).flatten(-1 - self.grid.dimensions), *terms)

        return decoded

    def _kernel(
        self,
        form: LinearForm,
        problem: Problem,
        readout: Readout | None,
        feeds: Feeds | None,
    ) -> ClosureKernel:
        def array(tensor: Tensor) -> np.ndarray:
            return tensor.numpy(force=True).astype(np.float32)

        sharpness = self.sharpness.item()
        # The kernel's exponential has a narrow range, so in real units the equation is divided.
        log_unit = self.log_middle + np.log(self.grid.conductance(-1))
        log_unit *= abs(log_unit) > ORDINARY_LOG
        plain = Stencil(tuple(map(torch.from_numpy, self.widths)), torch.empty(self.grid.nodes))
        network = EdgeNetwork.of(
            self.grid.shape,
            hidden=array(self.hidden.weight.flatten(1)),
            bias=array(self.hidden.get_parameter("bias")),
            output=array(self.output),
            levels=array(self.level),
            log_middle=self.log_middle - log_unit,
            output_bias=self.output_bias.item(),
            log_range=self.log_range,
            widths=[link.numpy() for link in within_walls(problem, plain).links],
        )
        return ClosureKernel(
            super().frozen(form.pixels, problem, readout, feeds),
            problem,
            feeds,
            np.exp(log_unit),
            network,
            bias=(sharpness * form.bias).reshape(len(form.bias), -1).astype(np.float32),
            level=array(self.level),
            latent=sharpness * form.weight,
            lines=form.lines,
            gather=self.gather.arrays(),
            readout=readout,
        )


class _GivenLogOdds(PixelDecoder):
    """Its z is the flattened log-odds on one grid."""

    def on_grid(self, side: Sides) -> Field:
        return lambda z: z.unflatten(-1, (-1, *shape_of(side)))


def _gathering(cells: int, spacing: float) -> np.ndarray:
    """(node, soft cell): the integral of each node's hat function."""
    nodes, centres = np.arange(cells + 1)[:, None], (np.arange(2 * cells) + 0.5) / 2
    return np.maximum(1 - np.abs(centres - nodes), 0) * spacing / 2
