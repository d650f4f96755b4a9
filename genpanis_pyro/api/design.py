"""`design`: microstructures with wanted properties, or a wanted response."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from .. import limits
from ..diagnostics.likeness import atypicality
from ..errors import InputError
from ..io.images.media import ImageReader
from ..measurement.sensors import Sensors
from ..model.query import Query
from ..parallel import one_thread
from ..parts.priors import for_queries
from ..precision import default_dtype
from ..queries.design.candidates import Brief, Candidate
from ..queries.design.objectives import Objective, Properties
from ..queries.design.search import best_designs, pareto_front, spread_of
from ..store.outputs import held
from .designs import Designs, design_files
from .inputs.arguments import (
    ModelLike,
    as_model,
    check_count,
    check_seed,
    check_size,
    describe,
)
from .inputs.conditions import CoefficientsLike, as_conditions, condition_settings, users_square
from .inputs.experiments import ObservationsLike, as_experiments
from .inputs.knowledge import (
    EffectiveLike,
    PixelsLike,
    as_fluxes,
    as_knowledge,
    as_pixels,
)

# The default `boldness`: for a user's own material, and for generated media.
FAITHFUL_BOLDNESS, FREE_BOLDNESS = 5.0, 400.0
USUAL_MEDIA = 32  # of the model's own, among which the designs are drawn


@one_thread()  # as in `invert`
@default_dtype()
def design(
    model: ModelLike,
    target: ObservationsLike | None = None,
    *,
    tolerance: float | None = None,
    effective: EffectiveLike | None = None,
    maximise: Any = None,
    minimise: Any = None,
    boldness: float | None = None,
    objective_scale: float | None = None,
    volume_fraction: float | None = None,
    fixed_pixels: PixelsLike | None = None,
    threshold: float | Sequence[float] | None = None,
    labels: Sequence[float] | str | None = None,
    count: int = 4,
    boundary: str | None = None,
    coefficients: CoefficientsLike | None = None,
    source: str | None = None,
    extent: Sequence[float] | None = None,
    seed: int = 0,
    output: str | Path | None = None,
    progress: bool = True,
) -> Designs:
    """Find `count` different microstructures that meet targets, or do best in objectives.

    Args:
        target: wanted values of u, in any form that `invert` takes readings in.
        tolerance: a standard deviation about the target, in the units of u.
        effective: wanted effective conductivities, as `{"x": (value, tolerance)}`.
        maximise: a formula in kx, ky, kz and fraction; or a differentiable function of tensors,
            whose arguments are named from those, u and probabilities; or a list of two. With two
            objectives in all, the designs spread along their Pareto front.
        minimise: likewise.
        boldness: how far designs may leave the model's typical media for the objectives' sake. A
            gain as large as an objective's spread among those media is worth so many nats. By
            default it is 5 for a material that was learned from images, and otherwise 400.
        objective_scale: in place of `boldness`, the change in one objective that is worth a nat.
        volume_fraction: the share of phase 1.
        fixed_pixels: `{phase: mask}`, or phase numbers [iy, ix] with -1 where the phase is free.
        threshold: for the masks, as for `forward`.
        labels: likewise.
        coefficients: a number for each phase, in place of the model's.
        source: f as a formula in x and y.
    """
    model = as_model(model)
    check_seed(seed)
    check_count("count", count, 1, limits.MAX_DESIGNS)
    aims = [(each, -1) for each in _listed(maximise)]
    aims += [(each, 1) for each in _listed(minimise)]
    objectives = tuple(Objective.of(*aim, model.problem.grid.names) for aim in aims)
    if target is None and not (objectives or effective):
        raise InputError(
            "There is nothing to design for. Give a target, --effective, --maximise or --minimise."
        )
    if len(objectives) > 2:
        raise InputError("There are over two objectives. Join some in one formula, as kx + ky.")
    if boldness is not None and (objective_scale is not None or not objectives):
        raise InputError("A boldness goes with an objective, and without objective_scale.")
    if objective_scale is not None and len(objectives) > 1:
        raise InputError("objective_scale is for one objective. For two, give boldness.")
    square, wanted, file = users_square(model.problem, extent, target), None, "none"
    conditions = as_conditions(model, coefficients, source, extent=square)
    if target is not None:
        check_size("The tolerance", tolerance)
        (wanted,), file = as_experiments([target], conditions.problem, boundary, extent)
        if wanted.survey:
            raise InputError("A survey cannot be a target. Give values of u at points.")
        wanted = replace(wanted, sigma=np.full(len(wanted), tolerance))
    elif tolerance is not None:
        raise InputError("A tolerance belongs to a target. For an objective, give objective_scale.")
    problem = conditions.under(boundary if wanted is None else wanted.boundary)
    images = ImageReader(threshold, labels)
    seen, image_settings = as_pixels(fixed_pixels, problem, images), images.settings()
    fixed = seen.likeliest
    query = Query(
        for_queries(model.parts.prior), knowledge=as_knowledge(model, volume_fraction, seen)
    )
    _check_room(volume_fraction, fixed)
    query = replace(
        query, fluxes=as_fluxes(effective, model, conditions, volume_fraction, fixed, reach=0)
    )
    for flux in query.fluxes.values():
        check_size("An effective conductivity's tolerance", flux.sigma)
    # Designs for their properties are drawn among the model's usual media.
    compared = len(objectives) == 2 or query.fluxes or any(set(o.needs) - {"u"} for o in objectives)
    names = design_files(count, problem.grid.dimensions, bool(compared))
    with held(output, "design", names, (target, fixed_pixels)):
        properties = Properties(model, problem)
        if boldness is None:
            learned = model.recipe.media.kind == "micrographs" or model.recipe.data.pairs
            boldness = FAITHFUL_BOLDNESS if learned else FREE_BOLDNESS
        check_size("The boldness", boldness)
        scales = tuple(
            _scale(properties, each, boldness, objective_scale, seed) for each in objectives
        )
        if wanted is not None:
            sensors = Sensors(model.parts, model.error, [wanted], True, conditions=conditions)
            query = replace(query, sensors=sensors)
        brief = Brief(properties, query, wanted, objectives, scales, volume_fraction, fixed)
        designs = (pareto_front if len(objectives) == 2 else best_designs)(
            brief, count, seed, progress
        )
        media, inside = np.stack([each.phase for each in designs]), problem.cover >= 0.5
        atypical = atypicality(media, model.error.phase, problem.phases, inside)
        usual = []
        if compared:
            usual = list(map(Candidate, [brief] * USUAL_MEDIA, model.error.z, model.error.phase))
        settings = describe(model, seed) | {
            "target": file,
            "tolerance": tolerance,
            "objectives": [
                f"{'minimise' if o.sign > 0 else 'maximise'} {o.name}" for o in objectives
            ],
            "boldness": boldness if objectives and objective_scale is None else None,
            "objective_scale": scales[0] if scales else np.nan,
            "count": count,
            "volume_fraction": volume_fraction,
            "fixed_pixels": int((fixed >= 0).sum()),
            "boundary": problem.boundary,
            **condition_settings(conditions, coefficients),
        }
        result = Designs(designs, atypical, usual, settings | image_settings, images.segmentations)
        if output is not None:
            result.save(output)
    return result


def _listed(given: Any) -> Sequence[Any]:
    return given if isinstance(given, list | tuple) else () if given is None else (given,)


def _check_room(volume_fraction: float | None, fixed: np.ndarray) -> None:
    least, free = np.mean(fixed == 1), np.mean(fixed < 0)
    if not free:
        raise InputError("Every pixel is fixed, so there is nothing to design. Shrink the masks.")
    if volume_fraction is not None and not least <= volume_fraction <= least + free:
        raise InputError(
            f"The volume fraction is {volume_fraction:g}, but the fixed regions allow only "
            f"{least:.3f} to {least + free:.3f}. Change one of them."
        )


def _scale(
    properties: Properties, objective: Objective, boldness: float, given: float | None, seed: int
) -> float:
    """The change in an objective that is worth one nat."""
    with torch.enable_grad():
        z = torch.tensor(properties.model.error.z[0], requires_grad=True)
        value = objective.function(properties.decoded(z, objective.needs))
    if not (isinstance(value, torch.Tensor) and value.shape == () and value.requires_grad):
        raise InputError(
            "The objective must be a function that computes one number from its tensors with "
            "torch operations, such as `lambda u: u.max()`."
        )
    scale = spread_of(properties, objective, seed) / boldness if given is None else given
    if given is None and not 0 < scale < np.inf:
        raise InputError(
            f"The objective {objective.name!r} is the same, or not finite, on most of the model's "
            "media. Change it, or in Python give objective_scale."
        )
    check_size("objective_scale", scale)
    return float(scale)
