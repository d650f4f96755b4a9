"""Try a user's decoders, encoder and prior, to name a mistake before any training."""

from collections.abc import Callable
from typing import Any

import pyro
import torch
from torch import Tensor

from ...errors import InputError
from ...parts.parts import Parts
from ...parts.priors import own_sites
from ...physics.grids import Sides, ends
from ...physics.stencil import Stencil
from ...queries.own_functions import check_prior
from ...randomness import seeded


def given(**parts: Any) -> dict[str, Any]:
    return {slot: part for slot, part in parts.items() if part is not None}


def check_parts(parts: Parts) -> None:
    """Each of a user's parts must take any leading axes, as Pyro's plates need."""
    was_training, sides, cells = parts.training, parts.problem.grid.shape, parts.cells
    parts.eval()  # so that no running statistic learns from these trials
    with seeded(0), torch.no_grad(), pyro.validation_enabled(False):
        if "prior" in parts.own:
            check_prior(parts.prior, parts.latents)
        for batch in [(3,), (), (2, 3)]:
            z = torch.randn(*batch, parts.latents, dtype=torch.float32)
            if "microstructure" in parts.own:
                log_odds = _tried(parts, "microstructure", parts.microstructure.log_odds, z)
                shape = *batch, parts.problem.phases - 1, *sides
                _check_shape(parts, "microstructure", "its log-odds", log_odds, shape)
            if "physics" in parts.own:
                _check_physics(parts, z, cells)
        if "encoder" in parts.own:
            _check_encoder(parts, torch.randint(parts.problem.phases, (3, *sides)).float())
    parts.train(was_training)


def check_trainable(parts: Parts) -> None:
    if sites := own_sites(parts.prior):
        raise InputError(
            f"The prior samples the site {sites[0]!r}, for which the guide has no distribution. "
            "Train with a parameter in its place, and give this prior to `invert`."
        )


def _check_physics(parts: Parts, z: Tensor, cells: Sides) -> None:
    physics, batch = parts.physics, z.shape[:-1]
    if physics.cells != cells:
        raise InputError(
            f"{parts.own['physics']} has {physics.cells} cells, but the recipe's parts.coarse_grid "
            f"is {cells}. Make them agree."
        )
    stencil: Stencil = _tried(
        parts, "physics", lambda z: physics.effective_properties(z, parts.microstructure), z
    )
    nodes, arrays = torch.empty(*batch, *physics.grid.nodes), (*stencil.links, stencil.mass)
    wanted = *(ends(nodes, axis)[0] for axis in physics.grid.axes), nodes
    if [each.shape for each in arrays] != [each.shape for each in wanted]:
        raise InputError(
            f"For z of shape {tuple(z.shape)}, the coefficients of {parts.own['physics']} have the "
            f"wrong shape. Give a and r the shape {(*batch, *physics.grid.shape)}."
        )
    if not (stencil.links[0].min() > 0 and all(each.isfinite().all() for each in arrays)):
        raise InputError(
            f"{parts.own['physics']} gives coefficients that are not finite, or an a that is not "
            "positive. Pass a through exp or softplus."
        )


def _check_encoder(parts: Parts, x: Tensor) -> None:
    guess, shape = _tried(parts, "encoder", parts.encoder.guess, x), (len(x), parts.latents)
    if not (isinstance(guess, tuple | list) and len(guess) == 2):
        raise InputError(f"{parts.own['encoder']}.guess must return a mean and a deviation.")
    loc, scale = guess
    _check_shape(parts, "encoder", "its mean", loc, shape)
    if not (isinstance(scale, Tensor) and scale.shape in (shape, shape[1:], (1,), ())):
        _check_shape(parts, "encoder", "its deviation", scale, shape)
    if not scale.min() > 0:
        raise InputError(f"{parts.own['encoder']} gives a deviation that is not positive.")


def _tried(parts: Parts, slot: str, method: Callable[[Tensor], Any], argument: Tensor) -> Any:
    name, shape = parts.own[slot], tuple(argument.shape)
    try:
        return method(argument)
    except NotImplementedError:
        wanted = {"microstructure": "log_odds", "physics": "coefficients", "encoder": "guess"}
        raise InputError(f"{name} needs a method `{wanted[slot]}`.") from None
    except (RuntimeError, IndexError, ValueError, TypeError) as fault:
        hint = "" if slot == "encoder" else " It must take z with any leading axes, or none."
        raise InputError(f"{name} fails on an input of shape {shape}: {fault}.{hint}") from fault


def _check_shape(parts: Parts, slot: str, what: str, value: Any, shape: tuple[int, ...]) -> None:
    found = tuple(value.shape) if isinstance(value, Tensor) else type(value).__name__
    if found != shape:
        raise InputError(f"{parts.own[slot]} gives {what} as {found}. Give them the shape {shape}.")
    if not value.isfinite().all():
        raise InputError(f"{parts.own[slot]} gives {what} as numbers that are not finite.")
