"""Loading, saving and altering models."""

import copy
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyro
import torch
from pyro.distributions.torch_distribution import TorchDistributionMixin

from ..diagnostics.likeness import Likeness
from ..errors import InputError, InputWarning, dispensable
from ..io.images.media import ImageReader
from ..io.pairs import Target
from ..io.plates import is_data_set, read_media
from ..parallel import one_thread
from ..parts.parts import build_prior
from ..parts.priors import OWN_PRIOR, FixedPrior, Prior, PriorFunction
from ..precision import default_dtype
from ..queries.own_functions import check_prior, takes
from ..randomness import seeded
from ..report.likeness import likeness_figure, on_likeness
from ..report.page import png_bytes
from ..store.cards import PICTURE, model_card
from ..store.marks import FILES
from ..store.models import MODEL_FILE, read_model, write_model
from ..store.outputs import held, staged
from ..training.likeness import media_to_compare, with_likeness, without_likeness
from ..training.minibatches import MediaSet
from ..training.prior_fit import fit_prior
from .inputs.arguments import ModelLike, as_model, check_seed
from .inputs.own_parts import given
from .model import Model, public, settled

PriorLike = str | Prior | torch.distributions.Distribution | PriorFunction

NAMED_PRIORS = ("realnvp", "normal", "mixture", "spline")
LEAST_HELD_OUT = 8


def load(
    name: str | Path,
    *,
    prior: Any = None,
    microstructure: Any = None,
    physics: Any = None,
    encoder: Any = None,
) -> Model:
    """A shipped model, by name, or the one in a trained model's folder.

    A file holds no code. So where the model has parts of your own, give them again as to `train`.
    """
    own = given(prior=prior, microstructure=microstructure, physics=physics, encoder=encoder)
    return public(read_model(name, own))


def save(model: Model, folder: str | Path, *, held_out: Any = None) -> None:
    """Write a model and its card to a new folder, so that `load(folder)` gives it back.

    A trainable model's error is measured again, on the held-out media that it came with.
    The card compares the model's draws with those media, and a warning names what differs.

    Args:
        held_out: other media to measure the error on, which training has not seen; or a pair
            (x, u) with their solutions. Give them if you trained on another kind of medium.
    """
    if model.recipe.parts.prior == OWN_PRIOR:
        raise InputError(
            "A model file holds no code, so it cannot hold a prior of your own. Save the model as "
            "it was, and call with_prior after loading it."
        )
    if Path(folder, MODEL_FILE).exists():
        raise InputError(f"{folder} already holds a trained model. Choose another folder.")
    with held(folder, "save", FILES["save"]):
        model = settled(model, None if held_out is None else _as_held_out(held_out, model))
        write_with_card(model, folder, "save")


def write_with_card(model: Model, folder: str | Path, command: str) -> None:
    """Write a finished model, its card and its picture, as the output of `command`."""
    picture = None
    with default_dtype(), dispensable("Comparing the draws with the held-out media"):
        if Likeness.from_scores(model.scores) is None:  # an older model, or another prior
            model = with_likeness(model)
        real, drawn, _ = media_to_compare(model)
        inside = model.problem.cover >= 0.5
        picture = png_bytes(likeness_figure(real, drawn, model.problem.phases, inside))
    with staged(folder, command) as staging:
        (staging / "card.md").write_text(model_card(model, bool(picture)), encoding="utf-8")
        if picture:
            (staging / PICTURE).write_bytes(picture)
        write_model(model, staging)
    likeness = Likeness.from_scores(model.scores)
    if likeness and (message := on_likeness(likeness, model.recipe)):
        warnings.warn(message, InputWarning, stacklevel=3)


def with_prior(model: ModelLike, prior: PriorLike, *, seed: int = 0) -> Model:
    """A copy of `model` with another prior on z. The decoders are shared and untouched.

    A name ("realnvp", "normal", "mixture", "spline") or a copy of a `Prior` module is fitted to
    the model's latents. A Pyro distribution, or a function that returns one, is used as it is.
    A module or a function may call `pyro.sample`, and its sites are then sampled with z.
    """
    model = as_model(model)
    check_seed(seed)
    prior = prior.lower() if isinstance(prior, str) else prior
    if isinstance(prior, str) and prior not in NAMED_PRIORS:
        raise InputError(f"The prior {prior!r} is unknown. Use {', '.join(NAMED_PRIORS)}.")
    kind: Any = prior if isinstance(prior, str) else OWN_PRIOR
    sizes = replace(model.recipe.parts, prior=kind)
    with seeded(seed) as rng, one_thread(), pyro.validation_enabled(False):
        with default_dtype():
            built = build_prior(sizes) if isinstance(prior, str) else None
        module = built or _as_module(prior, sizes.latents)
        check_prior(module, sizes.latents)
        fit_prior(module, model.latents, rng)
    parts = copy.copy(model.parts)
    parts._modules = dict(parts._modules, prior=module)
    parts.own = {slot: name for slot, name in parts.own.items() if slot != "prior"}
    scores = without_likeness(model.scores)  # which was that of the old prior's draws
    return replace(model, recipe=replace(model.recipe, parts=sizes), parts=parts, scores=scores)


def _as_module(prior: Any, latents: int) -> Prior:
    if isinstance(prior, torch.nn.Module):
        prior = copy.deepcopy(prior)  # fitting must not alter a module that another model uses
    if isinstance(prior, Prior):
        return prior
    if isinstance(prior, TorchDistributionMixin):
        distribution: Any = prior
        if distribution.shape() in ((), (latents,)) and not distribution.event_shape:
            distribution = distribution.expand((latents,)).to_event(1)
        return FixedPrior(lambda: distribution)
    if isinstance(prior, type) or not takes(prior, 0):
        raise InputError(
            "A prior must be a name, an instance of genpanis_pyro.Prior, one of pyro.distributions "
            "(not torch.distributions), or a function without arguments that returns one."
        )
    return FixedPrior(prior)


def _as_held_out(source: Any, model: Model) -> MediaSet:
    labelled = isinstance(source, tuple) or is_data_set(source)
    target = Target(model.problem, model.recipe.physics.coefficients)
    x, u = read_media("held-out", source, labelled, target, ImageReader())
    if len(x) < LEAST_HELD_OUT:
        raise InputError(f"There are {len(x)} held-out media. Give {LEAST_HELD_OUT} or more.")
    return MediaSet(x, u)
