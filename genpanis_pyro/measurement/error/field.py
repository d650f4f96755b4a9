"""The surrogate's error over the whole field, given what the readings say of it.

The posterior of z allows for an error at the sensors. Each draw's misfit there is partly that
error, so u must take it up. An error that ignored the readings would count the doubt twice.
"""

import math

import numpy as np

from ..sensors import SAMPLE_SHARE, STORED_SHARE, Sensors, diagonal_share


class FieldError:
    """Under the first experiment. `noise_variance` is that of each reading.

    The readings act through the gain of the likelihood's normal error. The error itself has heavy
    tails, so real examples of it are corrected (Matheron's rule), and none is drawn from a normal.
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

        own = seen[: len(sources[0][1][0])]
        self._sensors, self._noise = sensors, noise_variance
        self._missed = diagonal_share(own) / SAMPLE_SHARE * np.square(own).sum(0)
        floor = 1e-4 * sensors.errors.surrogate_std.numpy() ** 2
        weighted = seen / (noise_variance + self._missed + floor).astype(float)
        precisions, axes = np.linalg.eigh(np.eye(len(seen)) + weighted @ seen.T.astype(float))
        self._gain = (weighted.T @ axes / precisions.clip(1) @ axes.T).astype(np.float32)

    def expected(self, misfits: np.ndarray) -> np.ndarray:
        """In the outputs, for readings less their predictions, (draw, reading)."""
        weights = misfits.astype(np.float32) @ self._gain
        return self.mean + (weights @ self._fields).reshape(-1, *self.mean.shape)

    def scatter(
        self, errors: list[np.ndarray], unseen: bool, rng: np.random.Generator
    ) -> np.ndarray:
        """What `expected` leaves of `errors`, which are draws of each experiment's outputs.

        The gain fits its own examples too well. Unless these are `unseen`, noise makes up for it.
        """
        misfits = self._sensors.read(errors) - self._sensors.bias.numpy()
        deviation = np.sqrt(self._noise + (not unseen) * self._missed)
        return errors[0] - self.expected(misfits + deviation * rng.standard_normal(misfits.shape))


def _root(share: float, examples: np.ndarray) -> np.ndarray:
    """Rows whose outer products sum to `share` of the examples' covariance."""
    centred = (examples - examples.mean(0)).reshape(len(examples), -1)
    centred *= math.sqrt(share / max(len(examples) - 1, 1))
    return centred.astype(np.float32, copy=False)
