"""The figure and the page of a calibration."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..diagnostics.calibration import (
    CONFIDENCE,
    JUDGED_LEVEL,
    LEAST_CONVERGED,
    LEAST_TO_PASS,
    RANK_FALSE_ALARMS,
    Estimate,
    Findings,
)
from ..diagnostics.ranks import GRID, counts_below
from ..physics.domains import Frame
from .page import Picture, Section, Table, Verdict, render_page
from .panels import ALARM, CAUTION, INK, frame_square, panel_grid, set_title
from .vessel import draw_walls

MARKERS = "os^Dv<>p"
CAPTION = (
    "Above: the share of media whose truth ranks below each value, less that value. An exact "
    f"posterior keeps every curve within the grey band in {1 - RANK_FALSE_ALARMS:.0%} of "
    "calibrations; a curve that leaves it is red. A rise and then a dip means too narrow, a dip "
    "and then a rise too wide, one hump too high, one trough too low. Below: points under the "
    f"diagonal claim more than they deliver. Bars are {CONFIDENCE:.0%} intervals over media."
)


def calibration_verdict(findings: Findings) -> Verdict:
    media = f"{findings.media} {'medium' if findings.media == 1 else 'media'}"
    details = [
        *findings.faults,
        f"It claims {findings.mean('claimed_accuracy'):.1%} of pixels and gets "
        f"{findings.mean('accuracy'):.1%}. Its {JUDGED_LEVEL:.0%} intervals of u hold the truth at "
        f"{findings.coverage[JUDGED_LEVEL].mean:.1%} of nodes.",
        f"{findings.trials['converged'].sum()} of {findings.media} runs converged.",
    ]
    settled = findings.mean("converged") >= LEAST_CONVERGED
    if not settled:
        details[-1] += " All are counted. Raise `--budget` to tell the sampler from the model."
    if findings.faults:
        return Verdict("bad", f"Not calibrated, on {media}.", details)
    if findings.calibrated is None:
        details.append(f"Use `--count {LEAST_TO_PASS}` or more.")
        return Verdict("caution", f"Undecided: too little evidence in {media}.", details)
    details.append(
        f"An error in the claimed accuracy below about {100 * findings.overclaim.margin:.2g} "
        "points would not show, nor would a fault that only other kinds of media bring out."
    )
    if not settled:
        headline = f"No miscalibration found on {media}, but runs did not converge."
        return Verdict("caution", headline, details)
    return Verdict("good", f"No miscalibration found on {media}.", details)


def calibration_figure(
    findings: Findings, sensors: np.ndarray, probes: np.ndarray, domain: Frame = None
) -> Figure:
    """`sensors` and `probes` are rows of x, y and any z, as shares of the sides."""
    figure, panels = panel_grid(2, 4, margins=(0.7, 0.15, 0.55, 0.35))
    kinds = dict.fromkeys(kind for kind, _ in findings.names)
    for axes, kind in zip(panels[:4], kinds, strict=True):
        _draw_ranks(axes, findings, kind)
    reliability, coverage, accuracy, layout = panels[4:]
    _draw_estimates(reliability, [row[:2] for row in findings.reliability])
    _label(reliability, "Pixel probabilities", "claimed probability", "real frequency")
    _draw_estimates(coverage, list(findings.coverage.items()))
    _label(coverage, "Coverage of u", "level of the interval", "share of nodes within it")
    _draw_accuracy(accuracy, findings)
    size = np.clip(1500 / len(sensors), 0.3, 14)
    layout.scatter(sensors[:, 0], sensors[:, 1], size, INK, lw=0, clip_on=False)
    layout.scatter(probes[:, 0], probes[:, 1], 45, CAUTION, marker="x")
    frame_square(layout, "Sensors, and where u is ranked (\N{MULTIPLICATION SIGN})")
    draw_walls([layout], domain)
    return figure


def calibration_report(findings: Findings, png: bytes, settings: dict[str, Any]) -> str:
    trials = findings.trials
    errors = trials["posterior_mean"] - trials["true_value"]
    ranked = Table(
        ("Quantity", "Which", "Mean error", "RMS error", "RMS deviation claimed", "Posterior"),
        [
            (*name, error.mean(), _rms(error), _rms(claimed), wrong or "within the band")
            for name, error, claimed, wrong in zip(
                findings.names,
                errors.T,
                trials["posterior_std"].T,
                findings.departures,
                strict=True,
            )
        ],
        "An error is the posterior mean less the truth.",
    )
    margin = f"\N{PLUS-MINUS SIGN} ({CONFIDENCE:.0%})"
    coverage = Table(("Level", "Coverage", margin), [(k, *v) for k, v in findings.coverage.items()])
    reliability = Table(
        ("Claimed", "Real", margin, "Pixels"),
        [(claimed, *real, pixels) for claimed, real, pixels in findings.reliability],
    )
    columns = ("seed", "converged", "max_rhat", "min_ess", "claimed_accuracy", "accuracy")
    runs = Table(
        ("Seed", "Converged", "Worst R-hat", "Least ESS", "Claimed accuracy", "Accuracy"),
        list(zip(*(trials[name] for name in columns), strict=True)),
    )
    sections = [
        Section("Calibration", [Picture(png, CAPTION)]),
        Section("Ranked quantities", [ranked]),
        Section("Coverage of u", [coverage]),
        Section("Pixel probabilities", [reliability]),
        Section("Runs", [runs]),
        Section("Settings", [Table.of(settings)]),
    ]
    highlights = {
        "Media": f"{findings.media} of {settings['count']}",
        "Claimed accuracy": f"{findings.mean('claimed_accuracy'):.1%}",
        "Real accuracy": f"{findings.mean('accuracy'):.1%}",
        f"Coverage at {JUDGED_LEVEL:.0%}": f"{findings.coverage[JUDGED_LEVEL].mean:.1%}",
        "Converged": f"{findings.mean('converged'):.0%}",
    }
    subtitle = f"Model {settings['model']}, {settings['sensors']:,} sensors"
    return render_page("Calibration", calibration_verdict(findings), sections, subtitle, highlights)


def _draw_ranks(axes: Axes, findings: Findings, kind: str) -> None:
    low, high = (limit / findings.media - GRID for limit in findings.band)
    curves = counts_below(findings.trials["rank"]) / findings.media - GRID
    axes.fill_between(GRID, low, high, color="0.88", lw=0)
    axes.axhline(0, color="0.6", lw=0.8)
    members = [index for index, name in enumerate(findings.names) if name[0] == kind]
    for index, marker in zip(members, MARKERS, strict=False):
        colour, label = ALARM if findings.departures[index] else INK, findings.names[index][1]
        axes.plot(GRID, curves[index], c=colour, lw=1, marker=marker, ms=3, label=label)
    reach = 1.5 * max(high.max(), np.abs(curves[members]).max())  # with room for the legend
    axes.set(xlim=(0, 1), ylim=(-reach, reach))
    if len(members) > 1:
        axes.legend(fontsize=6.5, ncols=2, loc="upper center", frameon=False, columnspacing=0.8)
    _label(axes, kind, "rank of the truth", "excess share of media")


def _draw_estimates(axes: Axes, points: Sequence[tuple[float, Estimate]]) -> None:
    claimed, real, margin = np.array([(claim, *estimate) for claim, estimate in points]).T
    axes.axline((0, 0), slope=1, color="0.6", lw=0.8)
    axes.errorbar(claimed, real, np.nan_to_num(margin), fmt="o-", color=INK, ms=3.5, lw=1)
    axes.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))


def _draw_accuracy(axes: Axes, findings: Findings) -> None:
    claimed, real, converged = (
        findings.trials[name] for name in ("claimed_accuracy", "accuracy", "converged")
    )
    axes.axline((1, 1), slope=1, color="0.6", lw=0.8)
    axes.plot(claimed[converged], real[converged], "o", c=INK, ms=3.5, label="converged")
    axes.plot(claimed[~converged], real[~converged], "x", c=CAUTION, ms=5, label="not converged")
    span = 1 - min(claimed.min(), real.min(), 0.999)
    limits = 1 - 1.1 * span, 1 + 0.03 * span
    axes.set(xlim=limits, ylim=limits)
    axes.locator_params(nbins=5)
    axes.legend(fontsize=7, loc="best")
    _label(axes, "Pixel accuracy of each medium", "claimed", "real")


def _label(axes: Axes, title: str, x: str, y: str) -> None:
    set_title(axes, title)
    axes.set_xlabel(x, fontsize=8)
    axes.set_ylabel(y, fontsize=8)


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))
