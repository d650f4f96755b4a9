"""From draws of z to discrete designs, each solved in full."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ...errors import InputError
from ...kernels.fine import solve_medium
from ...measurement.observations import Observations
from ...model.query import Query
from ...parts.microstructure import with_phase_zero
from ...physics.problem import Problem
from .objectives import Objective, Properties

REACH = 2  # tolerances, within which a target counts as reached
ALIKE = 0.02  # two designs that differ in a smaller share of pixels are hardly a choice
CORRECTIONS, STEP_LENGTHS = 6, (1.0, 0.4, 0.1)
CLOSE_ENOUGH = 0.3  # tolerances, past which an effective conductivity is not corrected
PROBE, PROBES_AT_ONCE = 0.01, 128  # of a prior deviation, for finite differences


@dataclass(frozen=True)
class Brief:
    """What is asked of a design."""

    properties: Properties
    query: Query  # the same as factors, short of the objectives
    target: Observations | None  # its sigma is the tolerance
    objectives: tuple[Objective, ...]
    scales: tuple[float, ...]  # for each, the change that is worth one nat
    volume_fraction: float | None
    fixed_pixels: np.ndarray  # -1 where the phase is free

    @property
    def problem(self) -> Problem:
        return self.properties.problem

    @property
    def wanted(self) -> dict[str, tuple[float, float]]:
        """The effective conductivities, with their tolerances."""
        return {f"k{f.conductivity.axis}": (f.value, f.sigma) for f in self.query.fluxes.values()}


@dataclass(eq=False)
class Candidate:
    """A discrete medium. Each of its figures is solved in full, when it is first asked for."""

    brief: Brief
    z: np.ndarray
    phase: np.ndarray
    _solved: dict[str, Tensor] = field(default_factory=dict)

    @classmethod
    @torch.no_grad()
    def of(cls, brief: Brief, z: np.ndarray) -> "Candidate":
        decoder = brief.properties.model.parts.microstructure
        logits = with_phase_zero(decoder.log_odds(torch.tensor(z).float()), decoder.dimensions)
        model, inside = brief.properties.model, brief.problem.cover >= 0.5
        phase = np.full(inside.shape, model.recipe.physics.background, np.uint8)
        fixed = brief.fixed_pixels[inside]
        phase[inside] = discrete(logits.numpy()[:, inside], brief.volume_fraction, fixed)
        return cls(brief, z, phase)

    @cached_property
    def u(self) -> np.ndarray:
        return self.brief.problem.restored(solve_medium(self.brief.problem, self.phase))

    def __getitem__(self, name: str) -> Tensor:
        if name == "u":
            return torch.from_numpy(self.u).to(self.brief.properties.precision)
        if name not in self._solved:
            self._solved[name] = self.brief.properties.solved(self.phase, name)
        return self._solved[name]

    @cached_property
    def misses(self) -> np.ndarray:
        """u less the target, at the target's points."""
        if (target := self.brief.target) is None:
            return np.empty(0)
        return target.operator(self.brief.problem.resolution) @ self.u.ravel() - target.u

    @property
    def misfit(self) -> float:
        return float(np.sqrt(np.mean(self.misses**2))) if len(self.misses) else math.nan

    @property
    def scores(self) -> np.ndarray:
        """By how many tolerances it misses each wanted effective conductivity."""
        return np.array([(float(self[k]) - v) / s for k, (v, s) in self.brief.wanted.items()])

    @property
    def reached(self) -> bool:
        target = self.brief.target
        near = target is None or self.misfit <= REACH * np.mean(np.asarray(target.sigma))
        return bool(near and (np.abs(self.scores) <= REACH).all())

    @cached_property
    @torch.no_grad()
    def objectives(self) -> np.ndarray:
        """Their values, as they were stated."""
        return np.array(
            [float(o.function({k: self[k] for k in o.needs})) for o in self.brief.objectives]
        )

    @property
    def costs(self) -> np.ndarray:
        """The same, turned so that less is better."""
        return self.objectives * [each.sign for each in self.brief.objectives]

    @cached_property
    def cost(self) -> float:
        """-log of the brief's factors. It is not finite at a resonance."""
        target = self.brief.target
        try:
            scores = np.r_[self.scores, [] if target is None else self.misses / target.sigma]
            return float(scores @ scores / 2 + (self.costs / self.brief.scales).sum())
        except InputError:
            return math.inf


def most_varied(phases: np.ndarray, count: int) -> list[int]:
    """The first medium, then each time the one that differs most from all those chosen."""
    chosen, nearest, phases = [0], np.full(len(phases), np.inf), phases.reshape(len(phases), -1)
    while len(chosen) < count:
        nearest = np.minimum(nearest, (phases != phases[chosen[-1]]).mean(1))
        nearest[chosen] = -1
        chosen.append(int(nearest.argmax()))
    return chosen


def discrete(logits: np.ndarray, volume_fraction: float | None, fixed: np.ndarray) -> np.ndarray:
    """The likeliest phases that meet the constraints exactly. `logits` is (phase, cells)."""
    phase = logits.argmax(0)
    if volume_fraction is not None:
        others = logits.copy()
        others[1] = -np.inf
        lead = np.where(fixed < 0, logits[1] - others.max(0), np.where(fixed == 1, np.inf, -np.inf))
        phase = others.argmax(0)
        phase.flat[np.argsort(-lead, axis=None)[: round(volume_fraction * phase.size)]] = 1
    return np.where(fixed < 0, phase, fixed).astype(np.uint8)


@torch.no_grad()
def corrected(design: Candidate) -> Candidate:
    """Gauss-Newton steps on the full solvers' misses, with the surrogate's slopes.

    This takes out most of the surrogate's own error. A step is kept only if the design improves.
    """
    brief, query = design.brief, design.brief.query
    scale, experiments = (
        brief.properties.model.latents.std(0),
        query.sensors and query.sensors.experiments,
    )

    def decoded(z: Tensor) -> np.ndarray:
        columns = [e.decoded(z).numpy() / np.asarray(e.noise) for e in experiments or ()]
        columns += [f.conductivity(z).numpy()[:, None] / f.sigma for f in query.fluxes.values()]
        return np.hstack([*columns, *(held(z).numpy() for held in query.knowledge.values())])

    for _ in range(CORRECTIONS):
        if not experiments and (np.abs(design.scores) < CLOSE_ENOUGH).all():
            break
        z = torch.from_numpy(design.z + np.r_[[0 * scale], PROBE * np.diag(scale)]).float()
        values = np.vstack([decoded(some) for some in z.split(PROBES_AT_ONCE)])
        slopes = (values[1:] - values[0]).astype(float) / PROBE
        of_u = [
            (e.from_fine @ (design.u.ravel() - brief.problem.offset) - e.values) / e.noise
            for e in experiments or ()
        ]
        misses = np.concatenate([*of_u, design.scores])
        pull = slopes[:, : len(misses)] @ misses
        step = -scale * np.linalg.solve(slopes @ slopes.T + np.eye(len(scale)), pull)
        trials = (Candidate.of(brief, design.z + length * step) for length in STEP_LENGTHS)
        if (better := next((trial for trial in trials if trial.cost < design.cost), None)) is None:
            break
        design = better
    return design
