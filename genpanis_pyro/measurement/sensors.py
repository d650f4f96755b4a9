"""What a set of sensors would read, as a function of z."""

from collections.abc import Sequence

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from ..kernels.compiled import Kernel
from ..parts.parts import Parts
from .compression import compression
from .likelihoods import Errors
from .observations import Observations
from .surrogate_error import SurrogateError, cross_validated_covariance

COMPRESS_ABOVE = 600  # readings in one experiment
MAX_COVARIANCE = 2000  # readings in all


class Experiment:
    """One set of boundary values, and the linear map from its coarse solution to its readings."""

    def __init__(
        self, parts: Parts, error: SurrogateError, observations: Observations, compress: bool
    ) -> None:
        self.observations = observations
        self.problem = parts.problem.with_boundary(observations.boundary)
        self.error: SurrogateError = error.under(parts, self.problem)
        self.operator = observations.operator(self.problem.resolution)  # fine nodes to readings
        self.lifted = parts.physics.lifted
        self.solve = parts.physics.frozen(parts.microstructure, self.problem)

        # From here on, "readings" are their weighted sums where they are compressed.
        self.values, self.noise, self.from_fine = observations.u, observations.sigma, self.operator
        self.compressed = compress and len(observations) > COMPRESS_ABOVE
        if self.compressed:
            self._compress()
        lift = sparse.csr_array(parts.physics.lift.cpu().numpy())
        self.read = LinearMap(
            self.from_fine @ sparse.kron(lift, lift, "csr"),
            self.from_fine @ self.error.mean.ravel(),
        )
        if min(self.problem.reaction) < 0:  # only then can the equation resonate
            sizes = np.linalg.norm(self.many(torch.tensor(self.error.z).float()), axis=1)
            self.error = self.error.widened(sizes, float(np.linalg.norm(self.values)))

    def many(self, z: Tensor) -> np.ndarray:
        if isinstance(self.solve, Kernel):
            solutions = [self.solve.forward(row)[0] for row in z.numpy()]
        else:
            solutions = [self.solve(row).numpy() for row in z]
        return (self.read.matrix @ np.reshape(solutions, (len(z), -1)).T).T + self.read.offset

    def _compress(self) -> None:
        sigma, typical = self.noise, self.error.variance.mean() + 1e-30
        deviation = np.ones(len(self.values)) if sigma is None else np.sqrt(sigma**2 + typical)
        sums = compression(self.observations.x, self.observations.y, deviation, sigma is None)
        if sigma is not None and np.ptp(sigma) > 0:
            variances, axes = np.linalg.eigh(
                sums * sigma**2 @ sums.T
            )  # so that noise stays independent
            sums, self.noise = axes.T @ sums, np.sqrt(variances.clip(0))
        elif sigma is not None:
            self.noise = sigma[: len(sums)]
        self.values, self.from_fine = sums @ self.values, (sums @ self.operator).astype(np.float32)

    def error_examples(self, symmetries: Sequence[int]) -> np.ndarray:
        """The surrogate's centred error at the readings, (medium, symmetry, reading)."""
        turned = (fields.reshape(len(fields), -1) for fields in self.error.centred(symmetries))
        return np.stack(
            [(self.from_fine @ fields.T).T for fields in turned], axis=1, dtype=np.float32
        )


class Sensors:
    """The experiments on one medium. Calling it predicts their joined readings, bias included."""

    def __init__(
        self,
        parts: Parts,
        error: SurrogateError,
        experiments: Sequence[Observations],
        compress: bool,
    ) -> None:
        self.experiments = [
            Experiment(parts, error, observations, compress) for observations in experiments
        ]
        self.compressed = any(e.compressed for e in self.experiments)
        self.readings = torch.from_numpy(
            np.concatenate([e.values for e in self.experiments])
        ).float()
        self.errors = self._errors(experiments, with_covariance=compress)

    def __call__(self, z: Tensor) -> Tensor:
        readings = [experiment.read(experiment.solve(z)) for experiment in self.experiments]
        return readings[0] if len(readings) == 1 else torch.cat(readings)

    def many(self, z: Tensor) -> np.ndarray:
        """The same for each row of z, without gradients, and so without their overhead."""
        return np.concatenate([experiment.many(z) for experiment in self.experiments], axis=1)

    def _errors(self, experiments: Sequence[Observations], with_covariance: bool) -> Errors:
        with_covariance = with_covariance or len(self.readings) <= MAX_COVARIANCE
        shared = set.intersection(*(set(e.error.symmetries) for e in self.experiments))
        symmetries = sorted(shared) if with_covariance else [0]
        examples = np.concatenate([e.error_examples(symmetries) for e in self.experiments], axis=-1)
        variance = np.square(examples).mean((0, 1))
        signal = float(np.sqrt(np.mean(np.concatenate([o.u for o in experiments]) ** 2))) or 1.0
        # A sensor on the boundary has no error at all, yet a noiseless one must leave some room.
        floor = 1e-4 * np.median(variance) + (1e-5 * signal) ** 2
        covariance = np.zeros((0, 0))
        if with_covariance:
            covariance = cross_validated_covariance(examples) + floor * np.eye(len(variance))
        noises = [e.noise for e in self.experiments if e.noise is not None]
        counts = torch.tensor([len(e.values) for e in self.experiments])
        return Errors(
            known_noise=torch.from_numpy(np.concatenate(noises)).float() if noises else None,
            surrogate_covariance=torch.from_numpy(covariance),
            surrogate_std=torch.from_numpy(np.sqrt(variance + floor)).float(),
            signal=signal,
            positions=torch.from_numpy(
                np.concatenate([np.c_[o.x, o.y] for o in experiments])
            ).float(),
            experiment=torch.repeat_interleave(counts) if len(counts) > 1 else None,
        )


class LinearMap(Kernel):
    """`matrix @ values.ravel() + offset`, for a dense or a sparse matrix."""

    def __init__(self, matrix: np.ndarray | sparse.csr_array, offset: np.ndarray) -> None:
        super().__init__()
        self.matrix, self.offset = matrix.astype(np.float32), offset.astype(np.float32)
        self.transposed = self.matrix.T

    def forward(self, *inputs: np.ndarray) -> Sequence[np.ndarray]:
        return self.matrix @ inputs[0].ravel() + self.offset, inputs[0]

    def backward(self, grad: np.ndarray, *saved: np.ndarray) -> Sequence[np.ndarray]:
        return ((self.transposed @ grad).reshape(saved[0].shape),)

    def plain(self, values: Tensor) -> Tensor:
        """The same in torch, for any device."""
        matrix = sparse.csr_array(self.matrix).toarray()
        return values.new_tensor(matrix) @ values.flatten() + values.new_tensor(self.offset)
