"""The surrogate's error over the whole field, given what the readings say of it.

The posterior of z allows for an error at the sensors. Each draw's misfit there is partly that
error, so u must take it up. An error that ignored the readings would count the doubt twice.
"""

import numpy as np

from .sensors import SAMPLE_SHARE, STORED_SHARE, Sensors, diagonal_share


class FieldError:
    """Under the first experiment: a mean, and a sum of examples with normal weights.

    The shares are those of the likelihood. `noise_variance` is that of each reading.
    """

    def __init__(self, sensors: Sensors, noise_variance: np.ndarray) -> None:
        stored = [experiment.error.fields for experiment in sensors.experiments]
        local = sensors.local_errors
        self.mean = local[0].mean(0) if local else sensors.experiments[0].error.mean
        sources = (
            [(SAMPLE_SHARE, local), (STORED_SHARE, stored)] if local else [(SAMPLE_SHARE, stored)]
        )
        self._fields = np.concatenate([_root(share, fields[0]) for share, fields in sources])
        seen = np.concatenate([_root(share, sensors.read(fields)) for share, fields in sources])

        own = slice(len(sources[0][1][0]))
        diagonal = diagonal_share(seen[own]) / SAMPLE_SHARE
        floor = 1e-4 * sensors.errors.surrogate_std.numpy() ** 2
        weighted = seen / (noise_variance + diagonal * np.square(seen[own]).sum(0) + floor).astype(
            float
        )
        precisions, axes = np.linalg.eigh(np.eye(len(seen)) + weighted @ seen.T.astype(float))
        precisions = precisions.clip(1)
        self._gain = (weighted.T @ axes / precisions @ axes.T).astype(np.float32)
        self._left_open = (axes / np.sqrt(precisions)).T.astype(np.float32) @ self._fields

    @property
    def variance(self) -> np.ndarray:
        """Of the error about `expected`."""
        return np.square(self._left_open).sum(0).reshape(self.mean.shape)

    def expected(self, misfits: np.ndarray) -> np.ndarray:
        """(draw, iy, ix), for readings less their predictions, (draw, reading)."""
        return self.mean + (misfits @ self._gain @ self._fields).reshape(-1, *self.mean.shape)

    def scatter(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draws of the error about `expected`."""
        weights = rng.standard_normal((count, len(self._left_open)), np.float32)
        return (weights @ self._left_open).reshape(-1, *self.mean.shape)


def _root(share: float, examples: np.ndarray) -> np.ndarray:
    """Rows whose outer products sum to `share` of the examples' covariance."""
    centred = (examples - examples.mean(0)).reshape(len(examples), -1)
    return (centred * np.sqrt(share / max(len(examples) - 1, 1))).astype(np.float32)
