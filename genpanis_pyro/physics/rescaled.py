"""A problem on the unit square that stands for a user's square of another size and place.

With x = left + side x', the equation keeps its form in x' if the source and the reaction are
multiplied by the side squared.
"""

from dataclasses import dataclass, fields, replace

from .equations import Equation
from .expression import Expression
from .problem import Problem


@dataclass(frozen=True)
class Rescaled(Problem):
    """It takes new formulas in the user's units. Those that it was made with stay as they are."""

    corner: tuple[float, float] = (0.0, 0.0)
    side: float = 1.0

    @classmethod
    def of(cls, problem: Problem, extent: tuple[float, ...]) -> "Rescaled":
        """`problem`, standing for the square (xmin, xmax, ymin, ymax)."""
        own = {each.name: getattr(problem, each.name) for each in fields(Problem)}
        return cls(**own, corner=extent[::2], side=extent[1] - extent[0])  # type: ignore[arg-type]

    def with_boundary(self, boundary: str | None) -> Problem:
        if boundary is None:
            return self
        return super().with_boundary(self._on_unit_square(boundary, "boundary value"))

    def with_source(self, source: str) -> "Rescaled":
        """This problem under another source."""
        return replace(
            self, source=f"{self.side**2!r} * ({self._on_unit_square(source, 'source')})"
        )

    def _on_unit_square(self, formula: str, role: str) -> str:
        pairs = zip("xy", self.corner, strict=True)
        places = {name: f"({low!r} + {self.side!r} * {name})" for name, low in pairs}
        return Expression(formula, role).substituted(places)


class RescaledEquation(Equation):
    """An equation whose coefficients are in the user's units, as a wavenumber's square is."""

    def __init__(self, equation: Equation, side: float) -> None:
        self.equation, self.side, self.name = equation, side, equation.name

    def diffusion(self, c: float) -> float:
        return self.equation.diffusion(c)

    def reaction(self, c: float) -> float:
        return self.side**2 * self.equation.reaction(c)
