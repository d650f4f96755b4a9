"""Draws from another sampler, as checked `Chains`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from pyro.infer import MCMC

from ..diagnostics.posterior import FOREIGN_CHAINS, FOREIGN_DRAWS, Chains
from ..errors import InputError

LEAST_FOR_DIAGNOSTICS = 4  # draws, below which Pyro's own refuse


def as_chains(samples: Any, sites: Mapping[str, Any]) -> Chains:
    """`sites` are the model's latent ones, as nodes of a trace."""
    diverging = None
    if isinstance(samples, MCMC):
        samples, diverging = samples.get_samples(group_by_chain=True), _diverging(samples)
    if not isinstance(samples, Mapping):
        raise InputError(
            "Give the draws as {site: (chain, draw, ...)}, or a Pyro MCMC that has run."
        )
    if missing := [name for name in sites if name not in samples]:
        raise InputError(
            f"The draws lack the site {missing[0]!r}. Give every latent one: {', '.join(sites)}."
        )
    arrays = {name: _checked(name, samples[name], site) for name, site in sites.items()}
    leading = {name: a.shape[: a.ndim - sites[name]["value"].dim()] for name, a in arrays.items()}
    if odd := [name for name in sites if leading[name] != leading["z"]]:
        raise InputError(
            f"The draws of {odd[0]!r} come as {leading[odd[0]]}, but those of z as {leading['z']}. "
            "Give every site the same chains and draws."
        )
    # `Predictive` pads its draws with an axis of 1 for each plate.
    if len(leading["z"]) == 1 or (leading["z"][0] > 1 and leading["z"][1] == 1):
        arrays = {k: a.reshape(1, -1, *sites[k]["value"].shape) for k, a in arrays.items()}
        return Chains(arrays, {}, FOREIGN_DRAWS, 0, 0)
    stats = {} if diverging is None else {"diverging": diverging}
    return Chains(arrays, stats, FOREIGN_CHAINS, 0, 0)


def _checked(name: str, values: Any, site: Mapping[str, Any]) -> np.ndarray:
    draws, shape = torch.as_tensor(values).detach().to(site["value"]), site["value"].shape
    axes = draws.dim() - len(shape)
    if axes not in (1, 2) or draws.shape[axes:] != shape or not draws.numel():
        wanted = ", ".join(["chain", "draw", *map(str, shape)])
        raise InputError(f"The draws of {name!r} have shape {tuple(draws.shape)}. Give ({wanted}).")
    if not (draws.isfinite().all() and site["fn"].support.check(draws).all()):
        raise InputError(
            f"Some draws of {name!r} are not finite, or lie outside its support. Give the site's "
            "own values, not a sampler's unconstrained ones."
        )
    return draws.numpy().copy()


def _diverging(mcmc: MCMC) -> np.ndarray | None:
    diverging = np.zeros((mcmc.num_chains, mcmc.num_samples), bool)
    found = mcmc.diagnostics() if mcmc.num_samples >= LEAST_FOR_DIAGNOSTICS else {}
    for chain, draws in enumerate(found.get("divergences", {}).values()):
        diverging[chain, draws] = True
    return diverging if "divergences" in found else None
