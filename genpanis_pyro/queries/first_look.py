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
from ..errors import InputError
from ..measurement.likelihoods import RotatedNormal
from ..model.program import conditioned
from ..model.query import Query
from ..parts.parts import Parts
from ..randomness import seeded
from ..sampling.annealing import annealed
from ..sampling.batching import Values, for_each, is_deterministic, traced
from ..sampling.effort import Effort
from ..sampling.potential import Potential
from ..sampling.run import Run
from ..sampling.smoother import smooth

STREAM = 32
MEMBERS = 384  # more would cost time, and leave the members a little too far apart
MOST_MEMBERS = 2048  # for many latents, since members move only within their own span
UNMET = 4.0  # a mean squared residual of knowledge, which linear updates can fail to bring down
BOLD_WEIGHT = 4.0
SECOND_LOOK = 0.03  # of the usual budget, so that readings which nothing explains cannot hold it up
SPREAD_DRAWS, SCORE_DRAWS = 128, 256

HEAVY_TAILED = torch.distributions.StudentT, torch.distributions.Cauchy, dist.MultivariateStudentT

Whiten = Callable[[np.ndarray], np.ndarray]


class Look(NamedTuple):
    sites: dict[str, np.ndarray]  # (member, ...)
    log_likelihood: float  # of the member that fits best
    noise: float | None  # likewise, where it is inferred
    misfit: float  # the least mean squared residual, in units of the errors
    unseen: list[str]  # observed sites and factors that the smoother could not follow or meet

    def chains(self) -> Chains:
        if self.unseen:
            raise InputError(
                f"A first look cannot take in the site {self.unseen[0]!r}, so its picture would "
                "not respect it. Leave out `--sampler ensemble`: the other samplers can."
            )
        sites = {name: members[None] for name, members in self.sites.items()}
        return Chains(sites, {}, FIRST_LOOK, 0, 0, sampler="ensemble")


@torch.no_grad()
def first_look(parts: Parts, query: Query, seed: int, members: int = MEMBERS) -> Look:
    potential = Potential(conditioned(parts, query))
    with seeded(seed, STREAM) as rng, pyro.validation_enabled(False):
        start = potential.prior_draws(members)
        residuals = _Residuals(potential, query, start, rng)
        if residuals.spreads.any():
            # A wide ensemble implies a large noise, which keeps it wide. A bold pass breaks out.
            bold = smooth(start.copy(), residuals, rng, BOLD_WEIGHT)
            residuals.candidates = bold[:SPREAD_DRAWS, residuals.spreads]
        return residuals.look_at(smooth(start, residuals, rng))


@torch.no_grad()
def second_look(parts: Parts, query: Query, seed: int) -> Look:
    """A few annealed chains, which take some seconds, and find fits that the smoother misses."""
    run = Run(conditioned(parts, query), seed, stream=STREAM)
    positions = np.concatenate(annealed(run, 2, Effort(budget=SECOND_LOOK)).position)
    with seeded(seed, STREAM) as rng, pyro.validation_enabled(False):
        return _Residuals(run.potential, query, positions, rng).look_at(positions)


class _Residuals:
    """Of every observed site, the readings first, and of what is known of the medium."""

    def __init__(
        self, potential: Potential, query: Query, start: np.ndarray, rng: np.random.Generator
    ) -> None:
        assert query.sensors
        self.potential, self.knowledge, self.rng = potential, query.knowledge, rng
        self.readings = len(query.sensors.readings)
        nodes: Any = traced(potential.model, {}).nodes
        observed = [n for n, s in nodes.items() if s.get("is_observed") and not is_deterministic(s)]
        self.names = [
            n
            for n in observed
            if not nodes[n]["fn"].support.is_discrete and nodes[n]["value"].numel()
        ]
        self.names.sort(key=lambda name: name != "readings")
        seen = [name for name in self.names if _whitening(nodes[name])[1]]
        self.unseen = [name for name in observed if name not in (*seen, *self.knowledge)]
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
        maps = [_whitening(nodes[name])[0] for name in self.names]
        ends = np.cumsum([_miss(nodes[name]).numel() for name in self.names])

        def whiten(rows: np.ndarray) -> np.ndarray:
            *pieces, knowledge = np.split(rows, ends, 1)
            return np.hstack([*(f(each) for f, each in zip(maps, pieces, strict=True)), knowledge])

        self.whiten = whiten
        return misses, whiten

    def look_at(self, members: np.ndarray) -> Look:
        misses, whiten = self(members)
        white, sites = whiten(misses)[:, : self.readings], self.potential.constrained(members)
        misfit = np.square(np.r_[white, white.mean(0)[None]]).mean(1).min()
        fits = np.nan_to_num(self.potential.log_likelihoods(members), nan=-np.inf)
        noise = float(np.median(sites["sigma"][fits.argmax()])) if "sigma" in sites else None
        z = torch.tensor(sites["z"]).float()
        unmet = [
            k for k, each in self.knowledge.items() if each(z).square().mean(-1).median() > UNMET
        ]
        return Look(sites, float(fits.max()), noise, float(misfit), self.unseen + unmet)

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


def _bare(density: Any) -> Any:
    wraps = isinstance(density, torch.distributions.Independent | dist.MaskedDistribution)
    return _bare(density.base_dist) if wraps else density


def _centre(density: Any) -> Tensor:
    density = _bare(density)
    if isinstance(density, HEAVY_TAILED):  # which need not have a mean
        return density.loc
    try:
        return density.mean
    except NotImplementedError:
        return density.sample((SCORE_DRAWS,)).mean(0)


def _miss(site: Any) -> Tensor:
    return _centre(site["fn"]) - site["value"]


def _whitening(site: Any) -> tuple[Whiten, bool]:
    """And whether it does the site justice."""
    density, value = site["fn"], site["value"]
    weight = torch.as_tensor(site["scale"] * (1 if site["mask"] is None else site["mask"])).sqrt()
    weight = weight.reshape(weight.shape + (1,) * density.event_dim)
    weights = (weight * torch.ones_like(_miss(site))).flatten().double().numpy()
    if isinstance(density, RotatedNormal):
        axes = (density.axes / density.variances.sqrt()).double().numpy()
        return lambda rows: rows @ axes * weights, True
    if hasattr(density, "scale_tril") and not density.batch_shape:
        root = density.scale_tril.double().numpy()
        return lambda rows: linalg.solve_triangular(root, rows.T, lower=True).T * weights, True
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
    weights *= np.sqrt(information * np.minimum(2 * pull / (np.median(pull) + 1e-300), 1))
    return lambda rows: rows * weights, bool(information.any()) and not _bare(density).event_shape
