"""ArviZ's trace, rank and energy plots, for the few latents that converged worst."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..diagnostics import arviz_compat
from ..diagnostics.assessment import Assessment
from ..diagnostics.convergence import Convergence, ess_text, rhat_text
from .panels import literal, panel_grid, set_title

SHOWN_LATENTS = 3
HEIGHT_PER_CHAIN = 0.2  # inches, for its row of the rank plot
PANEL, MARGINS = (2.9, 1.8), (0.6, 0.15, 0.5, 0.35)


def trace_figure(assessment: Assessment) -> Figure:
    convergence = assessment.convergence
    worst = convergence.worst(SHOWN_LATENTS)
    draws = convergence.draws[..., worst]
    diverging = assessment.posterior.chains.stats.get("diverging", np.zeros(draws.shape[:2]))
    figure, axes = panel_grid(1, len(worst), PANEL, MARGINS)
    arviz_compat.plot_trace(draws, diverging.astype(bool), axes)
    for panel, index in zip(axes, worst, strict=True):
        for line in panel.lines:
            line.set(linewidth=0.6, alpha=0.7)
        panel.set_xlabel("Draw")
        _label(panel, _title(convergence, index))
    return figure


def rank_figure(assessment: Assessment) -> Figure:
    convergence = assessment.convergence
    worst = convergence.worst(SHOWN_LATENTS)
    height = max(PANEL[1], HEIGHT_PER_CHAIN * len(convergence.draws))
    figure, axes = panel_grid(1, len(worst), (PANEL[0], height), MARGINS)
    arviz_compat.plot_rank(convergence.draws[..., worst], axes)
    for panel, index in zip(axes, worst, strict=True):
        _label(panel, _title(convergence, index))
    return figure


def energy_figure(assessment: Assessment) -> Figure:
    figure, (axes,) = panel_grid(1, 1, (5.0, 1.8), (0.2, 0.2, 0.35, 0.35))
    arviz_compat.plot_energy(assessment.posterior.chains.stats["energy"].astype(float), axes)
    _label(axes, "Energy")
    return figure


def _title(convergence: Convergence, index: int) -> str:
    name = literal(convergence.names[index], 14)
    rhat, ess = rhat_text(convergence.rhat[index]), ess_text(convergence.ess[index])
    return f"{name}: R-hat {rhat}, ESS {ess}"


def _label(axes: Axes, title: str) -> None:
    """ArviZ sizes its text for a far larger figure."""
    set_title(axes, title)
    axes.tick_params(labelsize=8)
    legend = axes.get_legend()
    for text in (axes.xaxis.label, axes.yaxis.label, *(legend.get_texts() if legend else ())):
        text.set_fontsize(9)
