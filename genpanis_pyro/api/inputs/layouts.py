"""Where readings are to be taken, and the noise on them."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from ...errors import InputError
from ...io.tables.extents import as_bounds
from ...io.tables.readings import read_positions
from ...io.tables.surveys import is_survey, placed, read_ports, read_survey
from ...io.tables.unified import is_unified
from ...io.tables.vessels import NEEDS_SURVEY, extent_of, in_vessel, ports_of
from ...measurement.observations import Observations, offset_level
from ...physics.problem import Problem
from ...physics.surveys import Survey
from .arguments import check_count
from .experiments import in_model

DEFAULT_GRID = 11


def as_layout(
    sensors: Any, ports: Any, problem: Problem, extent: Sequence[float] | None, boundary: str | None
) -> Observations:
    """Readings of zero: on an even grid of that side, at a table's places, or of a survey."""
    bounds, is_grid = as_bounds(extent_of(problem, extent)), isinstance(sensors, Real)
    if ports is None and problem.ports and not isinstance(sensors, Observations):
        surveyed = sensors == DEFAULT_GRID if is_grid else is_survey(sensors, True)
        ports = ports_of(problem, None, sensors) if surveyed else None
    if isinstance(sensors, Observations) and sensors.survey:
        survey = sensors.survey
    elif ports is not None and is_grid:
        survey = Survey.in_turn(placed(read_ports(ports, bounds), problem.domain))
        if sensors != DEFAULT_GRID or not len(survey):
            raise InputError(
                f"Ports need a survey; or {'four' if problem.domain else 'two'} of them or more, "
                "and no grid of sensors."
            )
    elif ports is not None or is_unified(sensors):
        survey = in_vessel(read_survey(sensors, ports, bounds, with_readings=False)[0], problem)
    elif problem.domain:
        raise InputError(f"{NEEDS_SURVEY}, or only the ports.")
    else:
        places = _positions(sensors, problem, extent)
        return in_model(Observations.at(places, places[:, 0] * 0, boundary=boundary), problem)
    survey.check(problem.with_boundary(boundary))
    layout = Observations.at(survey.places, np.zeros(len(survey)), boundary=boundary, survey=survey)
    return in_model(layout, problem)


def with_noise_added(
    layout: Observations,
    problem: Problem,
    clean: np.ndarray,
    sigma: float,
    rng: np.random.Generator,
) -> Observations:
    u = clean + sigma * rng.standard_normal(len(clean)) + offset_level(layout, problem)
    return replace(layout, u=u, sigma=np.full(len(u), sigma))


def _positions(sensors: Any, problem: Problem, extent: Sequence[float] | None) -> np.ndarray:
    if isinstance(sensors, Observations):
        return in_model(sensors, problem).places
    if not isinstance(sensors, Real):
        return np.column_stack(read_positions(sensors, extent_of(problem, extent)))
    check_count("sensors", sensors, 1, max(problem.grid.shape))
    side, count = int(float(sensors)), problem.grid.dimensions
    return (np.indices((side,) * count)[::-1].reshape(count, -1).T + 0.5) / side
