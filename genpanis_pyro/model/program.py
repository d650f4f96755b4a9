"""GenPANIS as a Pyro program: the paper's graphical model, and its guide.

Training, inversion, forward prediction and design all run this one `model`.
"""

import math
from dataclasses import dataclass

import pyro
import pyro.distributions as dist
from torch import Tensor

from ..parts.parts import Parts
from .query import Query


@dataclass
class Batch:
    """A minibatch from a data set of `total` media."""

    total: int
    indices: Tensor  # (batch,)
    x: Tensor  # (batch, iy, ix), phase numbers as floats
    u: Tensor | None = None  # (batch, iy + 1, ix + 1)
    start: Tensor | None = None  # (batch, latent), from which the encoder refines its guess


@dataclass
class Data:
    unlabelled: Batch | None = None
    labelled: Batch | None = None
    virtual: Batch | None = None


def model(parts: Parts, data: Data, query: Query | None = None) -> None:
    if batch := data.unlabelled:
        with pyro.plate("unlabelled", batch.total, subsample=batch.indices):
            z = pyro.sample("z_unlabelled", parts.prior())
            pyro.sample("x_unlabelled", parts.microstructure(z), obs=batch.x)

    if batch := data.labelled:
        with pyro.plate("labelled", batch.total, subsample=batch.indices):
            z = pyro.sample("z_labelled", parts.prior())
            pyro.sample("x_labelled", parts.microstructure(z), obs=batch.x)
            noisy_u = dist.Normal(parts.solution(z), parts.label_noise()).to_event(2)
            pyro.sample("u_labelled", noisy_u, obs=batch.u)

    if batch := data.virtual:
        with pyro.plate("virtual", batch.total, subsample=batch.indices):
            z = pyro.sample("z_virtual", parts.prior())
            pyro.sample("x_virtual", parts.microstructure(z), obs=batch.x)
            r, precision = parts.residuals(batch.x, parts.solution(z)), parts.residual_precision
            log_density = (math.log(precision / (2 * math.pi)) - precision * r**2) / 2
            pyro.factor("residuals", log_density.sum(-1))

    # One more medium, which a question is about. Where its x is not observed, x sums out.
    if query:
        z = pyro.sample("z", query.prior)
        if query.observes_x:
            pyro.sample("x", parts.microstructure(z))
        if query.sensors:
            readings = query.likelihood(query.sensors(z), query.sensors.errors)
            pyro.sample("readings", readings if readings.event_shape else readings.to_event(1))
        for name, residuals in query.knowledge.items():
            pyro.factor(name, -residuals(z).square().sum(-1) / 2)
        if query.cost:
            pyro.factor("cost", -query.cost(z))


def guide(parts: Parts, data: Data) -> None:
    pyro.module("parts", parts)
    for name, batch in vars(data).items():
        if batch:
            with pyro.plate(name, batch.total, subsample=batch.indices):
                pyro.sample(f"z_{name}", parts.encoder(batch.x, parts.microstructure, batch.start))
