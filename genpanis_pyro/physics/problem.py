"""One boundary-value problem, short of its microstructure."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..recipe import PhysicsRecipe
from .domains import Domain, Frame
from .equations import Equation, named_equation
from .expression import Expression
from .grids import (
    AXIS_NAMES,
    FACES,
    Grid,
    Sides,
    along_axes,
    corner_means,
    interpolations,
    sides_of,
)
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

    That is on a rectangle or a box, by default the unit square. A `domain` lies in the unit
    square, and has insulating walls and its own units. `cells` are those of a coarser grid.
    Solvers and decoders work with u less `offset`, and `restored` gives u itself.
    """

    equation: str
    diffusion: tuple[float, ...]  # a, by phase
    reaction: tuple[float, ...]  # r, by phase
    source: str
    boundary: str
    no_flux: tuple[str, ...]
    resolution: Sides
    # The repr is in every model's hash, so it leaves out what the first release lacked.
    domain: Domain | None = field(default=None, repr=False)
    port_rows: tuple[PortRow, ...] = field(default=(), repr=False)
    drive: tuple[str, ...] = field(default=(), repr=False)  # where a unit current enters and leaves
    extent: tuple[float, ...] = field(default=(), repr=False)  # of anything but the unit square

    def __post_init__(self) -> None:
        if not (np.isfinite([*self.diffusion, *self.reaction]).all() and min(self.diffusion) > 0):
            raise InputError(
                f"physics.coefficients give the {self.equation} equation the diffusivities "
                f"{list(self.diffusion)}. Choose coefficients that make them positive and finite."
            )
        load = self.load()
        if self._dirichlet().any() and self.domain:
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
        grid = recipe.grid
        return cls(
            equation.name,
            *_by_phase(equation, recipe.coefficients),
            recipe.source,
            recipe.boundary,
            tuple(recipe.no_flux),
            sides_of(grid.shape),
            domain,
            ports.rows() if ports else (),
            recipe.drive,
            grid.extent if recipe.is_box else (),
        )

    @cached_property
    def grid(self) -> Grid:
        return Grid.of(self.resolution, self.extent)

    @property
    def frame(self) -> Frame:
        """What figures need to know of anything but the unit square."""
        return self.domain or (self.grid if self.extent else None)

    @property
    def ports(self) -> Ports | None:
        return Ports.of_rows(self.port_rows, self.domain, self.extent) if self.port_rows else None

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
        other = replace(self, boundary=str(boundary))
        return self if np.array_equal(other._dirichlet(), self._dirichlet()) else other

    def between_faces(self, name: str) -> "Problem":
        """Conduction alone, from u = 0 on one face to 1 on the opposite one, along x, y or z."""
        place, grid = AXIS_NAMES.index(name), self.grid
        low, high = grid.bounds[place].tolist()
        others = [pair for pair in FACES[: grid.dimensions] if pair != FACES[place]]
        return replace(
            self,
            reaction=(0.0,) * self.phases,
            source="0",
            boundary=f"({name} - {low!r}) / {high - low!r}",
            no_flux=sum(others, ()),
            drive=(),
        )

    @cached_property
    def offset(self) -> float:
        """A level, such as atmospheric pressure, beside which float32 would lose u's digits.

        It is 0 where the phases' reactions differ, since a level then changes the solution.
        """
        values = self._dirichlet()
        level = float(values[np.abs(values).argmin()])
        source = np.abs(self._source() - self.reaction[0] * level).max()
        reach = max(np.ptp(values), source * self._span**2 / (8 * max(self.diffusion)))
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
        rounding = 1e-14 * (abs(self.offset) + abs(other.offset))
        shift = np.abs(self.boundary_values() - other.boundary_values()).max()
        return shift <= rounding and np.array_equal(self.load(), other.load())

    @property
    def _span(self) -> float:
        """The shortest way between held faces."""
        pairs = zip(self.grid.lengths[::-1], FACES, strict=False)
        return min(length for length, faces in pairs if set(faces) - set(self.no_flux))

    @cached_property
    def flux_unit(self) -> float:
        """What residuals are measured in, so that one precision serves in any system of units."""
        driven = 8 * max(self.diffusion) * np.abs(self.boundary_values()).max() / self._span**2
        flux = max(np.abs(self.source_values()).max(), driven) * math.prod(self.grid.lengths)
        ordinary = ORDINARY_FLUXES[0] <= flux <= ORDINARY_FLUXES[1]
        return 1.0 if ordinary or not flux else float(flux / USUAL_FLUX)

    def free_nodes(self, cells: Sides | None = None) -> np.ndarray:
        """Where u is unknown. Outside a domain it is 0."""
        grid = self.grid.with_cells(cells)
        if self.domain:
            free = self.domain.nodes(grid.shape[0])
            free[self.domain.ground(grid.shape[0])] = False
            return free
        spans = [
            slice(int(low not in self.no_flux), count + int(high in self.no_flux))
            for count, (low, high) in zip(grid.shape[::-1], FACES, strict=False)
        ]
        free = np.zeros(grid.nodes, bool)
        free[tuple(spans[::-1])] = True
        return free

    def fixed_nodes(self, cells: Sides | None = None) -> np.ndarray:
        return ~self.free_nodes(cells)

    def boundary_values(self, cells: Sides | None = None) -> np.ndarray:
        """Nodal values that hold the Dirichlet data less the offset, and zero at the free nodes."""
        values = np.zeros(self.grid.with_cells(cells).nodes)
        values[self.fixed_nodes(cells)] = self._dirichlet(cells) - self.offset
        return values

    def source_values(self, cells: Sides | None = None) -> np.ndarray:
        """At the nodes, for u less the offset, and for each unit of the grid's volume."""
        return self._source(cells) - self.reaction[0] * self.offset

    def _dirichlet(self, cells: Sides | None = None) -> np.ndarray:
        grid, fixed = self.grid.with_cells(cells), self.fixed_nodes(cells)
        places = (np.broadcast_to(each, grid.nodes)[fixed] for each in grid.coordinates())
        return Expression(self.boundary, "boundary value", grid.names)(*places)

    def _source(self, cells: Sides | None = None) -> np.ndarray:
        grid = self.grid.with_cells(cells)
        source = Expression(self.source, "source", grid.names)
        if self.domain:
            return self.domain.side**2 * source(*self.domain.in_units(*grid.coordinates()))
        return source(*grid.coordinates())

    @property
    def cover(self) -> np.ndarray:
        """The share of each pixel that lies inside."""
        return self.domain.cover if self.domain else np.ones(self.grid.shape)

    @cached_property
    def currents(self) -> np.ndarray:
        """What the `drive` feeds into each node."""
        if not (self.drive and (ports := self.ports)):
            return np.zeros(self.grid.nodes)
        pattern = np.zeros(len(ports))
        pattern[[ports.names.index(name) for name in self.drive]] = [1, -1][: len(self.drive)]
        return (pattern @ ports.weights(self.resolution)).reshape(self.grid.nodes)

    @cached_property
    def node_volumes(self) -> np.ndarray:
        return corner_means(np.pad(self.cover, 1), self.grid.dimensions) * self.grid.cell_volume

    def load(self, cells: Sides | None = None) -> np.ndarray:
        """The source and the drive, lumped at the cells' corners."""
        lumped = self.node_volumes * self.source_values() + self.currents
        if cells is None or self.grid.with_cells(cells) == self.grid:
            return lumped
        return along_axes([lift.T for lift in interpolations(cells, self.resolution)], lumped)

    def symmetries(self) -> list[int]:
        """Those that carry solutions to solutions."""
        fixed = 1.0 * self.fixed_nodes()
        return symmetries_of(self.grid, self.load(), self.boundary_values(), fixed, self.cover)
