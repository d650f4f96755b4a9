"""`Model`: a trained model in a Pyro user's hands."""

import copy
import itertools
import warnings
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import torch

from ..errors import InputError, InputWarning, TrainingError
from ..io.pairs import Target
from ..io.plates import Data
from ..io.problems import read_problem
from ..media.fitted import FittedFields, fit_fields
from ..media.modes import KnownField
from ..model import program
from ..model.trained import TrainedModel
from ..parts.microstructure import LogisticPCA
from ..parts.parts import SLOTS, Parts
from ..physics.grids import Grid
from ..physics.ports import Ports
from ..precision import default_dtype
from ..randomness import seeded
from ..store.recipes import RecipeLike, as_recipe
from ..store.training_data import completed, field_behind, starting_media
from ..training.initialisation import initialise
from ..training.minibatches import MediaSet, draw_media
from ..training.validation import validate
from .inputs.own_parts import check_parts, check_trainable, given

MOST_ENCODED = 512  # of each kind of a user's data, for the latents that a model keeps
START = 4  # a random stream of its own

# Pyro's parameter store is global, so two models under one name would share their weights.
_names = (f"genpanis{number}" for number in itertools.count(1))


@dataclass
class _Loop:
    """What a trainable model remembers of the user's loop."""

    held_out: MediaSet
    name: str = field(default_factory=_names.__next__)
    data: Data | None = None  # the last that it was given
    measured: tuple[str, "Model"] | None = None  # under the hash of the weights


@dataclass(frozen=True, eq=False, repr=False)
class Model(TrainedModel):
    """What `load` and `train` return, and what every query takes.

    Attributes:
        recipe: what it was built from.
        parts: a torch module, with `prior`, `microstructure`, `physics` and `encoder`.
        latents: draws of q(z | x) over the training media, (medium, latent).
        scores: `reconstruction` and `forward_error`, on held-out media, and those of likeness.
        reasons: a sentence for each part or size that training chose.
        hash: a fingerprint of the problem, the weights and the examples of their error.
    """

    _loop: _Loop | None = None

    @property
    def ports(self) -> Ports | None:
        """Those that its recipe names, for the `ports` of `read_observations`."""
        return self.problem.ports

    @property
    def grid(self) -> Grid:
        """Its cells, as `shape`, and its `extent`."""
        return self.problem.grid

    def model(self, data: Data) -> None:
        """The Pyro model, with the plates "unlabelled", "labelled" and "virtual"."""
        self._take(data)
        program.model(self.parts, data)

    def guide(self, data: Data) -> None:
        """The Pyro guide: the encoder's q(z | x) in each plate."""
        self._take(data)
        if self._loop is None and torch.is_grad_enabled():
            message = "This model's weights are frozen. To train it, use `model.trainable()`."
            warnings.warn(message, InputWarning, stacklevel=2)
        program.guide(self.parts, data)

    @default_dtype()
    def trainable(
        self,
        *,
        prior: Any = None,
        microstructure: Any = None,
        physics: Any = None,
        encoder: Any = None,
    ) -> "Model":
        """A copy whose weights SVI can change. The arguments replace parts, as in `train`."""
        frozen = settled(self)
        parts, error = copy.deepcopy(frozen.parts), frozen.error
        u = None
        if error.reference == "own pairs":
            u = error.fields + frozen.parts.solution(torch.tensor(error.z)).numpy()
        held_out = MediaSet(error.phase, u, error.symmetries)
        own = given(prior=prior, microstructure=microstructure, physics=physics, encoder=encoder)
        with seeded(self.recipe.training.seed, START) as rng:
            parts.put(own)
            check_parts(parts)
            check_trainable(parts)
            if own:
                field = None
                if "microstructure" in own and isinstance(parts.microstructure, LogisticPCA):
                    inside = self.problem.domain.pixels if self.problem.domain else None
                    field = fit_fields(error.phase, self.problem.phases, False, inside)
                _start(parts, {"held out": held_out}, own, rng, field)
        loop = _Loop(held_out)
        return replace(frozen, parts=parts.train().requires_grad_(), own_loop=True, _loop=loop)

    @classmethod
    @default_dtype()
    def from_recipe(
        cls,
        recipe: RecipeLike,
        *,
        equation: Any = None,
        prior: Any = None,
        microstructure: Any = None,
        physics: Any = None,
        encoder: Any = None,
    ) -> "Model":
        """A trainable model as `train` has it before its first SVI step.

        The built-in pixel decoder and encoder are started on the recipe's media, except for the
        convolutional ones, which only SVI can teach. The other arguments are those of `train`.
        """
        recipe = as_recipe(recipe)
        own = given(prior=prior, microstructure=microstructure, physics=physics, encoder=encoder)
        problem = read_problem(recipe.physics, equation)
        recipe, reasons = completed(recipe, problem, may_choose=not own)
        with seeded(recipe.training.seed, START) as rng:
            parts = Parts(recipe, problem, own)
            check_parts(parts)
            check_trainable(parts)
            media, held_out = starting_media(recipe, parts.problem, rng)
            _start(parts, {"first": media}, SLOTS, rng, field_behind(recipe, parts))
        some = {"first": replace(media, phase=media.phase[:MOST_ENCODED])}
        with warnings.catch_warnings(action="ignore", category=InputWarning):  # of poor scores
            started = public(validate(recipe, parts, some, held_out, exact=True))
            return replace(started, reasons=reasons).trainable()

    def _take(self, data: Data) -> None:
        if not isinstance(data, Data):
            raise InputError("The model and the guide take one argument, a genpanis_pyro.Data.")
        data._read(Target(self.problem, self.recipe.physics.coefficients))
        if self._loop:
            self._loop.data = data
            self.parts._register(self._loop.name)


@default_dtype()
def settled(model: Model, held_out: MediaSet | None = None) -> Model:
    """The model; or if it is trainable, a frozen copy whose error is measured as it now is."""
    if model._loop is None and held_out is None:
        return model
    loop = model._loop or _Loop(MediaSet(model.error.phase))
    if held_out is None and loop.measured and loop.measured[0] == model.hash:
        return loop.measured[1]
    if not all(weight.isfinite().all() for weight in model.parts.parameters()):
        raise TrainingError("Training broke down: the weights are not finite. Lower the rate.")
    plates = loop.data.present() if loop.data else {}
    sets = {k: MediaSet(media.x[:MOST_ENCODED].numpy()) for k, media in plates.items()}
    checked = held_out or loop.held_out
    sets["held out"] = MediaSet(checked.phase)
    trained = validate(model.recipe, copy.deepcopy(model.parts).float(), sets, checked, True)
    result = replace(public(trained), own_loop=model.own_loop, reasons=model.reasons)
    if held_out is None:
        loop.measured = model.hash, result
    return result


def public(trained: TrainedModel) -> Model:
    return Model(**{each.name: getattr(trained, each.name) for each in fields(TrainedModel)})


def _start(
    parts: Parts,
    sets: dict[str, MediaSet],
    fresh: Any,
    rng: np.random.Generator,
    field: KnownField | FittedFields | None,
) -> None:
    cpu = torch.device("cpu")
    initialise(parts, lambda count: draw_media(sets, count, rng, cpu), fresh, field)
