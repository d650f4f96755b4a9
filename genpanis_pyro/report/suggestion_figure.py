"""The map of suggested sensors or patterns."""

import numpy as np
from matplotlib.figure import Figure

from ..diagnostics.posterior import Posterior
from ..physics.surveys import BOUNDARY, Survey
from .panels import ALARM, DENSE, draw_field, draw_phases
from .vessel import draw_ports, draw_walls, framed_grid


def suggestion_figure(new: np.ndarray, gain_map: np.ndarray, posterior: Posterior) -> Figure:
    """Draw the new sensors over the expected gain, and over the medium as now known.

    `new` holds rows of x, y and any z, in the order chosen. A volume is seen along z.
    """
    bounds, chance = posterior.grid.bounds, posterior.probability[1]
    new = ((new - bounds[:, 0]) / np.ptp(bounds, axis=1))[:, :2]
    if gain_map.ndim == 3:
        gain_map, chance = np.fmax.reduce(gain_map), chance.mean(0)
    figure, panels = framed_grid(1, 2, posterior.users_frame, 3.6, below=0.6)
    draw_field(panels[0], gain_map, "Expected gain of one sensor, in nats", limits=(0, None))
    draw_field(panels[1], chance, "Probability of phase 1", "gray", (0, 1))
    old, (x, y) = posterior.experiments[0], new.T
    for axes in panels:
        if len(old) <= DENSE:
            axes.scatter(
                old.places[:, 0],
                old.places[:, 1],
                16,
                "white",
                edgecolors="black",
                lw=0.6,
                label="so far",
            )
        axes.scatter(x, y, 130, ALARM, edgecolors="white", clip_on=False, label="suggested")
        for number, place in enumerate(new, 1):
            axes.annotate(str(number), place, color="white", size=7, ha="center", va="center")
    draw_walls(panels, posterior.users_frame)
    handles = panels[0].get_legend_handles_labels()
    figure.legend(*handles, loc="lower center", ncols=2, frameon=False, fontsize=9)
    return figure


def pattern_figure(patterns: list[Survey], posterior: Posterior) -> Figure:
    """Each pattern's number at the port that it feeds, or on a line between its two."""
    figure, panels = framed_grid(1, 2, posterior.users_frame, 3.6)
    draw_field(panels[0], 1 - posterior.probability.max(0), "Chance of another phase", "magma")
    likeliest, phases = posterior.probability.argmax(0), len(posterior.probability)
    draw_phases(panels[1], likeliest, phases, "Most probable phase")
    draw_walls(panels, posterior.users_frame)
    ports, box = patterns[0].ports, {"boxstyle": "circle", "facecolor": ALARM, "edgecolor": "white"}
    for axes in panels:
        draw_ports(axes, ports)
        for number, pattern in enumerate(patterns, 1):
            ends = [port for port in (pattern.a[0], pattern.b[0]) if port != BOUNDARY]
            x, y = ports.x[ends], ports.y[ends]
            axes.plot(x, y, color=ALARM, lw=1.5)
            place = x.mean(), y.mean()
            axes.text(
                *place, str(number), color="white", size=7, ha="center", va="center", bbox=box
            )
    return figure
