"""A first look: the ensemble smoother on the conditioned Pyro model."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from scipy import linalg, special
from torch import Tensor

from ..diagnostics.posterior import FIRST_LOOK, Chains
from ..errors import InputError, caution
from ..measurement.likelihoods import RotatedNormal
from ..model.program import conditioned
from ..model.query import Query
from ..parts.parts import Parts
from ..randomness import seeded
from ..sampling.batching import Values, for_each, is_deterministic, traced
from ..sampling.potential import Potential
from ..sampling.smoother import smooth

STREAM = 32
MEMBERS = 512
UNMET = 4.0  # a mean squared residual of knowledge, which linear updates can fail to bring down
SPREAD_DRAWS, SCORE_DRAWS = 128, 256

Whiten = Callable[[np.ndarray], np.ndarray]


class Look(NamedTuple):
    sites: dict[str, np.ndarray]  # (member, ...)
    misfit: float  # the mean square of the members' mean residuals, in units of the errors
    unseen: list[str]  # factors that the smoother had no residuals for, or could not meet

    @property
    def noise(self) -> float | None:
        return float(np.median(self.sites["sigma"])) if "sigma" in self.sites else None

    def chains(self) -> Chains:
        if self.unseen:
            caution(
                f"The first look could not take in the factor {self.unseen[0]!r}, so its picture "
                "does not respect it. The other samplers do."
            )
        sites = {name: members[None] for name, members in self.sites.items()}
        return Chains(sites, {}, FIRST_LOOK, 0, 0, sampler="ensemble")


@torch.no_grad()
def first_look(parts: Parts, query: Query, seed: int, members: int = MEMBERS) -> Look:
    potential = Potential(conditioned(parts, query))
    with seeded(seed, STREAM) as rng, pyro.validation_enabled(False):
        start = potential.prior_draws(members)
        residuals = _Residuals(potential, query, start, rng)
        positions, white = smooth(start, residuals, rng)
    misfit = np.square(white[:, : residuals.readings].mean(0)).mean()
    sites = potential.constrained(positions)
    misses = {
        name: each(torch.tensor(sites["z"]).float()) for name, each in query.knowledge.items()
    }
    unmet = [name for name, miss in misses.items() if miss.square().mean(-1).median() > UNMET]
    return Look(sites, float(misfit), residuals.unseen + unmet)


class _Residuals:
    """Of every observed site, the readings first, and of what is known of the medium."""

    def __init__(
        self, potential: Potential, query: Query, start: np.ndarray, rng: np.random.Generator
    ) -> None:
        assert query.sensors
        self.potential, self.knowledge, self.rng = potential, query.knowledge, rng
        self.readings = len(query.sensors.readings)
        nodes = traced(potential.model, {}).nodes
        observed = [n for n, s in nodes.items() if s.get("is_observed") and not is_deterministic(s)]
        factors = [name for name in observed if isinstance(nodes[name]["fn"], dist.Unit)]
        self.unseen = [name for name in factors if name not in self.knowledge]
        self.names = sorted(set(observed) - set(factors), key=lambda n: (n != "readings", n))
        self.spreads = np.concatenate(
            [self._sets_a_spread(name, start) for name in potential.shapes]
        )
        self.candidates = start[:SPREAD_DRAWS, self.spreads]
        self.whiten: Whiten = lambda misses: misses

    def __call__(self, members: np.ndarray) -> tuple[np.ndarray, Whiten]:
        """This also draws the sites that set a spread, in place, since no Kalman update can."""
        misses = self._misses(members)
        if not (sound := np.isfinite(misses).all(1)).any():
            raise InputError(
                "The ensemble smoother needs readings whose distribution has a finite mean or a "
                "location. Use another sampler, or check the likelihood."
            )
        others = self.rng.choice(np.flatnonzero(sound), (~sound).sum())
        members[~sound], misses[~sound] = members[others], misses[others]
        # One that fits well, since members lie further out than a sampler's draws would.
        typical = np.argsort(np.square(self.whiten(misses)).sum(1))[len(members) // 20]
        if self.spreads.any():
            trials = np.tile(members[typical], (len(self.candidates), 1))
            trials[:, self.spreads] = self.candidates
            weights = special.softmax(
                np.nan_to_num(self.potential.log_likelihoods(trials), nan=-1e300)
            )
            members[:, self.spreads] = self.rng.choice(self.candidates, len(members), p=weights)
            members[typical, self.spreads] = self.candidates[weights.argmax()]
        nodes = traced(self.potential.model, self._values(members[typical])).nodes
        maps = [_whitening(nodes[name]) for name in self.names]
        ends = np.cumsum([_miss(nodes[name]).numel() for name in self.names])

        def whiten(rows: np.ndarray) -> np.ndarray:
            *pieces, knowledge = np.split(rows, ends, 1)
            return np.hstack([*(f(each) for f, each in zip(maps, pieces, strict=True)), knowledge])

        self.whiten = whiten
        return misses, whiten

    def _values(self, positions: np.ndarray) -> Values:
        return self.potential.values(torch.from_numpy(positions).float())

    def _misses(self, positions: np.ndarray) -> np.ndarray:
        def of_one(values: Values) -> Values:
            nodes = traced(self.potential.model, values).nodes
            known = [residuals(values["z"]) for residuals in self.knowledge.values()]
            return {"": torch.cat([*(_miss(nodes[name]).flatten() for name in self.names), *known])}

        return for_each(of_one, self._values(positions))[""].double().numpy()

    def _sets_a_spread(self, name: str, start: np.ndarray) -> np.ndarray:
        """For each coordinate of a site: whether it alters the likelihood, but no residual."""
        owners = np.repeat(
            *zip(*((n, s.numel()) for n, s in self.potential.shapes.items()), strict=True)
        )
        pair = np.stack([start[0], np.where(owners == name, start[1], start[0])])
        spread = name != "z" and np.array_equal(*self._misses(pair))
        return np.full(
            (owners == name).sum(), spread and np.ptp(self.potential.log_likelihoods(pair)) != 0
        )


def _centre(density: Any) -> Tensor:
    """`loc` first, since heavy tails have no mean."""
    if isinstance(density, torch.distributions.Independent | dist.MaskedDistribution):
        return _centre(density.base_dist)
    if isinstance(density, torch.distributions.StudentT | torch.distributions.Cauchy):
        return density.loc
    try:
        return density.mean
    except NotImplementedError:
        return density.sample((SCORE_DRAWS,)).mean(0)


def _miss(site: Any) -> Tensor:
    return _centre(site["fn"]) - site["value"]


def _whitening(site: Any) -> Whiten:
    density, value = site["fn"], site["value"]
    if isinstance(density, RotatedNormal):
        return lambda rows: rows @ (density.axes / density.variances.sqrt()).double().numpy()
    if isinstance(density, torch.distributions.MultivariateNormal) and not density.batch_shape:
        root = density.scale_tril.double().numpy()
        return lambda rows: linalg.solve_triangular(root, rows.T, lower=True).T
    # Any other density gets its Fisher information, which is zero where it is masked.
    draws = density.sample((SCORE_DRAWS,))
    with torch.enable_grad():
        draws = torch.cat([draws, value.to(draws).expand_as(draws[:1])]).requires_grad_()
        terms = density.log_prob(draws).sum()
        scores = torch.autograd.grad(terms, draws)[0] if terms.requires_grad else 0 * draws
    information = scores[:-1].square().mean(0).flatten().double().numpy()
    # Heavy tails pull less on a reading that is far out than on the others.
    pull = (scores[-1] / _miss(site)).flatten().double().numpy() / (information + 1e-300)
    pull = np.nan_to_num(np.abs(pull))
    weights = np.sqrt(information * np.minimum(2 * pull / (np.median(pull) + 1e-300), 1))
    return lambda rows: rows * weights
