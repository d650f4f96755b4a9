"""Turn the readings, boundary values and noise that a user gives into checked `Observations`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..io.tables import read_observations
from ..measurement.observations import Observations
from ..physics.problem import Problem
from .arguments import check_size

ObservationsLike = Observations | np.ndarray | str | Path

LARGEST_VALUE = 1e15  # its square still fits the model's float32


def as_experiments(
    given: ObservationsLike | Sequence[ObservationsLike],
    problem: Problem,
    boundary: str | Sequence[str | None] | None,
    extent: Sequence[float] | None,
) -> tuple[list[Observations], str]:
    """One `Observations` per experiment, and the names of their files."""
    sources = list(given) if isinstance(given, list | tuple) else [given]
    if not sources:
        raise InputError("There are no observations. Give at least one table or field.")
    boundaries = list(boundary) if isinstance(boundary, list | tuple) else [boundary]
    if len(boundaries) not in (1, len(sources)):
        raise InputError(
            f"There are {len(boundaries)} boundary values for {len(sources)} set(s) of "
            "observations. Give one for all, or one for each, in the same order."
        )
    experiments, names = [], []
    for source, values in zip(sources, boundaries * len(sources), strict=False):
        if isinstance(source, str | Path):
            names.append(Path(source).name)
            source = read_observations(source, extent)
        elif isinstance(source, np.ndarray):
            source = Observations.of_field(source)
        elif not isinstance(source, Observations):
            raise InputError("Observations must be a file, a 2-D array or an Observations object.")
        if values is not None:
            source = replace(source, boundary=str(values))
        if (largest := np.abs(source.u).max()) > LARGEST_VALUE:
            raise InputError(
                f"A reading is as large as {largest:g}. Remove it, or check the units."
            )
        problem.with_boundary(source.boundary)  # refuses a bad formula before any work
        experiments.append(source)
    return experiments, ", ".join(names) or "arrays"


def with_noise(
    experiments: list[Observations], noise: float | None, snr: float | None
) -> tuple[list[Observations], str]:
    """The experiments with `sigma` set in all or in none, and how it was chosen, in words."""
    if noise is not None and snr is not None:
        raise InputError("Both a noise and a signal-to-noise ratio are given. Give one of them.")
    if noise is not None:
        check_size("The noise", noise, zero_allowed=True)
        return [replace(e, sigma=np.full(len(e), float(noise))) for e in experiments], f"{noise:g}"
    if snr is not None:
        check_size("The signal-to-noise ratio", snr)
        # The readings' mean square is the signal's plus the noise's.
        sigmas = [np.sqrt(np.mean(e.u**2)) / np.hypot(1, snr) for e in experiments]
        return [
            replace(e, sigma=s) for e, s in zip(experiments, sigmas, strict=True)
        ], f"SNR {snr:g}"
    stated = [e.sigma is not None for e in experiments]
    if any(stated) and not all(stated):
        raise InputError(
            "Only some of the experiments have a sigma column. Give it in all or in none."
        )
    return experiments, "per sensor" if all(stated) else "inferred"
