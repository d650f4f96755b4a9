"""What the verdict says of the sampler: how far it came, and what it met on the way."""

import math

from ..diagnostics.assessment import HIGH_PARETO_K, Assessment
from ..diagnostics.convergence import CONVERGED, TARGET, ess_text, rhat_text
from ..diagnostics.posterior import FIRST_LOOK, FOREIGN_CHAINS, FOREIGN_DRAWS, RUGGED

NOTABLE_DIVERGENCES = 0.01  # as a share of the draws
HARD_PLACES = {
    "wall_points": "went so deep into a wall that stock NUTS would have diverged",
    "irreversible": "ended at a step that could not be reversed",
}
SAMPLED_BY = {"lanes": " by `lanes`, our variant of NUTS,", "pyro": " by Pyro's NUTS"}


def on_sampling(assessment: Assessment) -> list[str]:
    convergence, stopped_by = assessment.convergence, assessment.posterior.chains.stopped_by
    chains, draws, _ = convergence.draws.shape
    if stopped_by == FIRST_LOOK:
        return [
            f"An ensemble smoother moved {draws:,} media towards the readings. Nothing checks that "
            "their spread is right. Leave out `--sampler ensemble` to sample the posterior itself."
        ]
    if stopped_by == FOREIGN_DRAWS:
        return [
            f"{_counted(draws, 'draw')} came without chains, as from a guide. The fit to the "
            "readings was checked. R-hat, ESS and divergences do not apply, and nothing here tells "
            "whether the spread is right: a guide's is often too narrow. Compare with `invert`."
        ]
    reason = {
        "target": "stopped on reaching its target",
        "budget": "stopped when its budget ran out",
        RUGGED: "stopped early, since this posterior is too rugged for its target to be in reach",
        "length": "ran for the fixed length asked for",
        FOREIGN_CHAINS: "was done by another sampler",
    }.get(stopped_by, f"stopped ({stopped_by})")
    by = SAMPLED_BY.get(assessment.posterior.chains.sampler or "", "")
    lines = [
        f"Sampling{by} {reason}: {_counted(chains, 'chain')} of {_counted(draws, 'draw')}, "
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
    elif stopped_by == RUGGED:
        cure = "`--budget 3` anneals three times as slowly, and allows more draws."
    elif stopped_by == "length":
        cure = "Try more `--draws` and `--warmup`, or leave them out to sample until converged."
    else:
        cure = "Try `--budget 3` for three times the default, or more sensors."
    if not convergence.converged:
        return [*lines, f"The chains have not converged. {cure}", *_on_halves(assessment)]
    state = (
        f"The chains pass R-hat {CONVERGED.max_rhat} and ESS {CONVERGED.min_ess}, which is enough "
        "for the picture, but not for intervals and small probabilities."
    )
    return [*lines, f"{state} {cure}"]


def _on_halves(assessment: Assessment) -> list[str]:
    """R-hat judges the worst latent, which may hardly show in the picture."""
    apart = assessment.posterior.halves_apart
    if apart is None or not math.isfinite(apart):
        return []
    agreed = math.floor(round(100 * (1 - apart), 6))  # down, so that it never flatters
    return [
        f"Two independent halves of the chains agree on {agreed} % of the picture. That shows how "
        "much another run would change it, but not whether both halves missed something."
    ]


def on_chains(assessment: Assessment) -> list[str]:
    convergence, share, lines = assessment.convergence, divergent_share(assessment), []
    chains = assessment.posterior.chains
    if not chains.markov:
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
            "negligible modes."
        )
    if chains.copied_starts:
        lines.append(
            f"Warm-up restarted {_counted(chains.copied_starts, 'chain')} as copies of others, "
            "which had found a far better fit. So R-hat shows that the chains mix within that "
            "mode, and not that there is no other."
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
    met = [
        f"{_counted(number, 'transition')} {what}"
        for name, what in HARD_PLACES.items()
        if (number := assessment.transitions_with(name))
    ]
    if met:
        lines[-1] += f" But {', and '.join(met)}. That slows the chains, and does not bias them."
    return lines


def on_comparison(assessment: Assessment) -> list[str]:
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


def divergent_share(assessment: Assessment) -> float:
    return assessment.divergences / assessment.convergence.draws[..., 0].size


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
