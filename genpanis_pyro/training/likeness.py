"""Compare a trained model's own draws with the media that were held out from it."""

from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from ..diagnostics.likeness import PREFIX, Likeness, Measure, compare
from ..errors import InputError
from ..kernels.fine import solve_media
from ..measurement.conductivities import solved_conductivities
from ..measurement.error.surrogate import in_chunks
from ..model.draws import CHUNK, prior_media
from ..model.trained import TrainedModel
from ..parts.priors import OWN_PRIOR
from ..physics.grids import corner_means
from ..physics.problem import Problem
from ..randomness import seeded

LIKENESS = 7  # a random stream of its own
MEDIA, SOLVED, CONDUCTED = 256, 64, 32  # of each kind

AnyModel = TypeVar("AnyModel", bound=TrainedModel)


def media_to_compare(model: TrainedModel) -> tuple[np.ndarray, np.ndarray, Tensor]:
    """Held-out media, draws of the prior, and the draws' z. They are the same each time."""
    with seeded(model.recipe.training.seed, LIKENESS) as rng:
        z, drawn = prior_media(model, MEDIA if model.error.phase.ndim == 3 else SOLVED, rng)
    return model.error.phase[:MEDIA], drawn, z


def with_likeness(model: AnyModel) -> AnyModel:
    """The model with its likeness among its scores."""
    problem, (real, drawn, z) = model.problem, media_to_compare(model)
    inside = problem.cover >= 0.5
    nodes = corner_means(np.pad(1.0 * inside, 1), inside.ndim) > 0
    real_u, drawn_u = (u[:, nodes] for u in _solutions(model, drawn[:SOLVED], z[:SOLVED]))
    finite = np.isfinite(real_u).all() and np.isfinite(drawn_u).all()
    may_solve = model.error.reference == "fine solver"
    likeness = compare(
        real,
        drawn,
        problem.phases,
        inside,
        real_u=real_u if finite else None,
        drawn_u=drawn_u,
        conductivities=_conductivities(problem, real, drawn) if may_solve else None,
        overlapping=_is_learned(model),
    )
    return replace(model, scores=without_likeness(model.scores) | likeness.scores())


def without_likeness(scores: dict[str, float]) -> dict[str, float]:
    return {name: value for name, value in scores.items() if not name.startswith(PREFIX)}


def conductivity_gaps(model: TrainedModel, problem: Problem) -> dict[str, Measure]:
    """How well the prior's draws conduct beside a learned material's real media, by axis.

    Training measured that under the model's own coefficients. For others, or for a model that was
    stored without it, it is measured here.
    """
    if not _is_learned(model) or model.recipe.parts.prior == OWN_PRIOR:
        return {}  # the prior stands for itself, and for no material
    names = {axis: f"conductivity_{axis}" for axis in problem.grid.names}
    found = Likeness.from_scores(model.scores)
    if not (found and names["x"] in found.measures and problem.has_coefficients_of(model.problem)):
        real, drawn, _ = media_to_compare(model)
        conductivities = _conductivities(problem, real, drawn)
        found = compare(real, drawn, problem.phases, conductivities=conductivities)
    return {axis: found.measures[name] for axis, name in names.items() if name in found.measures}


def _is_learned(model: TrainedModel) -> bool:
    """Whether its media are a user's own. Those may be crops of one image, which overlap."""
    recipe = model.recipe
    return recipe.media.kind == "micrographs" or bool(recipe.data.pairs or model.own_loop)


def _conductivities(problem: Problem, *stacks: np.ndarray) -> dict[str, list[np.ndarray]]:
    """Of each stack's first media along each axis, where that tells media apart."""
    grid = problem.grid
    if not problem.domain and len(set(problem.diffusion)) > 1:
        with suppress(InputError):  # the contrast is too high
            return {
                axis: [
                    solved_conductivities(media[:CONDUCTED], problem.diffusion, axis, grid)
                    for media in stacks
                ]
                for axis in grid.names
            }
    return {}


@torch.no_grad()
def _solutions(model: TrainedModel, drawn: np.ndarray, z: Tensor) -> tuple[np.ndarray, np.ndarray]:
    """u of real and drawn media: by the fine solver where the error was, else by the decoder."""

    def decoded(latents: Tensor) -> np.ndarray:
        return torch.cat([model.parts.solution(some) for some in latents.split(CHUNK)]).numpy()

    problem, error = model.problem, model.error
    real = decoded(torch.tensor(error.z[:SOLVED]))
    if error.reference == "fine solver":
        with suppress(InputError):  # a draw lies at a resonance
            solved = in_chunks(lambda rows: solve_media(problem, drawn[rows]), len(z), problem.grid)
            return real + error.fields[:SOLVED], solved
    return real, decoded(z)
