"""One set of readings, the map from z to them, and the stored error of that map."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from scipy import sparse

from ..parts.parts import Parts
from ..parts.physics_decoder import Readout
from ..randomness import seeded
from .acquisitions import Nodes
from .coefficients import Conditions
from .compression import compression, smooth_modes
from .error.surrogate import SurrogateError
from .observations import Observations, offset_level
from .reference.baseline import Baseline
from .reference.leftover import Leftover

COMPRESS_ABOVE = 600  # readings in one experiment


class Experiment:
    """Under one set of boundary values. Its `error` has examples of its `acquisition`'s outputs."""

    acquisition: Nodes
    error: SurrogateError
    operator: sparse.csr_array  # from the flat outputs to the readings
    from_fine: Readout  # the same, or to their sums where they are compressed
    baseline: Baseline | None = None
    leftover: Leftover | None = None

    def __init__(
        self,
        parts: Parts,
        error: SurrogateError,
        observations: Observations,
        conditions: Conditions,
        compress: bool,
    ) -> None:
        self.observations, self.problem = observations, conditions.problem_of(observations)
        self.level = offset_level(observations, self.problem)
        self.signal = observations.u - self.level
        with seeded(0):  # one for each stored medium
            self._usual_c = conditions.coefficients.prior_draws(len(error.z))

        # From here on, "readings" lack that level, and are weighted sums where they are compressed.
        self.values, self.noise = self.signal, observations.sigma
        self.sums: np.ndarray | None = None
        self._acquire(parts, error, conditions)
        self.compressed = compress and (len(observations) > COMPRESS_ABOVE or bool(self.baseline))
        if self.compressed:
            self._compress()
        self.decoded = self.acquisition.decoder(self.from_fine)
        if min(self.problem.reaction) < 0 < len(observations):  # only then can it resonate
            norms = np.linalg.norm(self._usual_readings(), axis=1)
            self.error = self.error.widened(norms, float(np.linalg.norm(self.values)))

    def _acquire(self, parts: Parts, error: SurrogateError, conditions: Conditions) -> None:
        """Set the `acquisition`, its `error`, the `operator` and `from_fine`."""
        raise NotImplementedError

    def _sums(self) -> np.ndarray:
        """The weights of the sums, (sum, reading)."""
        raise NotImplementedError

    def _summed(self, sums: np.ndarray) -> Readout:
        return sums @ self.operator

    def read(self, outputs: np.ndarray) -> np.ndarray:
        """The noiseless readings."""
        readout, flat = self.from_fine, self.acquisition.flat(outputs)
        if sparse.issparse(readout):  # whose product would first copy whole fields
            used = np.unique(readout.nonzero()[1])
            readout, flat = readout[:, used], flat[..., used]
        return (readout @ flat.T).T

    def error_examples(self, symmetries: Sequence[int]) -> np.ndarray:
        """The surrogate's centred error at the readings, (medium, symmetry, reading)."""
        examples = [self.read(fields) for fields in self.error.centred(symmetries)]
        return np.stack(examples, axis=1, dtype=np.float32)

    def relative_error(self) -> float:
        """That of the readings of a typical stored medium."""
        misses, sizes = (
            np.linalg.norm(each, axis=1)
            for each in (self.error_examples([0])[:, 0], self._usual_readings())
        )
        return float(np.median(misses / np.maximum(sizes, 1e-30)))

    def _measured_anew(self, error: SurrogateError) -> SurrogateError:
        fields = self.acquisition.errors(error.phase, torch.tensor(error.z), self._usual_c)
        shared = tuple(turn for turn in self.acquisition.symmetries() if turn in error.symmetries)
        return replace(error, fields=fields, symmetries=shared)

    def _usual_readings(self) -> np.ndarray:
        decoded = self.decoded(torch.tensor(self.error.z), self._usual_c).numpy()
        return decoded + self.read(self.error.mean)

    def _deviation(self, error_variance: float) -> np.ndarray:
        """Of each reading, by which it is weighted."""
        if self.noise is None:
            return np.ones(len(self.values))
        return np.sqrt(self.noise**2 + error_variance + 1e-30)

    def _compress(self) -> None:
        sums, sigma = self._sums(), self.noise
        if sigma is not None and np.ptp(sigma) > 0:  # turned, so that the noise stays independent
            variances, axes = np.linalg.eigh(sums * sigma**2 @ sums.T)
            sums, self.noise = axes.T @ sums, np.sqrt(variances.clip(0))
        elif sigma is not None:
            self.noise = sigma[: len(sums)]
        self.sums, self.values = sums, sums @ self.values
        self.from_fine = self._summed(sums).astype(np.float32)


class PointExperiment(Experiment):
    """Readings of u at points, or of the whole field."""

    def _acquire(self, parts: Parts, error: SurrogateError, conditions: Conditions) -> None:
        self.acquisition = Nodes(parts, self.problem, conditions.coefficients)
        known = self._usual_c is None
        self.error = error.under(parts, self.problem) if known else self._measured_anew(error)
        self.operator = self.from_fine = self.observations.operator(self.problem.resolution)

    def _sums(self) -> np.ndarray:
        return compression(
            self.observations.places,
            self._deviation(np.mean(self.error.variance)),
            self.noise is None,
            smooth_modes(self.acquisition.parts.latents, len(self.values)),
            self.problem.grid.lengths[::-1],
        )
