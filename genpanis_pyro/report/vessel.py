"""Walls, units and ports, on panels whose own coordinates are shares of the sides."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Ellipse

from ..physics.domains import Frame
from ..physics.grids import Grid
from ..physics.ports import Ports
from .panels import INK, literal

NAMED_PORTS = 40
MARGIN = 0.04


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
        if len(axes.get_xticks()):
            sides = [f"{side:.4g}" for side in domain.extent]
            axes.set_xticks([0, 1], sides[:2])
            axes.set_yticks([0, 1], sides[2:], rotation=90)
            axes.get_yticklabels()[0].set_verticalalignment("bottom")  # clear of the x label


def label_sides(axes: Axes, bounds: np.ndarray) -> None:
    """Give a panel the proportions and the units of [[left, right], [bottom, top]]."""
    axes.set_aspect(np.ptp(bounds[1]) / np.ptp(bounds[0]))
    if len(axes.get_xticks()):
        axes.set_xticks([0, 1], [f"{end:.4g}" for end in bounds[0]])
        axes.set_yticks([0, 1], [f"{end:.4g}" for end in bounds[1]])


def panel_size(frame: Frame, side: float = 2.3) -> tuple[float, float]:
    """In inches, for a panel that is about as large as a square of that side."""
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
