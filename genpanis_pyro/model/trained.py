"""A trained model: its recipe, its parts, and what is known of its errors."""

import hashlib
from dataclasses import astuple, dataclass, field
from functools import cached_property

import numpy as np

from ..measurement.error.surrogate import SurrogateError
from ..parts.parts import Parts
from ..parts.pixel_calibration import CalibratedPixels
from ..physics.problem import Problem
from ..recipe import Recipe


@dataclass(frozen=True, eq=False, repr=False)
class TrainedModel:
    """What a model file holds, and what every query needs."""

    recipe: Recipe
    parts: Parts
    error: SurrogateError
    latents: np.ndarray  # (medium, latent): draws of q(z | x) over the training media
    scores: dict[str, float] = field(default_factory=dict)  # on held-out media
    own_loop: bool = False  # trained by the user's own SVI, so the recipe does not tell on what
    reasons: tuple[str, ...] = ()  # for what training chose where the recipe was silent

    @property
    def name(self) -> str:
        return self.recipe.name

    @property
    def problem(self) -> Problem:
        return self.parts.problem

    @cached_property
    def pixels(self) -> CalibratedPixels:
        pixels = CalibratedPixels.fitted(self.parts.microstructure, self.error.z, self.error.phase)
        if domain := self.problem.domain:
            return pixels.given(np.where(domain.cover > 0, -1, self.recipe.physics.background))
        return pixels

    @property
    def hash(self) -> str:
        """SHA-256 of the problem, the weights and the error examples."""
        digest = hashlib.sha256(repr(self.problem).encode())
        if self.problem.domain or self.problem.port_rows:
            digest.update(repr(astuple(self.problem)[:-1]).encode())
        for _, tensor in sorted(self.parts.state_dict().items()):
            digest.update(tensor.cpu().numpy().tobytes())
        if self.problem.extent:
            digest.update(repr(self.problem.extent).encode())
        digest.update((self.error.fields if self.error.is_stored else self.error.phase).tobytes())
        return digest.hexdigest()

    def __repr__(self) -> str:
        return (
            f"<Model {self.name!r}: {self.problem.equation}, {self.problem.phases} phases, "
            f"{self.problem.grid}, {self.parts.latents} latents>"
        )
