"""The part of a mismatch that has too many numbers to sample. It is normal, so it sums out."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .baseline import Baseline
from .mismatch import Mismatch


@dataclass(frozen=True, eq=False)
class Leftover:
    """An error of one survey's readings, with the covariance F F^T + floor^2 I."""

    factor: np.ndarray  # F, (reading, term)
    floor: float
    wander: sparse.csr_array  # the columns of F that belong to the contacts

    @classmethod
    def of(
        cls, sizes: Mismatch, baseline: Baseline, signal: np.ndarray, usual: np.ndarray
    ) -> "Leftover":
        """`usual` holds the readings of the model's stored media, (medium, reading)."""
        # The change is sized without what drift and contacts could explain.
        nuisance = np.c_[baseline.measured, baseline.contacts.T]
        changes = np.c_[signal, (usual - baseline.modelled).T]
        norms = np.linalg.norm(changes - nuisance @ np.linalg.lstsq(nuisance, changes)[0], axis=0)
        shapes = changes[:, 1:] * norms[0] / max(np.linalg.norm(norms[1:]), 1e-30)
        wander = sizes.wander * baseline.resistance * baseline.live
        factor = np.c_[sizes.shape * shapes, wander.toarray()]
        return cls(factor.astype(np.float32), sizes.floor * float(norms[0]), wander)

    def variance(self, sums: np.ndarray | None) -> np.ndarray:
        """Of orthonormal `sums` of the readings, or of the readings themselves."""
        return np.square(self._summed(sums)).sum(1) + self.floor**2

    def covariance(self, sums: np.ndarray | None) -> np.ndarray:
        factor = self._summed(sums)
        return factor @ factor.T + self.floor**2 * np.eye(len(factor))

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        white, terms = (rng.standard_normal((count, size), "f4") for size in self.factor.shape)
        return self.floor * white + terms @ self.factor.T

    def _summed(self, sums: np.ndarray | None) -> np.ndarray:
        return self.factor.astype(float) if sums is None else sums @ self.factor
