"""How far the physics decoder is from the fine solver, measured on held-out media."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch

from ...kernels.fine import affordable_workers, solve_media
from ...parallel import workers
from ...parts.parts import Parts
from ...physics.grids import Grid
from ...physics.problem import Problem
from ...physics.residuals import two_grid_estimate
from ...physics.symmetry import transform

CHUNK = 8
SIMILAR_MEDIA = 16


@dataclass(frozen=True, eq=False)
class SurrogateError:
    """Examples of (reference u - decoded u). They hold for one problem only."""

    phase: np.ndarray  # (medium, cells)
    z: np.ndarray  # (medium, latent)
    fields: np.ndarray  # (medium, nodes), or the flat outputs of a survey
    symmetries: tuple[int, ...]  # under which a turned example is as likely as the example
    reference: str  # "fine solver", "two-grid cycle" or "own pairs"

    @property
    def is_stored(self) -> bool:
        return keeps_fields(self.phase, self.reference)

    def under(self, parts: Parts, problem: Problem) -> "SurrogateError":
        """The error under another problem, measured anew on the same media."""
        if problem.matches(parts.problem):
            return self
        fields = measure(parts, problem, self.phase, self.z, self.reference != "two-grid cycle")
        shared = tuple(s for s in problem.symmetries() if s in self.symmetries)
        return replace(self, fields=fields, symmetries=shared)

    def widened(self, sizes: np.ndarray, size: float) -> "SurrogateError":
        """The error scaled to that of the media whose readings' `sizes` are closest to `size`.

        Near a resonance, u and its error grow together, and the usual error is too small. It is
        never narrowed, since so few media can miss its heavy tail.
        """
        centred = self.fields - self.mean
        errors = np.square(centred).reshape(len(centred), -1).mean(1)
        similar = errors[np.abs(sizes - size).argsort()[:SIMILAR_MEDIA]]
        if similar.mean() <= errors.mean():
            return self
        return replace(self, fields=self.mean + centred * np.sqrt(similar.mean() / errors.mean()))

    def centred(self, symmetries: Iterable[int]) -> Iterator[np.ndarray]:
        return (transform(self.fields, symmetry) - self.mean for symmetry in symmetries)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        picks = zip(
            rng.integers(len(self.fields), size=count),
            rng.choice(self.symmetries, count),
            strict=True,
        )
        return np.stack([transform(self.fields[medium], turn) for medium, turn in picks])

    @cached_property
    def mean(self) -> np.ndarray:
        return self._over_symmetries(self.fields.mean(0))

    @cached_property
    def variance(self) -> np.ndarray:
        return self._over_symmetries(np.square(self.fields - self.mean).mean(0))

    def _over_symmetries(self, field: np.ndarray) -> np.ndarray:
        return np.mean([transform(field, symmetry) for symmetry in self.symmetries], axis=0)


def keeps_fields(phase: np.ndarray, reference: str) -> bool:
    """Whether a model's file holds the fields. Those of volumes are large, and quick to measure."""
    return phase.ndim == 3 or reference != "fine solver"


def measure(
    parts: Parts, problem: Problem, phase: np.ndarray, z: np.ndarray, exact: bool
) -> np.ndarray:
    """Reference minus decoded u for each medium; by a two-grid cycle where not `exact`."""
    return in_chunks(
        lambda rows: _measure_chunk(parts, problem, exact, phase[rows], torch.tensor(z[rows])),
        len(z),
        problem.grid,
    )


def in_chunks(
    function: Callable[[slice], np.ndarray], count: int, grid: Grid, ports: int = 0
) -> np.ndarray:
    """Join `function` over `count` media, on as many threads as fine solves have memory for."""
    chunks = [slice(start, start + CHUNK) for start in range(0, count, CHUNK)]
    with workers(function, min(len(chunks), affordable_workers(grid, ports))) as run:
        return np.concatenate(list(run(chunks)))


@torch.no_grad()
def _measure_chunk(
    parts: Parts, problem: Problem, exact: bool, phase: np.ndarray, z: torch.Tensor
) -> np.ndarray:
    u = parts.solution(z, problem)
    if exact:
        reference = solve_media(problem, phase, rough=True)
    else:
        stencil = parts.stencil(z, problem)
        reference = two_grid_estimate(problem, torch.tensor(phase), u, stencil).numpy()
    return (reference - u.numpy()).astype(np.float32)


def cross_validated_covariance(examples: np.ndarray, folds: int = 4) -> np.ndarray:
    """The covariance of centred `examples`, (medium, copy, reading), safe to invert.

    A sample covariance understates its small eigenvalues, and the likelihood would trust those
    directions most. So some media give the directions and the others their variances (Lam, 2016).
    """
    size = examples.shape[-1]
    scale = np.sqrt(np.square(examples).mean((0, 1), dtype=np.float64)) + 1e-30
    fold_of = np.arange(len(examples)) % folds
    groups = [examples[fold_of == fold].reshape(-1, size) / scale for fold in range(folds)]
    moments = [group.T @ group for group in groups]
    total = np.zeros((size, size))
    for held_out in moments:
        directions = np.linalg.eigh(sum(moments) - held_out)[1]
        total += directions * (directions * (held_out @ directions)).sum(0) @ directions.T
    return scale[:, None] * total * scale / sum(map(len, groups))
