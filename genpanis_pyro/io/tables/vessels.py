"""A model's own domain and ports, as the defaults for reading a user's tables."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError
from ...measurement.proportions import check_square
from ...physics.problem import Problem
from ...physics.surveys import Survey
from .extents import Extent, ends_of, extent_bounds
from .surveys import placed
from .unified import is_unified

NEEDS_SURVEY = (
    "This model's walls insulate, so u has no level, and only differences between ports can be "
    "read. Give a survey, with the columns a,b,m,n,current,u"
)


def extent_of(problem: Problem, given: Sequence[float] | None) -> Extent:
    if problem.extent:
        if given is not None and tuple(np.ravel(given)) != problem.extent:
            raise InputError(
                f"This model's box has its own units, in which it spans {list(problem.extent)}. "
                "Leave out the extent, and give places in those units."
            )
        return problem.grid
    bounds = extent_bounds(given)
    if problem.domain is None:
        check_square("The extent", *np.ptp(ends_of(bounds), axis=1))
        return given
    own = problem.domain.extent
    if bounds is not None and not np.allclose(bounds.ravel(), own, atol=1e-6 * problem.domain.side):
        raise InputError(
            f"This model's domain has its own units, in which it spans {list(own)}. Leave out the "
            "extent, and give places in those units."
        )
    return own


def ports_of(problem: Problem, given: Any, source: Any) -> Any:
    """A unified file brings its own, which come before the recipe's."""
    return problem.ports if given is None and not is_unified(source) else given


def in_vessel(survey: Survey, problem: Problem) -> Survey:
    """For one that was read in `extent_of` the problem."""
    if survey.ports.domain:
        return survey
    return replace(survey, ports=placed(survey.ports, problem.domain))
