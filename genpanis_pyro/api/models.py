"""Loading, saving and altering models."""

import copy
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyro
import torch
from pyro.distributions.torch_distribution import TorchDistributionMixin

from ..errors import InputError
from ..inference.prior_fit import fit_prior
from ..io.atomic import atomic_folder
from ..io.cards import model_card
from ..io.models import MODEL_FILE, read_model, write_model
from ..model.trained import Model
from ..parallel import one_thread
from ..parts.parts import build_prior
from ..parts.priors import FixedPrior, Prior
from ..randomness import seeded
from .arguments import ModelLike, as_model, check_seed

PriorLike = str | Prior | torch.distributions.Distribution

NAMED_PRIORS = ("realnvp", "normal", "mixture", "spline")
OWN_PRIOR = "own"


def load(name: str | Path) -> Model:
    """A shipped model, by name, or the one in a trained model's folder."""
    return read_model(name)


def save(model: Model, folder: str | Path) -> None:
    """Write a model and its card to a new folder, so that `load(folder)` gives it back."""
    if model.recipe.parts.prior == OWN_PRIOR:
        raise InputError(
            "A model file holds no code, so it cannot hold a prior of your own. Save the model as "
            "it was, and call with_prior after loading it."
        )
    if Path(folder, MODEL_FILE).exists():
        raise InputError(f"{folder} already holds a trained model. Choose another folder.")
    with atomic_folder(folder) as staging:
        (staging / "card.md").write_text(model_card(model), encoding="utf-8")
        write_model(model, staging)


def with_prior(model: ModelLike, prior: PriorLike, *, seed: int = 0) -> Model:
    """A copy of `model` with another prior on z. The decoders are shared and untouched.

    A name ("realnvp", "normal", "mixture", "spline") or a copy of a `Prior` module is fitted to
    the model's latents. A Pyro distribution is used as it is.
    """
    model = as_model(model)
    check_seed(seed)
    if isinstance(prior, str) and prior not in NAMED_PRIORS:
        raise InputError(f"The prior {prior!r} is unknown. Use {', '.join(NAMED_PRIORS)}.")
    kind: Any = prior if isinstance(prior, str) else OWN_PRIOR
    sizes = replace(model.recipe.parts, prior=kind)
    with seeded(seed) as rng, one_thread(), pyro.validation_enabled(False):
        module = build_prior(sizes) if isinstance(prior, str) else _as_module(prior, sizes.latents)
        fit_prior(module, model.latents, rng)
    parts = copy.copy(model.parts)
    parts._modules = dict(parts._modules, prior=module)
    return replace(model, recipe=replace(model.recipe, parts=sizes), parts=parts)


def _as_module(prior: object, latents: int) -> Prior:
    module: Prior
    if isinstance(prior, Prior):
        module = copy.deepcopy(prior)  # fitting must not alter a module that another model uses
    elif isinstance(prior, TorchDistributionMixin):
        distribution: Any = prior
        if distribution.shape() in ((), (latents,)) and not distribution.event_shape:
            distribution = distribution.expand((latents,)).to_event(1)
        module = FixedPrior(distribution)
    else:
        raise InputError(
            "A prior must be a name, an instance of genpanis_pyro.Prior, or one of "
            "pyro.distributions (not torch.distributions)."
        )
    _check_distribution(module.frozen(), latents)
    return module


def _check_distribution(distribution: Any, latents: int) -> None:
    if not issubclass(type(distribution), TorchDistributionMixin):
        raise InputError(
            f"The prior's forward() returned a {type(distribution).__name__}. Return one of "
            "pyro.distributions."
        )
    if (shape := tuple(distribution.shape())) != (latents,):
        raise InputError(
            f"The prior's draws have shape {shape}. Give them the shape of z, ({latents},)."
        )
    if not distribution.event_shape:
        raise InputError("The prior has no event dimension. End its forward() with .to_event(1).")
    try:
        draw = distribution.sample()
        free_shape = torch.distributions.biject_to(distribution.support).inverse_shape(shape)
    except NotImplementedError:
        free_shape = None
    if free_shape != shape:
        raise InputError(
            "The prior is discrete, improper, or ties the latents together as a simplex does. Give "
            f"one that can be sampled and has a density over all {latents} latents."
        )
    if draw.dtype != torch.float32:
        raise InputError("The prior's draws are not float32. Build it from float32 tensors.")
