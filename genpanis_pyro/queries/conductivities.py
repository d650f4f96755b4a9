"""The effective conductivity of every draw of a posterior."""

import numpy as np
import torch

from ..diagnostics.posterior import Posterior
from ..measurement.conductivities import Conductivity
from ..measurement.sensors import Sensors
from ..model.trained import TrainedModel
from ..parallel import one_thread, workers
from .decoding import evenly
from .predictive import chunks, pooled, taken

STREAM, SOLVED = 33, 32


@torch.no_grad()
@one_thread()
def conductivity_draws(
    model: TrainedModel, sensors: Sensors, posterior: Posterior, seed: int
) -> dict[str, np.ndarray]:
    """(chain, draw) for each axis: the decoder's, with the errors that some full solves show."""
    values, rng = pooled(posterior.chains.sites), np.random.default_rng([seed, STREAM])
    some, given = taken(values, evenly(len(values["z"]), SOLVED)), sensors.coefficients.given
    media, problem = model.pixels.draw(some["z"].float(), rng), sensors.experiments[0].problem
    found = {}
    for axis in problem.grid.names:
        of = Conductivity.along(axis, model.parts, problem, sensors.coefficients)
        errors, tasks = of.errors(media, some["z"], given(some)), list(chunks(values))
        with workers(lambda each, of=of: of(each["z"], given(each)).numpy(), len(tasks)) as run:  # type: ignore[misc]
            decoded = np.concatenate(list(run(tasks)))
        draws = decoded * np.exp(rng.choice(errors, len(decoded)))
        found[f"k{axis}"] = draws.reshape(posterior.chains.sites["z"].shape[:2])
    return found
