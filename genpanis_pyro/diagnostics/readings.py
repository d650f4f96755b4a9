"""The readings of all experiments side by side, in the order of the posterior's arrays."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..measurement.observations import Observations


@dataclass(frozen=True, eq=False)
class Readings:
    points: np.ndarray  # rows of x, y and any z, in the model's units
    places: np.ndarray  # the same as shares of the sides
    u: np.ndarray
    sigma: np.ndarray  # NaN where the experiment states none
    row: np.ndarray  # in the experiment's own table
    experiment: np.ndarray  # from 0

    @classmethod
    def of(cls, experiments: Sequence[Observations]) -> "Readings":
        def joined(name: str) -> np.ndarray:
            parts = [(getattr(each, name), len(each)) for each in experiments]
            return np.concatenate([np.full(n, np.nan) if v is None else v for v, n in parts])

        experiment = np.repeat(np.arange(len(experiments)), [len(each) for each in experiments])
        points, places, u, sigma, row = map(joined, ("points", "places", "u", "sigma", "rows"))
        return cls(points, places, u, sigma, row, experiment)

    @property
    def coordinates(self) -> dict[str, np.ndarray]:
        return dict(zip("xyz", self.points.T, strict=False))

    def __len__(self) -> int:
        return len(self.u)
