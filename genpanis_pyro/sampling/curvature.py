"""The Gauss-Newton metric, for more coordinates than the chains' own points could measure.

Readings are drawn anew from the model at each chain's position. The gradient of their likelihood
is a random whitened residual pushed through the adjoint, and its mean outer product is the Fisher
information: the precision that the readings add to the prior's.
"""

import math
from functools import partial
from typing import Any

import numpy as np
import pyro
import torch
from torch import Tensor

from .batching import is_deterministic, traced
from .metric import Metric
from .potential import Potential

PROBES_A_COORDINATE, LEAST_PROBES, MOST_PROBES = 2, 512, 2400
AT_ONCE = 32
LEAST_PRECISION = 0.3  # that an axis must add, to be worth its cost


def gauss_newton(
    potential: Potential, position: np.ndarray, powers: np.ndarray, scale: np.ndarray
) -> tuple[Metric, int]:
    """For chains at `position`, (ladder, rung, coordinate); and the gradients that it took."""
    wanted = np.clip(PROBES_A_COORDINATE * potential.size, LEAST_PROBES, MOST_PROBES)
    count = math.ceil(wanted / position[..., 0].size / 8) * 8
    probes = np.stack(
        [
            np.concatenate([_scores(potential, chain, power, count) for chain in chains])
            for chains, power in zip(position.swapaxes(0, 1), powers, strict=True)
        ]
    )
    probes = np.nan_to_num(probes, posinf=0, neginf=0) * scale / math.sqrt(probes.shape[1])
    every = probes.reshape(-1, potential.size)
    if len(every) < potential.size:
        values, mixtures = np.linalg.eigh(every @ every.T)
        kept = values > LEAST_PRECISION
        axes = every.T @ mixtures[:, kept] / np.sqrt(values[kept])
    else:
        values, axes = np.linalg.eigh(every.T @ every)
        axes = axes[:, values > LEAST_PRECISION]
    return Metric(scale, axes[None], (1 + np.square(probes @ axes).sum(1)) ** -0.5), len(every)


@torch.enable_grad()
def _scores(potential: Potential, position: np.ndarray, power: float, count: int) -> np.ndarray:
    """(probe, coordinate), whose mean outer product is the information at this power."""
    centre = torch.from_numpy(position).float()
    with pyro.validation_enabled(False):
        with torch.no_grad():
            nodes: Any = traced(potential.model, potential.values(centre)).nodes
        sites = {name: site for name, site in nodes.items() if name not in potential.shapes}
        observed = [n for n, s in sites.items() if s.get("is_observed") and not is_deterministic(s)]
        drawn = {name: _replicas(nodes[name], count) for name in observed}

        def log_likelihood(free: Tensor, replicas: dict[str, Tensor]) -> Tensor:
            trace = traced(potential.model, potential.values(free) | replicas)
            # What cannot be drawn, as a factor, gives its own gradient. Its square grows as the
            # power falls, and so counts with the power's square.
            total = 0 * free.sum()
            for name in observed:
                weight = math.sqrt(power) if name in replicas else power
                total = total + weight * trace.log_prob_sum(partial(_is_named, name))
            return total

        scores = []
        for first in range(0, count, AT_ONCE):
            some = {k: v[first : first + AT_ONCE] for k, v in drawn.items() if v is not None}
            rows = centre.repeat(min(AT_ONCE, count - first), 1).requires_grad_()
            try:
                terms = torch.vmap(log_likelihood)(rows, some)
            except RuntimeError:  # the model cannot be batched
                each = ({k: v[i] for k, v in some.items()} for i in range(len(rows)))
                terms = torch.stack(list(map(log_likelihood, rows, each)))
            scores.append(torch.autograd.grad(terms.sum(), rows)[0])
    return torch.cat(scores).double().numpy()


def _is_named(wanted: str, name: str, site: Any) -> bool:
    return name == wanted


def _replicas(site: Any, count: int) -> Tensor | None:
    if not site["value"].numel():
        return None
    try:
        return site["fn"].sample((count,))
    except NotImplementedError:
        return None
