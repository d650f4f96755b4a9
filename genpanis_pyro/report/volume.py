"""Seeing a volume: three slices through each field, and a view of the interface."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from ..diagnostics.assessment import Assessment
from ..media.surfaces import voxel_faces
from ..physics.grids import Grid
from .panels import ALARM, draw_field, draw_phases, panel_grid, set_title
from .vessel import coordinates, label_sides, left_margin

# Rows: to the right of the page, up it, and towards the eye, for z upward.
VIEW = np.array([[0.82, 0.57, 0.0], [-0.24, 0.35, 0.91], [0.52, -0.74, 0.42]])
LIGHT, COLOUR = np.array([0.25, -0.55, 0.8]), np.array([0.55, 0.72, 0.9])
MOST_DOTS = 400


def volume_figure(assessment: Assessment, banner: float) -> tuple[Figure, list[Axes]]:
    """The slices pass through the sensor that is nearest the centre, so that some lie in them."""
    posterior, phases, grid = assessment.posterior, assessment.phases, assessment.posterior.grid
    places = assessment.readings.places
    centre = places[np.abs(places - 0.5).sum(1).argmin()] if len(places) else np.full(3, 0.5)
    centre = np.where(np.abs(centre - 0.5) < 0.25, centre, 0.5)
    rows = {"Probability of phase 1": posterior.probability[1], "Deviation": assessment.x_std}
    media = {"A draw": posterior.samples[-1]}
    if assessment.truth is not None:
        media[f"Truth ({assessment.accuracy:.3f})"] = assessment.truth
    figure, axes = panel_grid(
        len(rows) + len(media),
        4,
        margins=(0.15 + left_margin(grid), 0.65, 0.45, 0.5),
        banner=banner,
    )
    for row, (title, values) in enumerate((rows | media).items()):
        for panel, normal in zip(axes[4 * row :], (2, 1, 0), strict=False):
            cells, plane = grid.shape[2 - normal], [k for k in range(3) if k != normal]
            flat = values.take(min(int(centre[normal] * cells), cells - 1), 2 - normal)
            name = f"{title}\n{'xyz'[normal]} = {coordinates(centre, grid)[normal]}"
            if title in media:
                draw_phases(panel, flat, phases, name)
            else:
                draw_field(panel, flat, name, *(("magma", (0, None)) if row else ("gray", (0, 1))))
                near = places[np.abs(places[:, normal] - centre[normal]) <= 1 / cells]
                if len(near) <= MOST_DOTS:
                    panel.scatter(
                        near[:, plane[0]], near[:, plane[1]], 14, ALARM, edgecolors="white", lw=0.5
                    )
            label_sides(panel, grid.bounds[plane])
            panel.set_xlabel("xyz"[plane[0]], fontsize=9, labelpad=-8)
            panel.set_ylabel("xyz"[plane[1]], fontsize=9, rotation=0, va="center")
            panel.yaxis.set_label_coords(-0.05, 0.5)
    draw_solid(axes[3], assessment.most_probable == 1, grid, "Where phase 1 is likeliest")
    draw_solid(axes[7], np.zeros(grid.shape, bool), grid, f"{len(places):,} readings")
    dots = (places[:: len(places) // (5 * MOST_DOTS) + 1] * grid.lengths[::-1]) @ VIEW.T
    axes[7].scatter(dots[:, 0], dots[:, 1], 4, ALARM, lw=0)
    for panel, medium in zip(axes[11::4], media.values(), strict=True):
        draw_solid(panel, medium == 1, grid, "Its phase 1")
    return figure, axes


def draw_solid(axes: Axes, solid: np.ndarray, grid: Grid, title: str) -> None:
    """The faces that look at the eye, painted from the back, in the frame of the box."""
    faces, normals = voxel_faces(solid, closed=True)
    seen = normals @ VIEW[2] > 0
    corners = (faces[seen] * grid.spacing[::-1]) @ VIEW.T
    depth = corners[..., 2].mean(1)
    order, reach = np.argsort(depth), np.abs(VIEW[2]) @ grid.lengths[::-1]
    light = (0.45 + 0.65 * normals[seen] @ LIGHT) * (
        1 - 0.45 * (depth.max(initial=0) - depth) / reach
    )
    shades = np.outer(light.clip(0, 1), COLOUR)[order]
    axes.add_collection(
        PolyCollection(corners[order, :, :2], facecolors=shades, lw=0, antialiased=False)
    )
    box = np.array(list(np.ndindex(2, 2, 2)))
    for low, high in ((a, b) for a in box for b in box if (b - a).tolist() in np.eye(3).tolist()):
        ends, hidden = (np.array([low, high]) * grid.lengths[::-1]) @ VIEW.T, (0, 1, 0)
        behind = hidden in (tuple(low), tuple(high))
        axes.plot(*ends.T[:2], color="0.4", lw=0.6, zorder=0.5 if behind else 2)
    for name, place in zip(
        "xyz", ([0.5, -0.12, -0.05], [1.12, 0.5, -0.05], [-0.08, -0.05, 0.5]), strict=True
    ):
        right, up, _ = VIEW @ np.multiply(place, grid.lengths[::-1])
        axes.text(right, up, name, size=9, ha="center")
    axes.set_aspect("equal")
    axes.set_axis_off()
    set_title(axes, title)
