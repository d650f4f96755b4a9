"""`Program`: a conditioned model, and the way from its draws to a result."""

import copy
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch

from ..diagnostics.posterior import Chains, Evidence, Refit
from ..errors import InputWarning, dispensable
from ..io.draws import as_chains
from ..io.images.media import ImageReader
from ..model.program import conditioned
from ..model.query import Query
from ..parallel import one_thread
from ..precision import default_dtype
from ..queries.conductivities import add_conductivities
from ..queries.decoding import Derived, decode
from ..queries.inverse import estimate_evidence, sample_posterior
from ..queries.own_functions import checked_derived
from ..queries.refit import refit
from ..randomness import seeded
from ..report.fit_words import early_warning
from ..sampling.batching import latent_sites, traced
from ..sampling.effort import EVIDENCE_SLOWNESS, Effort
from ..store.journal import Journal
from .inputs.arguments import (
    ImageLike,
    as_truth,
    check_seed,
    check_size,
    describe,
)
from .model import Model
from .results import Inversion


class _Scoring(NamedTuple):
    """What a result needs beside its draws."""

    derived: dict[str, Derived]
    truth: np.ndarray | None
    images: ImageReader


class Program:
    """A Pyro model without arguments, with the latent site "z" and the observed site "readings".

    `condition` makes one. Any Pyro sampler, guide or handler takes it.
    """

    def __init__(
        self, model: Model, query: Query, settings: dict[str, Any], measured: Query | None = None
    ) -> None:
        self._model, self._query, self._settings = model, query, settings
        self._measured = measured or query  # with the surrogate's errors as warm-up found them
        assert self._measured.sensors
        self._sensors, self._run = self._measured.sensors, conditioned(model.parts, self._measured)
        self.__name__ = "program"

    def __call__(self) -> None:
        self._run()

    def result(
        self,
        samples: Any,
        *,
        derived: Mapping[str, Derived] | None = None,
        truth: ImageLike | None = None,
        threshold: float | Sequence[float] | None = None,
        labels: Sequence[float] | str | None = None,
        seed: int = 0,
    ) -> Inversion:
        """The usual result and report, from the draws of any sampler or guide.

        Args:
            samples: `{site: (chain, draw, ...)}`, or a Pyro `MCMC` that has run, whose divergences
                then count too. Leave out the chain axis for draws that are no Markov chains.
            derived: as for `invert`.
            truth: the true medium, which only scores the result.
            threshold: for `truth`, as for `forward`.
            labels: likewise.
        """
        check_seed(seed)
        images = ImageReader(threshold, labels)
        scoring = _Scoring(self._checked(derived), as_truth(truth, self._model, images), images)
        return self._result(as_chains(samples, self._sites()), scoring, self._refit(seed), seed)

    def evidence(self, *, budget: float = 1.0, seed: int = 0, progress: bool = False) -> Evidence:
        """log p(readings), as `.log_value` and `.error`, by the annealing that `invert` runs.

        It uses the model's stored error of the surrogate, which does not depend on the readings or
        the prior, so two priors' values compare. `budget` multiplies the effort.
        """
        check_size("The budget", budget)
        check_seed(seed)
        with default_dtype(self._sensors.z_dtype):
            effort = Effort(budget=budget, slowness=EVIDENCE_SLOWNESS)
            return estimate_evidence(self._model, self._quick_query(), effort, seed, progress)

    @one_thread()
    def _refit(self, seed: int) -> Refit | None:
        with dispensable("The check of the physics"), default_dtype(self._sensors.z_dtype):
            return refit(self._model, self._quick_query(), seed)
        return None

    def _quick_query(self) -> Query:
        assert self._query.sensors
        return replace(self._query, sensors=self._query.sensors.in_single_precision())

    def _sites(self) -> dict[str, Any]:
        with seeded(0), default_dtype(self._sensors.z_dtype):
            return latent_sites(self)

    def _checked(self, derived: Mapping[str, Derived] | None) -> dict[str, Derived]:
        if derived is None:
            return {}
        error, problem = self._model.error, self._sensors.experiments[0].problem
        u = self._model.parts.solution(torch.tensor(error.z[0])).numpy() + error.fields[0]
        with seeded(0), default_dtype(self._sensors.z_dtype), torch.no_grad():
            sites = list(traced(self, {}).nodes)
        return checked_derived(derived, sites, error.phase[0], problem.restored(u))

    def _result(
        self, chains: Chains, scoring: _Scoring, refit: Refit | None, seed: int
    ) -> Inversion:
        sensors, (derived, truth, images) = self._sensors.in_single_precision(), scoring
        with default_dtype(sensors.z_dtype):
            query = self._quick_query()
            posterior = decode(
                self._model, query, sensors, chains, derived, seed, self._measured.fluxes
            )
            posterior.refit, posterior.evidence = refit, chains.evidence
            posterior.settings = self._described(chains, refit, images, seed) | posterior.settings
            if self._settings.get("conductivity"):
                with dispensable("The effective conductivity"):
                    add_conductivities(self._model, sensors, posterior, seed)
        return Inversion(posterior, truth, self, images.segmentations)

    def _described(
        self, chains: Chains, refit: Refit | None, images: ImageReader, seed: int
    ) -> dict[str, Any]:
        """The settings that a result records."""
        measured = "at the posterior" if self._sensors.local_errors else "as stored with the model"
        settings = describe(self._model, seed) | self._settings | images.settings()
        settings |= {"surrogate_error": measured, "chains": len(chains.sites["z"])}
        if len(self._sensors.readings) and not refit:
            settings["physics_unchecked"] = True
        return settings | ({"sampler": chains.sampler} if chains.sampler else {})

    def __repr__(self) -> str:
        count = sum(len(experiment.observations) for experiment in self._sensors.experiments)
        return f"<Program: {self._model.name!r} given {count:,} readings>"


def sampled(
    program: Program,
    effort: Effort,
    derived: Mapping[str, Derived] | None,
    truth: np.ndarray | None,
    images: ImageReader,
    seed: int,
    progress: bool,
    journal: Journal | None,
) -> Inversion:
    """By our own sampler, whose warm-up measures the surrogate's error again."""
    scoring = _Scoring(program._checked(derived), truth, images)
    found, readings = program._refit(seed), program._sensors.experiments
    if found and (early := early_warning(found, np.concatenate([e.signal for e in readings]))):
        warnings.warn(early, InputWarning, stacklevel=2)
    query, earlier = program._quick_query(), journal.earlier_draws() if journal else None
    chains, query = sample_posterior(
        program._model, query, effort, seed, progress, journal, earlier
    )
    assert query.sensors
    sensors = copy.copy(query.sensors)
    sensors.follows_z = True
    query = replace(query, sensors=sensors)
    measured = Program(program._model, program._query, program._settings, query)
    return measured._result(chains, scoring, found, seed)
