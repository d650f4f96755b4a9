"""What a set of sensors would read, as a function of z."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pyro
import torch
from torch import Tensor

from ..parts.parts import Parts
from .coefficients import Coefficients, Conditions
from .error.surrogate import SurrogateError, cross_validated_covariance
from .experiment import Experiment, PointExperiment
from .likelihoods import Errors, as_constant
from .observations import Observations
from .reference.mismatch import Mismatch, Reference
from .survey_experiment import SurveyExperiment

MAX_COVARIANCE = 2000  # readings in all

# An error measured at the posterior has a covariance of three parts. A few hundred draws miss
# directions, which their variances alone cover. The true medium is not quite one that the decoder
# can draw, which the stored error covers. The shares are near the likeliest for true media.
SAMPLE_SHARE, STORED_SHARE = 0.8, 0.005


def diagonal_share(examples: np.ndarray) -> float:
    """For (draw, reading). The fewer draws a reading, the more directions they miss."""
    return float(np.clip(0.15 * examples.shape[1] / len(examples), 0.05, 0.3))


class Sensors:
    """The experiments on one medium. Calling it predicts their joined readings, bias included.

    With a reference, the call samples the sites of the `mismatch`.

    The decoder works in the precision of z, `z_dtype`. Readings and errors have the type `dtype`,
    which is the same unless they lie on a large offset.
    """

    def __init__(
        self,
        parts: Parts,
        error: SurrogateError,
        experiments: Sequence[Observations],
        compress: bool,
        dtype: torch.dtype = torch.float32,
        conditions: Conditions | None = None,
        most_for_covariance: int = MAX_COVARIANCE,
    ) -> None:
        conditions = conditions or Conditions(parts.problem)
        self.z_dtype, self.follows_z, self.coefficients = dtype, True, conditions.coefficients
        self.experiments: list[Experiment] = [
            (SurveyExperiment if e.survey else PointExperiment)(
                parts, error, e, conditions, compress
            )
            for e in experiments
        ]
        self.compressed = any(e.compressed for e in self.experiments)
        self.has_offset = any(e.problem.offset or e.level.any() for e in self.experiments)
        self.dtype = torch.float64 if self.has_offset else dtype
        levels = [0 * e.values if e.compressed else e.level for e in self.experiments]
        self.level = self._joined(levels)
        self.readings = self._joined([e.values for e in self.experiments]) + self.level
        self.bias = self._joined([e.read(e.error.mean) for e in self.experiments])
        self.mismatch = conditions.mismatch
        self.reference, self._empty = self._referenced(summed=True)
        self._whole_reference, self._whole_empty = self._referenced(summed=False)
        self.local_errors: list[np.ndarray] | None = None  # see `measured_by`

        with_covariance = compress or len(self.readings) <= most_for_covariance
        self._stored_errors = self._errors(experiments, with_covariance)
        self.errors = as_constant(self._with_leftover(self._stored_errors))

    @cached_property
    def unit(self) -> Tensor:
        """What the readings gain where u rises everywhere by their root mean square."""
        rises = [e.from_fine @ np.ones(e.from_fine.shape[1]) for e in self.experiments]
        return self.errors.signal * self._joined(rises)

    def __call__(self, z: Tensor, c: Tensor | None = None) -> Tensor:
        z = z if self.follows_z else z.float()
        readings = [experiment.decoded(z, c) for experiment in self.experiments]
        joined = (readings[0] if len(readings) == 1 else torch.cat(readings, -1)) + self.bias
        if self.reference:
            joined = self.mismatch(joined - self._empty, self.reference)
        return joined + self.level if self.has_offset else joined

    def at(self, sites: Mapping[str, Tensor]) -> Tensor:
        """The readings, given values of the latent sites."""
        if self.reference is None:
            return self(sites["z"], self.coefficients.given(sites))
        if type(self.mismatch) is not Mismatch and sites["z"].dim() > 1:  # written for one draw
            draws = ({k: site[i] for k, site in sites.items()} for i in range(len(sites["z"])))
            return torch.stack([self.at(draw) for draw in draws])
        return pyro.condition(self, dict(sites))(sites["z"], self.coefficients.given(sites))

    def mismatched(self, readings: np.ndarray, sites: Mapping[str, Tensor]) -> np.ndarray:
        """What the mismatch makes of every reading, and not of their sums, less its level."""
        if self._whole_reference is None:
            return readings
        change = torch.from_numpy(readings).to(self.dtype) - self._whole_empty
        return pyro.condition(self.mismatch, dict(sites))(change, self._whole_reference).numpy()

    def measured_by(self, local_errors: list[np.ndarray]) -> "Sensors":
        """A copy that expects the error of these examples of each experiment's outputs.

        The stored error is that of all media. Near one medium most of it is a bias.
        """
        new, stored = copy.copy(self), self._stored_errors
        examples = self.read(local_errors).astype(float)
        centred = (examples - examples.mean(0)) / np.sqrt(max(len(examples) - 1, 1))
        variance = torch.from_numpy(np.square(centred).sum(0))
        covariance, diagonal = stored.surrogate_covariance, diagonal_share(examples)
        if covariance.numel():
            sample = torch.from_numpy(centred.T @ centred)
            covariance = STORED_SHARE * covariance + SAMPLE_SHARE * sample
            covariance += diagonal * variance.diag()
        variance = (SAMPLE_SHARE + diagonal) * variance + STORED_SHARE * stored.surrogate_std**2
        new.local_errors, new.bias = local_errors, self._joined([examples.mean(0)])
        deviation = variance.sqrt().to(self.dtype)
        measured = replace(stored, surrogate_covariance=covariance, surrogate_std=deviation)
        new.errors = as_constant(self._with_leftover(measured))
        return new

    def in_single_precision(self) -> "Sensors":
        """A copy whose decoder works in float32, and so by the kernels, whatever z is."""
        new = copy.copy(self)
        new.follows_z = False
        return new

    def with_coefficients(self, coefficients: Coefficients) -> "Sensors":
        """A copy in which these are unknown, and which keeps the surrogate's error as it is."""
        new = copy.copy(self)
        new.coefficients, new.experiments = coefficients, list(map(copy.copy, self.experiments))
        for each in new.experiments:
            each.decoded = replace(each.acquisition, coefficients=coefficients).decoder(
                each.from_fine
            )
        return new

    def error_draws(
        self, count: int, rng: np.random.Generator
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each experiment, the mean of the surrogate's error in its outputs, and draws."""
        for number, experiment in enumerate(self.experiments):
            mean, draws = experiment.error.mean, experiment.error.draw(count, rng)
            if self.local_errors:
                local = self.local_errors[number]
                draws = rng.choice(local, count) + np.sqrt(STORED_SHARE, dtype="f4") * (
                    draws - mean
                )
                mean = local.mean(0)
            yield mean, draws

    def read(self, fields: list[np.ndarray]) -> np.ndarray:
        """The joined readings of each experiment's own outputs."""
        return np.hstack([e.read(f) for e, f in zip(self.experiments, fields, strict=True)])

    def _referenced(self, summed: bool) -> tuple[Reference | None, Tensor]:
        """The empty vessel as it was measured, and as the fine solver has it."""
        blocks, fed, resistance = [], np.array(False), 0.0
        for each in self.experiments:
            if not (baseline := each.baseline):
                return None, torch.empty(0)
            block = np.c_[baseline.measured, baseline.modelled, baseline.contacts.T]
            blocks.append(each.sums @ block if summed and each.sums is not None else block)
            fed, resistance = fed | baseline.contacts.any(1), baseline.resistance
        rows = self._joined(blocks).T.contiguous()
        return Reference(rows[0], rows[2:][torch.tensor(fed)], resistance), rows[1]

    def _errors(self, experiments: Sequence[Observations], with_covariance: bool) -> Errors:
        shared = set.intersection(*(set(e.error.symmetries) for e in self.experiments))
        symmetries = sorted(shared) if with_covariance else [0]
        examples = np.concatenate([e.error_examples(symmetries) for e in self.experiments], axis=-1)
        variance = np.square(examples).mean((0, 1))
        signals = np.concatenate([e.signal for e in self.experiments])
        signal = float(np.sqrt(np.mean(signals**2))) if signals.any() else 1.0
        # A sensor on the boundary has no error at all, yet a noiseless one must leave some room.
        floor = 1e-4 * np.median(variance if len(variance) else 0) + (1e-5 * signal) ** 2
        covariance = np.zeros((0, 0))
        if with_covariance and len(variance):
            covariance = cross_validated_covariance(examples)
            covariance += floor * np.eye(len(variance))
        noises = [e.noise for e in self.experiments if e.noise is not None]
        counts = torch.tensor([len(e.values) for e in self.experiments])
        return Errors(
            known_noise=self._joined(noises) if noises else None,
            surrogate_covariance=torch.from_numpy(covariance),
            surrogate_std=self._joined([np.sqrt(variance + floor)]),
            signal=signal,
            positions=self._joined([each.points for each in experiments]),
            experiment=torch.repeat_interleave(counts) if len(counts) > 1 else None,
            offset=self.level if self.has_offset else None,
        )

    def _with_leftover(self, errors: Errors) -> Errors:
        pairs = [(each.leftover, each.sums) for each in self.experiments if each.leftover]
        if not pairs:
            return errors
        covariance = errors.surrogate_covariance
        if covariance.numel():
            blocks = [torch.from_numpy(leftover.covariance(sums)) for leftover, sums in pairs]
            covariance = covariance + torch.block_diag(*blocks)
        variance = self._joined([leftover.variance(sums) for leftover, sums in pairs])
        deviation = (errors.surrogate_std**2 + variance).sqrt()
        return replace(errors, surrogate_covariance=covariance, surrogate_std=deviation)

    def _joined(self, arrays: Sequence[np.ndarray]) -> Tensor:
        return torch.from_numpy(np.concatenate(arrays)).to(self.dtype)
