"""`condition`: the model with readings observed, as an ordinary Pyro function."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from ..errors import InputError
from ..io.images.media import ImageReader
from ..measurement.coefficients import Conditions
from ..measurement.conductivities import Conductivity
from ..measurement.likelihoods import Correlated, Likelihood, Normal, named_likelihood
from ..measurement.observations import Observations
from ..measurement.reference.mismatch import Mismatch, MismatchFunction
from ..measurement.sensors import MAX_COVARIANCE, Sensors
from ..model.query import Query
from ..parallel import one_thread
from ..parts.priors import for_queries
from ..queries.own_functions import as_mismatch, checked_likelihood
from .inputs.arguments import (
    ModelLike,
    as_model,
    check_seed,
)
from .inputs.conditions import (
    CoefficientsLike,
    as_conditions,
    check_scale,
    condition_settings,
    users_square,
    warn_if_far,
)
from .inputs.experiments import (
    ObservationsLike,
    as_experiments,
    as_reference,
    no_readings,
    with_noise,
)
from .inputs.knowledge import (
    EffectiveLike,
    PixelsLike,
    as_fluxes,
    as_knowledge,
    as_pixels,
    with_log,
)
from .model import Model
from .models import PriorLike, with_prior
from .program import Program

MAX_WHOLE_NORMAL = 4000  # readings, whose covariance must be decomposed


@one_thread()  # threads would change the rounding, and so the draws of a seed
def condition(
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
    seed: int = 0,
) -> Program:
    """The model given readings of u: the Pyro function that `invert` samples.

    It works in float64 if that is torch's default dtype at this call.

    Args:
        observations: a table, a field or a survey, as a file or an object; or a list of them.
        log: a table of the phases along boreholes: x, in a volume y, bottom, top and phase.
        effective: measured effective conductivities, as `{"x": (value, deviation)}`.
        conductivity: add "kx", "ky" and "kz" to the result's posterior. By default they are added
            for a box, and where one was measured.
        noise: its deviation, overriding any `sigma` of the readings. With none given, it is the
            latent site "sigma".
        snr: the noise as a signal-to-noise ratio.
        boundary: the Dirichlet value as a formula in x and y; or a list, one per experiment.
        coefficients: one for each phase, in place of the model's. A number is known. An unknown one
            is a Pyro distribution, or "0.2~3" for 0.2 within a factor of 3, and is a latent site.
        source: f as a formula in x and y. Without it, a survey has no source but its currents.
        ports: for a survey, a table with the columns port, x, y and perhaps size. By default, those
            of the model's recipe.
        reference: the same survey of the background phase alone. It may hold more rows.
        mismatch: what that leaves uncancelled: a `Mismatch`, or your own function like it.
        extent: (xmin, xmax, ymin, ymax), where a table's coordinates are in other units. The
            formulas and coefficients that you give are then in those units too.
        likelihood: a name, or a function `(predicted, errors) -> distribution`.
        prior: as for `with_prior`, which `seed` is for.
        volume_fraction: the known share of phase 1.
        known_pixels: `{phase: mask}`, or phase numbers [iy, ix] with -1 where it is unknown.
        threshold: the grey levels at which an image that is not yet segmented is cut into phases.
        labels: the value that an image stores for each phase, in order, such as palette indices.
    """
    model = as_model(model)
    check_seed(seed)
    square = users_square(model.problem, extent, observations)
    conditions = as_conditions(model, coefficients, source, may_be_unknown=True, extent=square)
    if observations is not None:
        experiments, files = as_experiments(
            observations, conditions.problem, boundary, extent, ports
        )
        check_scale(conditions, experiments)
        experiments, noise_text = with_noise(experiments, conditions, noise, snr)
    elif log is None and not effective:
        raise InputError("There are no observations. Give readings, --log or --effective.")
    elif (
        any(each is not None for each in (noise, snr, boundary, ports, reference))
        or likelihood != "normal"
    ):
        raise InputError(
            "A noise, a likelihood, a boundary or ports need readings of u. Give some."
        )
    else:
        experiments, files, noise_text = [no_readings(conditions.problem)], "", ""
    density, referenced = as_likelihood(likelihood), {}
    conditions = replace(conditions, background=model.recipe.physics.background)
    if reference is not None:
        empty, referenced["reference"] = as_reference(
            reference, experiments, conditions.problem, extent, ports
        )
        conditions = replace(conditions, reference=empty, mismatch=as_mismatch(mismatch))
    elif mismatch is not None:
        raise InputError("A mismatch is what a reference leaves. Give the reference too.")
    if isinstance(density, Correlated) and any(each.survey for each in experiments):
        raise InputError("A survey's readings have no one place to correlate their noise by.")
    # The sensors lie in the unit square by now, for which the bare name's length is meant.
    if type(density) is Correlated and square and str(likelihood).strip().lower() != "correlated":
        density = Correlated(density.length / (square[1] - square[0]))
    images = ImageReader(threshold, labels)
    known = as_pixels(known_pixels, model.problem, images)
    known = with_log(known, log, model.problem, square or extent, experiments[-1].units)
    knowledge = as_knowledge(model, volume_fraction, known)
    fluxes = as_fluxes(effective, model, conditions, volume_fraction, known.certain)
    if conductivity:  # which refuses a model that has none
        Conductivity.along("x", model.parts, conditions.problem, conditions.coefficients)
    elif conductivity is None:
        conductivity = bool(fluxes or model.problem.extent and np.ptp(model.problem.diffusion))
    if prior is not None:
        model = with_prior(model, prior, seed=seed)

    module, dtype = model.parts.prior, torch.float32
    if torch.get_default_dtype() == torch.float64:
        module, dtype = copy.deepcopy(module).double(), torch.float64
    sensors = _sensors(model, experiments, conditions, density, dtype)
    checked = checked_likelihood(density, sensors, module)
    query = Query(for_queries(module), sensors=sensors, likelihood=checked, knowledge=knowledge)
    query = replace(query, fluxes=fluxes, known=known)
    settings = {
        "source": files,
        "extent": square and list(square),
        "noise": noise_text,
        "likelihood": likelihood
        if isinstance(likelihood, str)
        else getattr(density, "__name__", type(density).__name__),
        "prior": model.parts.own.get("prior", model.recipe.parts.prior),
        "knowledge": ", ".join(knowledge) or "none",
        "boundary": "; ".join(e.problem.boundary for e in sensors.experiments),
    }
    if conductivity:
        settings["conductivity"] = True
    if fluxes:
        settings["effective"] = {f.conductivity.axis: [f.value, f.sigma] for f in fluxes.values()}
    settings |= condition_settings(conditions, coefficients) | warn_if_far(model, sensors)
    if (baseline := sensors.experiments[0].baseline) and (left := sensors.experiments[0].leftover):
        settings |= referenced | {
            "reference_misfit": round(baseline.misfit, 4),
            "mismatch_floor": float(f"{left.floor:.3g}"),
            "background_coefficient": float(f"{1 / baseline.resistance:.5g}"),
        }
    return Program(model, query, settings | images.settings())


def _sensors(
    model: Model,
    experiments: list[Observations],
    conditions: Conditions,
    density: Likelihood,
    dtype: torch.dtype,
) -> Sensors:
    """Only normal errors on a linear mismatch let the readings be compressed."""
    normal, linear = type(density) is Normal, type(conditions.mismatch) is Mismatch
    most = MAX_WHOLE_NORMAL if normal else MAX_COVARIANCE
    if normal and not linear and (count := sum(map(len, experiments))) > most:
        raise InputError(
            f"Your own mismatch sees every reading, and {count:,} are too many for the normal "
            f"likelihood. Give {most:,} at most, or use another likelihood."
        )
    return Sensors(
        model.parts, model.error, experiments, normal and linear, dtype, conditions, most
    )


def as_likelihood(likelihood: str | Likelihood) -> Likelihood:
    if isinstance(likelihood, str):
        return named_likelihood(likelihood)
    if isinstance(likelihood, type) or not callable(likelihood):
        raise InputError(
            "The likelihood must be a name, an instance such as StudentT(), or a function "
            "(predicted, errors) -> distribution."
        )
    return likelihood
