"""Objectives, and the properties of a medium that they are functions of."""

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...errors import InputError
from ...kernels.multigrid.conductivity import conductivity
from ...measurement.conductivities import Conductivity
from ...measurement.knowledge import Fraction
from ...model.trained import TrainedModel
from ...physics.expression import Expression
from ...physics.problem import Problem

Values = Mapping[str, Tensor]
GAIN_MEDIA = 16
ORDINARY = 1e4  # within this factor of 1, the powers of a u or a conductivity fit into float32
NUMBERS, FIELDS = ("kx", "ky", "kz", "fraction"), ("u", "probabilities")


@dataclass(frozen=True)
class Objective:
    """Something to make small or large, with the names of the properties that it takes."""

    name: str
    needs: tuple[str, ...]
    function: Callable[[Values], Tensor]
    sign: float  # 1 where it is to be small, and -1 where large

    @classmethod
    def of(cls, given: Any, sign: float, axes: str) -> "Objective":
        """A formula; or a function, whose arguments' names say what it takes. One of any other
        name is u."""
        numbers = (*(f"k{axis}" for axis in axes), "fraction")
        if isinstance(given, str):
            formula = Expression(given, "objective", numbers)
            if not formula.used:
                raise InputError(
                    f"The objective {formula.text!r} names none of {', '.join(numbers)}."
                )
            return cls(formula.text, tuple(formula.used), lambda v: formula.value(v, torch), sign)
        if not callable(given):
            raise InputError("The objective must be a formula such as kx/ky, or a function.")
        name, needs = getattr(given, "__name__", "objective"), _arguments(given)
        name = "objective" if name == "<lambda>" else name
        if len(needs) < 2 and not set(needs) & {*NUMBERS, "probabilities"}:
            return cls(name, ("u",), lambda values: given(values["u"]), sign)
        if unknown := [each for each in needs if each not in (*numbers, *FIELDS)]:
            raise InputError(
                f"The objective takes {unknown[0]!r}. Name its arguments from "
                f"{', '.join((*numbers, *FIELDS))}."
            )
        return cls(name, needs, lambda values: given(**{k: values[k] for k in needs}), sign)

    def cost(self, values: Values) -> Tensor:
        return self.sign * self.function(values)


def _arguments(function: Any) -> tuple[str, ...]:
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # a built-in without a signature
        return ()
    rest = inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD
    return tuple(p.name for p in parameters if p.default is p.empty and p.kind not in rest)


class Properties:
    """Of one z by the decoders, or of one discrete medium by the full solvers."""

    def __init__(self, model: TrainedModel, problem: Problem) -> None:
        self.model, self.problem = model, problem
        self._decoder = cache(self._new_decoder)

    @property
    def axes(self) -> str:
        """Those along which this model's media have an effective conductivity of their own."""
        varies = len(set(self.problem.diffusion)) > 1 and not self.problem.domain
        return self.problem.grid.names if varies else ""

    @cached_property
    def precision(self) -> torch.dtype:
        """That of the objectives' arguments. Float32 is quicker, but not for odd units."""
        with torch.no_grad():
            u = self.model.parts.solution(torch.tensor(self.model.error.z[:1]), self.problem)
        sizes = float(u.abs().max()), max(self.problem.diffusion)
        ordinary = all(1 / ORDINARY < size < ORDINARY for size in sizes)
        return torch.float32 if ordinary and not self.problem.offset else torch.float64

    def decoded(self, z: Tensor, needs: Collection[str]) -> dict[str, Tensor]:
        return {name: self._decoder(name)(z) for name in needs}

    def solved(self, phase: np.ndarray, name: str) -> Tensor:
        if name == "probabilities":
            return torch.from_numpy(np.equal.outer(range(self.problem.phases), phase)).float()
        if name == "fraction":
            return torch.tensor(np.mean(phase[self.problem.cover >= 0.5] == 1))
        problem = self.problem
        return torch.tensor(
            conductivity(phase, problem.diffusion, name[1], problem.grid), dtype=torch.float64
        )

    def _new_decoder(self, name: str) -> Any:
        parts, offset = self.model.parts, self.problem.offset
        if name == "u":
            solution = parts.frozen_solution(self.problem)
            return lambda z: solution(z).to(self.precision) + offset
        if name == "probabilities":
            return parts.microstructure.probabilities
        if name == "fraction":
            fraction = Fraction(parts)
            return lambda z: fraction(z).to(self.precision)
        # The decoder works in float32, so it is given coefficients as large as the model's own.
        unit, error = max(self.problem.diffusion) / max(parts.problem.diffusion), self.model.error
        scaled = replace(self.problem, diffusion=tuple(a / unit for a in self.problem.diffusion))
        decoded = Conductivity.along(name[1], parts, scaled)
        # Where nothing but boundary values drives u, training leaves the conductances' scale open.
        media, z = error.phase[:GAIN_MEDIA], torch.tensor(error.z[:GAIN_MEDIA])
        gain, _ = decoded.calibration(media, z)
        return lambda z: gain * unit * decoded(z).to(self.precision)
