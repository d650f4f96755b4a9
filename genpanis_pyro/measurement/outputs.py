"""What an experiment's readings are linear in, from the fine solver and from the decoder."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from ..kernels.fine import solve_media
from ..parts.parts import Parts
from ..parts.physics_decoder import Decoder, Readout
from ..physics.ports import Feeds
from ..physics.problem import Problem
from .coefficients import Coefficients
from .error.surrogate import in_chunks


@dataclass(frozen=True, eq=False)
class Outputs:
    """u at the nodes; or for a survey, the flat outputs of its `Feeds`.

    `c` is always a row of coefficients for each medium, or None where all are known.
    """

    parts: Parts
    problem: Problem
    coefficients: Coefficients
    feeds: Feeds | None = None

    @property
    def nodes(self) -> int:
        return math.prod(self.problem.grid.nodes)

    @property
    def shape(self) -> tuple[int, ...]:
        if self.feeds is None:
            return self.problem.grid.nodes
        return (self.nodes + int(np.prod(self.feeds.table_shape)),)

    def flat(self, outputs: np.ndarray) -> np.ndarray:
        return outputs.reshape(*outputs.shape[: -len(self.shape)], -1)

    def field(self, outputs: np.ndarray) -> np.ndarray:
        u = self.flat(outputs)[..., : self.nodes]
        return u.reshape(*u.shape[:-1], *self.problem.grid.nodes)

    def table(self, outputs: np.ndarray) -> np.ndarray | None:
        return self.feeds and outputs[:, self.nodes :].reshape(-1, *self.feeds.table_shape)

    def decoder(self, operator: Readout) -> Decoder:
        """(z, c) -> `operator` times the decoder's flat outputs."""
        lift = self.parts.physics.lift_matrix()
        if self.feeds:
            lift = sparse.block_diag([lift, sparse.eye_array(self.shape[0] - self.nodes)], "csr")
        return self.frozen(operator @ lift)

    def decoded(self, z: Tensor, c: Tensor | None = None) -> np.ndarray:
        coarse, shape = self._everything(z, c), self.parts.physics.grid.nodes
        u, table = coarse.tensor_split([math.prod(shape)], 1)
        u = self.parts.physics.lifted(u.unflatten(1, shape))
        return (torch.cat([u.flatten(1), table], 1) if self.feeds else u).numpy()

    def errors(self, media: np.ndarray, z: Tensor, c: Tensor | None = None) -> np.ndarray:
        """The fine solver's outputs less the decoder's."""

        @torch.no_grad()
        def measure(rows: slice) -> np.ndarray:
            own = None if c is None else c[rows]
            properties = None if own is None else self.coefficients.properties(own).double().numpy()
            exact = solve_media(self.problem, media[rows], properties, self.feeds)
            return (exact - self.decoded(z[rows], own)).astype(np.float32)

        ports = len(self.feeds.pattern) if self.feeds else 0
        _ = self._everything  # built once, and not by each thread
        return in_chunks(measure, len(z), self.problem.grid, ports)

    @cached_property
    def _everything(self) -> Decoder:
        count = math.prod(self.parts.physics.grid.nodes) + math.prod(self.shape) - self.nodes
        return self.frozen(sparse.eye_array(count, format="csr"))

    def frozen(self, readout: Readout | None) -> Decoder:
        physics = self.parts.physics._under(self.problem, varying=bool(self.coefficients.priors))
        extra = [self.feeds.coarsened(self.problem.resolution, physics.cells)] if self.feeds else []
        decode = physics.frozen(self.parts.microstructure, self.problem, readout, *extra)

        def decoded(z: Tensor, c: Tensor | None = None) -> Tensor:
            return decode(z) if c is None else decode(z, self.coefficients.properties(c))

        return decoded
