"""Try a likelihood once, so that a mistake in a user's own is named before any sampling."""

import inspect
from typing import Any

import pyro
import torch
from pyro.poutine.messenger import Messenger

from ..errors import InputError
from ..measurement.likelihoods import Errors, Likelihood
from ..randomness import seeded

MODEL_SITES = ("z", "x", "readings", "volume_fraction", "known_pixels", "cost")
RESULT_AXES = ("chain", "draw", "latent")


def check_likelihood(likelihood: Likelihood, readings: torch.Tensor, errors: Errors) -> None:
    try:
        inspect.signature(likelihood).bind(readings, errors)
    except TypeError:
        raise InputError(
            "The likelihood cannot be called with two arguments. Write it as a function "
            "(predicted, errors) -> distribution."
        ) from None
    with seeded(0), pyro.validation_enabled(False):
        with _CheckSites(errors):
            density = likelihood(readings.clone(), errors)
        _check_density(density, len(readings))


class _CheckSites(Messenger):
    def __init__(self, errors: Errors) -> None:
        super().__init__()
        self.errors, self.seen = errors, set[str]()

    def _pyro_sample(self, msg: Any) -> None:
        name = msg["name"]
        if pyro.poutine.util.site_is_subsample(msg) and name not in MODEL_SITES:
            return  # a plate, which may be entered again
        if name == "sigma" and msg["fn"] is not self.errors.noise_prior:
            raise InputError(
                "The likelihood has a site named 'sigma', which is kept for the noise that "
                "errors.noise() gives. Call that, or give your site another name."
            )
        if name in MODEL_SITES + RESULT_AXES:
            raise InputError(
                f"The likelihood has a site named {name!r}, a name that the model or its result "
                "already uses. Give your site another name."
            )
        if not name or "/" in name:
            raise InputError(f"A result file cannot hold a site named {name!r}. Use a plain name.")
        if name in self.seen:
            call = "errors.noise()" if name == "sigma" else "pyro.sample"
            raise InputError(
                f"The likelihood samples the site {name!r} twice. Call {call} once for it, and "
                "keep the value."
            )
        self.seen.add(name)


def _check_density(density: object, count: int) -> None:
    if not isinstance(density, pyro.distributions.torch_distribution.TorchDistributionMixin):
        kind = type(density)
        raise InputError(
            f"The likelihood returned a {kind.__module__}.{kind.__name__}. Return one of "
            "pyro.distributions over the readings; the model observes it for you."
        )
    if (shape := tuple(density.shape())) != (count,):
        raise InputError(
            f"The likelihood's distribution has shape {shape}, but there are {count} readings. "
            "Give it the shape of `predicted`."
        )
    try:
        density()
    except NotImplementedError:
        raise InputError(
            "The likelihood's distribution cannot be sampled, which the predictive checks need. "
            "Give it a `sample` method."
        ) from None
