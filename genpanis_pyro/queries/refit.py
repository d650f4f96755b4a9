"""Would other physics explain the readings much better? A first look with the physics set free.

An inferred noise, or a medium bent to suit, can hide wrong coefficients from every misfit check.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pyro
import pyro.distributions as dist
from torch import Tensor

from ..diagnostics.misfit import MAX_PHYSICS_DISTANCE, hopeless
from ..diagnostics.posterior import Refit
from ..errors import InputError
from ..measurement.coefficients import Coefficients
from ..measurement.likelihoods import Errors
from ..measurement.sensors import Sensors
from ..model.query import Query
from ..model.trained import TrainedModel
from ..physics.equations import coefficient_site, named_equation
from .first_look import first_look, second_look
from .inverse import gradient_cost

MEMBERS, MOST_SPANNED = 256, 512  # the second in latents, for each of which there are two members
DEAREST_LOOK = 5.0  # in usual gradients; past it, a quick annealing takes minutes and fits poorly
LEAST_COUNT = 50  # of readings, for the advantage; with fewer, chance alone would give a large one
GAIN, OFFSET = "/gain", "/offset"  # no site of a user's has such a name
FREEDOM = 0.25  # the prior deviation of each log factor, and of the offset over the readings' size
# In the same units, what the surrogate alone may account for. Other coefficients can mimic the
# error of a poor one, so that gets much more.
LEAST_BIAS, GOOD_SURROGATE = 0.01, 0.02


def refit(model: TrainedModel, query: Query, seed: int) -> Refit | None:
    """None under a likelihood that the smoother cannot follow, or for a doubt that stays open."""
    assert query.sensors
    if not len(query.sensors.readings):
        return None
    query = replace(query, fluxes={})  # the readings of u are to speak for themselves
    assert query.sensors
    sensors, known = _with_free_coefficients(model, query.sensors)
    problem, like = sensors.experiments[0].problem, sensors.readings.new_zeros(())
    # A reference has settled the gain and the offset. Without reactions, a gain is the same as a
    # factor on every coefficient.
    frees = sensors.reference is None
    frees_gain = frees and (len(known) < problem.phases or any(problem.reaction))

    def likelihood(predicted: Tensor, errors: Errors) -> Any:
        if frees_gain:
            gain = pyro.sample(GAIN, dist.LogNormal(like, FREEDOM))
            predicted = sensors.level + gain * (predicted - sensors.level)
        if frees:
            predicted = predicted + pyro.sample(OFFSET, dist.Normal(like, FREEDOM)) * sensors.unit
        return query.likelihood(predicted, errors)

    latents = model.parts.latents
    members = max(MEMBERS, 2 * latents * (latents <= MOST_SPANNED))
    freed = replace(query, sensors=sensors, likelihood=likelihood)
    look = first_look(model.parts, freed, seed, members)
    if "readings" in look.unseen:
        return None
    changes = {name: np.log(look.sites[name] / value) for name, value in known.items()}
    changes |= {GAIN: np.log(look.sites[GAIN])} if frees_gain else {}
    changes |= {OFFSET: look.sites[OFFSET]} if frees else {}
    draws = np.array(list(changes.values()), float).reshape(len(changes), members)
    mean, centred = draws.mean(1), draws - draws.mean(1, keepdims=True)
    error = float(sensors.errors.surrogate_std.mean()) / sensors.errors.signal
    bias = LEAST_BIAS + 2 * max(error - GOOD_SURROGATE, 0)
    covariance = centred @ centred.T / members + bias**2 * np.eye(len(mean))
    found = dict(zip(changes, mean.tolist(), strict=True))
    fit = Refit(
        distance=math.sqrt(mean @ np.linalg.solve(covariance, mean)),
        advantage=0.0,
        misfit=look.misfit,
        coefficients=[value * math.exp(found[name]) for name, value in known.items()],
        given=list(known.values()),
        gain=math.exp(found.get(GAIN, 0.0)),
        offset=found.get(OFFSET, 0.0) * sensors.errors.signal,
        signal=sensors.errors.signal,
        noise=look.noise,
    )
    if fit.distance <= MAX_PHYSICS_DISTANCE and not hopeless(
        fit, np.concatenate([e.signal for e in sensors.experiments])
    ):
        return fit
    # An unusual medium, or one near a resonance, is beyond the smoother, and looks just the same.
    if model.recipe.parts.decoder != "pca" and gradient_cost(model, query.sensors) > DEAREST_LOOK:
        return None
    given = second_look(model.parts, query, seed)
    advantage = (look.log_likelihood - given.log_likelihood) / max(
        len(sensors.readings), LEAST_COUNT
    )
    best = look if advantage > 0 else given
    return fit._replace(advantage=advantage, misfit=best.misfit, noise=best.noise)


def _with_free_coefficients(
    model: TrainedModel, sensors: Sensors
) -> tuple[Sensors, dict[str, float]]:
    """And the values that were given. Nothing is freed where the user has freed some, where a
    reference has settled them, or where the model holds for its own coefficients alone."""
    values = sensors.coefficients.values or model.recipe.physics.coefficients
    problem = sensors.experiments[0].problem
    if (
        sensors.coefficients.priors
        or sensors.reference
        or min(values) <= 0
        or problem.offset
        and any(problem.reaction)
    ):
        return sensors, {}
    try:
        given = sensors.coefficients
        equation = given.equation if given.values else named_equation(problem.equation)
        if not problem.has_coefficients_of(problem.with_coefficients(equation, values)):
            return sensors, {}
        priors = {k: dist.LogNormal(math.log(value), FREEDOM) for k, value in enumerate(values)}
        freed = sensors.with_coefficients(Coefficients(equation, tuple(values), priors))
    except InputError:
        return sensors, {}
    return freed, {coefficient_site(k): value for k, value in enumerate(values)}
