"""The verdict, the figure and the page of a set of designs."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..media.segmentation import Segmentation
from ..queries.design import Brief, Candidate
from .page import Picture, Section, Table, Verdict, render_page
from .panels import draw_field, draw_phases, draw_points, panel_grid
from .segmentation import segmentation_sections
from .vessel import draw_walls

REACH = 2  # tolerances
ALIKE = 0.02  # two designs that differ in a smaller share of pixels are hardly a choice
MOST_DRAWN = 8


def reaches(design: Candidate, brief: Brief) -> bool:
    return brief.target is None or design.misfit <= REACH * _tolerance(brief)


def least_difference(designs: list[Candidate]) -> float:
    """The share of pixels in which the two most alike differ; NaN for a single design."""
    shares = (float(np.mean(a.phase != b.phase)) for a, b in combinations(designs, 2))
    return min(shares, default=np.nan)


def judge(designs: list[Candidate], brief: Brief, settings: dict[str, Any]) -> Verdict:
    cautions = settings.get("cautions", [])
    details, difference = list(cautions), least_difference(designs)
    if difference < ALIKE:
        details.append(
            f"Two designs differ in only {difference:.1%} of their pixels. Ask for less, with a "
            "wider tolerance or fewer target points, to get more variety."
        )
    if brief.target is None:
        lowest = f"The lowest objective under the fine solver is {designs[0].objective:.4g}."
        return Verdict("caution" if cautions else "neutral", lowest, details)
    hits = sum(reaches(design, brief) for design in designs)
    figures = (
        f"Under the fine solver the least misfit is {min(d.misfit for d in designs):.3g}, against "
        f"a tolerance of {_tolerance(brief):.3g}. Up to {REACH} tolerances count as reached."
    )
    if not hits:
        cure = (
            "No medium that the search found gives this response. Check the target's units and "
            "boundary values, widen `--tolerance`, or loosen the constraints."
        )
        headline = "The target was not reached. These are the nearest designs."
        return Verdict("bad", headline, [figures, cure, *cautions])
    headline = f"The target is reached by {hits} of {len(designs)} designs."
    flawless = hits == len(designs) and not details
    return Verdict("good" if flawless else "caution", headline, [figures, *details])


def designs_figure(designs: list[Candidate], brief: Brief) -> Figure:
    shown, target = designs[:MOST_DRAWN], brief.target
    columns = len(shown)
    figure, panels = panel_grid(2 if target is None else 3, columns)
    span = min(d.u.min() for d in shown), max(d.u.max() for d in shown)
    for index, design in enumerate(shown):
        draw_phases(panels[index], design.phase, brief.problem.phases, f"Design {index + 1}")
        title = f"u, objective {design.objective:.4g}" if brief.objective else "u"
        draw_field(panels[columns + index], design.u, title, limits=span)
    if target is not None:
        read = target.operator(brief.problem.resolution)
        misses = [read @ design.u.ravel() - target.u for design in shown]
        reach = max(float(np.abs(misses).max()), REACH * _tolerance(brief))
        for axes, design, miss in zip(panels[2 * columns :], shown, misses, strict=True):
            title = f"u less target, RMS {design.misfit:.3g}"
            draw_points(axes, target.x, target.y, miss, title, "RdBu_r", (-reach, reach))
    draw_walls(panels, brief.problem.domain)
    return figure


def page(
    designs: list[Candidate],
    brief: Brief,
    png: bytes,
    settings: dict[str, Any],
    segmentations: Sequence[Segmentation],
) -> str:
    rows = [
        (number, d.misfit, reaches(d, brief), d.objective, np.mean(d.phase == 1))
        for number, d in enumerate(designs, 1)
    ]
    table = Table(
        ("Design", "Misfit", "Reached", "Objective", "Share of phase 1"),
        rows,
        "The misfit is the root mean square of u less the target, over the target's points.",
    )
    caption = "Each u is the fine solver's, on the discrete design above it."
    sections = [
        Section("Designs", [Picture(png, caption), table]),
        *segmentation_sections(segmentations),
        Section("Settings", [Table.of(settings)]),
    ]
    highlights: dict[str, Any] = {"Designs": len(designs)}
    if brief.target is not None:
        highlights["Least misfit"] = f"{min(design.misfit for design in designs):.3g}"
    if len(designs) > 1:
        highlights["Pixels differ by at least"] = f"{least_difference(designs):.1%}"
    subtitle = f"Model {settings['model']}"
    return render_page("Designs", judge(designs, brief, settings), sections, subtitle, highlights)


def _tolerance(brief: Brief) -> float:
    assert brief.target is not None
    return float(np.mean(np.asarray(brief.target.sigma)))
