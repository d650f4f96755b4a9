"""Other coefficients and another source than those that a model was trained with."""

import math
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pyro.distributions as dist
import torch
from pyro.distributions.torch_distribution import TorchDistributionMixin
from torch.distributions import biject_to

from ...errors import InputError, InputWarning
from ...foreign import as_array
from ...io.tables.extents import extent_bounds
from ...io.tables.vessels import extent_of
from ...io.text import quoted
from ...measurement.coefficients import Coefficients, Conditions
from ...measurement.observations import Observations
from ...measurement.proportions import check_square
from ...measurement.sensors import Sensors
from ...physics.equations import Equation, named_equation
from ...physics.problem import Problem
from ...physics.rescaled import Rescaled, RescaledEquation
from ...randomness import seeded
from ..model import Model
from .experiments import LARGEST_VALUE

# For each phase a number, a text such as "0.2~3", or a Pyro distribution.
CoefficientsLike: TypeAlias = Sequence[Any]

MEDIAN_DRAWS = 4001
LARGEST_FACTOR, WIDEST_UNIT = 1000.0, 1e30
FAR_ERROR, FAR_RATIO = 0.04, 2.0  # of the readings; and beside the model's own error


def as_conditions(
    model: Model,
    coefficients: CoefficientsLike | None,
    source: str | None,
    may_be_unknown: bool = False,
    extent: tuple[float, ...] | None = None,
) -> Conditions:
    """The problem that a user asks about. What they give is in the units of `extent`, if any."""
    problem, side = model.problem, 1.0
    if extent:
        rescaled = Rescaled.of(problem, extent)
        problem, side = rescaled if source is None else rescaled.with_source(source), rescaled.side
    elif source is not None:
        problem = replace(problem, source=str(source))
    if coefficients is None:
        return Conditions(problem, source_given=source is not None)
    entries = [_entry(each, phase) for phase, each in enumerate(_listed(coefficients, problem))]
    priors = {phase: prior for phase, (_, prior) in enumerate(entries) if prior is not None}
    if priors and not may_be_unknown:
        raise InputError(
            f"The coefficient of phase {min(priors)} has a prior, but only an inversion can find "
            "it. Give a number."
        )
    values, equation = (
        tuple(value for value, _ in entries),
        RescaledEquation(_equation(model), side),
    )
    if not all(1 / WIDEST_UNIT <= equation.diffusion(c) <= WIDEST_UNIT for c in values):
        raise InputError(
            f"The coefficients {list(values)} must all be above 0 in {equation.name}, and from "
            f"{1 / WIDEST_UNIT:g} to {WIDEST_UNIT:g}."
        )
    problem = problem.with_coefficients(equation, values)
    if priors and problem.offset and any(problem.reaction):
        raise InputError("Unknown reactions cannot be found on so large a boundary level.")
    unclear = source is None and side != 1 and bool(problem.source_values().any())
    return Conditions(problem, Coefficients(equation, values, priors), source is not None, unclear)


def users_square(problem: Problem, extent: Any, readings: Any = None) -> tuple[float, ...] | None:
    """The (xmin, xmax, ymin, ymax) that a model of the unit square stands for, if it is another.

    That is `extent`, or the one in which the `readings` were read or built beforehand.
    """
    if problem.frame:
        extent_of(problem, extent)  # which refuses any but its own
        return None
    built = readings if isinstance(readings, list | tuple) else [readings]
    given = [each.read_in or each.extent for each in built if _is_flat(each)]
    bounds = [extent_bounds(each) for each in (extent, *given)]
    squares = {tuple(each.ravel().tolist()) for each in bounds if each is not None} - {(0, 1, 0, 1)}
    if len(squares) > 1:
        listed = " and ".join(str(list(each)) for each in sorted(squares))
        raise InputError(f"The readings of one sample have the extents {listed}. Give them in one.")
    for left, right, bottom, top in squares:
        check_square("The extent", right - left, top - bottom)
    return next(iter(squares), None)


def _is_flat(readings: Any) -> bool:
    return isinstance(readings, Observations) and readings.z is None


def with_insulators(
    model: Model, coefficients: CoefficientsLike | None
) -> tuple[CoefficientsLike | None, np.ndarray | None]:
    """Only the fine solver takes a phase that does not conduct. So where there is one, these are
    coefficients with a stand-in for it, and which phases conduct."""
    if coefficients is None:
        return None, None
    entries = _listed(coefficients, model.problem)
    values = np.array([_entry(each, phase)[0] for phase, each in enumerate(entries)])
    conducts = np.array([_equation(model).diffusion(value) != 0 for value in values])
    if conducts.all() or not conducts.any():
        return coefficients, None
    return [
        each if on else values.max() for each, on in zip(entries, conducts, strict=True)
    ], conducts


def condition_settings(
    conditions: Conditions, coefficients: CoefficientsLike | None
) -> dict[str, Any]:
    """What a result records of them, if they were given."""
    settings = {"source_term": conditions.problem.source} if conditions.source_given else {}
    if coefficients is not None:
        known, priors = conditions.coefficients.values, conditions.coefficients.priors
        texts = [
            f"{known[k]:.8g}" if k not in priors else each if isinstance(each, str) else repr(each)
            for k, each in enumerate(coefficients)
        ]
        settings["coefficients"] = ", ".join(texts)
    return settings


def check_scale(conditions: Conditions, experiments: Sequence[Observations]) -> None:
    for each in experiments:
        problem = conditions.problem_of(each)
        drive = np.abs(problem.load()).sum() / 8
        drive += np.abs(each.survey.current).max() if each.survey else 0
        drive /= max(problem.grid.lengths) ** (problem.grid.dimensions - 2)
        if (size := drive / min(problem.diffusion)) > LARGEST_VALUE:
            raise InputError(
                f"Under these coefficients, u could reach {size:.1g}, past the limit of "
                f"{LARGEST_VALUE:g}. Give the source (--source) and any currents in their units."
            )


def warn_if_far(model: Model, sensors: Sensors) -> dict[str, str]:
    """Point out a problem on which the surrogate errs far more than on its own."""
    own = model.problem
    changed = [
        each
        for each in sensors.experiments
        if len(each.observations)
        if each.acquisition.ports
        or sensors.coefficients.priors
        or not (each.problem.has_coefficients_of(own) and each.problem.source == own.source)
    ]
    error = max((each.relative_error() for each in changed), default=0.0)
    usual = model.scores.get("forward_error", 0.0)
    if error <= max(FAR_ERROR, FAR_RATIO * usual):
        return {}
    message = (
        f"This problem is far from the one that the model was trained on: the surrogate misses "
        f"these readings by {100 * error:.2g} %, and its own problem by {100 * usual:.2g} %. The "
        "posterior allows for that, and is vaguer for it. A model trained on this problem, or on "
        "a finer coarse grid, would do better."
    )
    warnings.warn(message, InputWarning, stacklevel=4)
    return {"caution": message}


def _listed(coefficients: Any, problem: Problem) -> list[Any]:
    if getattr(coefficients, "ndim", None) == 1:
        coefficients = as_array(coefficients).tolist()
    if not isinstance(coefficients, list | tuple) or len(coefficients) != problem.phases:
        raise InputError(
            f"The coefficients are {quoted(coefficients)}. Give a list of {problem.phases}, one "
            "for each phase."
        )
    return list(coefficients)


def _entry(entry: Any, phase: int) -> tuple[float, Any]:
    """The value or the median, and the prior if there is one."""
    place = f"The coefficient of phase {phase}"
    if isinstance(entry, TorchDistributionMixin):
        return _median(entry, place), entry
    if isinstance(entry, torch.distributions.Distribution):
        raise InputError(f"{place} is one of torch.distributions. Use pyro.distributions.")
    entry = entry.item() if getattr(entry, "ndim", None) == 0 else entry
    try:
        if isinstance(entry, bool) or not isinstance(entry, str | Real):
            raise ValueError
        value, *factor = (
            map(float, entry.split("~", 1)) if isinstance(entry, str) else [float(entry)]
        )
        if not math.isfinite(value):
            raise ValueError
    except ValueError:
        raise InputError(
            f"{place} is {quoted(entry)}. Give a number such as 0.3, or 0.3~2 for one that is "
            "known within a factor of 2."
        ) from None
    if not factor:
        return value, None
    if value <= 0 or not 1 < factor[0] <= LARGEST_FACTOR:
        raise InputError(
            f"{place} is {quoted(entry)}. Give a median above 0, and after the ~ a factor above 1 "
            f"and up to {LARGEST_FACTOR:,.0f}."
        )
    return value, dist.LogNormal(math.log(value), math.log(factor[0]) / 2)


def _median(prior: Any, place: str) -> float:
    if not prior.shape() and not prior.support.is_discrete:
        lowest = biject_to(prior.support)(torch.tensor(-50.0))
        with seeded(0), suppress(NotImplementedError):  # as from an improper one
            if lowest >= 0:
                return float(np.median(prior.sample((MEDIAN_DRAWS,)).numpy()))
    raise InputError(
        f"{place} needs a proper, continuous prior over one positive number, as LogNormal is."
    )


def _equation(model: Model) -> Equation:
    """A file holds an equation's values for the model's own coefficients, and not its code."""
    problem, own = model.problem, model.recipe.physics.coefficients
    try:
        equation = named_equation(problem.equation)
        if problem.has_coefficients_of(problem.with_coefficients(equation, own)):
            return equation
    except InputError:
        pass
    raise InputError(
        f"The model was trained on an equation of your own, {problem.equation!r}, and does not "
        "know what other coefficients mean in it. Train it with the new ones."
    )
