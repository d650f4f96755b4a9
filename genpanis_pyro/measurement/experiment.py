"""One set of readings, the map from z to them, and the stored error of that map."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from scipy import sparse

from ..parts.parts import Parts
from ..randomness import seeded
from .coefficients import Conditions
from .compression import compression, smooth_modes, survey_compression
from .error.surrogate import SurrogateError
from .observations import Observations, offset_level
from .outputs import Outputs
from .reference.baseline import Baseline
from .reference.leftover import Leftover
from .reference.mismatch import Mismatch

COMPRESS_ABOVE = 600  # readings in one experiment


class Experiment:
    """Under one set of boundary values. Its `error` has examples in the shape of its `outputs`."""

    def __init__(
        self,
        parts: Parts,
        error: SurrogateError,
        observations: Observations,
        conditions: Conditions,
        compress: bool,
    ) -> None:
        self.observations, survey = observations, observations.survey
        self.problem, coefficients = conditions.problem_of(observations), conditions.coefficients
        side = self.problem.resolution
        feeds = survey.feeds(side) if survey else None
        self.outputs = Outputs(parts, self.problem, coefficients, feeds)
        with seeded(0):
            self._usual_c = coefficients.prior_draws(len(error.z))  # one for each stored medium
        self.error = self._stored(error)
        self.baseline: Baseline | None = None
        if reference := conditions.reference:
            background = conditions.background
            self.baseline = Baseline.of(observations, reference, self.problem, background)
        if survey:
            self._from_table = self.baseline.operator if self.baseline else survey.operator()
        # From the flat outputs to the readings.
        self.operator = self._of_table(self._from_table) if survey else observations.operator(side)

        self.level = offset_level(observations, self.problem)
        self.signal = observations.u - self.level

        # From here on, "readings" lack that level, and are weighted sums where they are compressed.
        self.values, self.noise, self.from_fine = self.signal, observations.sigma, self.operator
        self.compressed = compress and (len(observations) > COMPRESS_ABOVE or bool(self.baseline))
        self.sums: np.ndarray | None = None
        self.leftover: Leftover | None = None
        if self.baseline:
            sizes = conditions.mismatch if isinstance(conditions.mismatch, Mismatch) else Mismatch()
            self.decoded = self.outputs.decoder(self.operator)
            self.leftover = Leftover.of(sizes, self.baseline, self.signal, self._usual_readings())
        if self.compressed:
            self._compress()
        self.decoded = self.outputs.decoder(self.from_fine)
        if (
            min(self.problem.reaction) < 0 < len(observations)
        ):  # only then can the equation resonate
            norms = np.linalg.norm(self._usual_readings(), axis=1)
            self.error = self.error.widened(norms, float(np.linalg.norm(self.values)))

    def read(self, outputs: np.ndarray) -> np.ndarray:
        """The noiseless readings."""
        return (self.from_fine @ self.outputs.flat(outputs).T).T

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

    def _stored(self, error: SurrogateError) -> SurrogateError:
        if self.outputs.feeds is None and self._usual_c is None:
            return error.under(self.outputs.parts, self.problem)
        fields = self.outputs.errors(error.phase, torch.tensor(error.z), self._usual_c)
        turns = [0] if self.outputs.feeds else self.problem.symmetries()
        shared = tuple(turn for turn in turns if turn in error.symmetries)
        return replace(error, fields=fields, symmetries=shared)

    def _usual_readings(self) -> np.ndarray:
        decoded = self.decoded(torch.tensor(self.error.z), self._usual_c).numpy()
        return decoded + self.read(self.error.mean)

    def _of_table(self, operator: np.ndarray | sparse.csr_array) -> sparse.csr_array:
        unread = sparse.csr_array((operator.shape[0], self.outputs.nodes))
        return sparse.hstack([unread, sparse.csr_array(operator)], "csr")

    def _compress(self) -> None:
        sigma, readings, survey = self.noise, self.observations, self.observations.survey
        typical = np.mean(self.error_examples([0]) ** 2 if survey else self.error.variance) + 1e-30
        deviation = np.ones(len(readings)) if sigma is None else np.sqrt(sigma**2 + typical)
        if self.baseline and self.leftover:
            # No noise modes: an unknown noise then measures the model's error, which is larger.
            others = sparse.csr_array(np.c_[self.baseline.measured, self.baseline.contacts.T])
            spanned = sparse.hstack([self._from_table, others], "csr")
            least = max(self.leftover.floor, 1e-4 * float(np.abs(self.baseline.measured).mean()))
            deviation = np.hypot(np.zeros(len(readings)) if sigma is None else sigma, least)
            sums = survey_compression(spanned, deviation, False, self.leftover.wander)
        elif survey:
            sums = survey_compression(self._from_table, deviation, sigma is None)
        else:
            modes = smooth_modes(self.outputs.parts.latents, len(readings))
            sums = compression(
                readings.places, deviation, sigma is None, modes, self.problem.grid.lengths[::-1]
            )
        if sigma is not None and np.ptp(sigma) > 0:  # turned, so that the noise stays independent
            variances, axes = np.linalg.eigh(sums * sigma**2 @ sums.T)
            sums, self.noise = axes.T @ sums, np.sqrt(variances.clip(0))
        elif sigma is not None:
            self.noise = sigma[: len(sums)]
        summed = self._of_table(sums @ self._from_table) if survey else sums @ self.operator
        self.sums, self.values, self.from_fine = sums, sums @ self.values, summed.astype(np.float32)
