"""Made-up experiments with a known answer: `simulate`, and the `demo` built on it."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..io.images.media import ImageReader
from ..io.sources import STREAMS, media_source
from ..measurement.observations import Observations
from ..store.marks import FILES
from ..store.outputs import held, staged
from ..store.pictures import write_microstructure_png
from .full_size import FullSize
from .inputs.arguments import (
    ImageLike,
    ModelLike,
    as_model,
    check_seed,
    check_size,
    labelling_of,
    on_model_grid,
)
from .inputs.conditions import CoefficientsLike, as_conditions, users_square
from .inputs.layouts import as_layout, with_noise_added
from .inverse import invert
from .results import Inversion


def simulate(
    model: ModelLike,
    sensors: Any = 11,
    *,
    extent: Sequence[float] | None = None,
    snr: float = 100.0,
    truth: ImageLike | None = None,
    threshold: float | Sequence[float] | None = None,
    labels: Sequence[float] | str | None = None,
    boundary: str | None = None,
    coefficients: CoefficientsLike | None = None,
    source: str | None = None,
    ports: Any = None,
    seed: int = 0,
) -> tuple[np.ndarray, Observations]:
    """A medium, and noisy readings of its fine solution, with their `sigma` set.

    Args:
        sensors: the side of an even grid, or a table or an array with the columns x and y.
        extent: (xmin, xmax, ymin, ymax), where they and the formulas are in other units.
        snr: the signal's root mean square over the noise's.
        truth: the medium; by default, a new one of the kind that the model was trained on. An
            image is solved at its own size, and comes back on the model's grid.
        threshold: for `truth`, as for `forward`.
        labels: likewise.
        boundary: the Dirichlet value as a formula in x and y.
        coefficients: a number for each phase, in place of the model's.
        source: f as a formula in x and y.
        ports: as for `condition`. `sensors` is then a survey, which needs no u. By default each
            port is fed in turn, and read at the others.
    """
    model = as_model(model)
    check_seed(seed)
    check_size("The signal-to-noise ratio", snr)
    square, images = users_square(model.problem, extent, sensors), ImageReader(threshold, labels)
    conditions = as_conditions(model, coefficients, source, extent=square)
    layout = as_layout(sensors, ports, conditions.problem, extent, boundary)
    problem, rng = (
        conditions.problem_of(layout),
        np.random.default_rng([seed, STREAMS["simulated"], 1]),
    )
    if truth is not None:
        phase = images.one_at_own_size(truth, labelling_of(model), problem.grid, "The truth")
    elif model.recipe.media.kind == "micrographs" or model.recipe.data.pairs:
        phase = model.error.phase[rng.integers(len(model.error.phase))]  # held out from training
    else:
        phase = media_source(model.recipe, domain=problem.domain)(rng)
    images.settings()  # refuses an option that no image has used
    layout = replace(layout, read_in=square)  # so that `invert` takes formulas in the same units
    clean = FullSize(problem, phase).readings(layout)[1]
    phase = on_model_grid(phase, model)
    return phase, with_noise_added(layout, problem, clean, np.sqrt(np.mean(clean**2)) / snr, rng)


def demo(output: str | Path = "demo", *, seed: int = 0, progress: bool = True) -> Inversion:
    """Recover a hidden medium from 121 noisy readings. The inputs are saved beside the report."""
    with held(output, "demo", FILES["demo"]):
        model = as_model("darcy")
        truth, readings = simulate(model, seed=seed)
        result = invert(model, readings, truth=truth, seed=seed, progress=progress)
        with staged(output, "demo") as staging:
            result._write(staging)
            table = np.column_stack(
                [readings.x, readings.y, readings.u, np.asarray(readings.sigma)]
            )
            np.savetxt(
                staging / "sensors.csv", table, "%.8g", ",", header="x,y,u,sigma", comments=""
            )
            write_microstructure_png(staging / "truth.png", truth, model.problem.phases)
    return result
