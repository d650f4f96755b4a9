"""Effective conductivities as functions of z, and as readings of the flux between two faces."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ..errors import InputError
from ..kernels.multigrid.conductivity import conductivity
from ..parts.parts import Parts
from ..parts.physics_decoder import Decoder
from ..physics.grids import AXIS_NAMES, Grid
from ..physics.problem import Problem
from .acquisitions import Acquisition
from .coefficients import Coefficients
from .error.surrogate import in_chunks


@dataclass(frozen=True, eq=False)
class Conductivity(Acquisition):
    """Two held faces drive u. Calling it gives the decoder's conductivity between them."""

    axis: str

    @classmethod
    def along(
        cls, axis: str, parts: Parts, problem: Problem, coefficients: Coefficients | None = None
    ) -> "Conductivity":
        coefficients = coefficients or Coefficients()
        if problem.domain:
            raise InputError(
                "A vessel has no two faces to measure an effective conductivity between."
            )
        if len(set(problem.diffusion)) == 1 and not coefficients.priors:
            raise InputError(
                f"In this {problem.equation} equation all phases conduct alike, so the effective "
                f"conductivity is {problem.diffusion[0]:g} whatever the medium."
            )
        found = cls(parts, problem.between_faces(axis), coefficients, axis)
        _ = found._power  # built now, and not by each thread or within a recording
        return found

    def __call__(self, z: Tensor, c: Tensor | None = None) -> Tensor:
        lengths = self.problem.grid.lengths
        scale = lengths[-1 - AXIS_NAMES.index(self.axis)] ** 2 / math.prod(lengths)
        return scale * self._power(z.float(), c)[..., 0].to(z)

    @torch.no_grad()
    def errors(self, media: np.ndarray, z: Tensor, c: Tensor | None = None) -> np.ndarray:
        """In logs, against the full solution as `effective` gives it."""
        given = self._properties(c, slice(None))
        values = self.problem.diffusion if given is None else given[:, 0]
        solved = solved_conductivities(media, values, self.axis, self.problem.grid)
        return np.log(solved / self(z, c).numpy())

    def calibration(
        self, media: np.ndarray, z: Tensor, c: Tensor | None = None
    ) -> tuple[float, float]:
        """The gain that takes out the mean of those errors, and the relative deviation left."""
        errors = self.errors(media, z, c)
        return float(np.exp(errors.mean())), float(errors.std())

    @cached_property
    def _power(self) -> Decoder:
        return self._frozen(None)


@dataclass(frozen=True, eq=False)
class Flux:
    """A reading of one effective conductivity, with what is known of the decoder's error in it."""

    conductivity: Conductivity
    value: float
    sigma: float
    gain: float = 1.0  # which takes out that error's mean
    error: float = 0.0  # and its deviation, relative

    def measured_by(self, media: np.ndarray, z: Tensor, c: Tensor | None = None) -> "Flux":
        gain, error = self.conductivity.calibration(media, z, c)
        return replace(self, gain=gain, error=error)

    def predicted(self, z: Tensor, c: Tensor | None = None) -> Tensor:
        """In units of the reading, as are the next two, so that their squares stay in range."""
        return self.gain / self.value * self.conductivity(z, c)

    @property
    def deviation(self) -> float:
        return math.hypot(self.sigma / self.value, self.error, 1e-4)

    @property
    def observed(self) -> Tensor:
        return torch.ones(())


def solved_conductivities(
    media: np.ndarray, diffusion: np.ndarray | tuple[float, ...], axis: str, grid: Grid
) -> np.ndarray:
    """Of each medium, in full. `diffusion` is one row of coefficients for all, or one for each."""
    values = np.broadcast_to(diffusion, (len(media), np.shape(diffusion)[-1]))

    def solve(rows: slice) -> np.ndarray:
        pairs = zip(media[rows], values[rows].tolist(), strict=True)
        return np.array([conductivity(*pair, axis, grid) for pair in pairs])

    return in_chunks(solve, len(media), grid)


def wiener_bounds(diffusion: tuple[float, ...], fraction: float) -> tuple[float, float]:
    """The least and the most that any medium conducts, given the share of phase 1."""
    one, others = diffusion[1], (diffusion[0], *diffusion[2:])
    least = 1 / (fraction / one + (1 - fraction) / min(others))
    return least, fraction * one + (1 - fraction) * max(others)


def hashin_shtrikman_bounds(
    diffusion: tuple[float, ...], fraction: np.ndarray, dimensions: int
) -> list[np.ndarray]:
    """The lower and the upper one, for an isotropic medium of two phases."""
    shifts = ((dimensions - 1) * host for host in sorted(diffusion))
    return [
        1 / ((1 - fraction) / (diffusion[0] + s) + fraction / (diffusion[1] + s)) - s
        for s in shifts
    ]
