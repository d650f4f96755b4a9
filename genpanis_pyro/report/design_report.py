"""The verdict and the page of a set of designs."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from ..media.segmentation import Segmentation
from ..queries.design.candidates import ALIKE, REACH, Candidate
from .page import Picture, Section, Table, Verdict, render_page
from .segmentation import segmentation_sections

FAR = 4.0  # deviations from the typical media
CAPTIONS = {
    "designs": "The discrete designs. A volume shows its phase 1, or its middle layer.",
    "properties": "The designs among the model's own media. No medium passes the Wiener bounds, "
    "which layers reach, and no isotropic one passes those of Hashin and Shtrikman.",
}


def least_difference(designs: list[Candidate]) -> float:
    """The share of pixels in which the two most alike differ; NaN for a single design."""
    shares = (float(np.mean(a.phase != b.phase)) for a, b in combinations(designs, 2))
    return min(shares, default=np.nan)


def judge(designs: list[Candidate], atypical: np.ndarray, settings: dict[str, Any]) -> Verdict:
    """Say whether the designs reach their targets, how well they do, and what to try."""
    brief = designs[0].brief
    doubts, difference, notes = list[str](), least_difference(designs), _on_objectives(designs)
    if len(designs) < settings["count"]:
        doubts.append(
            f"Only {len(designs)} of the designs that were found are beaten by no other: the two "
            "objectives hardly conflict, or the constraints leave them little room."
        )
    elif difference < ALIKE and len(brief.objectives) < 2:
        doubts.append(
            f"Two designs differ in only {difference:.1%} of their pixels. To get more variety, "
            "ask for less: a wider tolerance, fewer target points, or a lower `--boldness`."
        )
    if (far := atypical > FAR).any():
        notes.append(
            f"The designs lie far from the model's typical media in {far.sum()} case(s), by up to "
            f"{atypical.max():.0f} deviations."
            + " A lower `--boldness` keeps them closer."
            * bool(brief.objectives)
        )
    if brief.target is None and not brief.wanted:
        return Verdict("neutral", notes[0], [*doubts, *notes[1:]])
    if not (hits := sum(design.reached for design in designs)):
        cure = (
            "No medium that the search found meets it. Check the target's units and boundary "
            "values, widen the tolerance, or loosen the constraints."
        )
        headline = "The target was not reached. These are the nearest designs."
        return Verdict("bad", headline, [*_on_targets(designs), cure])
    headline = f"The target is reached by {hits} of {len(designs)} designs."
    tone: Any = "good" if hits == len(designs) and not doubts else "caution"
    return Verdict(tone, headline, [*_on_targets(designs), *doubts, *notes])


def _on_objectives(designs: list[Candidate]) -> list[str]:
    objectives, (first, last) = designs[0].brief.objectives, (designs[0], designs[-1])
    if len(objectives) == 2:
        spans = (
            f"{each.name} from {first.objectives[k]:.4g} to {last.objectives[k]:.4g}"
            for k, each in enumerate(objectives)
        )
        return [f"The front has {len(designs)} designs, with {', and '.join(spans)}."]
    return [
        f"The {'lowest' if each.sign > 0 else 'highest'} {each.name} under the fine solver is "
        f"{each.sign * min(design.costs[0] for design in designs):.4g}."
        for each in objectives
    ]


def _on_targets(designs: list[Candidate]) -> list[str]:
    brief, lines = designs[0].brief, []
    if brief.target is not None:
        lines.append(
            f"Under the fine solver the least misfit is {min(d.misfit for d in designs):.3g}, "
            f"against a tolerance of {np.mean(np.asarray(brief.target.sigma)):.3g}."
        )
    for name, (value, tolerance) in brief.wanted.items():
        found = [float(design[name]) for design in designs]
        lines.append(
            f"Solved in full, {name} is {min(found):.4g} to {max(found):.4g}, for {value:.4g} with "
            f"a tolerance of {tolerance:.3g}."
        )
    return [*lines[:-1], f"{lines[-1]} Up to {REACH} tolerances count as reached."]


def page(
    designs: list[Candidate],
    atypical: np.ndarray,
    pictures: Mapping[str, bytes],
    settings: dict[str, Any],
    segmentations: Sequence[Segmentation],
) -> str:
    """Write the report on a set of designs as HTML."""
    brief = designs[0].brief
    columns: dict[str, Any] = {"Design": range(1, len(designs) + 1)}
    if brief.target is not None:
        columns["Misfit of u"] = [design.misfit for design in designs]
    if brief.target is not None or brief.wanted:
        columns["Reached"] = [design.reached for design in designs]
    for index, title in enumerate(settings["objectives"]):
        columns[f"{index + 1}. {title}"] = [design.objectives[index] for design in designs]
    for name in (*(f"k{axis}" for axis in brief.properties.axes), "fraction"):
        columns[name] = [float(design[name]) for design in designs]
    columns["From typical"] = [f"{each:.1f}" for each in atypical]
    caption = (
        "Every figure is solved in full for the discrete design. A misfit is the root mean square "
        "of u less the target. The last column counts deviations from the model's typical "
        "media, in the most unusual of the shares, the interface and the two-point functions; "
        "up to about 3 is typical."
    )
    table = Table(list(columns), list(zip(*columns.values(), strict=True)), caption)
    sections = [
        Section("Designs", [*(Picture(png, CAPTIONS[k]) for k, png in pictures.items()), table]),
        *segmentation_sections(segmentations),
        Section("Settings", [Table.of(settings)]),
    ]
    highlights: dict[str, Any] = {"Designs": len(designs)}
    if brief.target is not None:
        highlights["Least misfit"] = f"{min(design.misfit for design in designs):.3g}"
    if len(designs) > 1:
        highlights["Pixels differ by at least"] = f"{least_difference(designs):.1%}"
    verdict, subtitle = judge(designs, atypical, settings), f"Model {settings['model']}"
    return render_page("Designs", verdict, sections, subtitle, highlights)
