"""What the verdict says of the sampler: how far it came, and what it met on the way."""

import math

from ..diagnostics.assessment import HIGH_PARETO_K, Assessment
from ..diagnostics.convergence import CONVERGED, TARGET, ess_text, rhat_text
from ..diagnostics.posterior import FIRST_LOOK, FOREIGN_CHAINS, FOREIGN_DRAWS, Chains

NOTABLE_DIVERGENCES = 0.01  # as a share of the draws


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
        "length": "ran for the fixed length asked for",
        FOREIGN_CHAINS: "was done by another sampler",
    }.get(stopped_by, "stopped early")
    lines = [
        *_on_method(assessment.posterior.chains),
        f"Sampling {reason}: {_counted(chains, 'chain')} of {_counted(draws, 'draw')}, "
        f"largest R-hat {rhat_text(convergence.max_rhat)} (at most {TARGET.max_rhat}), "
        f"smallest ESS {ess_text(convergence.min_ess)} in the bulk and "
        f"{ess_text(convergence.min_tail_ess)} in the tails (at least {TARGET.min_ess}).",
    ]
    if convergence.meets_target:
        return lines
    if stopped_by == FOREIGN_CHAINS:
        cure = "Run longer chains." if chains > 1 else "R-hat needs two chains or more."
    elif chains == 1:
        cure = "R-hat needs two chains or more: try `--chains 4`."
    elif stopped_by == "target":  # earlier releases stopped at lower bars
        cure = "Run it again to sample until the target is met."
    elif stopped_by == "length":
        cure = "Try more `--draws` and `--warmup`, or leave them out to sample until converged."
    else:
        cure = "Try `--budget 3`, which anneals more slowly and draws for longer, or more sensors."
    if not convergence.converged:
        return [*lines, f"The chains have not converged. {cure}", *_on_halves(assessment)]
    state = (
        f"The chains pass R-hat {CONVERGED.max_rhat} and ESS {CONVERGED.min_ess}, which is enough "
        "for the picture, but not for intervals and small probabilities."
    )
    return [*lines, f"{state} {cure}"]


def _on_method(chains: Chains) -> list[str]:
    """Say what ran, for a reader who has met MCMC but not this package."""
    if not chains.island_size:
        return []
    drawing = "Pyro's NUTS then ran one chain from each group."
    if chains.sampler != "pyro":
        drawing = (
            "Each group then gave one chain of Hamiltonian Monte Carlo, which swapped places with "
            f"{len(chains.powers) - 1} helpers that weigh the readings less (down to "
            f"{chains.powers[-1]:.2g} times) and so cross between modes more easily."
        )
    return [
        f"Separate groups of {chains.island_size} chains left from the prior, and took in the "
        f"readings little by little. Within a group, poor chains gave way to copies of better "
        f"ones. {drawing} R-hat compares those chains, which share no ancestor."
    ]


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
    if not chains.modes_joined:
        lines.append(
            "Even on the hottest rung, chains kept to their own modes. R-hat cannot vouch for the "
            "weight that each mode gets."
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
    if walls := assessment.transitions_with("wall_points"):
        lines[-1] += (
            f" In {_counted(walls, 'draw')} a chain turned back from a wall, where stock NUTS "
            "might have diverged. That slows the chains, and does not bias them."
        )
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
