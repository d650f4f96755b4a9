"""What the reports of an inversion and a forward prediction hold."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..diagnostics.assessment import Assessment
from ..diagnostics.convergence import ess_text, rhat_text
from ..diagnostics.misfit import MAX_NOISE_SHARE, MAX_PRIOR_SURPRISE
from ..media.segmentation import Segmentation
from . import chain_figures, figures
from .fit_words import reading_digits, sensor_place
from .page import Picture, Section, Table, Verdict, render_page
from .segmentation import segmentation_sections
from .verdict import judge

TABLED_LATENTS = 6
TABLED_SUSPECTS = 20
MIN_DRAWS_TO_PLOT = 8

Blocks = list[Picture | Table | str]


def inversion_report(
    assessment: Assessment, main_png: bytes, segmentations: Sequence[Segmentation] = ()
) -> str:
    """The page, given the main figure already drawn."""
    settings, convergence = assessment.posterior.settings, assessment.convergence
    has_chains = assessment.posterior.chains.markov
    highlights = {
        "Largest R-hat": rhat_text(convergence.max_rhat),
        "Smallest bulk ESS": ess_text(convergence.min_ess),
        "Divergences": assessment.divergences,
        "Suspect sensors": len(assessment.misfit.suspects),
        "Claimed accuracy": f"{assessment.claimed_accuracy:.3f}",
    }
    if "diverging" not in assessment.posterior.chains.stats:
        del highlights["Divergences"]
    if not has_chains:
        del highlights["Largest R-hat"], highlights["Smallest bulk ESS"]
    if assessment.accuracy is not None:
        highlights["Pixel accuracy"] = f"{assessment.accuracy:.3f}"
    solution = "The solution u under the first experiment's boundary values."
    if len(assessment.posterior.experiments) == 1:
        solution = "The solution u everywhere, between the sensors too."
    if assessment.posterior.experiments[0].survey:
        solution = "The solution u under the current of the survey's first row."
    sections = [
        Section("Microstructure", _microstructure(assessment, main_png)),
        Section("Solution", [Picture.of(figures.solution_figure(assessment), solution)]),
        *([Section("Fit to the readings", _fit(assessment))] if len(assessment.readings) else []),
        *([Section("Sampler", _sampler(assessment))] if has_chains else []),
        *segmentation_sections(segmentations),
        Section("Settings", [Table.of(settings)]),
    ]
    title = "Posterior over microstructures"
    return render_page(title, judge(assessment), sections, _subtitle(settings), highlights)


def prediction_report(
    main_png: bytes,
    u_mean: np.ndarray,
    u_std: np.ndarray,
    names: list[str],
    settings: dict[str, Any],
    segmentations: Sequence[Segmentation] = (),
) -> str:
    shown, count = min(len(names), figures.SHOWN_IMAGES), len(names)
    details = ["The arrays are in `fields.npz`."]
    if shown < count:
        details = [f"This page shows the first {shown}. All {count:,} are in `fields.npz`."]
    verdict = Verdict("neutral", f"Predicted u for {count:,} image{'s' * (count != 1)}.", details)
    rows = [
        (name, f"{mean.min():.7g}", f"{mean.max():.7g}", std.mean(), std.max())
        for name, mean, std in zip(names[:shown], u_mean[:shown], u_std[:shown], strict=True)
    ]
    header = ("Image", "Lowest u", "Highest u", "Mean deviation", "Largest deviation")
    caption = "Each image on the model's grid, its u, and how far the decoder's own u is off."
    sections = [
        Section("Prediction", [Picture(main_png, caption), Table(header, rows)]),
        *segmentation_sections(segmentations),
        Section("Settings", [Table.of(settings)]),
    ]
    return render_page("Forward prediction", verdict, sections, _subtitle(settings))


def _microstructure(assessment: Assessment, main_png: bytes) -> Blocks:
    caption = (
        "The readings, the medium recovered from them, and where it is uncertain. Darker is the "
        "lower phase; x runs to the right and y upward."
    )
    if assessment.x_mean.ndim == 3:
        caption = (
            "Three slices through the medium as it is now known, with the sensors that lie in "
            "them, and views of phase 1. ParaView opens the whole volume, in posterior.vti."
        )
    blocks: Blocks = [Picture(main_png, caption)]
    if assessment.phases > 2:
        caption = "The phase number's moments. A mean of 1 may also be a mixture of phases 0 and 2."
        blocks.append(Picture.of(figures.moments_figure(assessment), caption))
    if len(assessment.posterior.samples):
        caption = "Draws from the posterior. They differ where the readings leave the medium open."
        blocks.append(Picture.of(figures.draws_figure(assessment), caption))
    if rows := assessment.reliability:
        caption = (
            "How often a phase is the true one, by the probability that it was given. Neighbouring "
            "pixels err together, so one medium says little."
        )
        cells = [(f"{r['claimed']:.3f}", f"{r['real']:.3f}", f"{r['pixels']:,}") for r in rows]
        blocks.append(Table(("Claimed", "True", "Pixels"), cells, caption))
    return blocks


def _fit(assessment: Assessment) -> Blocks:
    misfit = assessment.misfit
    caption = (
        "A score is a reading's distance from its prediction, in predictive deviations. Beyond "
        "the dashed limits a sensor is suspect, and the worst are ringed. Bars, where drawn, reach "
        "two deviations each way."
    )
    checks = [
        ("Mean squared residual", misfit.ratio, misfit.ratio_limit),
        ("The same, against your stated errors alone", misfit.own_ratio, misfit.ratio_limit),
        ("Largest score", float(np.abs(misfit.scores).max()), misfit.score_limit),
        ("Distance from the prior's typical set", misfit.prior_surprise, MAX_PRIOR_SURPRISE),
        ("Inferred noise over the readings' spread", misfit.noise_share, MAX_NOISE_SHARE),
    ]
    rows = [
        (name, f"{value:.2f}", f"{limit:.2f}", "FAILED" if value > limit else "passed")
        for name, value, limit in checks
        if not np.isnan(value)
    ]
    blocks: Blocks = [
        Picture.of(figures.fit_figure(assessment), caption),
        Table(("Check", "Value", "Limit", "Outcome"), rows),
    ]
    if suspects := assessment.suspect_sensors(TABLED_SUSPECTS):
        columns = list(suspects[0])
        if len(assessment.posterior.experiments) == 1:
            columns.remove("experiment")
        caption = f"Suspect sensors, worst first: {len(suspects)} of {len(misfit.suspects):,}."
        digits = reading_digits(assessment)
        for each in suspects:
            each |= {name: f"{each[name]:.{digits}g}" for name in ("observed", "predicted")}
            each |= sensor_place(assessment, each)
        blocks.append(Table(columns, [[each[c] for c in columns] for each in suspects], caption))
    return blocks


def _sampler(assessment: Assessment) -> Blocks:
    convergence, chains = assessment.convergence, assessment.posterior.chains
    latents = [
        (convergence.names[i], rhat_text(convergence.rhat[i]), ess_text(convergence.ess[i]))
        for i in convergence.worst(TABLED_LATENTS)
    ]
    plots = [
        (chain_figures.trace_figure, "Trace", "the worst latents, one colour for each chain"),
        (chain_figures.rank_figure, "Rank", "chains that agree stay near the level line"),
    ]
    if "energy" in chains.stats:
        meaning = "a transition much narrower than the marginal means slow exploration"
        plots.append((chain_figures.energy_figure, "Energy", meaning))
    caption = f"The worst {len(latents)} of {len(convergence.names)} latents."
    blocks: Blocks = [Table(("Latent", "R-hat", "Bulk ESS"), latents, caption)]
    if convergence.draws.shape[1] < MIN_DRAWS_TO_PLOT:
        blocks.append("There are too few draws for trace, rank and energy plots.")
    else:
        blocks += [_arviz_plot(assessment, *plot) for plot in plots]
    return blocks if chains.foreign else [*blocks, _chain_table(assessment)]


def _arviz_plot(
    assessment: Assessment, draw: Callable[[Assessment], Figure], name: str, meaning: str
) -> Picture | str:
    try:
        return Picture.of(draw(assessment), f"{name} plot: {meaning}.")
    except Exception as error:
        # Density estimates fail on chains that never moved, when the report is needed most.
        return f"{name} plot: ArviZ could not draw these chains ({error})."


def _chain_table(assessment: Assessment) -> Table:
    chains = assessment.posterior.chains
    columns: dict[str, Any] = {"Chain": range(len(assessment.convergence.draws))}
    if "diverging" in chains.stats:
        columns["Divergences"] = chains.stats["diverging"].sum(axis=1).astype(int)
    labels = {
        "step_size": "Step size",
        "acceptance_rate": "Acceptance",
        "tree_depth": "Tree depth",
        "n_steps": "Steps a draw",
        "lp": "Log density",
    }
    columns |= {labels[k]: chains.stats[k].mean(axis=1) for k in labels if k in chains.stats}
    caption = (
        f"Means over each chain, after {chains.warmup:,} warm-up draws. "
        f"The run took {chains.gradients:,} gradients in all."
    )
    return Table(list(columns), list(zip(*columns.values(), strict=True)), caption)


def _subtitle(settings: dict[str, Any]) -> str:
    parts = [f"{key} {settings[key]}" for key in ("model", "source", "noise") if settings.get(key)]
    return " \N{MIDDLE DOT} ".join(parts)
