"""Walls, units and ports, on panels whose own coordinates are shares of the sides."""

import math
from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from ..physics.domains import Frame
from ..physics.grids import Grid
from ..physics.ports import Ports
from .panels import INK, literal, panel_grid

NAMED_PORTS = 40
MARGIN = 0.04
DIGIT = 0.072  # inches, in a tick's label


def draw_walls(panels: Iterable[Axes], domain: Frame) -> None:
    """Blank what lies beyond the wall, and label the sides in the domain's units."""
    if domain is None:
        return
    if isinstance(domain, Grid):
        for axes in panels:
            label_sides(axes, domain.bounds[:2])
        return
    cover = np.pad(domain.cover, 2)
    line = (np.arange(len(cover)) - 1.5) / domain.resolution
    for axes in panels:
        axes.contourf(line, line, cover, [-1, 0.5], colors="white", zorder=1.5)
        axes.contour(line, line, cover, [0.5], colors="0.3", linewidths=0.7, zorder=1.6)
        axes.set(xlim=(-MARGIN, 1 + MARGIN), ylim=(-MARGIN, 1 + MARGIN), frame_on=False)
        label_sides(axes, np.reshape(domain.extent, (2, 2)))


def coordinate(value: float, ends: np.ndarray) -> str:
    """Write a coordinate to a thousandth of the side between `ends`, however far from 0 it is."""
    return f"{round(float(value), 3 - math.floor(math.log10(np.ptp(ends)))) + 0:.12g}"


def coordinates(shares: np.ndarray, frame: Frame) -> list[str]:
    """Write a place, given as shares of the sides, in the frame's units."""
    bounds = np.reshape(frame.extent if frame else (0, 1, 0, 1), (-1, 2))
    pairs = zip(shares, bounds, strict=True)
    return [coordinate(ends[0] + share * np.ptp(ends), ends) for share, ends in pairs]


def label_sides(axes: Axes, bounds: np.ndarray) -> None:
    """Give a panel the proportions and the units of [[left, right], [bottom, top]]."""
    axes.set_aspect(np.ptp(bounds[1]) / np.ptp(bounds[0]))
    if len(axes.get_xticks()):
        for axis, ends in zip((axes.xaxis, axes.yaxis), bounds, strict=True):
            axis.set_ticks([0, 1], [coordinate(end, ends) for end in ends])


def framed_grid(
    rows: int, columns: int, frame: Frame, side: float = 2.3, below: float = 0.35, banner: float = 0
) -> tuple[Figure, list[Axes]]:
    """Make panels in the frame's proportions, with room for its coordinates beside them."""
    return panel_grid(
        rows, columns, panel_size(frame, side), (left_margin(frame), 0.65, below, 0.35), banner
    )


def left_margin(frame: Frame) -> float:
    """The inches that the longest coordinate of the frame's corners needs beside a panel."""
    bounds = np.reshape(frame.extent if frame else (0, 1), (-1, 2))
    return 0.28 + DIGIT * max(len(coordinate(end, ends)) for ends in bounds for end in ends)


def panel_size(frame: Frame, side: float = 2.3) -> tuple[float, float]:
    """Size a panel, in inches, to the frame's proportions and a square of that side's area."""
    if not isinstance(frame, Grid):
        return side, side
    stretch = float(np.clip(np.sqrt(frame.lengths[-1] / frame.lengths[-2]), 0.7, 2))
    return side * stretch, side / stretch


def draw_ports(axes: Axes, ports: Ports, used: np.ndarray | None = None) -> None:
    """Named unless they are many. Those that are not `used` are grey."""
    for index, name in enumerate(ports.names):
        x, y, size = ports.x[index], ports.y[index], ports.size[index]
        colour = INK if used is None or index in used else "0.75"
        offset = np.array([0, -8 if y > 0.9 else 7])
        if ports.domain and ports.on_wall(index):
            axes.plot(*ports.points(index, ports.domain.resolution).T, ".", ms=3, color=colour)
            offset = 9 * np.array([0.5 - x, 0.5 - y]) / max(np.hypot(0.5 - x, 0.5 - y), 1e-9)
        else:
            axes.scatter(x, y, 10, colour, edgecolors="white", lw=0.5, clip_on=False, zorder=3)
            width, height, *_ = np.diff(ports.extent)[::2] if ports.extent else (1, 1)
            axes.add_patch(
                Ellipse((x, y), size, size * width / height, color=colour, alpha=0.4, lw=0)
            )
        if len(ports) <= NAMED_PORTS:
            axes.annotate(
                literal(name, 8),
                (x, y),
                tuple(offset),
                textcoords="offset points",
                size=6,
                ha="center",
                va="center",
                bbox={"facecolor": "white", "alpha": 0.8, "lw": 0, "pad": 0.6},
            )
