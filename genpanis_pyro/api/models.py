"""Loading, saving and altering models."""

import copy
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyro
import torch
from pyro.distributions.torch_distribution import TorchDistributionMixin

from ..errors import InputError
from ..io.images.media import ImageReader
from ..io.pairs import Target
from ..io.plates import is_data_set, read_media
from ..parallel import one_thread
from ..parts.parts import build_prior
from ..parts.priors import FixedPrior, Prior, PriorFunction
from ..precision import default_dtype
from ..queries.own_functions import check_prior, takes
from ..randomness import seeded
from ..store.atomic import atomic_folder, check_output_folder
from ..store.cards import model_card
from ..store.models import MODEL_FILE, read_model, write_model
from ..training.minibatches import MediaSet
from ..training.prior_fit import fit_prior
from .inputs.arguments import ModelLike, as_model, check_seed
from .inputs.own_parts import given
from .model import Model, public, settled

PriorLike = str | Prior | torch.distributions.Distribution | PriorFunction

NAMED_PRIORS = ("realnvp", "normal", "mixture", "spline")
OWN_PRIOR = "own"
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
    check_output_folder(folder)
    model = settled(model, None if held_out is None else _as_held_out(held_out, model))
    with atomic_folder(folder) as staging:
        (staging / "card.md").write_text(model_card(model), encoding="utf-8")
        write_model(model, staging)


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
    return replace(model, recipe=replace(model.recipe, parts=sizes), parts=parts)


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
