"""Stochastic variational inference on the model and guide, all parts in one ELBO."""

import json
import math
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import pyro
import torch
from pyro import poutine
from pyro.infer import SVI, Trace_ELBO
from pyro.optim import PyroOptim
from tqdm.auto import tqdm

from ..errors import TrainingError
from ..media.modes import KnownField
from ..model.data import Plates
from ..model.program import guide, model
from ..parts.microstructure import decoder_of
from ..parts.parts import SLOTS, Parts
from ..randomness import seeded
from ..recipe import TrainingRecipe
from .distributed import SharedNoise, Team
from .initialisation import CHUNK, Round, initialise
from .minibatches import MediaSet, draw_data, draw_media

Keep = Callable[[dict[str, np.ndarray]], None]

NOISE_LEARNING_RATE = 0.01
INITIALISATION, STEP = 1, 2  # keep the random streams apart


class TeamAdam(PyroOptim):
    """One Adam for all parts. It averages gradients over the team, and refuses any that is NaN."""

    def __init__(self, groups: list[dict[str, Any]], team: Team) -> None:
        super().__init__(torch.optim.Adam, {})
        self.adam, self.team = torch.optim.Adam(groups, betas=(0.9, 0.99), fused=True), team

    def __call__(self, params: Iterable[torch.Tensor], *args: Any, **kwargs: Any) -> None:
        # SVI passes a set, whose order differs between processes.
        ordered = [p for group in self.adam.param_groups for p in group["params"]]
        gradients = [p.grad for p in ordered if p.grad is not None]
        self.team.average(gradients)
        if not torch.stack([gradient.sum() for gradient in gradients]).isfinite().all():
            raise FloatingPointError("a gradient is not finite")
        self.adam.step()


class Trainer:
    """Initialisation and SVI, whose whole state is `state()`. A step is seeded by its number."""

    def __init__(
        self, parts: Parts, sets: dict[str, MediaSet], settings: TrainingRecipe, team: Team
    ) -> None:
        self.parts, self.sets, self.settings, self.team = parts, sets, settings, team
        self.device = parts.log_noise.device
        self.steps_done, self.started = 0, False
        self.em: tuple[Round, np.random.Generator] | None = None  # until the parts are started
        if settings.known_field and "microstructure" not in parts.own:
            parts.microstructure.requires_grad_(False)  # it is exact, so steps would only add noise
        rates = [
            (settings.learning_rate, [*parts.prior.parameters(), *parts.encoder.parameters()]),
            (settings.pixel_learning_rate, [*parts.microstructure.parameters()]),
            (settings.physics_learning_rate, [*parts.physics.parameters()]),
            (NOISE_LEARNING_RATE, [parts.log_noise]),
        ]
        groups = [{"params": members, "peak": rate} for rate, members in rates]
        self.optimiser = TeamAdam(groups, team)
        per_medium = 1 / sum(map(len, sets.values()))

        def registering_guide(parts: Parts, data: Plates) -> None:
            parts._register("parts")
            guide(parts, data)

        self.svi = SVI(
            poutine.scale(model, per_medium),
            poutine.scale(SharedNoise(team)(registering_guide), per_medium),
            self.optimiser,
            Trace_ELBO(),
        )

    def initialise(self, progress: bool, field: KnownField | None, keep: Keep) -> None:
        """Do what is left of it, and hand `keep` each state that is worth storing."""
        if not self.started:
            with seeded(self.settings.seed, INITIALISATION) as fresh:
                resumed, rng = self.em or (None, fresh)

                def keep_round(last: Round) -> None:
                    self.em = last, rng
                    keep(self.state())

                draw = partial(draw_media, self.sets, rng=rng, device=self.device)
                rounds = self.settings.em_rounds
                initialise(self.parts, draw, rounds, progress, SLOTS, field, resumed, keep_round)
            self.started, self.em = True, None
            keep(self.state())
        if self.parts.encoder.newton_steps:
            for media in self.sets.values():
                self._encode(media, progress, keep)

    @torch.no_grad()
    def _encode(self, media: MediaSet, progress: bool, keep: Keep) -> None:
        """Find each medium's mode once, so that in SVI a single Newton step is enough."""
        parts, modes = self.parts, [] if media.starts is None else [media.starts]
        firsts = range(sum(map(len, modes)), len(media), CHUNK)
        for first in tqdm(firsts, "Encoding", disable=not (progress and firsts)):
            x = parts.log_noise.new_tensor(np.array(media.phase[first : first + CHUNK]))
            with seeded(self.settings.seed, INITIALISATION, first):  # a user's encoder may draw
                modes.append(parts.encoder(x, parts.microstructure).loc.numpy(force=True))
            if (first // CHUNK + 1) % self.settings.checkpoint_every == 0 or first == firsts[-1]:
                media.starts = np.concatenate(modes)
                keep(self.state())

    def step(self) -> float:
        """Take one step and return the negative ELBO per medium."""
        settings, done = self.settings, self.steps_done
        schedule = min((done + 1) / 20, (1 + math.cos(math.pi * done / settings.steps)) / 2)
        for group in self.optimiser.adam.param_groups:
            group["lr"] = schedule * group["peak"]
        # The scope keeps our parameters out of Pyro's global store.
        with (
            seeded(settings.seed, STEP, done) as rng,
            pyro.get_param_store().scope(),
            pyro.validation_enabled(False),
            warnings.catch_warnings(),
        ):
            warnings.filterwarnings("ignore", "Encountered NaN")  # the error below says it better
            data = draw_data(self.sets, settings.batch_size, self.team.size, rng, self.device)
            try:
                loss = self.svi.step(self.parts, self.team.share(data))
                if not math.isfinite(loss):
                    raise FloatingPointError("the loss is not finite")
            except (FloatingPointError, torch.linalg.LinAlgError) as fault:
                raise TrainingError(f"Training broke down at step {done + 1}: {fault}.") from None
        self.steps_done += 1
        return loss

    def state(self) -> dict[str, np.ndarray]:
        tensors = {f"parts/{name}": value for name, value in self.parts.state_dict().items()}
        for index, moments in self.optimiser.adam.state_dict()["state"].items():
            tensors |= {f"adam/{index}/{name}": value for name, value in moments.items()}
        arrays = {name: tensor.numpy(force=True).copy() for name, tensor in tensors.items()}
        arrays |= {f"starts/{k}": v.starts for k, v in self.sets.items() if v.starts is not None}
        if self.em:
            (rounds, decoder), rng = self.em
            arrays |= {f"em/{k}": v.numpy(force=True) for k, v in decoder.state_dict().items()}
            arrays["em/place"] = np.array(json.dumps([rounds, rng.bit_generator.state]))
        return arrays | {"steps_done": np.array(self.steps_done)}

    def restore(self, state: dict[str, np.ndarray]) -> None:
        weights, adam = {}, self.optimiser.adam.state_dict()
        adam["state"] = {}
        for key, array in state.items():
            match key.split("/"):
                case ["parts", name]:
                    weights[name] = torch.tensor(array)
                case ["starts", name]:
                    self.sets[name].starts = array
                case ["adam", index, name]:
                    adam["state"].setdefault(int(index), {})[name] = torch.tensor(array)
        self.parts.load_state_dict(weights)
        self.optimiser.adam.load_state_dict(adam)
        self.steps_done, self.started = int(state["steps_done"]), "em/place" not in state
        if not self.started:
            rng, pixels = np.random.default_rng(0), self.parts.get_parameter("microstructure.bias")
            rounds, rng.bit_generator.state = json.loads(state["em/place"].item())
            weight, bias = (pixels.new_tensor(state[f"em/{name}"]) for name in ("weight", "bias"))
            decoder = decoder_of(weight.view(*pixels.shape, -1), bias.view_as(pixels))
            self.em = (rounds, decoder), rng
