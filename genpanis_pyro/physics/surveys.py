"""Surveys: currents driven between ports, and what other ports read."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..errors import InputError
from .grids import Sides
from .ports import Feeds, Ports
from .problem import Problem

BOUNDARY = -1  # in place of a port's index
SURVEY = ("a", "b", "m", "n", "current")  # its columns


@dataclass(frozen=True, eq=False)
class Survey:
    """In each row, `current` enters at the port `a` and leaves at `b`, and u is read at `m` less
    at `n`. They are indices into `ports`, and `b` and `n` may be `BOUNDARY`."""

    ports: Ports
    a: np.ndarray
    b: np.ndarray
    m: np.ndarray
    n: np.ndarray
    current: np.ndarray

    @classmethod
    def in_turn(cls, ports: Ports) -> "Survey":
        """A unit current into each port in turn, read at all the others.

        Between insulating walls it leaves at the next port, and is read between neighbours.
        """
        a, m = np.nonzero(~np.eye(len(ports), dtype=bool))
        if ports.domain:
            b, n = (a + 1) % len(ports), (m + 1) % len(ports)
            idle = (m != b) & (n != a)
            return cls(ports, a[idle], b[idle], m[idle], n[idle], np.ones(idle.sum()))
        boundary = np.full(len(a), BOUNDARY)
        return cls(ports, a, boundary, m, boundary, np.ones(len(a)))

    @classmethod
    def joined(cls, surveys: list["Survey"]) -> "Survey":
        """The rows of several on the same ports."""
        columns = zip(*((s.a, s.b, s.m, s.n, s.current) for s in surveys), strict=True)
        return cls(surveys[0].ports, *map(np.concatenate, columns))

    def __len__(self) -> int:
        return len(self.a)

    @property
    def used(self) -> np.ndarray:
        """The ports that some row names."""
        return np.setdiff1d([self.a, self.b, self.m, self.n], [BOUNDARY])

    @property
    def places(self) -> np.ndarray:
        """Where each row is shown: at its port m."""
        return self.ports.places[self.m]

    def feeds(self, resolution: Sides) -> Feeds:
        """With the first row's pattern."""
        port = np.arange(len(self.ports))
        pattern = self.current[0] * (1.0 * (port == self.a[0]) - (port == self.b[0]))
        return Feeds(self.ports.weights(resolution), pattern)

    def operator(self) -> sparse.csr_array:
        """From the flattened table of responses to the readings, but for their `level`."""
        count, row, entries = len(self.ports), np.arange(len(self)), []
        own = np.zeros(len(self), int), np.ones(len(self))
        fed = own, (1 + self.a, self.current), (1 + self.b, -self.current * (self.b != BOUNDARY))
        for load, strength in fed:
            for port, sign in (
                (self.m, 1.0 * (self.m != BOUNDARY)),
                (self.n, -1.0 * (self.n != BOUNDARY)),
            ):
                # The table is symmetric. Using each entry once shows which rows repeat, and using
                # only the rows of ports that are fed makes the gradient cheaper.
                swap = (port < load - 1) & np.isin(port, np.r_[self.a, self.b]) & (port != BOUNDARY)
                entry = np.where(swap, (port + 1) * count + load - 1, load * count + port.clip(0))
                entries.append((strength * sign, row, entry))
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((values, (rows, columns)), (len(self), (count + 1) * count))

    def level(self, problem: Problem) -> np.ndarray:
        """What reading against the boundary adds to each row."""
        values = problem.boundary_values()[problem.fixed_nodes()]
        if np.ptp(values) > 0 and (self.n == BOUNDARY).any():
            raise InputError(
                f"A row without n reads against the boundary, whose value {problem.boundary} is "
                "not constant. Name a port n in every row."
            )
        return np.where(self.n == BOUNDARY, 0.0 - values[0], 0.0)

    def check(self, problem: Problem) -> None:
        if (self.ports.domain, self.ports.extent or ()) != (problem.domain, problem.extent):
            raise InputError(
                "The survey was read for another domain than this model's. Give its file or "
                "table, or read it with read_observations(..., ports=model.ports)."
            )
        if problem.domain and (open_ended := (self.b == BOUNDARY) | (self.n == BOUNDARY)).any():
            raise InputError(
                f"Reading {open_ended.argmax() + 1} of the survey has no b or no n, which means "
                "the boundary, but this model's walls insulate. Name all four ports in every row."
            )
        check_feedable(self.ports, self.used, problem)
        self.level(problem)


def check_feedable(ports: Ports, indices: Iterable[int], problem: Problem) -> None:
    for index in indices:
        if held := [side for side in ports.sides(index) if side not in problem.no_flux]:
            raise InputError(
                f"The port {ports.names[index]} lies on the {held[0]} side, where this model holds "
                "u fixed. Move it inside, leave b or n empty to mean the boundary, or train a "
                "model with that side in [physics] no_flux."
            )
