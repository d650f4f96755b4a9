"""How a medium is driven and what is read from it, by the fine solver and by the decoder.

There are three kinds: `Nodes` for readings of u, `Ports` for surveys, and for the flux between two
faces the `Conductivity` of `conductivities.py`.
"""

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
class Acquisition:
    """`c` is always a row of coefficients for each medium, or None where all are known."""

    parts: Parts
    problem: Problem
    coefficients: Coefficients

    def errors(self, media: np.ndarray, z: Tensor, c: Tensor | None = None) -> np.ndarray:
        """How far the decoder's outputs at z fall short of the fine solver's, for each medium."""
        raise NotImplementedError

    def _loads(self) -> list[Feeds]:
        """On the coarse grid, beside the problem's own."""
        return []

    def _frozen(self, readout: Readout | None) -> Decoder:
        physics = self.parts.physics._under(self.problem, varying=bool(self.coefficients.priors))
        decode = physics.frozen(self.parts.microstructure, self.problem, readout, *self._loads())

        def decoded(z: Tensor, c: Tensor | None = None) -> Tensor:
            return decode(z) if c is None else decode(z, self.coefficients.properties(c))

        return decoded

    def _properties(self, c: Tensor | None, rows: slice) -> np.ndarray | None:
        return None if c is None else self.coefficients.properties(c[rows]).double().numpy()


class Nodes(Acquisition):
    """The problem's own source and boundary values drive u, and the outputs are u at the nodes."""

    @property
    def ports(self) -> int:
        return 0

    @property
    def nodes(self) -> int:
        return math.prod(self.problem.grid.nodes)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.problem.grid.nodes

    @property
    def key(self) -> object:
        """Equal for acquisitions with the same outputs."""
        return self.problem

    def symmetries(self) -> tuple[int, ...]:
        return tuple(self.problem.symmetries())

    def flat(self, outputs: np.ndarray) -> np.ndarray:
        return outputs.reshape(*outputs.shape[: -len(self.shape)], -1)

    def field(self, outputs: np.ndarray) -> np.ndarray:
        u = self.flat(outputs)[..., : self.nodes]
        return u.reshape(*u.shape[:-1], *self.problem.grid.nodes)

    def table(self, outputs: np.ndarray) -> np.ndarray | None:
        return None

    def decoder(self, operator: Readout) -> Decoder:
        """(z, c) -> `operator` times the decoder's flat outputs."""
        return self._frozen(operator @ self.parts.physics.lift_matrix())

    def decoded(self, z: Tensor, c: Tensor | None = None) -> np.ndarray:
        physics, coarse = self.parts.physics, self._everything(z, c)
        u, rest = coarse.tensor_split([math.prod(physics.grid.nodes)], 1)
        u = physics.lifted(u.unflatten(1, physics.grid.nodes))
        return torch.cat([u.flatten(1), rest], 1).unflatten(1, self.shape).numpy()

    def errors(self, media: np.ndarray, z: Tensor, c: Tensor | None = None) -> np.ndarray:
        @torch.no_grad()
        def measure(rows: slice) -> np.ndarray:
            exact = self._solved(media[rows], self._properties(c, rows))
            return (exact - self.decoded(z[rows], None if c is None else c[rows])).astype("f4")

        _ = self._everything  # built once, and not by each thread
        return in_chunks(measure, len(z), self.problem.grid, self.ports)

    def _solved(self, media: np.ndarray, properties: np.ndarray | None) -> np.ndarray:
        return solve_media(self.problem, media, properties, rough=True)

    @cached_property
    def _everything(self) -> Decoder:
        count = math.prod(self.parts.physics.grid.nodes) + math.prod(self.shape) - self.nodes
        return self._frozen(sparse.eye_array(count, format="csr"))


@dataclass(frozen=True, eq=False)
class Ports(Nodes):
    """Currents through ports drive u too. The flat outputs are u, and then a table of responses."""

    feeds: Feeds

    @property
    def ports(self) -> int:
        return len(self.feeds.pattern)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.nodes + math.prod(self.feeds.table_shape),)

    @property
    def key(self) -> object:
        return self

    def symmetries(self) -> tuple[int, ...]:
        return (0,)

    def table(self, outputs: np.ndarray) -> np.ndarray:
        return outputs[:, self.nodes :].reshape(-1, *self.feeds.table_shape)

    def decoder(self, operator: Readout) -> Decoder:
        lifts = self.parts.physics.lift_matrix(), sparse.eye_array(self.shape[0] - self.nodes)
        return self._frozen(operator @ sparse.block_diag(lifts, "csr"))

    def _loads(self) -> list[Feeds]:
        return [self.feeds.coarsened(self.problem.resolution, self.parts.physics.cells)]

    def _solved(self, media: np.ndarray, properties: np.ndarray | None) -> np.ndarray:
        return solve_media(self.problem, media, properties, self.feeds, rough=True)
