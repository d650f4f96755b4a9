"""What NUTS takes for granted of a model, and would get wrong without a word."""

from collections.abc import Callable
from typing import Any

import pyro
import torch
from pyro import poutine
from torch import Tensor
from torch.distributions import biject_to

from ..errors import InputError
from ..randomness import seeded
from .batching import latent_sites

TRIES = 6


@torch.no_grad()
def check_repeatable(model: Callable[[], Any], values: dict[str, Tensor]) -> None:
    """The same values must always get the same density."""

    def terms() -> dict[str, Tensor]:
        with pyro.validation_enabled(False):
            trace = poutine.trace(poutine.condition(model, values)).get_trace()
            trace.compute_log_prob()
        sites: Any = {name: site for name, site in trace.nodes.items() if site["type"] == "sample"}
        return {
            name: site["value" if poutine.util.site_is_subsample(site) else "log_prob"].nan_to_num()
            for name, site in sites.items()
        }

    first = terms()
    for other in (terms() for _ in range(TRIES)):
        for name in first | other:
            if not (name in first and name in other and torch.equal(first[name], other[name])):
                raise InputError(
                    f"The density is random, or keeps a state: {name!r} differs between two runs "
                    "of the model at the same point, so NUTS has no one posterior to sample. Look "
                    "for dropout, for noise drawn by torch or NumPy, for a plate with a "
                    "subsample_size, and for a value that each call alters. What is uncertain "
                    "belongs in a pyro.sample."
                )


def check_steady(owner: str, function: Callable[[], Any]) -> None:
    """NUTS maps each site to the real line once. Were that map to vary, it would go unnoticed."""

    def maps() -> dict[str, list[float]]:
        found: dict[str, list[float]] = {}
        for name, site in latent_sites(function).items():
            transform = biject_to(site["fn"].support)
            ones = torch.ones_like(transform.inv(site["value"]))
            found[name] = torch.stack([transform(ones), transform(-ones)]).flatten().tolist()
        return found

    with seeded(0):
        first, *others = (maps() for _ in range(TRIES))
    for other in others:
        if changed := [name for name in first | other if first.get(name) != other.get(name)]:
            raise InputError(
                f"In the {owner}, the bounds or the presence of the site {changed[0]!r} depend on "
                "z or another site, which NUTS cannot follow. Sample it between fixed bounds, and "
                "scale the value."
            )
