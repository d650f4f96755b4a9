"""Turn what a user knows or demands of x into terms of the model."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import torch

from ...errors import InputError
from ...io.images.media import ImageReader
from ...io.images.volumes import read_images
from ...io.tables.extents import as_bounds
from ...io.tables.logs import read_log
from ...io.tables.vessels import extent_of
from ...io.text import quoted
from ...measurement.coefficients import Conditions
from ...measurement.conductivities import Conductivity, Flux, wiener_bounds
from ...measurement.knowledge import Knowledge, KnownPixels, VolumeFraction
from ...measurement.proportions import check_proportions
from ...measurement.seen_phases import SeenPhases
from ...physics.problem import Problem
from ...randomness import seeded
from ..model import Model
from .arguments import ImageLike, check_count, check_size

# Phase numbers [iy, ix] with -1 where the phase is open, or a mask for each phase that is not.
PixelsLike: TypeAlias = ImageLike | Mapping[int, ImageLike]
# {axis: (value, deviation)}, or rows of the three.
EffectiveLike: TypeAlias = Mapping[str, Sequence[float]] | Sequence[Any]

ERROR_MEDIA = 24
REACH = 2  # deviations, by which a reading may pass a bound


def as_pixels(given: PixelsLike | None, problem: Problem, images: ImageReader) -> SeenPhases:
    """The phases that masks, or an array of phase numbers, show in the model's cells."""
    if isinstance(given, SeenPhases):
        return given
    phases, grid = problem.phases, problem.grid
    if given is None or isinstance(given, Mapping):
        masks = [np.zeros(grid.shape, bool)] * phases
        for phase, image in (given or {}).items():
            check_count("The phase of a mask", phase, 0, phases - 1)
            masks[phase] = images.mask_at_own_size(image, grid)
        seen = SeenPhases.of_masks(masks, grid.shape)
        if seen.cover.sum(0).max() > 1.001:
            raise InputError("The masks of two phases overlap. Give each pixel one phase.")
        return seen
    origin = "The array of known pixels"
    first, *others = read_images(given, origin, grid.dimensions)
    pixels = np.nan_to_num(np.ma.filled(first.numbers.astype("f4"), -1), nan=-1)
    if others or pixels.ndim != grid.dimensions or not np.isin(pixels, range(-1, phases)).all():
        raise InputError(
            f"Known pixels must be one array with {grid.dimensions} axes, holding a phase from 0 "
            f"to {phases - 1}, or -1 where it is unknown."
        )
    check_proportions(origin, pixels.shape, grid)
    return SeenPhases.of_masks([pixels == phase for phase in range(phases)], grid.shape)


def with_log(
    seen: SeenPhases, log: Any, problem: Problem, extent: Any, units: Mapping[str, str]
) -> SeenPhases:
    """With what a table of boreholes shows too. `units` are those of the readings."""
    if log is None:
        return seen
    bounds = as_bounds(extent_of(problem, extent))
    logged = read_log(log, problem.grid, bounds, problem.phases, dict(units))
    if ((seen.certain >= 0) & (logged.certain >= 0) & (seen.certain != logged.certain)).any():
        raise InputError("The log and the known pixels disagree. Give each pixel one phase.")
    return SeenPhases(np.maximum(seen.cover, logged.cover))


def as_fluxes(
    given: EffectiveLike | None,
    model: Model,
    conditions: Conditions,
    fraction: float | None,
    pixels: np.ndarray,
    reach: float = REACH,
) -> dict[str, Flux]:
    """By their sites' names, with the decoder's error as it is on the model's own media."""
    least, most = (np.mean(each) for each in (pixels == 1, abs(pixels) == 1))
    shares = sorted({float(least), float(most)} if fraction is None else {fraction})
    problem, coefficients, fluxes = conditions.problem, conditions.coefficients, {}
    for axis, value, sigma in _effective_rows(given, problem.grid.names):
        if (name := f"effective_{axis}") in fluxes:
            raise InputError(f"The effective conductivity along {axis} is given twice. Keep one.")
        conductivity = Conductivity.along(axis, model.parts, problem, coefficients)
        bounds = [wiener_bounds(problem.diffusion, share) for share in shares]
        low, high = np.min(bounds), np.max(bounds)
        if (
            not coefficients.priors
            and not low - (slack := reach * sigma + 1e-9 * value) <= value <= high + slack
        ):
            share = f" with a share of {' to '.join(f'{s:.3g}' for s in shares)} of phase 1"
            raise InputError(
                f"No medium{share} has an effective conductivity of {value:g}: the Wiener bounds "
                f"are {low:.4g} and {high:.4g}. Check the value, its units and the coefficients."
            )
        media, z = model.error.phase[:ERROR_MEDIA], torch.tensor(model.error.z[:ERROR_MEDIA])
        with seeded(0):
            c = coefficients.prior_draws(len(z))
        fluxes[name] = Flux(conductivity, value, sigma).measured_by(media, z, c)
    return fluxes


def _effective_rows(given: Any, names: str) -> list[tuple[str, float, float]]:
    try:
        rows = [(k, *v) for k, v in given.items()] if isinstance(given, Mapping) else given or ()
        rows = [rows] if rows and isinstance(rows[0], str) else rows
        rows = [(str(axis).lower().removeprefix("k"), float(v), float(s)) for axis, v, s in rows]
    except (TypeError, ValueError):
        raise InputError(
            f"The effective conductivity cannot be {quoted(given)}. Give an axis, a value and its "
            'deviation, as --effective x 0.3 0.003, or in Python {"x": (0.3, 0.003)}.'
        ) from None
    for axis, value, sigma in rows:
        if axis not in tuple(names):
            raise InputError(f"This model has no axis {quoted(axis)}. Use {' or '.join(names)}.")
        check_size("The effective conductivity", value)
        check_size("Its deviation", sigma, zero_allowed=True)
    return rows


def as_knowledge(
    model: Model, volume_fraction: float | None, seen: SeenPhases
) -> dict[str, Knowledge]:
    knowledge: dict[str, Knowledge] = {}
    if volume_fraction is not None:
        knowledge["volume_fraction"] = VolumeFraction(model.parts, volume_fraction)
    if seen:
        knowledge["known_pixels"] = KnownPixels(model.parts, seen)
    return knowledge
