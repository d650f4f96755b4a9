"""The pieces that figures are made of. Nothing here touches pyplot or matplotlib's settings."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from .page import encodable, png_bytes

ALARM, CAUTION, INK = "#b3261e", "#a86500", "#2a5d8f"
DPI = 110
IMAGE: dict[str, Any] = {"origin": "lower", "extent": (0, 1, 0, 1), "interpolation": "nearest"}
WIDEST_SCALED = 2.6  # inches of a panel, past which its colour scale grows no wider
DENSE = 1_500  # more readings than this are drawn as fine dots


class NotebookFigure(Figure):
    """A figure that a notebook shows although pyplot does not know of it."""

    def _repr_png_(self) -> bytes:
        return png_bytes(self)


def panel_grid(
    rows: int,
    columns: int,
    size: tuple[float, float] = (2.3, 2.3),
    margins: tuple[float, float, float, float] = (0.35, 0.65, 0.35, 0.35),
    banner: float = 0.0,
) -> tuple[Figure, list[Axes]]:
    """Panels of `size`, each with `margins` (left, right, bottom, top), all in inches.

    The layout is fixed because a layout engine would double the time that a report takes.
    """
    left, right, bottom, top = margins
    cell_width, cell_height = left + size[0] + right, bottom + size[1] + top
    width, height = columns * cell_width, rows * cell_height + banner
    figure = NotebookFigure((width, height), dpi=DPI, facecolor="white")
    figure.set_layout_engine("none")
    panels = []
    for row, column in np.ndindex(rows, columns):
        x, y = column * cell_width + left, (rows - 1 - row) * cell_height + bottom
        panels.append(figure.add_axes((x / width, y / height, size[0] / width, size[1] / height)))
        panels[-1].tick_params(labelsize=8)
    return figure, panels


def literal(text: str, length: int = 40) -> str:
    """A user's text, short enough for a title, with no `$` left to start mathematics."""
    text = "".join(c if c.isprintable() else " " for c in encodable(text))
    if len(text) > length:
        text = "\N{HORIZONTAL ELLIPSIS}" + text[1 - length :]
    return text.replace("$", r"\$")


def set_title(axes: Axes, title: str) -> None:
    """Title a panel in the reports' style."""
    axes.set_title(title, fontsize=10, y=1.0, pad=8)  # a given y spares measuring the axes


def frame_square(axes: Axes, title: str, ticks: bool = True) -> None:
    """Title a panel whose coordinates are shares of the sides, and mark their ends."""
    marks = [0, 1] if ticks else []
    axes.set(xlim=(0, 1), ylim=(0, 1), xticks=marks, yticks=marks, aspect="equal")
    set_title(axes, title)


def add_scale(axes: Axes, colours: ScalarMappable, ticks: range | None = None) -> None:
    """Put a colour scale to the right of a panel."""
    inches = axes.get_position(original=True).width * axes.figure.bbox.width / axes.figure.dpi
    narrowing = min(WIDEST_SCALED / inches, 1)
    bar = axes.inset_axes((1 + 0.04 * narrowing, 0, 0.05 * narrowing, 1))
    numbers = ScalarFormatter()
    numbers.set_powerlimits((-2, 4))  # longer labels would not fit the margin
    marks = MaxNLocator("auto", steps=[1, 2, 5, 10]) if ticks is None else list(ticks)
    axes.figure.colorbar(colours, cax=bar, ticks=marks, format=numbers)
    bar.tick_params(labelsize=8)
    bar.yaxis.get_offset_text().set(fontsize=8, horizontalalignment="left")


def draw_field(
    axes: Axes,
    values: np.ndarray,
    title: str,
    colours: str = "viridis",
    limits: tuple[float | None, float | None] = (None, None),
) -> None:
    """Values [iy, ix] over the square, with y upward and a colour scale."""
    values, title = _flat(values, title)
    image = axes.imshow(values, colours, vmin=limits[0], vmax=limits[1], **IMAGE)
    frame_square(axes, title)
    add_scale(axes, image)


def draw_phases(axes: Axes, phase: np.ndarray, phases: int, title: str, bare: bool = False) -> None:
    """A microstructure, the lower phase darker. `bare` leaves out the ticks and the scale."""
    phase, title = _flat(phase, title)
    greys = colormaps["gray"].resampled(phases)
    image = axes.imshow(phase, greys, vmin=-0.5, vmax=phases - 0.5, **IMAGE)
    frame_square(axes, title, ticks=not bare)
    if not bare:
        add_scale(axes, image, range(phases))


def _flat(values: np.ndarray, title: str) -> tuple[np.ndarray, str]:
    """Of a volume, the middle layer."""
    if values.ndim == 2:
        return values, title
    return values[len(values) // 2], title and f"{title}, middle z"


def draw_points(
    axes: Axes,
    x: np.ndarray,
    y: np.ndarray,
    values: np.ndarray,
    title: str,
    colours: str = "viridis",
    limits: tuple[float | None, float | None] = (None, None),
) -> None:
    """Values at sensors: an image if they fill much of an even grid, otherwise dots."""
    grid = _as_grid(x, y, values) if len(values) > DENSE else None
    if grid is not None:
        draw_field(axes, grid, title, colours, limits)
        return
    dots = axes.scatter(
        x,
        y,
        s=float(np.clip(7_000 / max(len(values), 1), 1.5, 45)),
        c=values,
        cmap=colours,
        vmin=limits[0],
        vmax=limits[1],
        edgecolors="0.3",
        linewidths=0 if len(values) > DENSE else 0.3,
        clip_on=False,
        zorder=3,
    )
    frame_square(axes, title)
    add_scale(axes, dots)


def ring(axes: Axes, x: np.ndarray, y: np.ndarray) -> None:
    """Ring some points in the colour of an alarm."""
    axes.scatter(x, y, 130, facecolors="none", edgecolors=ALARM, lw=1.6, clip_on=False, zorder=4)


def _as_grid(x: np.ndarray, y: np.ndarray, values: np.ndarray) -> np.ndarray | None:
    indices, shape = [], []
    for along in (y, x):
        gaps = np.diff(np.unique(along))
        cells = round(1 / max(gaps.min(), 1e-6)) if len(gaps) else 0
        index = np.rint(along * cells)
        if cells == 0 or np.abs(index - along * cells).max() > 0.1:
            return None
        indices.append(index.astype(int))
        shape.append(cells + 1)
    if shape[0] * shape[1] > 4 * len(values):
        return None
    grid = np.full(shape, np.nan)
    grid[tuple(indices)] = values
    return grid
