"""`invert`: from sensor readings to a posterior over microstructures."""

import hashlib
import time
import warnings
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from .. import limits
from ..diagnostics.assessment import plain
from ..diagnostics.readings import Readings
from ..errors import InputError, InputWarning
from ..io.images.media import ImageReader
from ..measurement.likelihoods import BUILT_IN, Likelihood
from ..measurement.reference.mismatch import Mismatch, MismatchFunction
from ..parallel import one_thread
from ..parts.priors import OWN_PRIOR
from ..precision import default_dtype
from ..queries.decoding import Derived
from ..randomness import seeded
from ..sampling.effort import DEFAULT_WARMUP, EVIDENCE_SLOWNESS, SAMPLERS, Effort
from ..sampling.potential import Potential
from ..store.journal import Journal, journal_in
from ..store.marks import FILES
from ..store.outputs import held
from .condition import condition
from .inputs.arguments import (
    ImageLike,
    ModelLike,
    as_model,
    as_truth,
    check_count,
    check_size,
    describe,
)
from .inputs.conditions import CoefficientsLike
from .inputs.experiments import ObservationsLike
from .inputs.knowledge import EffectiveLike, PixelsLike, as_pixels
from .models import PriorLike
from .program import Program, sampled
from .results import Inversion

NAMES_OF_FILES = "model", "source", "reference"  # which may move before a run resumes
NOT_THE_USERS = "goal", "gradient_cost"  # of an effort


@one_thread()  # threads would change the rounding, and so the draws of a seed
def invert(
    model: ModelLike,
    observations: ObservationsLike | Sequence[ObservationsLike] | None = None,
    *,
    log: Any = None,
    effective: EffectiveLike | None = None,
    conductivity: bool | None = None,
    noise: float | None = None,
    snr: float | None = None,
    boundary: str | Sequence[str | None] | None = None,
    coefficients: CoefficientsLike | None = None,
    source: str | None = None,
    ports: Any = None,
    reference: ObservationsLike | None = None,
    mismatch: MismatchFunction | None = None,
    extent: Sequence[float] | None = None,
    likelihood: str | Likelihood = "normal",
    prior: PriorLike | None = None,
    volume_fraction: float | None = None,
    known_pixels: PixelsLike | None = None,
    threshold: float | Sequence[float] | None = None,
    labels: Sequence[float] | str | None = None,
    derived: Mapping[str, Derived] | None = None,
    evidence: bool = False,
    sampler: str = "lanes",
    chains: int | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    budget: float = 1.0,
    truth: ImageLike | None = None,
    seed: int = 0,
    output: str | Path | None = None,
    resume: bool = False,
    progress: bool = True,
) -> Inversion:
    """Condition the model on readings of u, and sample the posterior.

    The arguments up to `labels` are those of `condition`.

    Args:
        derived: named functions of one draw's phases and u, as NumPy arrays. Their values become
            variables of the posterior.
        evidence: anneal so slowly that `result.evidence` comes of it, and is saved with the result.
        sampler: "lanes" is our own: annealing, and then tempered Hamiltonian Monte Carlo. With
            "pyro", `pyro.infer.NUTS` makes every kept draw. "ensemble" is a quick first look.
        chains: by default 4. Each comes from an island of its own, with which annealing begins.
        draws: per chain. By default sampling stops at R-hat 1.01 and ESS 400, or at the budget.
        warmup: draws that tune the chains, after annealing.
        budget: the effort after which sampling gives up its target, as a multiple of the usual.
        truth: the true medium, which only scores the result.
        output: a folder for the result files and the report. The run keeps its state there.
        resume: go on from that state, if there is one, to the draws of an unbroken run. Without it,
            the very same run goes on too, with a warning. Another problem's state is refused.
    """
    started, model = time.perf_counter(), as_model(model)
    effort = as_effort(chains, draws, warmup, budget, sampler)
    effort = replace(effort, slowness=EVIDENCE_SLOWNESS if evidence else 1.0)
    images = ImageReader(threshold, labels)
    true_phase, known = (
        as_truth(truth, model, images),
        as_pixels(known_pixels, model.problem, images),
    )
    images.settings()  # refuses an option that no image has used
    if resume and output is None:
        raise InputError("To resume, give the output folder in which the run kept its state.")
    # Only a user's own functions may count on another default than the kernels' float32.
    own = not isinstance(likelihood, (str, *BUILT_IN)) or not isinstance(prior, str | None)
    own = own or model.recipe.parts.prior == OWN_PRIOR or not isinstance(mismatch, Mismatch | None)
    with default_dtype(torch.get_default_dtype() if own else torch.float32):
        program = condition(
            model,
            observations,
            log=log,
            effective=effective,
            conductivity=conductivity,
            noise=noise,
            snr=snr,
            boundary=boundary,
            coefficients=coefficients,
            source=source,
            ports=ports,
            reference=reference,
            mismatch=mismatch,
            extent=extent,
            likelihood=likelihood,
            prior=prior,
            volume_fraction=volume_fraction,
            known_pixels=known,
            seed=seed,
        )
        state = _journal(program, effort, seed, output, resume)
        names = [*FILES["invert"], *["posterior.vti"] * (model.problem.grid.dimensions == 3)]
        inputs = observations, log, ports, reference, known_pixels, truth
        with held(output, "invert", names, inputs), state as journal:
            result = sampled(program, effort, derived, true_phase, images, seed, progress, journal)
            if evidence and not result.posterior.evidence:  # a first look anneals nothing
                result.posterior.evidence = program.evidence(seed=seed, progress=progress)
            seconds = round(time.perf_counter() - started, 1)
            result.posterior.settings |= {"budget": effort.budget, "seconds": seconds}
            if output is not None:
                result.save(output)
    return result


def _journal(
    program: Program, effort: Effort, seed: int, output: str | Path | None, resume: bool
) -> AbstractContextManager[Journal | None]:
    potential = Potential(program)  # which refuses a random density before any work
    if output is None:
        return nullcontext()
    with seeded(0):
        draws = potential.prior_draws(4)
    probes = np.c_[draws, potential.by_the_model(draws).T]
    readings = Readings.of([each.observations for each in program._sensors.experiments])
    problem = describe(program._model, seed) | program._settings | asdict(effort)
    problem["readings"] = hashlib.sha256(
        np.r_[*readings.points.T, readings.u, readings.sigma]
    ).hexdigest()
    if known := program._query.known:  # one pixel may change a probe by less than its rounding
        problem["known_pixels"] = hashlib.sha256(known.likeliest.tobytes()).hexdigest()
    named = {k: v for k, v in problem.items() if k not in NAMES_OF_FILES + NOT_THE_USERS}
    return journal_in(Path(output), resume, plain(named), probes)


def as_effort(
    chains: int | None, draws: int | None, warmup: int | None, budget: float, sampler: str = "lanes"
) -> Effort:
    if sampler not in SAMPLERS:
        raise InputError(f"The sampler {sampler!r} is unknown. Use {', '.join(SAMPLERS)}.")
    if sampler == "ensemble" and (chains, draws, warmup, budget) != (None, None, None, 1):
        message = "A first look has no chains: chains, draws, warmup and budget have no effect."
        warnings.warn(message, InputWarning, stacklevel=3)
    warmup = DEFAULT_WARMUP if warmup is None else warmup
    if chains is not None:
        check_count("chains", chains, 1, limits.MAX_CHAINS)
    check_count("warmup", warmup, 0, limits.MAX_DRAWS)
    check_size("The budget", budget)
    if draws is not None:
        check_count("draws", draws, 1, limits.MAX_DRAWS)
    chains, draws = (None if count is None else int(count) for count in (chains, draws))
    return Effort(chains, draws, int(warmup), float(budget), sampler=sampler)
