"""A model's draws beside real media: the picture for its card, and the warning if they differ."""

import numpy as np
from matplotlib.figure import Figure

from ..diagnostics.likeness import Likeness, correlations, distinct_phases
from ..media.statistics import Statistics
from ..physics.grids import AXIS_NAMES
from ..recipe import Recipe
from .panels import DPI, NotebookFigure, draw_phases, set_title

SHOWN = 6  # media of each kind
WIDTH, PANEL = 9.6, 1.45  # inches
NAMED = 4  # differences in the warning; the card has them all


def likeness_figure(
    real: np.ndarray, drawn: np.ndarray, phases: int, inside: np.ndarray | None = None
) -> Figure:
    """A row of real media, a row of draws, and the two-point functions of both."""
    height = 2 * PANEL + 3.3
    figure = NotebookFigure((WIDTH, height), dpi=DPI, facecolor="white")
    figure.set_layout_engine("none")
    inches = np.array([WIDTH, height] * 2)
    for row, (name, media) in enumerate((("Real", real), ("Drawn", drawn))):
        for column, medium in enumerate(media[:SHOWN]):
            corner = 0.4 + column * (PANEL + 0.07), height - (row + 1) * (PANEL + 0.12)
            panel = figure.add_axes(tuple(np.r_[corner, PANEL, PANEL] / inches))
            shown = medium if inside is None else np.ma.array(medium, mask=~inside)
            draw_phases(panel, shown, phases, "", bare=True)
            panel.set_aspect(medium.shape[-2] / medium.shape[-1])
            panel.set_facecolor("#dbe7f3")  # beyond a wall, which must not look like a phase
            panel.set_ylabel(name * (column == 0), fontsize=11)
    found, made = (Statistics.of(media, phases, inside) for media in (real, drawn))
    room = 9.4 / (real.ndim - 1)
    for index, axis in enumerate(AXIS_NAMES[: real.ndim - 1]):
        panel = figure.add_axes(tuple(np.r_[0.75 + room * index, 0.5, room - 0.7, 2.1] / inches))
        for colour, phase in enumerate(distinct_phases(phases)):
            for name, each, style in (("real", found, "-"), ("drawn", made, "--")):
                curve = correlations(each, phase).mean(0)[index]
                panel.plot(
                    each.lags, curve, f"C{colour % 10}{style}", label=f"phase {phase}, {name}"
                )
        panel.axhline(0, color="0.7", lw=0.6, zorder=0)
        panel.set_xlabel("Lag in pixels", fontsize=9)
        panel.set_ylabel("Correlation", fontsize=9)
        panel.tick_params(labelsize=8)
        set_title(panel, f"Two-point function along {axis}")
    panel.legend(fontsize=8, frameon=False, loc="upper right", ncols=1 + (phases > 3))
    return figure


def on_likeness(likeness: Likeness, recipe: Recipe) -> str | None:
    """What differs and what to try, or None where nothing does."""
    if not (differing := likeness.differing):
        return None
    # The plainest of each quantity, so that one fault seen six ways does not hide another.
    plainest = {each.quantity: each for each in reversed(differing)}
    named = [each.phrase for each in differing if each is plainest[each.quantity]][:NAMED]
    cures = ["more parts.latents", "more training.steps"]
    if recipe.media.kind == "micrographs":
        if recipe.parts.decoder != "convolutional" and recipe.physics.grid.dimensions == 2:
            cures.insert(0, 'parts.decoder = "convolutional"')
        cures += ["a smaller media.crop", "more images"]
        if recipe.media.symmetric and likeness.kinds & {"two-point", "connectivity"}:
            cures.append("media.symmetric = false if the material has a direction")
    return (
        f"The model's draws do not look like the held-out media: {'; '.join(named)}. Where "
        "readings are few, an inversion will show the same faults. The card has every figure and "
        f"a picture. Try {', '.join(cures[:-1])}, or {cures[-1]}."
    )
