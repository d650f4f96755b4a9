"""The effective conductivity of every draw of a posterior."""

import math
from dataclasses import replace

import numpy as np
import torch

from ..diagnostics.likeness import Measure
from ..diagnostics.posterior import Posterior
from ..measurement.conductivities import Conductivity
from ..measurement.sensors import Sensors
from ..model.trained import TrainedModel
from ..parallel import one_thread, workers
from ..training.likeness import conductivity_gaps
from .decoding import evenly
from .predictive import chunks, pooled, taken

STREAM, SOLVED = 33, 32
CONCENTRATION = 3.0  # of the beta distribution of the open part: so low that it is a rough guess


@torch.no_grad()
@one_thread()
def add_conductivities(
    model: TrainedModel, sensors: Sensors, posterior: Posterior, seed: int
) -> None:
    """Add "kx", "ky" and any "kz", (chain, draw), to the posterior's derived quantities.

    Each is the decoder's value, corrected for two errors: the decoder's own, which some full solves
    show, and the gap between the model's media and the real material.
    """
    values, rng = pooled(posterior.chains.sites), np.random.default_rng([seed, STREAM])
    some, given = taken(values, evenly(len(values["z"]), SOLVED)), sensors.coefficients.given
    media, problem = model.pixels.draw(some["z"].float(), rng), sensors.experiments[0].problem
    if (c := given(some)) is not None:
        diffusion = sensors.coefficients.properties(c)[:, 0].median(0).values
        gaps = conductivity_gaps(model, replace(problem, diffusion=tuple(diffusion.tolist())))
    else:
        gaps = conductivity_gaps(model, problem)
    found, corrections, open_part = {}, {}, _open_part(posterior, gaps)
    for axis in problem.grid.names:
        of = Conductivity.along(axis, model.parts, problem, sensors.coefficients)
        errors, tasks = of.errors(media, some["z"], given(some)), list(chunks(values))
        with workers(lambda each, of=of: of(each["z"], given(each)).numpy(), len(tasks)) as run:  # type: ignore[misc]
            decoded = np.concatenate(list(run(tasks)))
        draws = decoded * np.exp(rng.choice(errors, len(decoded)))
        if gap := gaps.get(axis):
            factors = material_factors(gap, open_part, len(draws), rng)
            draws, corrections[axis] = draws * factors, float(np.median(factors))
        found[f"k{axis}"] = draws.reshape(posterior.chains.sites["z"].shape[:2])
    posterior.derived = found | posterior.derived
    posterior.settings |= {"conductivity_correction": corrections} if corrections else {}


def material_factors(
    gap: Measure, open_part: float, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Draws of the factor from the conductivity of the model's media to the real material's.

    `gap` compares the prior's draws with real media. Only its `open_part` is left in a posterior.
    Both are uncertain, so each draw takes its own.
    """
    log_gap = rng.normal(math.log(gap.drawn / gap.real), gap.error / gap.drawn, count)
    a, b = (max(CONCENTRATION * part, 1e-6) for part in (open_part, 1 - open_part))
    return np.exp(-rng.beta(a, b, count) * log_gap)


def _open_part(posterior: Posterior, gaps: dict[str, Measure]) -> float:
    """How far the prior still decides how well the medium conducts, from 0 to 1.

    That is the pixels' deviation, over what it is when only the shares are known: 1 without
    readings, and 0 once every pixel is sure. A measured conductivity leaves less of it open.
    """
    probability = posterior.probability[:, posterior.inside].astype(float)
    left, whole = 1 - np.square(probability).sum(0).mean(), 1 - np.square(probability.mean(1)).sum()
    by_fluxes = [
        sigma**2 / (sigma**2 + value**2 * (gap.error**2 + (gap.drawn - gap.real) ** 2 + 1e-12))
        for axis, (value, sigma) in posterior.settings.get("effective", {}).items()
        if (gap := gaps.get(axis))
    ]
    return math.sqrt(np.clip(left / (whole + 1e-12), 0, 1)) * min(by_fluxes, default=1.0)
