"""Try a user's prior, likelihood and derived quantities, to name a mistake before any sampling."""

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pyro
import torch
from pyro.distributions.torch_distribution import TorchDistributionMixin
from pyro.poutine.messenger import Messenger
from torch.distributions import biject_to

from ..diagnostics.groups import OWN_AXES
from ..errors import InputError
from ..measurement.likelihoods import Likelihood
from ..measurement.reference.mismatch import Mismatch, MismatchFunction
from ..measurement.sensors import Sensors
from ..parts.priors import Prior, for_queries, own_sites
from ..physics.equations import coefficient_site
from ..randomness import seeded
from ..sampling.checks import check_steady
from .decoding import Derived

MODEL_SITES: tuple[str, ...] = ("z", "x", "readings", "volume_fraction", "known_pixels", "cost")
MODEL_SITES += ("effective_x", "effective_y", "effective_z")
RESULT_AXES = ("chain", "draw", "latent")


def check_prior(prior: Prior, latents: int) -> None:
    with seeded(0), pyro.validation_enabled(False):
        with _CheckSites("prior"):
            density = prior.frozen()
        _check_distribution(density, latents)

    def with_z() -> None:
        pyro.sample("z", prior.frozen())

    check_steady("prior", with_z)


def checked_likelihood(likelihood: Likelihood, sensors: Sensors, prior: Prior) -> Likelihood:
    """The likelihood for the model to call. The sensors' mismatch is checked with it."""
    readings, errors = sensors.readings, _copied(sensors.errors)
    unknown = [coefficient_site(phase) for phase in sensors.coefficients.priors]
    if not takes(likelihood, 2):
        raise InputError(
            "The likelihood cannot be called with two arguments. Write it as a function "
            "(predicted, errors) -> distribution."
        )
    with seeded(0), pyro.validation_enabled(False):
        for name in own_sites(prior):
            _check_name("A site of the prior", name, unknown)
        taken = [*own_sites(prior), *unknown]
        taken += _check_mismatch(sensors, taken)
        with _CheckSites("likelihood", errors.noise_prior, taken):
            density = likelihood(readings.clone(), errors)
        _check_density(density, len(readings))
    likelihood = _sparing(likelihood, errors, sensors.errors)

    def at_any_medium() -> None:
        z = pyro.sample("z", prior_function())
        likelihood(sensors(z, sensors.coefficients()), sensors.errors)

    prior_function = for_queries(prior)
    check_steady(
        "likelihood" if sensors.reference is None else "likelihood or the mismatch", at_any_medium
    )
    return likelihood


def _copied(given: Any) -> Any:
    tensors = {f.name: getattr(given, f.name) for f in fields(given)}
    return replace(given, **{k: v.clone() for k, v in tensors.items() if torch.is_tensor(v)})


def _sparing(function: Callable[..., Any], tried_on: Any, original: Any) -> Callable[..., Any]:
    """A function that altered its second argument in place gets a new copy of it for each call."""
    pairs = ((getattr(tried_on, f.name), getattr(original, f.name)) for f in fields(original))
    if all(torch.equal(*pair) for pair in pairs if torch.is_tensor(pair[0])):
        return function
    return lambda first, second: function(first, _copied(second))


def as_mismatch(mismatch: MismatchFunction | None) -> MismatchFunction:
    if mismatch is not None and (isinstance(mismatch, type) or not takes(mismatch, 2)):
        raise InputError(
            "The mismatch must be an instance such as Mismatch(), or a function "
            "(change, reference) -> readings."
        )
    return Mismatch() if mismatch is None else mismatch


def _check_mismatch(sensors: Sensors, taken: Collection[str]) -> Collection[str]:
    """The names of its sites."""
    if sensors.reference is None:
        return ()
    reference = _copied(sensors.reference)
    with _CheckSites("mismatch", taken=taken) as sites:
        readings = sensors.mismatch(torch.zeros_like(reference.readings), reference)
    if not isinstance(readings, torch.Tensor) or readings.shape != reference.readings.shape:
        raise InputError("The mismatch must return the readings, as a tensor shaped like `change`.")
    sensors.mismatch = _sparing(sensors.mismatch, reference, sensors.reference)
    return sites.seen


def checked_derived(
    derived: Mapping[str, Derived] | None, sites: Collection[str], x: np.ndarray, u: np.ndarray
) -> dict[str, Derived]:
    """`x` and `u` are any medium and its solution."""
    if not isinstance(derived, Mapping | None):
        raise InputError("derived must be a dict from names to functions (x, u) -> number.")
    for name, function in (derived or {}).items():
        _check_name("A derived quantity", name, [*sites, *OWN_AXES, *OWN_AXES.values()])
        if not takes(function, 2):
            raise InputError(f"The derived quantity {name!r} must be a function of (x, u).")
        if np.asarray(value := function(x.copy(), u.copy())).dtype.kind not in "biuf":
            raise InputError(
                f"The derived quantity {name!r} returned a {type(value).__name__}. Return a real "
                "number, or an array of one shape."
            )
    return dict(derived or {})


def takes(function: Any, count: int) -> bool:
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # a built-in without a signature
        pass
    return True


def _check_name(what: str, name: object, taken: Collection[str]) -> None:
    if not isinstance(name, str) or not name or "/" in name:
        raise InputError(f"A result file cannot hold the name {name!r}. Use a plain name.")
    if name in (*taken, *RESULT_AXES):
        raise InputError(
            f"{what} is named {name!r}, a name that the model or its result already uses. Give it "
            "another name."
        )


class _CheckSites(Messenger):
    def __init__(self, owner: str, noise_prior: object = None, taken: Collection[str] = ()) -> None:
        super().__init__()
        self.owner, self.noise_prior, self.taken = owner, noise_prior, (*MODEL_SITES, *taken)
        self.seen = set[str]()

    def _pyro_sample(self, msg: Any) -> None:
        name, owner = msg["name"], self.owner
        if pyro.poutine.util.site_is_subsample(msg) and name not in self.taken:
            return  # a plate, which may be entered again
        if name == "sigma" and msg["fn"] is not self.noise_prior:
            raise InputError(
                f"The {owner} has a site named 'sigma', which is kept for the noise that "
                "errors.noise() gives. Give your site another name."
            )
        _check_name(f"A site of the {owner}", name, self.taken)
        if name in self.seen:
            call = "errors.noise()" if name == "sigma" else "pyro.sample"
            raise InputError(
                f"The {owner} samples the site {name!r} twice. Call {call} once for it, and "
                "keep the value."
            )
        self.seen.add(name)
        if not msg["is_observed"] and msg["fn"].support.is_discrete:
            raise InputError(
                f"The {owner}'s site {name!r} is discrete. Sum it out, as MixtureSameFamily does, "
                "so that NUTS can run."
            )


def _check_distribution(distribution: Any, latents: int) -> None:
    if not issubclass(type(distribution), TorchDistributionMixin):
        raise InputError(
            f"The prior returned a {type(distribution).__name__}. Return the distribution of z, as "
            "one of pyro.distributions; the model samples it for you."
        )
    if (shape := tuple(distribution.shape())) != (latents,):
        raise InputError(
            f"The prior's draws have shape {shape}. Give them the shape of z, ({latents},)."
        )
    if not distribution.event_shape:
        raise InputError("The prior has no event dimension. End its distribution in .to_event(1).")
    try:
        distribution.sample()
        free_shape = biject_to(distribution.support).inverse_shape(shape)
    except NotImplementedError:
        free_shape = None
    if free_shape != shape:
        raise InputError(
            "The prior is discrete, improper, or ties the latents together as a simplex does. Give "
            f"one that can be sampled and has a density over all {latents} latents."
        )


def _check_density(density: object, count: int) -> None:
    if not isinstance(density, TorchDistributionMixin):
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
