"""`design`: microstructures that give a wanted response."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from matplotlib.figure import Figure

from .. import limits
from ..errors import InputError, noted_cautions
from ..io.images.media import ImageReader
from ..measurement.sensors import Sensors
from ..media.segmentation import Segmentation
from ..model.program import conditioned
from ..model.query import Query
from ..parallel import one_thread
from ..parts.priors import for_queries
from ..physics.problem import Problem
from ..precision import default_dtype
from ..queries.design import (
    Brief,
    Candidate,
    Objective,
    best_designs,
    objective_of_z,
    objective_spread,
)
from ..report import design_report
from ..report.page import png_bytes
from ..sampling.effort import Effort
from ..sampling.sampler import sample_chains
from ..store.atomic import atomic_folder, check_output_folder
from ..store.pictures import write_microstructure_png
from ..store.results import write_arrays
from .inputs.arguments import (
    ModelLike,
    as_model,
    caution_settings,
    check_count,
    check_seed,
    check_size,
    describe,
)
from .inputs.conditions import CoefficientsLike, as_conditions, condition_settings
from .inputs.experiments import ObservationsLike, as_experiments
from .inputs.knowledge import PixelsLike, as_knowledge, as_pixels

# Every design is checked on its own, so the chains must find good media but need not converge.
LEAST_CHAINS, WARMUP, DRAWS = 8, 30, 8
OBJECTIVE_SCALE = 0.05  # of the objective's spread among the model's own media


class Designs:
    """Discrete microstructures, the best first. All figures come from the fine solver.

    Attributes:
        phase: (design, iy, ix).
        u: each design's solution at the nodes.
        misfit: the root mean square of u less the target, in the units of u; NaN without one.
        objective: the objective's value; NaN without one.
        volume_fraction: the share of phase 1.
        reached: whether the misfit is at most twice the tolerance; true without a target.
    """

    def __init__(
        self,
        designs: list[Candidate],
        brief: Brief,
        settings: dict[str, Any],
        segmentations: Sequence[Segmentation] = (),
    ) -> None:
        self._segmentations = segmentations
        self._designs, self._brief, self.settings = designs, brief, settings
        self.phase, self.u, self.misfit, self.objective = (
            np.array([getattr(design, name) for design in designs])
            for name in ("phase", "u", "misfit", "objective")
        )
        self.volume_fraction = (self.phase == 1).mean((1, 2))
        self.reached = np.array([design_report.reaches(design, brief) for design in designs])

    @property
    def verdict(self) -> str:
        """A few lines on whether the target was reached, and what to try if not."""
        return str(design_report.judge(self._designs, self._brief, self.settings))

    def plot(self) -> Figure:
        """The first eight designs, each with its response and its misfit."""
        return design_report.designs_figure(self._designs, self._brief)

    def save(self, folder: str | Path) -> None:
        """Write designs.npz, report.html, designs.png and a picture of each design."""
        names = "phase", "u", "misfit", "objective", "volume_fraction", "reached"
        png = png_bytes(self.plot())
        with atomic_folder(folder, r"design-\d+\.png") as staging:
            write_arrays(staging / "designs.npz", **{name: getattr(self, name) for name in names})
            (staging / "designs.png").write_bytes(png)
            page = design_report.page(
                self._designs, self._brief, png, self.settings, self._segmentations
            )
            (staging / "report.html").write_text(page, "utf-8")
            for number, phase in enumerate(self.phase, 1):
                path = staging / f"design-{number}.png"
                write_microstructure_png(path, phase, self._brief.problem.phases)

    def __repr__(self) -> str:
        return f"<Designs: {self.verdict.splitlines()[0]}>"


@one_thread()  # as in `invert`
@default_dtype()
@noted_cautions()
def design(
    model: ModelLike,
    target: ObservationsLike | None = None,
    *,
    tolerance: float | None = None,
    objective: Objective | None = None,
    objective_scale: float | None = None,
    volume_fraction: float | None = None,
    fixed_pixels: PixelsLike | None = None,
    threshold: float | Sequence[float] | None = None,
    stored_values: bool = False,
    count: int = 4,
    boundary: str | None = None,
    coefficients: CoefficientsLike | None = None,
    source: str | None = None,
    extent: Sequence[float] | None = None,
    seed: int = 0,
    output: str | Path | None = None,
    progress: bool = True,
) -> Designs:
    """Find `count` different microstructures that give a target response, or a low objective.

    Args:
        target: wanted values of u, in any form that `invert` takes readings in.
        tolerance: a standard deviation about the target, in the units of u.
        objective: a differentiable function from the tensor u[iy, ix] to a number to make small.
        objective_scale: a difference in the objective that hardly matters. A smaller one gives
            better designs and less variety. By default, 5 % of its spread among the model's media.
        volume_fraction: the share of phase 1.
        fixed_pixels: `{phase: mask}`, or phase numbers [iy, ix] with -1 where the phase is free.
        threshold: for the masks, as for `forward`.
        stored_values: likewise.
        coefficients: a number for each phase, in place of the model's.
        source: f as a formula in x and y.
    """
    model = as_model(model)
    check_seed(seed)
    check_count("count", count, 1, limits.MAX_DESIGNS)
    if target is None and objective is None:
        raise InputError("There is nothing to design for. Give a target, an objective, or both.")
    conditions, wanted, file = as_conditions(model, coefficients, source), None, "none"
    if target is not None:
        check_size("The tolerance", tolerance)
        (wanted,), file = as_experiments([target], model.problem, boundary, extent)
        if wanted.survey:
            raise InputError("A survey cannot be a target. Give values of u at points.")
        wanted = replace(wanted, sigma=np.full(len(wanted), tolerance))
    elif tolerance is not None:
        raise InputError("A tolerance belongs to a target. For an objective, give objective_scale.")
    problem = conditions.problem.with_boundary(boundary if wanted is None else wanted.boundary)
    images = ImageReader(threshold, stored_values)
    fixed, image_settings = as_pixels(fixed_pixels, problem, images), images.settings()
    query = Query(
        for_queries(model.parts.prior), knowledge=as_knowledge(model, volume_fraction, fixed)
    )
    _check_room(volume_fraction, fixed)
    if output is not None:
        check_output_folder(output)

    scale = math.nan
    if objective is not None:
        _check_objective(objective, problem)
        of_z = objective_of_z(model, problem, objective)
        if objective_scale is None:
            objective_scale = OBJECTIVE_SCALE * objective_spread(model, of_z, seed)
        check_size("objective_scale, which by default follows its spread,", objective_scale)
        scale = float(objective_scale)
        query = replace(query, cost=lambda z: of_z(z) / scale)
    if wanted is not None:
        sensors = Sensors(model.parts, model.error, [wanted], True, conditions=conditions)
        query = replace(query, sensors=sensors)
    brief = Brief(problem, wanted, objective, scale, volume_fraction, fixed)
    effort = Effort(max(LEAST_CHAINS, count), DRAWS, WARMUP, may_temper=False)
    z = sample_chains(conditioned(model.parts, query), effort, seed, progress).sites["z"]
    designs = best_designs(model, brief, query, z.reshape(-1, z.shape[-1]), count, progress)
    settings = describe(model, seed) | {
        "target": file,
        "tolerance": tolerance,
        "objective_scale": scale,
        "volume_fraction": volume_fraction,
        "fixed_pixels": int((fixed >= 0).sum()),
        "boundary": problem.boundary,
        **condition_settings(conditions, coefficients),
        **caution_settings(*(wanted.cautions if wanted else ())),
    }
    result = Designs(designs, brief, settings | image_settings, images.segmentations)
    if output is not None:
        result.save(output)
    return result


def _check_room(volume_fraction: float | None, fixed: np.ndarray) -> None:
    least, free = np.mean(fixed == 1), np.mean(fixed < 0)
    if not free:
        raise InputError("Every pixel is fixed, so there is nothing to design. Shrink the masks.")
    if volume_fraction is not None and not least <= volume_fraction <= least + free:
        raise InputError(
            f"The volume fraction is {volume_fraction:g}, but the fixed regions allow only "
            f"{least:.3f} to {least + free:.3f}. Change one of them."
        )


@torch.enable_grad()
def _check_objective(objective: Objective, problem: Problem) -> None:
    u = torch.ones((problem.resolution + 1,) * 2, requires_grad=True)
    value = objective(u) if callable(objective) else None
    if not (isinstance(value, torch.Tensor) and value.shape == () and value.requires_grad):
        raise InputError(
            "The objective must be a function that computes one number from the tensor u with "
            "torch operations, such as `lambda u: u.max()`."
        )
