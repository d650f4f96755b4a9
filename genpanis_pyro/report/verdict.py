"""The plain words on an inversion, for the terminal and the top of the report."""

import numpy as np

from ..diagnostics.assessment import HIGH_PARETO_K, Assessment
from ..diagnostics.convergence import CONVERGED, TARGET, ess_text, rhat_text
from ..diagnostics.misfit import MAX_PRIOR_SURPRISE, NOTABLE_NOISE_SHARE, Misfit
from ..diagnostics.posterior import FOREIGN_CHAINS, FOREIGN_DRAWS
from ..measurement.missing_codes import on_missing_code
from .page import Tone, Verdict

NAMED_SENSORS = 5
NOTABLE_DIVERGENCES = 0.01  # as a share of the draws


def judge(assessment: Assessment) -> Verdict:
    converged, misfit = assessment.convergence.converged, assessment.misfit
    tone: Tone
    if not misfit.explains_readings:
        tone, headline = "bad", "Do not trust this picture: the model cannot explain the readings."
    elif assessment.posterior.chains.stopped_by == FOREIGN_DRAWS:
        tone, headline = "caution", "Unchecked: these draws may only approximate the posterior."
    elif not converged:
        tone, headline = "caution", "Not converged: treat this picture as provisional."
    elif not assessment.convergence.meets_target:
        tone, headline = "caution", "Converged roughly, but short of the target."
    else:
        tone, headline = "good", "Converged to the target, and the model explains the readings."
    if tone == "good" and not assessment.posterior.chains.modes_joined:
        tone, headline = "caution", "Converged, but the weights of the modes may be wrong."
    if tone == "good" and "caution" in assessment.posterior.settings:
        tone, headline = "caution", "Converged, but far from the problem that the model learned."
    if tone == "good" and _divergent_share(assessment) > NOTABLE_DIVERGENCES:
        tone, headline = "caution", "Converged, but with many divergences."
    details = [
        *filter(None, (on_missing_code(each.u) for each in assessment.posterior.experiments)),
        *_on_misfit(assessment),
        *_on_sampling(assessment),
        *_on_chains(assessment),
        *_on_noise(assessment),
        *_on_problem(assessment),
        *_on_comparison(assessment),
        _on_accuracy(assessment),
    ]
    return Verdict(tone, headline, details)


def _on_misfit(assessment: Assessment) -> list[str]:
    misfit, lines = assessment.misfit, []
    if misfit.broken:
        return ["Some predicted readings are not finite. Check the units and the boundary values."]
    if not misfit.checked:
        lines.append("There are too few draws to check the fit to the readings.")
    if misfit.poor_overall:
        lines.append(
            "The readings as a whole miss their predictions by more than the noise allows (mean "
            f"squared residual {misfit.ratio:.1f}, limit {misfit.ratio_limit:.1f})."
        )
    if misfit.mostly_noise:
        lines.append(
            f"The inferred noise is {misfit.noise_share:.2g} times the readings' own spread or "
            "more: the model puts much of the signal down to noise. If the readings are that "
            "noisy, say so with `--noise`."
        )
    if misfit.outside_prior:
        lines.append(
            "The fit needs a microstructure unlike those that the model was trained on "
            f"({misfit.prior_surprise:.1f} deviations from the prior's typical set, limit "
            f"{MAX_PRIOR_SURPRISE:g})."
        )
    if len(misfit.suspects):
        lines.append(_on_suspects(assessment))
    return lines + _cures_for_misfit(misfit)


def _cures_for_misfit(misfit: Misfit) -> list[str]:
    widespread = misfit.poor_overall or misfit.mostly_noise or misfit.outside_prior
    sizes, lines = np.abs(misfit.scores[misfit.suspects]), []
    # One gross error can drag the whole fit away, and then fails the overall checks too.
    stands_out = len(sizes) == 1 or (len(sizes) > 1 and sizes[0] > 2 * sizes[1])
    if stands_out or (len(sizes) and not widespread):
        lines.append(
            "Check the worst sensor first, since one bad reading can make others look bad too. "
            "Correct or remove it and run again."
        )
    if widespread:
        lines.append(
            "Check the units of u, the boundary values (`--boundary`), the noise level, and that "
            "the model suits this material."
        )
    return lines


def reading_digits(assessment: Assessment) -> int:
    """Enough to tell readings apart, on however large an offset."""
    predicted = assessment.misfit.predicted
    spread = np.ptp(predicted) or np.inf
    return 4 + int(np.log10(np.clip(np.abs(predicted).max() / spread, 1, 1e9)))


def _on_suspects(assessment: Assessment) -> str:
    count, several = len(assessment.misfit.suspects), len(assessment.posterior.experiments) > 1
    digits = reading_digits(assessment)
    lines = [f"Suspect sensors, {count:,} of {len(assessment.readings):,}:"]
    for sensor in assessment.suspect_sensors(NAMED_SENSORS):
        experiment = f"experiment {sensor['experiment']}, " if several else ""
        place = sensor.get("ports") or f"{sensor['x']:.3g}, {sensor['y']:.3g}"
        lines.append(
            f"  {experiment}row {sensor['row']} at ({place}) reads "
            f"{sensor['observed']:.{digits}g}, predicted {sensor['predicted']:.{digits}g} "
            f"({abs(sensor['score']):.1f} deviations)"
        )
    if count > NAMED_SENSORS:
        lines.append(f"  and {count - NAMED_SENSORS:,} more")
    return "\n".join(lines)


def _on_sampling(assessment: Assessment) -> list[str]:
    convergence, stopped_by = assessment.convergence, assessment.posterior.chains.stopped_by
    chains, draws, _ = convergence.draws.shape
    if stopped_by == FOREIGN_DRAWS:
        return [
            f"{_counted(draws, 'draw')} came without chains, as from a guide. The fit to the "
            "readings was checked. R-hat, ESS and divergences do not apply, and nothing here tells "
            "whether the spread is right: a guide's is often too narrow. Compare with `invert`."
        ]
    reason = {
        "target": "stopped on reaching its target",
        "budget": "stopped when its budget ran out",
        "length": "ran for the fixed length asked for",
        FOREIGN_CHAINS: "was done by another sampler",
    }.get(stopped_by, f"stopped ({stopped_by})")
    lines = [
        f"Sampling {reason}: {_counted(chains, 'chain')} of {_counted(draws, 'draw')}, "
        f"largest R-hat {rhat_text(convergence.max_rhat)} (at most {TARGET.max_rhat}), "
        f"smallest bulk ESS {ess_text(convergence.min_ess)} (at least {TARGET.min_ess})."
    ]
    if convergence.meets_target:
        return lines
    if stopped_by == FOREIGN_CHAINS:
        cure = "Run longer chains." if chains > 1 else "R-hat needs two chains or more."
    elif chains == 1:
        cure = "R-hat needs two chains or more: try `--chains 4`."
    elif stopped_by == "target":  # the first release stopped at the lower bar
        cure = "Run it again to sample until the target is met."
    elif stopped_by == "length":
        cure = "Try more `--draws` and `--warmup`, or leave them out to sample until converged."
    else:
        cure = "Try `--budget 3` for three times the default, or more sensors."
    if not convergence.converged:
        return [*lines, f"The chains have not converged. {cure}"]
    state = (
        f"The chains pass R-hat {CONVERGED.max_rhat} and ESS {CONVERGED.min_ess}, which is enough "
        "for the picture, but not for intervals and small probabilities."
    )
    return [*lines, f"{state} {cure}"]


def _on_chains(assessment: Assessment) -> list[str]:
    convergence, share, lines = assessment.convergence, _divergent_share(assessment), []
    chains = assessment.posterior.chains
    if chains.stopped_by == FOREIGN_DRAWS:
        return []
    if chains.foreign:
        lines.append(
            "R-hat and ESS apply if these are Markov chains from separate starts. No search for "
            "other modes was made."
        )
    if len(chains.powers) == 2:
        lines.append(
            "To mix sooner, each chain swaps states with a partner of its own at a power of "
            f"{chains.powers[-1]:.2g}, whose draws are not kept."
        )
    if len(chains.powers) > 2:
        lines.append(
            f"Plain chains mixed slowly, as between several modes, so each chain is a ladder of "
            f"{len(chains.powers)} tempered rungs, down to a power of {chains.powers[-1]:.2g}."
        )
    if not chains.modes_joined:
        lines.append(
            "Even on the hottest rung, chains kept to their own modes. R-hat cannot vouch for the "
            "weight that each mode gets."
        )
    if chains.discarded_starts:
        lines.append(
            f"Warm-up set aside {_counted(chains.discarded_starts, 'start')} that fell into "
            "negligible modes. No chain is a copy of another."
        )
    if stuck := convergence.stuck_chains:
        which = f"Chain{'s' * (len(stuck) > 1)} {', '.join(map(str, stuck))}"
        lines.append(f"{which} never moved. Try a longer `--warmup` or another `--seed`.")
    if convergence.separate_modes:
        lines.append(
            "The chains sit in different modes. The picture pools them, and the weight that it "
            "gives each mode is uncertain."
        )
    count = f"{_counted(assessment.divergences, 'divergence')} ({100 * share:.2g} % of the draws)"
    if "diverging" not in chains.stats:
        lines.append("Divergences were not checked, since the draws came without them.")
    elif share > NOTABLE_DIVERGENCES:
        lines.append(f"{count}: part of the posterior may be missed. Try a longer `--warmup`.")
    else:
        lines.append(f"{count}." if share else "No divergences.")
    return lines


def _on_noise(assessment: Assessment) -> list[str]:
    sigma, misfit = assessment.sigma, assessment.misfit
    if sigma is None:
        return []
    columns = map(np.ravel, (sigma["median"], *sigma["interval_90"]))
    values = ", ".join(
        f"{median:.3g} (90 % interval {low:.3g} to {high:.3g})"
        for median, low, high in zip(*columns, strict=True)
    )
    line = f"Inferred noise deviation {values}."
    if misfit.noise_share > NOTABLE_NOISE_SHARE and not misfit.mostly_noise:
        line += (
            " That is a large share of the readings' spread: if the sensors are better than that, "
            "check the units and the boundary values."
        )
    return [line]


def _on_problem(assessment: Assessment) -> list[str]:
    lines = [
        f"The coefficient of phase {each['phase']} is {each['median']:.4g} (90 % interval "
        f"{each['interval_90'][0]:.4g} to {each['interval_90'][1]:.4g})."
        for each in assessment.coefficients or ()
    ]
    settings = assessment.posterior.settings
    return lines + list(filter(None, [settings.get("caution"), *settings.get("cautions", ())]))


def _on_comparison(assessment: Assessment) -> list[str]:
    posterior, lines = assessment.posterior, []
    if (count := assessment.high_pareto_k) and posterior.log_likelihood is not None:
        terms = {"sensor": "readings", "block": "blocks of readings", "sum": "sums of readings"}
        lines.append(
            f"Pareto k is over {HIGH_PARETO_K} for {count:,} of "
            f"{posterior.log_likelihood.shape[-1]:,} {terms[posterior.log_likelihood_over]}, each "
            "of which alone moves the posterior much. That makes `arviz.loo` unreliable, but not "
            "the posterior. To compare models, prefer the evidence."
        )
    if evidence := posterior.evidence:
        lines.append(f"Log evidence {evidence.log_value:.1f}, give or take {evidence.error:.1f}.")
    return lines


def _on_accuracy(assessment: Assessment) -> str:
    claim = f"The posterior claims a pixel accuracy of {assessment.claimed_accuracy:.3f}"
    if assessment.accuracy is None:
        return f"{claim}."
    return f"{claim}; against the truth it is {assessment.accuracy:.3f}."


def _divergent_share(assessment: Assessment) -> float:
    return assessment.divergences / assessment.convergence.draws[..., 0].size


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
