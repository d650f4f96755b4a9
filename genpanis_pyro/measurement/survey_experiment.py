"""An experiment whose readings are taken between ports, perhaps against an empty vessel's."""

import numpy as np
from scipy import sparse

from ..parts.parts import Parts
from .acquisitions import Ports
from .coefficients import Conditions
from .compression import survey_compression
from .error.surrogate import SurrogateError
from .experiment import Experiment
from .reference.baseline import Baseline
from .reference.leftover import Leftover
from .reference.mismatch import Mismatch


class SurveyExperiment(Experiment):
    def _acquire(self, parts: Parts, error: SurrogateError, conditions: Conditions) -> None:
        readings, problem, survey = self.observations, self.problem, self.observations.survey
        assert survey
        feeds = survey.feeds(problem.resolution)
        self.acquisition = Ports(parts, problem, conditions.coefficients, feeds)
        self.error = self._measured_anew(error)
        if conditions.reference:
            self.baseline = Baseline.of(
                readings, conditions.reference, problem, conditions.background
            )
        self._from_table = self.baseline.operator if self.baseline else survey.operator()
        self.operator = self.from_fine = self._of_table(self._from_table)
        if self.baseline:
            sizes = conditions.mismatch if isinstance(conditions.mismatch, Mismatch) else Mismatch()
            self.decoded = self.acquisition.decoder(self.operator)
            self.leftover = Leftover.of(sizes, self.baseline, self.signal, self._usual_readings())

    def _sums(self) -> np.ndarray:
        baseline, leftover, sigma = self.baseline, self.leftover, self.noise
        if not (baseline and leftover):
            deviation = self._deviation(np.mean(self.error_examples([0]) ** 2))
            return survey_compression(self._from_table, deviation, sigma is None)
        # No noise modes: an unknown noise then measures the model's error, which is larger.
        others = sparse.csr_array(np.c_[baseline.measured, baseline.contacts.T])
        spanned = sparse.hstack([self._from_table, others], "csr")
        least = max(leftover.floor, 1e-4 * float(np.abs(baseline.measured).mean()))
        deviation = np.hypot(np.zeros(len(self.values)) if sigma is None else sigma, least)
        return survey_compression(spanned, deviation, False, leftover.wander)

    def _summed(self, sums: np.ndarray) -> sparse.csr_array:
        return self._of_table(sums @ self._from_table)

    def _of_table(self, operator: np.ndarray | sparse.csr_array) -> sparse.csr_array:
        unread = sparse.csr_array((operator.shape[0], self.acquisition.nodes))
        return sparse.hstack([unread, sparse.csr_array(operator)], "csr")
