"""Dispersed starting points for NUTS, each with a metric, by annealed Gauss-Newton.

Every search pulls towards its own draw from the prior (randomised maximum likelihood), so searches
end in different modes, and near the typical set rather than at the peak. They use a least-squares
stand-in for the posterior; that affects where chains start, never what they sample.
"""

import numpy as np
import torch

from ..measurement.likelihoods import Normal
from ..model.query import Query
from .metric import matrix_power

STAGES, STEPS_PER_STAGE = 10, 2
STEP_LENGTHS = (1.0, 0.5, 0.2, 0.05)
PROBE = 0.01  # of a prior deviation, for finite differences
PRIOR_DRAWS = 4000
OUTLIER = 3.0  # times the median residual, past which a reading counts less
GUESSED_SNR = 50


class StartSearch:
    """Calling it returns a z, and a root of the posterior covariance around that z."""

    def __init__(self, query: Query) -> None:
        self.query = query
        draws = query.prior.sample((PRIOR_DRAWS,)).double().numpy()
        # Quantiles, because a user's prior may have no variance.
        low, self.centre, high = np.quantile(draws, [0.16, 0.5, 0.84], axis=0)
        self.scale = (high - low) / 2
        self.robust = not isinstance(query.likelihood, Normal)
        if query.sensors:
            errors = query.sensors.errors
            guess = errors.signal / GUESSED_SNR if errors.known_noise is None else 0.0
            if self.robust:
                noise = torch.tensor(guess) if errors.known_noise is None else errors.known_noise
                self.whitener = 1 / errors.total_std(noise).numpy()
            else:
                variances, axes = errors.principal_axes
                self.whitener = (axes / (variances + guess**2).sqrt()).numpy()

    def __call__(self, anchor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        anchor = w = (anchor - self.centre) / self.scale
        identity, residuals = np.eye(len(w)), self._residuals(w[None])[0]
        coolest = 30 / max(residuals @ residuals, 30)
        for beta in np.geomspace(coolest, 1, STAGES).repeat(STEPS_PER_STAGE):
            jacobian = (self._residuals(w + PROBE * identity) - residuals).T / PROBE
            weights = beta * self._trust(residuals)
            hessian = jacobian.T * weights @ jacobian + identity
            step = -np.linalg.solve(hessian, jacobian.T @ (weights * residuals) + w - anchor)
            trials = w + np.outer((0, *STEP_LENGTHS), step)
            misses = self._residuals(trials)
            best = np.nanargmin(misses**2 @ weights + np.square(trials - anchor).sum(1))
            w, residuals = trials[best], misses[best]
        return self.centre + self.scale * w, self.scale[:, None] * matrix_power(hessian, -0.5)

    @torch.no_grad()
    def _residuals(self, w: np.ndarray) -> np.ndarray:
        z, sensors = torch.from_numpy(self.centre + self.scale * w).float(), self.query.sensors
        columns = [np.zeros((len(z), 0))]
        if sensors:
            misses = sensors.many(z) - sensors.readings.numpy()
            columns.append(misses * self.whitener if self.robust else misses @ self.whitener)
        columns += [residuals(z).numpy() for residuals in self.query.knowledge.values()]
        return np.concatenate(columns, axis=1)

    def _trust(self, residuals: np.ndarray) -> np.ndarray:
        weights = np.ones(len(residuals))
        if self.robust and self.query.sensors:
            size = np.abs(residuals[: len(self.query.sensors.readings)])
            weights[: len(size)] = 1 / (1 + (size / (OUTLIER * max(np.median(size), 1))) ** 2)
        return weights
