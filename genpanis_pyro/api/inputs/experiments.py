"""Turn the readings, boundary values and noise that a user gives into checked `Observations`."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from ...errors import InputError, InputWarning, caution
from ...io.files import short_name
from ...io.formats.opening import is_path
from ...io.tables.readings import is_columns, read_observations
from ...io.tables.surveys import is_survey
from ...io.tables.unread import caution_if_mixed
from ...io.tables.vessels import NEEDS_SURVEY, extent_of, in_vessel, ports_of
from ...measurement.coefficients import Conditions
from ...measurement.missing_codes import on_missing_code
from ...measurement.observations import NoReadings, Observations, offset_level
from ...measurement.proportions import check_proportions
from ...physics.problem import Problem
from .arguments import check_size, several

ObservationsLike: TypeAlias = Any  # an `Observations`, or anything that `read_observations` takes

LARGEST_VALUE = 1e15  # its square still fits the model's float32


def as_experiments(
    given: ObservationsLike | Sequence[ObservationsLike],
    problem: Problem,
    boundary: str | Sequence[str | None] | None,
    extent: Sequence[float] | None,
    ports: Any = None,
) -> tuple[list[Observations], str]:
    """One `Observations` per experiment, and the names of their files."""
    sources: list[Any] = [given] if is_columns(given) else several(given)
    if not sources:
        raise InputError("There are no observations. Give at least one table or field.")
    boundaries = list(boundary) if isinstance(boundary, list | tuple) else [boundary]
    if len(boundaries) not in (1, len(sources)):
        raise InputError(
            f"There are {len(boundaries)} boundary values for {len(sources)} set(s) of "
            "observations. Give one for all, or one for each, in the same order."
        )
    experiments, names, used_ports = [], [], False
    for source, values in zip(sources, boundaries * len(sources), strict=False):
        names += [short_name(source)] if is_path(source) else []
        place = f"{source}: " if is_path(source) else ""
        if not isinstance(source, Observations):
            source = _read(source, problem, extent, ports)
            used_ports = used_ports or source.survey is not None
        source = in_model(source, problem)
        if values is not None:
            source = replace(source, boundary=str(values))
        suspicion = on_missing_code(source.u)
        if (largest := np.abs(source.u).max()) > LARGEST_VALUE:
            cure = suspicion or "Remove it, or check the units."
            raise InputError(f"{place}A reading is as large as {largest:g}. {cure}")
        if suspicion:
            warnings.warn(f"{place}{suspicion}", InputWarning, stacklevel=2)
        posed = problem.with_boundary(source.boundary)  # refuses a bad formula before any work
        if source.survey:
            source.survey.check(posed)
        elif problem.domain:
            raise InputError(f"{place}{NEEDS_SURVEY}.")
        volts, amperes = source.units.get("u", ""), source.units.get("current", "")
        if volts.endswith("v") and amperes and volts[:-1] != amperes[:-1] and not problem.domain:
            caution(
                f"{place}u is in {volts[:-1]}V and the current in {amperes[:-1]}A, but units are "
                "never converted. Unless the coefficients allow for that, give V and A."
            )
        experiments.append(source)
    _compare_units(experiments)
    if ports is not None and not used_ports:
        raise InputError(
            "Ports are given, but no table that needs them. A survey has the columns "
            "a,b,m,n,current,u."
        )
    return experiments, ", ".join(names) or "arrays"


def in_model(readings: Observations, problem: Problem) -> Observations:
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
    none = np.empty((0, problem.grid.dimensions))
    return in_model(NoReadings.at(none, none[:, 0], sigma=none[:, 0]), problem)


def _compare_units(tables: Sequence[Observations]) -> None:
    for name in ("x", "u", "current"):
        caution_if_mixed(f"The tables' columns {name}", (each.units.get(name) for each in tables))


def _read(
    source: Any, problem: Problem, extent: Sequence[float] | None, ports: Any
) -> Observations:
    ports = ports_of(problem, ports, source)
    if problem.domain and not is_survey(source, ports is not None):
        raise InputError(NEEDS_SURVEY + (", and --ports." if ports is None else "."))
    read = read_observations(source, extent_of(problem, extent), ports=ports)
    return replace(read, survey=in_vessel(read.survey, problem)) if read.survey else read


def as_reference(
    given: ObservationsLike,
    experiments: Sequence[Observations],
    problem: Problem,
    extent: Sequence[float] | None,
    ports: Any,
) -> tuple[Observations, str]:
    """The survey of the empty vessel, and the name of its file."""
    (reference, *others), name = as_experiments(
        given, problem, None, extent, None if isinstance(given, Observations) else ports
    )
    if others or not all(each.survey for each in (reference, *experiments)):
        raise InputError(
            "A reference is one survey, and goes only with surveys. Give tables with the columns "
            "a,b,m,n,current,u."
        )
    if len({each.boundary for each in experiments}) > 1:
        raise InputError("One reference cannot serve surveys under different boundary values.")
    _compare_units([reference, *experiments])
    for message in reference.cautions if reference is given else ():  # read before this call
        caution(message)
    return reference, name


def with_noise(
    experiments: list[Observations], conditions: Conditions, noise: float | None, snr: float | None
) -> tuple[list[Observations], str]:
    """The experiments with `sigma` set in all or in none, and how it was chosen, in words."""
    if noise is not None and snr is not None:
        raise InputError("Both a noise and a signal-to-noise ratio are given. Give one of them.")
    if noise is not None:
        check_size("The noise", noise, zero_allowed=True)
        return [replace(e, sigma=np.full(len(e), float(noise))) for e in experiments], f"{noise:g}"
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
