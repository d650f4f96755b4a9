"""The figures of an inversion, a forward prediction and a set of samples."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..diagnostics.assessment import Assessment
from ..physics.domains import Frame
from .panels import (
    ALARM,
    CAUTION,
    DENSE,
    INK,
    draw_field,
    draw_phases,
    draw_points,
    frame_square,
    literal,
    panel_grid,
    ring,
    set_title,
)
from .vessel import draw_ports, draw_walls, framed_grid, panel_size
from .volume import volume_figure

RINGED_SUSPECTS = 12
SHOWN_DRAWS = 6
SHOWN_IMAGES = 8


def posterior_figure(assessment: Assessment) -> Figure:
    """The readings, the recovered medium, its uncertainty and, if known, the truth."""
    posterior = assessment.posterior
    explains, converged = assessment.misfit.explains_readings, assessment.convergence.converged
    banner = 0.0 if explains and converged else 0.45
    draw = _flat_figure if assessment.x_mean.ndim == 2 else volume_figure
    figure, axes = draw(assessment, banner)
    if not explains:
        _add_banner(figure, "Not to be trusted: the model cannot explain the readings", ALARM)
        for panel in axes[1:3]:
            _stamp(panel, "NOT TO BE TRUSTED")
    elif not converged:
        why = (
            "the chains have not converged" if posterior.chains.markov else "only an approximation"
        )
        _add_banner(figure, f"Provisional: {why}", CAUTION)
    return figure


def _flat_figure(assessment: Assessment, banner: float) -> tuple[Figure, list[Axes]]:
    posterior, truth = assessment.posterior, assessment.truth
    count, size = 3 if truth is None else 4, panel_size(posterior.users_frame)
    rows, columns = (count, 1) if size[0] > 2 * size[1] else (1, count)
    figure, axes = framed_grid(rows, columns, posterior.users_frame, banner=banner)
    _draw_readings(axes[0], assessment)
    if assessment.phases <= 2:
        draw_field(axes[1], assessment.x_mean, "Posterior mean of the phase", "gray", (0, 1))
        draw_field(axes[2], assessment.x_std, "Posterior deviation", "magma", (0, 0.5))
    else:  # halfway between phases 0 and 2 is not phase 1
        doubt = 1 - posterior.probability.max(axis=0)
        draw_phases(axes[1], assessment.most_probable, assessment.phases, "Most probable phase")
        limits = (0, 1 - 1 / assessment.phases)
        draw_field(axes[2], doubt, "Chance of another phase", "magma", limits)
    if truth is not None:
        title = f"Truth (pixel accuracy {assessment.accuracy:.3f})"
        draw_phases(axes[3], truth, assessment.phases, title)
    draw_walls(axes, posterior.users_frame)
    return figure, axes


def draws_figure(assessment: Assessment) -> Figure:
    """Draw a few media of the posterior side by side."""
    samples = assessment.posterior.samples
    chosen = np.linspace(0, len(samples) - 1, min(SHOWN_DRAWS, len(samples))).astype(int)
    figure, axes = panel_grid(1, len(chosen), (1.7, 1.7), (0.07, 0.07, 0.07, 0.3))
    for panel, index in zip(axes, chosen, strict=True):
        draw_phases(panel, samples[index], assessment.phases, f"Draw {index}", bare=True)
    draw_walls(axes, assessment.posterior.users_frame)
    return figure


def moments_figure(assessment: Assessment) -> Figure:
    """Draw the posterior mean and deviation of the phase number."""
    figure, axes = framed_grid(1, 2, assessment.posterior.users_frame)
    limits = (0, assessment.phases - 1)
    draw_field(axes[0], assessment.x_mean, "Mean of the phase number", "gray", limits)
    draw_field(axes[1], assessment.x_std, "Deviation of the phase number", "magma", (0, None))
    draw_walls(axes, assessment.posterior.users_frame)
    return figure


def solution_figure(assessment: Assessment) -> Figure:
    """Draw the posterior mean and deviation of u."""
    figure, axes = framed_grid(1, 2, assessment.posterior.users_frame)
    draw_field(axes[0], assessment.posterior.u_mean, "Posterior mean of u")
    draw_field(axes[1], assessment.posterior.u_std, "Posterior deviation of u", "magma", (0, None))
    draw_walls(axes, assessment.posterior.users_frame)
    return figure


def fit_figure(assessment: Assessment) -> Figure:
    """Predicted against observed, and the scores by reading and by place."""
    readings, misfit = assessment.readings, assessment.misfit
    figure, (against, scores, places) = panel_grid(1, 3, margins=(0.75, 0.5, 0.55, 0.35))
    worst, limit = misfit.suspects[:RINGED_SUSPECTS], misfit.score_limit
    size = 1 if len(readings) > DENSE else 3

    if len(readings) <= DENSE:
        reach = 2 * misfit.deviation
        low, high = misfit.predicted - reach, misfit.predicted + reach
        against.vlines(readings.u, low, high, color=INK, alpha=0.4, lw=0.8)
    against.plot(readings.u, misfit.predicted, "o", color=INK, ms=size, mew=0)
    centre = float(readings.u.mean())
    against.axline((centre, centre), slope=1, color="0.6", lw=0.8, zorder=0)
    ring(against, readings.u[worst], misfit.predicted[worst])
    set_title(against, "Predicted against observed")

    scores.plot(readings.u, misfit.scores, "o", color=INK, ms=size, mew=0)
    for level in (-limit, limit):
        scores.axhline(level, color=ALARM, lw=0.8, ls="--")
    ring(scores, readings.u[worst], misfit.scores[worst])
    set_title(scores, "Score of each reading")
    for panel, label in ((against, "predicted u"), (scores, "deviations")):
        panel.locator_params(nbins=5)
        panel.set_xlabel("observed u", fontsize=9)
        panel.set_ylabel(label, fontsize=9)

    order = np.argsort(np.abs(misfit.scores))
    # Of readings in one place only the worst would show, and the others would shrink its dot.
    _, last = np.unique(readings.places[order[::-1], :2], axis=0, return_index=True)
    order = order[np.sort(len(order) - 1 - last)]
    (x, y), values = readings.places[order].T[:2], np.nan_to_num(misfit.scores[order])
    draw_points(places, x, y, values, "Scores by place", "RdBu_r", (-limit, limit))
    ring(places, *readings.places[worst].T[:2])
    draw_walls([places], assessment.posterior.users_frame)
    return figure


def prediction_figure(
    phase: np.ndarray,
    u_mean: np.ndarray,
    misses: np.ndarray,
    names: Sequence[str],
    phases: int,
    domain: Frame,
) -> Figure:
    """Draw a row for each of the first images: its phases, its u, and the decoder's `misses`."""
    count = min(len(phase), SHOWN_IMAGES)
    figure, axes = framed_grid(count, 3, domain)
    for index in range(count):
        image, mean, miss = axes[3 * index : 3 * index + 3]
        draw_phases(image, phase[index], phases, literal(names[index], 30))
        draw_field(mean, u_mean[index], "u")
        draw_field(miss, np.abs(misses[index]), "Error of the decoded u", "magma", (0, None))
    draw_walls(axes, domain)
    return figure


def samples_figure(phase: np.ndarray, u: np.ndarray, phases: int, domain: Frame) -> Figure:
    """The first few microstructures, each above its solution."""
    count = min(len(phase), SHOWN_IMAGES)
    figure, axes = panel_grid(2, count, (1.5, 1.5), (0.1, 0.55, 0.12, 0.3))
    for index in range(count):
        draw_phases(axes[index], phase[index], phases, f"Sample {index}", bare=True)
        draw_field(axes[count + index], u[index], "u")
        axes[count + index].set(xticks=[], yticks=[])
    draw_walls(axes, domain)
    return figure


def _draw_readings(axes: Axes, assessment: Assessment) -> None:
    readings, experiments = assessment.readings, assessment.posterior.experiments
    first = experiments[0]  # others have other boundary values, and often the same places
    what = f"at {len(first.survey.used)} ports" if first.survey else "of u"
    title = f"{len(first):,} reading{'s' * (len(first) != 1)} {what}"
    if len(experiments) > 1:
        title += f" (first of {len(experiments)} sets)"
    if first.survey:
        draw_ports(axes, first.survey.ports, first.survey.used)
        frame_square(axes, title)
    elif len(first):
        x, y = first.places.T
        draw_points(axes, x, y, first.u, title)
    else:
        frame_square(axes, "No readings of u")
    worst = assessment.misfit.suspects[:RINGED_SUSPECTS]
    ring(axes, *readings.places[worst].T)


def _add_banner(figure: Figure, text: str, colour: str) -> None:
    box = {"facecolor": colour, "edgecolor": "none", "pad": 5}
    y = 1 - 0.25 / figure.get_figheight()
    figure.text(0.5, y, text, color="white", weight="bold", ha="center", va="center", bbox=box)


def _stamp(axes: Axes, text: str) -> None:
    """Across the picture itself, so that a cropped copy still carries the warning."""
    box = {"facecolor": "white", "edgecolor": ALARM, "alpha": 0.85}
    axes.text(
        0.5, 0.5, text, color=ALARM, weight="bold", ha="center", va="center", rotation=30, bbox=box
    )
