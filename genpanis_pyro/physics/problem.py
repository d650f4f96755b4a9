"""One boundary-value problem, short of its microstructure."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..recipe import PhysicsRecipe
from .domains import Domain
from .equations import Equation, named_equation
from .expression import Expression
from .grids import corner_means
from .ports import PortRow, Ports
from .symmetry import symmetries_of

LARGE_OFFSET = 10.0  # times the range of u that the source and the boundary values suggest
USUAL_FLUX, ORDINARY_FLUXES = 100.0, (0.5, 2e3)  # the first is that of `darcy`
IMBALANCE = 1e-3  # of a source between insulating walls, which the grid alone may cause


def _by_phase(
    equation: Equation, values: Sequence[float]
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    return (
        tuple(float(equation.diffusion(c)) for c in values),
        tuple(float(equation.reaction(c)) for c in values),
    )


@dataclass(frozen=True)
class Problem:
    """-div(a grad u) + r u = source, with u = boundary on every side that is not `no_flux`.

    That is on the unit square. A `domain` has insulating walls instead, and its own units.
    Solvers and decoders work with u less `offset`, and `restored` gives u itself.
    """

    equation: str
    diffusion: tuple[float, ...]  # a, by phase
    reaction: tuple[float, ...]  # r, by phase
    source: str
    boundary: str
    no_flux: tuple[str, ...]
    resolution: int
    # The repr is in every model's hash, so it leaves out what the first release lacked.
    domain: Domain | None = field(default=None, repr=False)
    port_rows: tuple[PortRow, ...] = field(default=(), repr=False)
    drive: tuple[str, ...] = field(default=(), repr=False)  # where a unit current enters and leaves

    def __post_init__(self) -> None:
        if not (np.isfinite([*self.diffusion, *self.reaction]).all() and min(self.diffusion) > 0):
            raise InputError(
                f"physics.coefficients give the {self.equation} equation the diffusivities "
                f"{list(self.diffusion)}. Choose coefficients that make them positive and finite."
            )
        load = self.load(self.resolution)
        if self._dirichlet(self.resolution).any() and self.domain:
            raise InputError(
                f"The walls insulate, so u cannot be {self.boundary} on them. Leave that out."
            )
        if self.domain and any(self.reaction):
            raise InputError(
                f"The {self.equation} equation has a reaction term, which a domain with insulating "
                "walls does not take. Use the square."
            )
        if self.domain and abs(load.sum()) > IMBALANCE * np.abs(load).sum():
            raise InputError(
                f"The source {self.source} adds up to {load.sum():.3g}, but nothing leaves through "
                'insulating walls. Give one that adds up to 0; in a recipe, "0" and a drive.'
            )

    @classmethod
    def from_recipe(
        cls,
        recipe: PhysicsRecipe,
        equation: Equation | None = None,
        domain: Domain | None = None,
        ports: Ports | None = None,
    ) -> "Problem":
        """`domain` and `ports` are those that the recipe names, read from their files."""
        equation = equation or named_equation(recipe.equation)
        return cls(
            equation.name,
            *_by_phase(equation, recipe.coefficients),
            recipe.source,
            recipe.boundary,
            tuple(recipe.no_flux),
            recipe.resolution,
            domain,
            ports.rows() if ports else (),
            recipe.drive,
        )

    @property
    def ports(self) -> Ports | None:
        return Ports.of_rows(self.port_rows, self.domain) if self.port_rows else None

    @property
    def phases(self) -> int:
        return len(self.diffusion)

    def with_coefficients(self, equation: Equation, values: Sequence[float]) -> "Problem":
        diffusion, reaction = _by_phase(equation, values)
        return replace(self, diffusion=diffusion, reaction=reaction)

    def with_boundary(self, boundary: str | None) -> "Problem":
        """This problem under other Dirichlet values; itself, where they come to the same."""
        if boundary is None:
            return self
        other, cells = replace(self, boundary=str(boundary)), self.resolution
        same = np.array_equal(other._dirichlet(cells), self._dirichlet(cells))
        return self if same else other

    @cached_property
    def offset(self) -> float:
        """A level, such as atmospheric pressure, beside which float32 would lose u's digits.

        It is 0 where the phases' reactions differ, since a level then changes the solution.
        """
        values = self._dirichlet(self.resolution)
        level = float(values[np.abs(values).argmin()])
        source = np.abs(self._source(self.resolution) - self.reaction[0] * level).max()
        reach = max(np.ptp(values), source / (8 * max(self.diffusion)))
        return level if len(set(self.reaction)) == 1 and abs(level) > LARGE_OFFSET * reach else 0.0

    def restored(self, u: np.ndarray) -> np.ndarray:
        """With the offset, and then in float64."""
        return u.astype(float) + self.offset if self.offset else u

    def has_coefficients_of(self, other: "Problem") -> bool:
        return (self.diffusion, self.reaction) == (other.diffusion, other.reaction)

    def matches(self, other: "Problem") -> bool:
        """Whether the two differ in nothing but the offset of their boundary values."""
        if not self.has_coefficients_of(other):
            return False
        cells, rounding = self.resolution, 1e-14 * (abs(self.offset) + abs(other.offset))
        shift = np.abs(self.boundary_values(cells) - other.boundary_values(cells)).max()
        return shift <= rounding and np.array_equal(self.load(cells), other.load(cells))

    @cached_property
    def flux_unit(self) -> float:
        """What residuals are measured in, so that one precision serves in any system of units."""
        source, boundary = (
            self.source_values(self.resolution),
            self.boundary_values(self.resolution),
        )
        flux = max(np.abs(source).max(), 8 * max(self.diffusion) * np.abs(boundary).max())
        ordinary = ORDINARY_FLUXES[0] <= flux <= ORDINARY_FLUXES[1]
        return 1.0 if ordinary or not flux else float(flux / USUAL_FLUX)

    def free_nodes(self, cells: int) -> np.ndarray:
        """Where u is unknown, [iy, ix]. Outside a domain it is 0."""
        if self.domain:
            free = self.domain.nodes(cells)
            free[self.domain.ground(cells)] = False
            return free

        def span(low: str, high: str) -> slice:
            return slice(int(low not in self.no_flux), cells + int(high in self.no_flux))

        free = np.zeros((cells + 1, cells + 1), bool)
        free[span("bottom", "top"), span("left", "right")] = True
        return free

    def fixed_nodes(self, cells: int) -> np.ndarray:
        return ~self.free_nodes(cells)

    def boundary_values(self, cells: int) -> np.ndarray:
        """Nodal values that hold the Dirichlet data less the offset, and zero at the free nodes."""
        values = np.zeros((cells + 1, cells + 1))
        values[self.fixed_nodes(cells)] = self._dirichlet(cells) - self.offset
        return values

    def source_values(self, cells: int) -> np.ndarray:
        """At the nodes, for u less the offset, and for each unit of the unit square's area."""
        return self._source(cells) - self.reaction[0] * self.offset

    def _dirichlet(self, cells: int) -> np.ndarray:
        iy, ix = np.nonzero(self.fixed_nodes(cells))
        return Expression(self.boundary, "boundary value")(ix / cells, iy / cells)

    def _source(self, cells: int) -> np.ndarray:
        line = np.linspace(0, 1, cells + 1)
        source = Expression(self.source, "source")
        if self.domain:
            return self.domain.side**2 * source(*self.domain.in_units(line, line[:, None]))
        return source(line, line[:, None])

    @property
    def cover(self) -> np.ndarray:
        """The share of each pixel that lies inside."""
        return self.domain.cover if self.domain else np.ones((self.resolution,) * 2)

    @cached_property
    def currents(self) -> np.ndarray:
        """What the `drive` feeds into each node."""
        side, ports = self.resolution + 1, self.ports
        if not (self.drive and ports):
            return np.zeros((side, side))
        pattern = np.zeros(len(ports))
        pattern[[ports.names.index(name) for name in self.drive]] = [1, -1][: len(self.drive)]
        return (pattern @ ports.weights(self.resolution)).reshape(side, side)

    def load(self, cells: int) -> np.ndarray:
        """The source and the drive, lumped at the pixel corners, on a grid of `cells`."""
        fine = self.resolution
        line = np.linspace(0, 1, fine + 1)
        area = corner_means(np.pad(self.cover, 1)) / fine**2
        lumped = area * self.source_values(fine) + self.currents
        if cells == fine:
            return lumped
        hats = np.maximum(1 - np.abs(line * cells - np.arange(cells + 1)[:, None]), 0)
        return hats @ lumped @ hats.T

    def symmetries(self) -> list[int]:
        """The symmetries of the square that carry solutions to solutions."""
        cells = self.resolution
        fixed = 1.0 * self.fixed_nodes(cells)
        return symmetries_of(self.load(cells), self.boundary_values(cells), fixed, self.cover)
