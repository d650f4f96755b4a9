"""`generate` and `solve`: media and their reference solutions."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from .. import limits
from ..errors import InputError
from ..io.images.media import ImageReader
from ..io.problems import read_problem
from ..io.sources import (
    STREAMS,
    checked_solver,
    media_chunks,
    media_source,
    stored_type,
)
from ..io.tables.surveys import write_survey
from ..measurement.observations import offset_level
from ..physics.equations import Equation
from ..recipe import as_tables
from ..report.page import png_bytes
from ..report.segmentation import segmentation_figure
from ..store.datasets import write_dataset
from ..store.outputs import companion, held, staged
from ..store.recipes import RecipeLike, as_recipe
from .full_size import FullSize
from .inputs.arguments import ImageLike, ModelLike, as_model, check_count, check_seed, labelling_of
from .inputs.conditions import CoefficientsLike, as_conditions, users_square, with_insulators
from .inputs.layouts import DEFAULT_GRID, as_layout


def generate(
    recipe: RecipeLike,
    count: int,
    output: str | Path,
    *,
    solver: str = "builtin",
    seed: int = 0,
    equation: Equation | None = None,
    progress: bool = True,
) -> None:
    """Write `count` of a recipe's media, `phase`, and their solutions, `u`, as an .npz file.

    Args:
        recipe: a TOML file, a shipped recipe's name, or a dict of the same tables.
        solver: "builtin" or "dolfinx".
        equation: replaces the equation that the recipe names.
    """
    recipe = as_recipe(recipe)
    check_count("count", count, 1, limits.MAX_MEDIA)
    check_seed(seed)
    problem = read_problem(recipe.physics, equation)
    solver = checked_solver(solver)
    chunks = media_chunks(
        media_source(recipe, domain=problem.domain),
        count,
        (seed, STREAMS["generated"]),
        problem,
        solver,
        progress,
    )
    description = {"physics": as_tables(recipe)["physics"], "solver": solver, "seed": seed}
    with held(output, "generate", inputs=asdict(recipe)), staged(output, "generate") as file:
        write_dataset(
            file, chunks, count, problem.resolution, True, description, stored_type(problem)
        )


def solve(
    model: ModelLike,
    image: ImageLike,
    *,
    boundary: str | None = None,
    coefficients: CoefficientsLike | None = None,
    source: str | None = None,
    survey: Any = None,
    ports: Any = None,
    extent: Sequence[float] | None = None,
    solver: str = "builtin",
    threshold: float | Sequence[float] | None = None,
    labels: Sequence[float] | str | None = None,
    output: str | Path | None = None,
) -> np.ndarray:
    """Solve a model's equation on `image`, and return u at the model's nodes, [iy, ix].

    The image is solved with all of its own pixels, so a thin wall or crack counts in full.

    Args:
        boundary: the Dirichlet value as a formula in x and y.
        coefficients: a number for each phase, in place of the model's. With 0 for a phase that
            does not conduct, u is NaN wherever nothing settles it.
        source: f as a formula in x and y.
        survey: its noiseless readings are returned in place of u, and `output` is then a table.
        ports: as for `simulate`; alone, they are each fed in turn.
        extent: (xmin, xmax, ymin, ymax), where the ports and the formulas are in other units.
        solver: "builtin" or "dolfinx".
        threshold: the grey levels at which an image that is not yet segmented is cut into phases.
        labels: the value that an image stores for each phase, in order, such as palette indices.
        output: a .npy file. What a threshold did is drawn beside it, as NAME-segmentation.png.
    """
    model, images = as_model(model), ImageReader(threshold, labels)
    coefficients, conducts = with_insulators(model, coefficients)
    square = users_square(model.problem, extent, survey)
    conditions = as_conditions(model, coefficients, source, extent=square)
    phase = images.one_at_own_size(image, labelling_of(model), model.problem.grid)
    beside = [companion(output, "solve").name] if output and images.segmentations else []
    with held(output, "solve", beside, (image, survey, ports)):
        rows = None
        if conducts is not None and (survey, ports, solver) != (None, None, "builtin"):
            raise InputError("A coefficient of 0 needs the built-in solver, and no survey.")
        if survey is None and ports is None:
            problem = conditions.under(boundary)
            medium = FullSize(problem, phase)
            u = problem.restored(medium.at_model_nodes(medium.solution(solver, conducts)))
        else:
            given = DEFAULT_GRID if survey is None else survey
            layout = as_layout(given, ports, conditions.problem, extent, boundary)
            if (rows := layout.survey) is None or checked_solver(solver) != "builtin":
                raise InputError("A survey needs its ports, and the built-in solver.")
            problem = conditions.problem_of(layout)
            u = FullSize(problem, phase).readings(layout)[1] + offset_level(layout, problem)
        if output is not None:
            with staged(output, "solve") as result:
                if rows:
                    write_survey(result, rows, u=u)
                else:
                    with result.open("wb") as file:
                        np.save(file, u)
                if images.segmentations:
                    picture = png_bytes(segmentation_figure(images.segmentations))
                    companion(result, "solve").write_bytes(picture)
    return u
