"""What the survey of an empty vessel says about the instrument.

The medium is known there, so a fit to it finds the background's resistivity, the true current of
each pattern, and the gain with which each port is read against the current's sink.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ...errors import InputError
from ...kernels.fine import solve_media
from ...physics.problem import Problem
from ...physics.surveys import BOUNDARY, Survey
from ..observations import Observations

CURRENT_ERROR, PORT_GAIN_ERROR = 0.05, 0.02  # prior deviations, for where the rows say little
FIT_ROUNDS = 4
WORST_FIT = 0.3  # of the reference's own size
WIDEST_RATIO = 5.0  # of a survey to its reference


@dataclass(frozen=True, eq=False)
class Baseline:
    """For the rows of one survey. Readings lack their level."""

    operator: sparse.csr_array  # from the table of responses, with the instrument's gains
    measured: np.ndarray  # the reference's readings
    modelled: np.ndarray  # the fine solver's, through `operator`
    contacts: np.ndarray  # (port, reading)
    live: sparse.csr_array  # (reading, contact in one pattern)
    scale: float  # of the real responses to the model's
    resistance: float
    misfit: float  # what the fit leaves of the reference, as a share of it

    @classmethod
    def of(
        cls, readings: Observations, reference: Observations, problem: Problem, background: int
    ) -> "Baseline":
        survey, empty = readings.survey, reference.survey
        assert survey and empty
        rows = _matching_rows(readings, empty, problem)
        medium = np.full((1, *problem.grid.shape), background)
        outputs = solve_media(problem, medium, feeds=empty.feeds(problem.resolution))[0]
        table, u = outputs[np.prod(problem.grid.nodes) :], reference.u - empty.level(problem)
        operator, scale, misfit = _fitted_operator(empty, table, u)
        measured = rows @ u
        ratio = (readings.u - survey.level(problem)) @ measured / (measured @ measured)
        if not 1 / WIDEST_RATIO < ratio < WIDEST_RATIO:
            raise InputError(
                f"The survey does not match its reference: its readings are {ratio:.3g} times as "
                "large. Give both in the same units, and with the same sign."
            )
        operator, resistance = rows @ operator, scale / problem.diffusion[background]
        contacts = _contacts(survey)
        live = _by_pattern(survey, contacts)
        return cls(operator, measured, operator @ table, contacts, live, scale, resistance, misfit)


def _matching_rows(readings: Observations, empty: Survey, problem: Problem) -> sparse.csr_array:
    """(reading, row of the reference): the mean of those on the same ports, at the same current."""
    survey = readings.survey
    assert survey and readings.rows is not None
    if survey.ports.rows() != empty.ports.rows():
        raise InputError("The survey does not match its reference: their ports differ.")
    keys = np.vstack([np.c_[each.a, each.b, each.m, each.n] for each in (survey, empty)])
    labels = _labels(keys)
    ours, theirs = (_one_hot(each, labels.max() + 1) for each in np.split(labels, [len(survey)]))
    same = ours @ theirs.T
    if (unmatched := same.sum(1) == 0).any():
        first, names = unmatched.argmax(), [*survey.ports.names, ""]
        raise InputError(
            f"The survey does not match its reference, which lacks {unmatched.sum():,} of its "
            f"rows. The first is row {readings.rows[first]}, with a,b,m,n = "
            f"{','.join(names[port] for port in keys[first])}. Measure them, or leave them out."
        )
    rows = _scaled(survey.current / same.sum(1), same) @ sparse.diags_array(1 / empty.current)
    side = problem.resolution
    own_flow = problem.load(side).any() or np.ptp(problem._dirichlet(side)) > 0
    if own_flow and not np.allclose(rows.sum(1), 1):
        raise InputError(
            "The survey does not match its reference: under a source or a varying boundary value, "
            "their currents must be the same."
        )
    return sparse.csr_array(rows)


def _fitted_operator(
    empty: Survey, table: np.ndarray, u: np.ndarray
) -> tuple[sparse.csr_array, float, float]:
    """The operator with the gains in it, the scale that it has, and the relative misfit."""
    operator, contacts = empty.operator(), _contacts(empty)
    ideal, contacts = operator @ table, contacts[contacts.any(1)].T
    plain = np.c_[ideal, contacts]
    weights = np.linalg.lstsq(plain, u)[0]
    scale, left = weights[0], u - plain @ weights
    if scale <= 0 or np.linalg.norm(left) > WORST_FIT * np.linalg.norm(scale * ideal):
        raise InputError(
            "The reference does not look like this model's vessel with the background alone. Check "
            "that it was empty, the order of the ports, and that u is that at m less that at n."
        )
    patterns = _one_hot(_labels(np.c_[empty.a, empty.b]))
    # Each end of a reading against the sink, and which port's gain that has.
    ends = [
        (sign * replace(empty, m=port, n=empty.b).operator(), _one_hot(port, len(empty.ports)))
        for sign, port in ((1, empty.m), (-1, empty.n))
    ]
    by_port = sum(_scaled(end @ table, ports) for end, ports in ends)
    gains = sparse.hstack([CURRENT_ERROR * _scaled(ideal, patterns), PORT_GAIN_ERROR * by_port])
    design = sparse.hstack([scale * gains, sparse.csr_array(plain)], "csr")
    gram, shrunk = (design.T @ design).toarray(), np.arange(design.shape[1]) < gains.shape[1]
    for _ in range(FIT_ROUNDS):  # ridge regression, with the noise that the last round left
        noise = np.mean(left**2) + 1e-10 * np.mean(u**2)
        weights = np.linalg.lstsq(gram + noise * np.diag(shrunk), design.T @ u)[0]
        left = u - design @ weights
    currents, port_gains = np.split(scale * weights[shrunk], [patterns.shape[1]])
    scale = weights[~shrunk][0]
    operator = _scaled(scale + CURRENT_ERROR * patterns @ currents, operator) + sum(
        _scaled(PORT_GAIN_ERROR * ports @ port_gains, end) for end, ports in ends
    )
    return operator, float(scale), float(np.linalg.norm(left) / np.linalg.norm(u))


def _contacts(survey: Survey) -> np.ndarray:
    a, b, m, n = (_one_hot(getattr(survey, name), len(survey.ports)) for name in "abmn")
    return _scaled(survey.current, (a - b) * (m - n)).T.toarray()


def _by_pattern(survey: Survey, contacts: np.ndarray) -> sparse.csr_array:
    ports, rows = contacts.nonzero()
    terms = _labels(np.c_[survey.a[rows], survey.b[rows], ports])
    shape = len(survey), terms.max(initial=-1) + 1
    return sparse.csr_array((contacts[ports, rows], (rows, terms)), shape)


def _labels(keys: np.ndarray) -> np.ndarray:
    """A number for each row, which equal rows share."""
    return np.unique(keys, axis=0, return_inverse=True)[1].ravel()


def _one_hot(index: np.ndarray, count: int | None = None) -> sparse.csr_array:
    """(row, count), with a row of zeros for `BOUNDARY`."""
    entries = 1.0 * (index != BOUNDARY), (np.arange(len(index)), index.clip(0))
    return sparse.csr_array(entries, (len(index), count or index.max() + 1))


def _scaled(factors: np.ndarray, matrix: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array(sparse.diags_array(factors) @ matrix)
