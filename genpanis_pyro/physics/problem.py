"""One boundary-value problem on the unit square, short of its microstructure."""

from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from ..recipe import PhysicsRecipe
from .equations import Equation, named_equation
from .expression import Expression
from .grids import corner_means
from .symmetry import SYMMETRIES, transform


@dataclass(frozen=True)
class Problem:
    """-div(a grad u) + r u = source, with u = boundary on every side that is not `no_flux`."""

    equation: str
    diffusion: tuple[float, ...]  # a, by phase
    reaction: tuple[float, ...]  # r, by phase
    source: str
    boundary: str
    no_flux: tuple[str, ...]
    resolution: int

    def __post_init__(self) -> None:
        if not (np.isfinite([*self.diffusion, *self.reaction]).all() and min(self.diffusion) > 0):
            raise InputError(
                f"physics.coefficients give the {self.equation} equation the diffusivities "
                f"{list(self.diffusion)}. Choose coefficients that make them positive and finite."
            )
        self.load(self.resolution)
        self.boundary_values(self.resolution)

    @classmethod
    def from_recipe(cls, recipe: PhysicsRecipe, equation: Equation | None = None) -> "Problem":
        equation = equation or named_equation(recipe.equation)
        return cls(
            equation.name,
            tuple(float(equation.diffusion(c)) for c in recipe.coefficients),
            tuple(float(equation.reaction(c)) for c in recipe.coefficients),
            recipe.source,
            recipe.boundary,
            tuple(recipe.no_flux),
            recipe.resolution,
        )

    @property
    def phases(self) -> int:
        return len(self.diffusion)

    def with_boundary(self, boundary: str | None) -> "Problem":
        """This problem under other Dirichlet values; itself, where they come to the same."""
        if boundary is None:
            return self
        other, cells = replace(self, boundary=str(boundary)), self.resolution
        same = np.array_equal(other.boundary_values(cells), self.boundary_values(cells))
        return self if same else other

    def free_nodes(self, cells: int) -> tuple[slice, slice]:
        """The rectangle of nodes, [iy, ix], whose values are unknown."""

        def span(low: str, high: str) -> slice:
            return slice(int(low not in self.no_flux), cells + int(high in self.no_flux))

        return span("bottom", "top"), span("left", "right")

    def fixed_nodes(self, cells: int) -> np.ndarray:
        fixed = np.ones((cells + 1, cells + 1), bool)
        fixed[self.free_nodes(cells)] = False
        return fixed

    def boundary_values(self, cells: int) -> np.ndarray:
        """Nodal values that hold the Dirichlet data, and zero at the free nodes."""
        iy, ix = np.nonzero(self.fixed_nodes(cells))
        values = np.zeros((cells + 1, cells + 1))
        values[iy, ix] = Expression(self.boundary, "boundary value")(ix / cells, iy / cells)
        return values

    def load(self, cells: int) -> np.ndarray:
        """The source, lumped at the pixel corners and gathered onto a grid of `cells`."""
        fine = self.resolution
        line = np.linspace(0, 1, fine + 1)
        area = corner_means(np.pad(np.ones((fine, fine)), 1)) / fine**2
        lumped = area * Expression(self.source, "source")(line, line[:, None])
        if cells == fine:
            return lumped
        hats = np.maximum(1 - np.abs(line * cells - np.arange(cells + 1)[:, None]), 0)
        return hats @ lumped @ hats.T

    def symmetries(self) -> list[int]:
        """The symmetries of the square that carry solutions to solutions."""
        cells = self.resolution
        fields = self.load(cells), self.boundary_values(cells), 1.0 * self.fixed_nodes(cells)
        return [
            symmetry
            for symmetry in SYMMETRIES
            if all(
                np.abs(transform(f, symmetry) - f).max() <= 1e-9 * np.abs(f).max() for f in fields
            )
        ]
