"""From microstructures to solutions: `forward` for given ones, `sample` for the model's own."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch

from .. import limits
from ..errors import InputError
from ..io.files import short_name
from ..io.formats.opening import is_path
from ..io.images.media import ImageReader
from ..model.draws import prior_media
from ..precision import default_dtype
from ..queries.forward import predict
from ..randomness import seeded
from ..store.marks import FILES
from ..store.outputs import held
from .full_size import solve_images
from .inputs.arguments import (
    ImageLike,
    ModelLike,
    as_model,
    check_count,
    check_seed,
    describe,
    labelling_of,
    on_model_grid,
    several,
)
from .inputs.conditions import CoefficientsLike, as_conditions, condition_settings
from .model import Model
from .results import Prediction, Samples

CHUNK = 50


@default_dtype()
def forward(
    model: ModelLike,
    images: ImageLike | Sequence[ImageLike],
    *,
    boundary: str | None = None,
    coefficients: CoefficientsLike | None = None,
    source: str | None = None,
    nuts: bool = False,
    threshold: float | Sequence[float] | None = None,
    labels: Sequence[float] | str | None = None,
    seed: int = 0,
    output: str | Path | None = None,
    progress: bool = True,
) -> Prediction:
    """Predict u, with its deviation, on one microstructure or several, as files or arrays.

    `u_decoded` is the model's own prediction, from the z that the refined encoder finds, or with
    `nuts` NUTS. `u_mean` is the fine solver's, with each image at its own size.

    Args:
        images: an image or a stack, or a list of them.
        boundary: the Dirichlet value as a formula in x and y.
        coefficients: a number for each phase, in place of the model's.
        source: f as a formula in x and y.
        nuts: sample z, in place of encoding it.
        threshold: the grey levels at which an image that is not yet segmented is cut into phases.
        labels: the value that an image stores for each phase, in order, such as palette indices.
        output: a folder for the arrays and the report.
    """
    model = as_model(model)
    check_seed(seed)
    reader = ImageReader(threshold, labels)
    media, names = _named_media(sources := several(images), model, reader)
    conditions = as_conditions(model, coefficients, source)
    problem = conditions.problem.with_boundary(boundary)
    with held(output, "forward", FILES["forward"], sources):
        phases = np.stack([on_model_grid(image, model) for image in media])
        mean, deviation, decoded, diagnostics = predict(
            model, problem, phases, solve_images(problem, media), nuts, seed, progress
        )
        if not (np.isfinite(mean).all() and np.isfinite(deviation).all()):
            raise InputError(
                "The prediction is not finite: u is too large for float32. Use other units, or "
                "`solve`."
            )
        settings = describe(model, seed) | {
            "boundary": problem.boundary,
            "method": "NUTS" if nuts else "refined encoder",
            **condition_settings(conditions, coefficients),
            **reader.settings(),
        }
        if diagnostics:
            rhat, ess = np.max(diagnostics, axis=0)[0], np.min(diagnostics, axis=0)[1]
            settings |= {"worst R-hat": f"{rhat:.3f}", "smallest bulk ESS": f"{ess:.0f}"}
        prediction = Prediction(
            phases, mean, deviation, names, settings, decoded, reader.segmentations, problem.frame
        )
        if output is not None:
            prediction.save(output)
    return prediction


def _named_media(
    sources: list[ImageLike], model: Model, reader: ImageReader
) -> tuple[list[np.ndarray], list[str]]:
    if not sources:
        raise InputError("There are no images. Give at least one.")
    media, names = list[np.ndarray](), list[str]()
    for source in sources:
        media += (stack := reader.at_own_size(source, labelling_of(model), model.problem.grid))
        for page in range(1, len(stack) + 1):
            name = short_name(source) if is_path(source) else ""
            name += f", image {page}" if name and len(stack) > 1 else ""
            names.append(name or f"image {len(names) + 1}")
    return media, names


@torch.no_grad()
@default_dtype()
def sample(
    model: ModelLike, count: int, *, seed: int = 0, output: str | Path | None = None
) -> Samples:
    """Discrete microstructures from the model's prior, with their decoded solutions."""
    model = as_model(model)
    check_count("count", count, 1, limits.MAX_SAMPLES)
    check_seed(seed)
    with held(output, "sample", FILES["sample"]):
        with seeded(seed) as rng:
            z, phase = prior_media(model, count, rng)
            u = torch.cat([model.parts.solution(some) for some in z.split(CHUNK)]).numpy()
        samples = Samples(
            phase,
            model.problem.restored(u + model.error.mean),
            model.problem.phases,
            describe(model, seed),
            model.problem.frame,
        )
        if output is not None:
            samples.save(output)
    return samples
