"""The figures of a set of designs."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..measurement.conductivities import hashin_shtrikman_bounds, wiener_bounds
from ..physics.grids import Grid
from ..physics.rescaled import Rescaled
from ..queries.design.candidates import REACH, Candidate
from .panels import ALARM, INK, draw_field, draw_phases, draw_points, literal, panel_grid, set_title
from .vessel import draw_walls, framed_grid, panel_size
from .volume import draw_solid

MOST_DRAWN, IN_A_ROW = 8, 6


def designs_figure(designs: list[Candidate]) -> Figure:
    """Draw the designs, each above its u if that was asked about."""
    brief = designs[0].brief
    if brief.target is not None or any(each.needs == ("u",) for each in brief.objectives):
        return _with_responses(designs[:MOST_DRAWN])
    columns, problem = min(len(designs), IN_A_ROW), brief.problem
    size, margins = panel_size(problem.frame, 1.8), (0.15, 0.15, 0.1, 0.5)
    figure, panels = panel_grid(-(-len(designs) // columns), columns, size, margins)
    for number, (axes, design) in enumerate(zip(panels, designs, strict=False), 1):
        figures = {
            literal(o.name, 10): v for o, v in zip(brief.objectives, design.objectives, strict=True)
        }
        figures = figures or {name: float(design[name]) for name in brief.wanted}
        title = f"Design {number}\n" + ", ".join(f"{k} {v:.3g}" for k, v in figures.items())
        if design.phase.ndim == 3:
            draw_solid(axes, design.phase == 1, problem.grid, title)
        else:
            draw_phases(axes, design.phase, problem.phases, title, bare=True)
            draw_walls([axes], problem.frame)
        axes.title.set_fontsize(9)
    for axes in panels[len(designs) :]:
        axes.set_axis_off()
    return figure


def _with_responses(designs: list[Candidate]) -> Figure:
    brief, columns = designs[0].brief, len(designs)
    target, problem, frame = brief.target, brief.problem, brief.problem.frame
    if isinstance(problem, Rescaled):
        frame = Grid.of(
            problem.resolution, [a + b for a in problem.corner for b in (0, problem.side)]
        )
    figure, panels = framed_grid(2 if target is None else 3, columns, frame)
    span = min(d.u.min() for d in designs), max(d.u.max() for d in designs)
    for index, design in enumerate(designs):
        draw_phases(panels[index], design.phase, problem.phases, f"Design {index + 1}")
        title = f"u, objective {design.objectives[0]:.4g}" if brief.objectives else "u"
        draw_field(panels[columns + index], design.u, title, limits=span)
    if target is not None:
        x, y = target.places.T[:2]
        reach = max(np.abs([d.misses for d in designs]).max(), REACH * np.asarray(target.sigma)[0])
        for axes, design in zip(panels[2 * columns :], designs, strict=True):
            title = f"u less target, RMS {design.misfit:.3g}"
            draw_points(axes, x, y, design.misses, title, "RdBu_r", (-reach, reach))
    draw_walls(panels, frame)
    return figure


def properties_figure(designs: list[Candidate], usual: list[Candidate]) -> Figure:
    """Each conductivity that matters against the share of phase 1; and two objectives against
    each other, unless that is the same."""
    brief = designs[0].brief
    named = {*brief.wanted, *(name for each in brief.objectives for name in each.needs)}
    names = [f"k{axis}" for axis in brief.properties.axes]
    names = [name for name in names if name in named] or names
    titles = {each.name for each in brief.objectives}
    own = len(brief.objectives) == 2 and not any(titles == {name, "fraction"} for name in names)
    figure, panels = panel_grid(1, max(len(names) + own, 1), (3.8, 3.4), (0.8, 0.2, 0.6, 0.4))
    for axes, name in zip(panels[own:], names, strict=False):
        _draw_bounds(axes, brief.problem.diffusion, brief.problem.grid.dimensions)
        if name in brief.wanted:
            axes.axhline(brief.wanted[name][0], color=ALARM, lw=0.8, label="target")
        points = (
            [(float(c["fraction"]), float(c[name])) for c in each] for each in (usual, designs)
        )
        _draw_media(axes, *map(np.array, points), numbered=len(brief.objectives) == 2)
        axes.set(xlabel="share of phase 1", ylabel=name)
        set_title(axes, f"Effective conductivity along {name[1]}")
    if own:
        _draw_media(
            panels[0], *(np.array([c.objectives for c in each]) for each in (usual, designs))
        )
        first, second = (literal(each.name) for each in brief.objectives)
        panels[0].set(xlabel=first, ylabel=second)
        set_title(panels[0], "The Pareto front")
    return figure


def _draw_bounds(axes: Axes, diffusion: tuple[float, ...], dimensions: int) -> None:
    shares = np.linspace(0, 1, 101)
    lines = axes.plot(shares, [wiener_bounds(diffusion, s) for s in shares], color="0.2", lw=0.9)
    lines[0].set_label("Wiener bounds")
    if len(diffusion) == 2:
        bounds = np.transpose(hashin_shtrikman_bounds(diffusion, shares, dimensions))
        lines = axes.plot(shares, bounds, color="0.5", lw=0.9, ls="--")
        lines[0].set_label("Hashin-Shtrikman, if isotropic")


def _draw_media(
    axes: Axes, usual: np.ndarray, designs: np.ndarray, *, numbered: bool = True
) -> None:
    axes.scatter(usual[:, 0], usual[:, 1], 10, INK, alpha=0.5, lw=0, label="the model's own media")
    axes.scatter(
        designs[:, 0],
        designs[:, 1],
        28,
        ALARM,
        edgecolors="white",
        lw=0.5,
        zorder=3,
        label="designs",
    )
    for number, place in enumerate(designs if numbered else (), 1):
        axes.annotate(str(number), place, (-7, 4), textcoords="offset points", size=7)
    axes.legend(fontsize=8, frameon=False)
