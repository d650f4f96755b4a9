"""Pyro's own NUTS, for one chain after another."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from pyro.infer import NUTS
from torch import Tensor

from ..kernels.compiled import ArrayFunction
from ..randomness import seeded
from .compiled.forest import STATS
from .compiled.ladders import SWEEPS, swapped_order
from .ensemble import TARGET_ACCEPTANCE, Ensemble, Progress, Stretch
from .pooling import Moments

SITE = "whitened"


class StockNUTS(NUTS):
    """`NUTS.sample` makes every transition. This class only gives it the metric, as a change of
    coordinates, and takes notes.

    `potential(positions, powers)` gives the energy, its gradient and the log-likelihood of one row.
    """

    def __init__(self, potential: ArrayFunction) -> None:
        super().__init__(
            potential_fn=self._whitened_energy, adapt_step_size=False, adapt_mass_matrix=False
        )
        self.potential = potential

    def target_acceptance(self, ensemble: Ensemble) -> float:
        return TARGET_ACCEPTANCE

    @torch.enable_grad()
    def advance(self, start: Ensemble, stretch: Stretch, key: tuple[int, ...]) -> Progress:
        position, step_size = start.position.copy(), start.step_size.copy()
        powers, gains = stretch.schedule(start)
        draws = np.empty((*step_size.shape, stretch.transitions, position.shape[-1]))
        stats, slopes = np.zeros(draws.shape[:-1], STATS), np.empty_like(draws)
        self._max_tree_depth, roots = stretch.max_tree_depth, start.metric.roots()
        with seeded(*key) as rng:
            for done, ladder in np.ndindex(stretch.transitions, start.ladders):
                for rung, root in enumerate(roots):
                    chain, row = (ladder, rung), (ladder, rung, done)
                    self._frame = position[chain].copy(), root, powers[rung, done]
                    draws[row], slopes[row] = self._transition(step_size[chain], stats[row])
                    surplus = stats[row]["acceptance_rate"] - TARGET_ACCEPTANCE
                    step_size[chain] *= math.exp(gains[done] * surplus)
                fits = stats["log_likelihood"][ladder, :, done].copy()
                uniform = rng.random((start.rungs, SWEEPS))
                order = swapped_order(fits, powers[:, done], done, uniform)
                position[ladder] = draws[ladder, order, done]
        moments = [
            Moments.joined(list(map(Moments.of, draws[:, rung], slopes[:, rung])))
            for rung in range(start.rungs * stretch.pools)
        ]
        end = replace(start, position=position, step_size=step_size)
        return Progress(end, draws, stats, moments)

    def _transition(self, step_size: float, stats: Any) -> tuple[np.ndarray, np.ndarray]:
        """From the centre of `_frame`: the draw and its gradient."""
        self._leaves: list[tuple[Any, float]] = []
        self.initial_params = {SITE: torch.zeros(len(self._frame[0]), dtype=torch.float64)}
        self.setup(warmup_steps=0)
        self._adapter.step_size = step_size
        w = self.sample(self.initial_params)[SITE].detach()
        drawn = [leaf for leaf, _ in self._leaves if torch.equal(leaf.z_proposal[SITE], w)]
        stats["energy"] = self._leaves[0][1] - (float(drawn[0].weight) if drawn else 0.0)
        stats["n_steps"], stats["tree_depth"] = len(self._leaves), len(self._leaves).bit_length()
        stats["acceptance_rate"] = np.mean([float(t.sum_accept_probs) for t, _ in self._leaves])
        stats["diverging"], stats["step_size"] = bool(self._leaves[-1][0].diverging), step_size
        position, energy, gradient, stats["log_likelihood"] = self._at(w)
        stats["lp"] = -energy
        return position, gradient

    def _at(self, w: Tensor) -> tuple[Any, ...]:
        centre, root, power = self._frame
        position = centre + root @ w.numpy(force=True)
        answers = self.potential(position[None].astype("f4"), np.full(1, power, "f4"))
        return position, *(answer[0] for answer in answers)

    def _whitened_energy(self, sites: dict[str, Tensor]) -> Tensor:
        w = sites[SITE]
        _, energy, gradient, _ = self._at(w)
        # The second term is zero, and hands the known gradient to autograd.
        return float(energy) + (w - w.detach()) @ torch.from_numpy(gradient @ self._frame[1])

    def _build_basetree(self, *arguments: Any) -> Any:
        """Pyro keeps no statistics of a transition, so note each leaf and the first energy."""
        self._leaves.append((super()._build_basetree(*arguments), float(arguments[-1])))
        return self._leaves[-1][0]
