"""GenPANIS as a Pyro program: the paper's graphical model, and its guide.

Training, inversion, forward prediction and design all run this one `model`.
"""

import math
from collections.abc import Callable
from functools import partial

import pyro
import pyro.distributions as dist

from ..parts.parts import Parts
from .data import Plates
from .query import Query


def model(parts: Parts, data: Plates, query: Query | None = None) -> None:
    if media := data.unlabelled:
        with pyro.plate("unlabelled", media.total, media.batch_size, media.chosen) as rows:
            z = pyro.sample("z_unlabelled", parts.prior())
            pyro.sample("x_unlabelled", parts.microstructure(z), obs=media.phases(rows, z))

    if media := data.labelled:
        with pyro.plate("labelled", media.total, media.batch_size, media.chosen) as rows:
            z = pyro.sample("z_labelled", parts.prior())
            pyro.sample("x_labelled", parts.microstructure(z), obs=media.phases(rows, z))
            noise = parts.label_noise()
            noisy_u = dist.Normal(parts.solution(z), noise).to_event(noise.dim())
            pyro.sample("u_labelled", noisy_u, obs=media.solutions(rows, z))

    if media := data.virtual:
        with pyro.plate("virtual", media.total, media.batch_size, media.chosen) as rows:
            z = pyro.sample("z_virtual", parts.prior())
            x = pyro.sample("x_virtual", parts.microstructure(z), obs=media.phases(rows, z))
            r, precision = parts.residuals(x, parts.solution(z)), parts.residual_precision
            log_density = (math.log(precision / (2 * math.pi)) - precision * r**2) / 2
            pyro.factor("residuals", log_density.sum(-1))

    # One more medium, which a question is about. Where its x is not observed, x sums out.
    if query:
        z = pyro.sample("z", query.prior())
        if query.observes_x:
            pyro.sample("x", parts.microstructure(z))
        c = query.sensors.coefficients() if query.sensors else None  # samples any that are unknown
        if query.sensors:
            predicted = query.sensors(z, c)  # and with a reference, the sites of its `Mismatch`
            readings = query.likelihood(predicted, query.sensors.errors)
            pyro.sample("readings", readings if readings.event_shape else readings.to_event(1))
        for name, flux in query.fluxes.items():  # effective conductivities
            pyro.sample(name, dist.Normal(flux.predicted(z, c), flux.deviation), obs=flux.observed)
        for name, residuals in query.knowledge.items():
            pyro.factor(name, -residuals(z).square().sum(-1) / 2)
        if query.cost:
            pyro.factor("cost", -query.cost(z))


def guide(parts: Parts, data: Plates) -> None:
    for name, media in data.present().items():
        with pyro.plate(name, media.total, media.batch_size, media.chosen) as rows:
            x = media.phases(rows, parts.log_noise)
            pyro.sample(f"z_{name}", parts.encoder(x, parts.microstructure, media.starts(rows)))


def conditioned(parts: Parts, query: Query) -> Callable[[], None]:
    """The model of a question alone, with its readings observed."""
    observed = {"readings": query.sensors.readings} if query.sensors else {}
    return pyro.condition(partial(model, parts, Plates(), query), observed)
