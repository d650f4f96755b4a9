"""`invert`: from sensor readings to a posterior over microstructures."""

import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .. import limits
from ..errors import InputError
from ..inference.effort import DEFAULT_WARMUP, Effort
from ..inference.inverse import sample_posterior
from ..io.atomic import check_output_folder
from ..measurement.likelihoods import Likelihood, Normal, named_likelihood
from ..measurement.sensors import Sensors
from ..model.query import Query
from ..parallel import one_thread
from .arguments import (
    ImageLike,
    ModelLike,
    as_image,
    as_model,
    check_count,
    check_seed,
    check_size,
    describe,
)
from .experiments import ObservationsLike, as_experiments, with_noise
from .knowledge import PixelsLike, as_knowledge, as_pixels
from .models import PriorLike, with_prior
from .own_likelihood import check_likelihood
from .results import Inversion


@one_thread()  # threads would change the rounding, and so the draws of a seed
def invert(
    model: ModelLike,
    observations: ObservationsLike | Sequence[ObservationsLike],
    *,
    noise: float | None = None,
    snr: float | None = None,
    boundary: str | Sequence[str | None] | None = None,
    extent: Sequence[float] | None = None,
    likelihood: str | Likelihood = "normal",
    prior: PriorLike | None = None,
    volume_fraction: float | None = None,
    known_pixels: PixelsLike | None = None,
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

    observations: a table, a field or an `Observations`; or a list, one per experiment.
    noise, snr: the noise, overriding any `sigma` of the readings. With none given, it is inferred.
    boundary: the Dirichlet value as a formula in x and y; or a list, one per experiment.
    extent: (xmin, xmax, ymin, ymax), where a table's coordinates are in other units.
    likelihood: a name, or a function `(predicted, errors) -> distribution`.
    prior: as for `with_prior`.
    volume_fraction: the known share of phase 1.
    known_pixels: `{phase: mask}`, or phase numbers [iy, ix] with -1 where the phase is unknown.
    chains: by default 16, or 4 where each needs a tempered ladder.
    draws: per chain. By default sampling stops at R-hat 1.01 and ESS 400, or at the budget.
    budget: the most effort to spend, as a multiple of the usual.
    truth: the true medium, which only scores the result.
    output: a folder for the result files and the report.
    """
    started, model = time.perf_counter(), as_model(model)
    check_seed(seed)
    experiments, source = as_experiments(observations, model.problem, boundary, extent)
    experiments, noise_text = with_noise(experiments, noise, snr)
    effort = as_effort(chains, draws, warmup, budget)
    density = as_likelihood(likelihood)
    knowledge = as_knowledge(model, volume_fraction, as_pixels(known_pixels, model.problem))
    true_phase = None if truth is None else as_image(truth, model.problem)
    if output is not None:
        check_output_folder(output)
    if prior is not None:
        model = with_prior(model, prior, seed=seed)

    sensors = Sensors(model.parts, model.error, experiments, compress=type(density) is Normal)
    check_likelihood(density, sensors.readings, sensors.errors)
    query = Query(
        model.parts.prior.frozen(), sensors=sensors, likelihood=density, knowledge=knowledge
    )
    posterior = sample_posterior(model, query, effort, seed, progress)
    posterior.settings = describe(model, seed) | {
        "source": source,
        "extent": None if extent is None else [float(side) for side in np.ravel(extent)],
        "noise": noise_text,
        "likelihood": likelihood
        if isinstance(likelihood, str)
        else getattr(density, "__name__", type(density).__name__),
        "prior": model.recipe.parts.prior,
        "knowledge": ", ".join(knowledge) or "none",
        "boundary": "; ".join(e.problem.boundary for e in sensors.experiments),
        "chains": len(posterior.chains.sites["z"]),
        "budget": effort.budget,
        "seconds": round(time.perf_counter() - started, 1),
    }
    result = Inversion(posterior, true_phase)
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


def as_likelihood(likelihood: str | Likelihood) -> Likelihood:
    if isinstance(likelihood, str):
        return named_likelihood(likelihood)
    if isinstance(likelihood, type) or not callable(likelihood):
        raise InputError(
            "The likelihood must be a name, an instance such as StudentT(), or a function "
            "(predicted, errors) -> distribution."
        )
    return likelihood
