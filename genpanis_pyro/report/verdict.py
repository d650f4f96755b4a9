"""The plain words on an inversion, for the terminal and the top of the report."""

from ..diagnostics.assessment import Assessment
from ..diagnostics.posterior import FIRST_LOOK
from .fit_words import on_misfit, on_noise, on_own_errors
from .page import Tone, Verdict
from .sampler_words import (
    NOTABLE_DIVERGENCES,
    divergent_share,
    on_chains,
    on_comparison,
    on_sampling,
)

NOTABLE_CORRECTION = 0.01  # of an effective conductivity


def judge(assessment: Assessment) -> Verdict:
    """First what bears on the picture, and then what bears on the sampler."""
    settings = assessment.posterior.settings
    details = [
        *filter(None, [*settings.get("cautions", ()), settings.get("caution")]),
        *on_misfit(assessment),
        _on_accuracy(assessment),
        *on_own_errors(assessment.misfit),
        *on_noise(assessment),
        *_on_coefficients(assessment),
        *_on_conductivities(assessment),
        *on_sampling(assessment),
        *on_chains(assessment),
        *on_comparison(assessment),
    ]
    return Verdict(*_headline(assessment), list(dict.fromkeys(details)))


def _headline(assessment: Assessment) -> tuple[Tone, str]:
    misfit, convergence = assessment.misfit, assessment.convergence
    chains, settings = assessment.posterior.chains, assessment.posterior.settings
    if not misfit.explains_readings:
        faults = {
            "other physics explains the readings far better": misfit.wrong_physics,
            "the model does not explain the reference": misfit.poor_reference,
            "its media contradict the known pixels": misfit.contradicts_known_pixels,
            "it does not explain the readings": True,
        }
        what = "first look" if chains.stopped_by == FIRST_LOOK else "picture"
        return "bad", f"Do not trust this {what}: {max(faults, key=faults.__getitem__)}."
    explains = "This picture explains the readings"
    doubts = {
        "This is a first look: a quick approximation, whose uncertainty is unchecked.": (
            chains.stopped_by == FIRST_LOOK
        ),
        "Unchecked: these draws may only approximate the posterior.": not chains.markov,
        "Not converged: the sampler has not settled on one answer, so this picture may change.": (
            not convergence.converged
        ),
        f"{explains}, but the input may have been taken for something else.": "cautions"
        in settings,
        f"{explains}, but the problem is far from the one that the model learned.": "caution"
        in settings,
        f"{explains}, but its physics could not be checked.": "physics_unchecked" in settings,
        f"{explains}, but less closely than your stated errors ask.": misfit.looser_than_stated,
        f"{explains}, but its probabilities are still rough.": not convergence.meets_target,
        f"{explains}, but so do others, and their odds may be wrong.": not chains.modes_joined,
        f"{explains}, but the sampler may have missed some that do too.": (
            divergent_share(assessment) > NOTABLE_DIVERGENCES
        ),
    }
    if found := [text for text, holds in doubts.items() if holds]:
        return "caution", found[0]
    return "good", f"{explains}, and independent runs of the sampler agree on it."


def _on_coefficients(assessment: Assessment) -> list[str]:
    return [
        f"The coefficient of phase {each['phase']} is {each['median']:.4g} (90 % interval "
        f"{each['interval_90'][0]:.4g} to {each['interval_90'][1]:.4g})."
        for each in assessment.coefficients or ()
    ]


def _on_conductivities(assessment: Assessment) -> list[str]:
    lines, measured = [], assessment.posterior.settings.get("effective", {})
    corrections = assessment.posterior.settings.get("conductivity_correction", {})
    for axis, each in (assessment.posterior.effective or {}).items():
        low, high = each["interval_90"]
        lines.append(
            f"The effective conductivity along {axis} is {each['median']:.4g} (90 % interval "
            f"{low:.4g} to {high:.4g})"
            + (f", against the measured {measured[axis][0]:.4g}." if axis in measured else ".")
            + " That is too far off." * (axis in assessment.misfit.missed_fluxes)
        )
        if abs(change := corrections.get(axis, 1) - 1) > NOTABLE_CORRECTION:
            lines[-1] += (
                f" That is {100 * abs(change):.0f} % {'more' if change > 0 else 'less'} than the "
                "drawn media give, since real media of this material conduct otherwise."
            )
    return lines


def _on_accuracy(assessment: Assessment) -> str:
    claim = f"The posterior claims a pixel accuracy of {assessment.claimed_accuracy:.3f}"
    if assessment.accuracy is None:
        return f"{claim}."
    return f"{claim}; against the truth it is {assessment.accuracy:.3f}."
