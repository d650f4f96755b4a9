"""Run a Pyro model, which is written for one draw, for many."""

import warnings
from collections.abc import Callable
from typing import Any

import pyro
import torch
from pyro import poutine
from pyro.poutine.messenger import Messenger
from torch import Tensor

CHUNK = 256  # draws that are batched at once

Values = dict[str, Tensor]


def traced(model: Callable[[], Any], values: Values) -> poutine.Trace:
    """One run of the model at these values of its latent sites."""
    trace = poutine.trace(poutine.condition(model, values)).get_trace()
    return poutine.util.prune_subsample_sites(trace)


def latent_sites(model: Callable[[], Any]) -> dict[str, Any]:
    """The trace's nodes, with one draw from the prior."""
    with torch.no_grad(), pyro.validation_enabled(False):
        return dict(traced(model, {}).iter_stochastic_nodes())


def for_each(function: Callable[[Values], Values], draws: Values) -> Values:
    """By `torch.vmap` where the function allows that, or else one draw after another."""
    parts = []
    with torch.no_grad(), pyro.validation_enabled(False), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "There is a performance drop")
        for chunk in zip(*(each.split(CHUNK) for each in draws.values()), strict=True):
            try:
                batched = torch.vmap(function, randomness="different")
                parts.append(batched(dict(zip(draws, chunk, strict=True))))
            except RuntimeError:
                rows = [
                    function(dict(zip(draws, r, strict=True))) for r in zip(*chunk, strict=True)
                ]
                parts.append({name: torch.stack([row[name] for row in rows]) for name in rows[0]})
    return {name: torch.cat([part[name] for part in parts]) for name in parts[0]}


def prior_values(model: Callable[[], Any], count: int) -> Values:
    """Draws of the latent sites."""

    def drawn(_: Values) -> Values:
        with _Plainly():
            return {name: site["value"] for name, site in latent_sites(model).items()}

    draws = for_each(drawn, {"": torch.empty(count)})
    if all((each != each[0]).any() for each in draws.values()):
        return draws
    rows = [drawn({}) for _ in range(count)]  # a site draws outside torch, and so once a batch
    return {name: torch.stack([row[name] for row in rows]) for name in draws}


def deterministic_values(model: Callable[[], Any], draws: Values) -> Values:
    """What the model's `pyro.deterministic` sites hold at each draw."""

    def recorded(values: Values) -> Values:
        nodes: Any = traced(model, values).nodes.items()
        return {name: site["value"] for name, site in nodes if is_deterministic(site)}

    with torch.no_grad(), pyro.validation_enabled(False):
        if not recorded({name: each[0] for name, each in draws.items()}):
            return {}
    return for_each(recorded, draws)


def is_deterministic(site: Any) -> bool:
    return site["type"] == "sample" and site["infer"].get("_deterministic", False)


class _Plainly(Messenger):
    """Pyro prefers `rsample`, which fills a tensor in place, and so cannot be batched."""

    def _pyro_sample(self, msg: Any) -> None:
        if msg["value"] is None and isinstance(msg["fn"], torch.distributions.Distribution):
            msg["value"] = msg["fn"].sample()
