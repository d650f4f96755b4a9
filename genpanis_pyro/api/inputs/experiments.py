"""Turn the readings, boundary values and noise that a user gives into checked `Observations`."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from ...errors import InputError, InputWarning
from ...io.files import short_name
from ...io.formats.opening import is_path
from ...io.tables.conversions import Agreed
from ...io.tables.readings import is_columns, read_experiment
from ...io.tables.surveys import is_survey
from ...io.tables.vessels import NEEDS_SURVEY, extent_of, in_vessel, ports_of
from ...measurement.coefficients import Conditions
from ...measurement.missing_codes import missing_codes
from ...measurement.observations import NoReadings, Observations, offset_level
from ...measurement.proportions import check_proportions
from ...measurement.units import QUANTITY, converted
from ...physics.problem import Problem
from .arguments import check_size, several

ObservationsLike: TypeAlias = Any  # an `Observations`, or anything that `read_observations` takes

LARGEST_VALUE = 1e15  # its square still fits the model's float32
# The shipped tank's coefficients are in mS. Another vessel's may be too, so it keeps V with mA.
TANK_EXTENT = (-0.115, 0.115, -0.115, 0.115)


def as_experiments(
    given: ObservationsLike | Sequence[ObservationsLike],
    problem: Problem,
    boundary: str | Sequence[str | None] | None,
    extent: Sequence[float] | None,
    ports: Any = None,
    units: Mapping[str, str] | None = None,
) -> tuple[list[Observations], str]:
    """Read one `Observations` for each experiment, and give the names of their files.

    All come in the same units: the `units` of earlier tables, or else those that the first states.
    """
    sources: list[Any] = [given] if is_columns(given) else several(given)
    if not sources:
        raise InputError("There are no observations. Give at least one table or field.")
    boundaries = list(boundary) if isinstance(boundary, list | tuple) else [boundary]
    if len(boundaries) not in (1, len(sources)):
        raise InputError(
            f"There are {len(boundaries)} boundary values for {len(sources)} set(s) of "
            "observations. Give one for all, or one for each, in the same order."
        )
    experiments, names, used_ports, agreed = [], [], False, dict(units or {})
    for source, values in zip(sources, boundaries * len(sources), strict=False):
        names += [short_name(source)] if is_path(source) else []
        place = f"{source}: " if is_path(source) else ""
        if isinstance(source, Observations):
            source = _without_codes(source)
        else:
            source = _read(source, problem, extent, ports, agreed)
            used_ports = used_ports or source.survey is not None
        source = in_model(source, problem)
        if values is not None:
            source = replace(source, boundary=str(values))
        if (largest := np.abs(source.u).max()) > LARGEST_VALUE:
            raise InputError(
                f"{place}A reading is as large as {largest:g}. Remove it, or check the units."
            )
        posed = problem.with_boundary(source.boundary)  # refuses a bad formula before any work
        if source.survey:
            source.survey.check(posed)
        elif problem.domain:
            raise InputError(f"{place}{NEEDS_SURVEY}.")
        experiments.append(_in_units(source, agreed, problem, place))
    if ports is not None and not used_ports:
        raise InputError(
            "Ports are given, but no table that needs them. A survey has the columns "
            "a,b,m,n,current,u."
        )
    return experiments, ", ".join(names) or "arrays"


def in_model(readings: Observations, problem: Problem) -> Observations:
    """Lay readings over a model, and refuse those of other dimensions or proportions."""
    if readings.axis_names != problem.grid.names:
        raise InputError(
            f"The readings have {', '.join(readings.axis_names)}, but this model needs "
            f"{', '.join(problem.grid.names)}. Give those, or use another model."
        )
    if readings.field_shape:
        cure = "If only its nodes are spaced unevenly, give it coordinates x and y."
        check_proportions("The field, in nodes,", readings.field_shape, problem.grid, cure)
    return readings.in_box(problem.extent)


def no_readings(problem: Problem) -> Observations:
    """The experiment of a question that has no readings of u."""
    none = np.empty((0, problem.grid.dimensions))
    return in_model(NoReadings.at(none, none[:, 0], sigma=none[:, 0]), problem)


def _without_codes(readings: Observations) -> Observations:
    """Leave out what stands for a missing value, among readings that came from no table."""
    codes = missing_codes(readings.u, lambda index: f"Reading {index + 1}")
    if not codes.any():
        return readings
    what = f"{codes.sum():,} of the readings, such as {readings.u[codes][0]:.10g}, are codes for"
    if readings.functional or readings.survey:
        raise InputError(f"{what} missing values. Leave them out.")
    warnings.warn(f"{what} missing values, and were dropped.", InputWarning, stacklevel=3)
    return replace(readings, u=np.ma.array(readings.u, mask=codes))


def _in_units(readings: Observations, agreed: Agreed, problem: Problem, place: str) -> Observations:
    """Take u, sigma and the current to the units of the first table that states them.

    A coefficient is a current over a voltage, so those two must suit each other and the model.
    """
    of_u, of_current = (readings.units.get(name, "") for name in ("u", "current"))
    to_u, to_current = agreed.get("u") or of_u, of_current
    electric = (QUANTITY.get(of_u), QUANTITY.get(of_current)) == ("voltage", "current")
    if problem.domain and problem.domain.extent == TANK_EXTENT:
        to_u, to_current = "V", "mA"
    elif electric and not (problem.domain and (of_u, of_current) == ("V", "mA")):
        to_u = agreed.get("u") or (of_u if of_u[:-1] == of_current[:-1] else "V")
        to_current = to_u[:-1] + "A"
    for name, unit in {"u": to_u, "current": to_current, "noise": of_u}.items():
        agreed[name] = agreed.get(name) or unit
    u = converted(readings.u, of_u, agreed["u"], f"{place}u", level=not readings.survey)
    sigma = None if readings.sigma is None else converted(readings.sigma, of_u, agreed["u"], place)
    if survey := readings.survey:
        current = converted(survey.current, of_current, agreed["current"], f"{place}The current")
        survey = replace(survey, current=current)
    units = {name: unit for name, unit in agreed.items() if unit}
    return replace(readings, u=u, sigma=sigma, survey=survey, units=units)


def _read(
    source: Any, problem: Problem, extent: Sequence[float] | None, ports: Any, agreed: Agreed
) -> Observations:
    ports = ports_of(problem, ports, source)
    if problem.domain and not is_survey(source, ports is not None):
        raise InputError(NEEDS_SURVEY + (", and --ports." if ports is None else "."))
    read = read_experiment(source, extent_of(problem, extent), ports, agreed)
    return replace(read, survey=in_vessel(read.survey, problem)) if read.survey else read


def as_reference(
    given: ObservationsLike,
    experiments: Sequence[Observations],
    problem: Problem,
    extent: Sequence[float] | None,
    ports: Any,
) -> tuple[Observations, str]:
    """The survey of the empty vessel, and the name of its file."""
    ports = None if isinstance(given, Observations) else ports
    (reference, *others), name = as_experiments(
        given, problem, None, extent, ports, experiments[-1].units
    )
    if others or not all(each.survey for each in (reference, *experiments)):
        raise InputError(
            "A reference is one survey, and goes only with surveys. Give tables with the columns "
            "a,b,m,n,current,u."
        )
    if len({each.boundary for each in experiments}) > 1:
        raise InputError("One reference cannot serve surveys under different boundary values.")
    return reference, name


def with_noise(
    experiments: list[Observations], conditions: Conditions, noise: float | None, snr: float | None
) -> tuple[list[Observations], str]:
    """The experiments with `sigma` set in all or in none, and how it was chosen, in words."""
    if noise is not None and snr is not None:
        raise InputError("Both a noise and a signal-to-noise ratio are given. Give one of them.")
    if noise is not None:
        check_size("The noise", noise, zero_allowed=True)
        units = experiments[-1].units  # the noise is in that which the first table gave u
        sigma = converted(float(noise), units.get("noise", ""), units.get("u", ""), "The noise")
        return [replace(e, sigma=np.full(len(e), sigma)) for e in experiments], f"{sigma:g}"
    if snr is not None:
        check_size("The signal-to-noise ratio", snr)
        # The readings' mean square is the signal's plus the noise's.
        signals = [e.u - offset_level(e, conditions.problem_of(e)) for e in experiments]
        sigmas = [np.sqrt(np.mean(signal**2)) / np.hypot(1, snr) for signal in signals]
        return [
            replace(e, sigma=s) for e, s in zip(experiments, sigmas, strict=True)
        ], f"SNR {snr:g}"
    stated = [e.sigma is not None for e in experiments]
    if any(stated) and not all(stated):
        raise InputError(
            "Only some of the experiments have a sigma column. Give it in all or in none."
        )
    return experiments, "per sensor" if all(stated) else "inferred"
