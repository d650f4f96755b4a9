"""`invert`: from sensor readings to a posterior over microstructures."""

import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import torch

from .. import limits
from ..errors import noted_cautions
from ..io.images.media import ImageReader
from ..measurement.likelihoods import BUILT_IN, Likelihood
from ..measurement.reference.mismatch import Mismatch, MismatchFunction
from ..parallel import one_thread
from ..precision import default_dtype
from ..queries.decoding import Derived
from ..sampling.effort import DEFAULT_WARMUP, Effort
from ..store.atomic import check_output_folder
from .inputs.arguments import ImageLike, ModelLike, as_model, as_truth, check_count, check_size
from .inputs.conditions import CoefficientsLike
from .inputs.experiments import ObservationsLike
from .inputs.knowledge import PixelsLike, as_pixels
from .models import OWN_PRIOR, PriorLike
from .program import condition, sampled
from .results import Inversion


@one_thread()  # threads would change the rounding, and so the draws of a seed
@noted_cautions()
def invert(
    model: ModelLike,
    observations: ObservationsLike | Sequence[ObservationsLike],
    *,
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
    stored_values: bool = False,
    derived: Mapping[str, Derived] | None = None,
    evidence: bool = False,
    chains: int | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    budget: float = 1.0,
    truth: ImageLike | None = None,
    seed: int = 0,
    output: str | Path | None = None,
    progress: bool = True,
) -> Inversion:
    """Condition the model on readings of u, and sample it with NUTS.

    The arguments up to `stored_values` are those of `condition`.

    Args:
        derived: named functions of one draw's phases and u, as NumPy arrays. Their values become
            variables of the posterior.
        evidence: work out `result.evidence` now, so that it is saved with the result.
        chains: by default 4 to 16, as warm-up finds best.
        draws: per chain. By default sampling stops at R-hat 1.01 and ESS 400, or at the budget.
        warmup: transitions after annealing.
        budget: the most effort to spend, as a multiple of the usual.
        truth: the true medium, which only scores the result.
        output: a folder for the result files and the report.
    """
    started, model = time.perf_counter(), as_model(model)
    effort = as_effort(chains, draws, warmup, budget)
    images = ImageReader(threshold, stored_values)
    true_phase, known = (
        as_truth(truth, model, images),
        as_pixels(known_pixels, model.problem, images),
    )
    images.settings()  # refuses an option that no image has used
    if output is not None:
        check_output_folder(output)
    # Only a user's own functions may count on another default than the kernels' float32.
    own = not isinstance(likelihood, (str, *BUILT_IN)) or not isinstance(prior, str | None)
    own = own or model.recipe.parts.prior == OWN_PRIOR or not isinstance(mismatch, Mismatch | None)
    with default_dtype(torch.get_default_dtype() if own else torch.float32):
        program = condition(
            model,
            observations,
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
        result = sampled(program, effort, derived, true_phase, images, seed, progress)
    if evidence:
        result.posterior.evidence = program.evidence(seed=seed, progress=progress)
    seconds = round(time.perf_counter() - started, 1)
    result.posterior.settings |= {"budget": effort.budget, "seconds": seconds}
    if output is not None:
        result.save(output)
    return result


def as_effort(chains: int | None, draws: int | None, warmup: int | None, budget: float) -> Effort:
    warmup = DEFAULT_WARMUP if warmup is None else warmup
    if chains is not None:
        check_count("chains", chains, 1, limits.MAX_CHAINS)
    check_count("warmup", warmup, 0, limits.MAX_DRAWS)
    check_size("The budget", budget)
    if draws is not None:
        check_count("draws", draws, 1, limits.MAX_DRAWS)
    chains, draws = (None if count is None else int(count) for count in (chains, draws))
    return Effort(chains, draws, int(warmup), float(budget))
