"""Stochastic variational inference on the model and guide, all parts in one ELBO."""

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
from pyro.poutine.messenger import Messenger
from tqdm.auto import tqdm

from ..errors import TrainingError
from ..media.fitted import FittedFields
from ..media.modes import KnownField
from ..model.data import Media, Plates
from ..model.program import guide, model
from ..parts.parts import SLOTS, Parts
from ..randomness import seeded
from ..recipe import TrainingRecipe
from .distributed import SharedNoise, Team
from .initialisation import CHUNK, initialise, start_physics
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


class WeightedKL(Messenger):
    """Counts the sites of z, in the model and in the guide, `weight` times.

    Above one, z holds less of each medium's detail, and the prior can learn what it does hold.
    """

    weight = 1.0

    def _pyro_sample(self, msg: Any) -> None:
        if msg["name"].startswith("z_"):
            msg["scale"] = msg["scale"] * self.weight


class Trainer:
    """Initialisation and SVI, whose whole state is `state()`. A step is seeded by its number.

    In the first `pixel_steps`, every medium counts as unlabelled.
    """

    def __init__(
        self, parts: Parts, sets: dict[str, MediaSet], settings: TrainingRecipe, team: Team
    ) -> None:
        self.parts, self.sets, self.settings, self.team = parts, sets, settings, team
        self.device = parts.log_noise.device
        self.steps_done, self.started = 0, False
        exact = settings.known_field and "microstructure" not in parts.own
        if exact or not settings.pixel_learning_rate:
            parts.microstructure.requires_grad_(False)
        on_x = [parts.prior, parts.encoder, parts.microstructure]
        learns_x = any(weight.requires_grad for part in on_x for weight in part.parameters())
        # Media that could teach no part are left out.
        self.taught = {name: sets[name] for name in sets if learns_x or name != "unlabelled"}
        self.pixel_steps = settings.pixel_steps * learns_x
        self.steps = self.pixel_steps + settings.steps * bool(self.taught)
        rates = [
            (settings.learning_rate, [*parts.prior.parameters(), *parts.encoder.parameters()]),
            (settings.pixel_learning_rate, [*parts.microstructure.parameters()]),
            (settings.physics_learning_rate, [*parts.physics.parameters()]),
            (NOISE_LEARNING_RATE, [parts.log_noise]),
        ]
        groups = [{"params": members, "peak": rate} for rate, members in rates]
        self.optimiser = TeamAdam(groups, team)
        self.media, self.kl = sum(map(len, self.taught.values())) or 1, WeightedKL()

        def registering_guide(parts: Parts, data: Plates) -> None:
            parts._register("parts")
            guide(parts, data)

        self.svi = SVI(
            poutine.scale(model, 1 / self.media),
            poutine.scale(SharedNoise(team)(registering_guide), 1 / self.media),
            self.optimiser,
            Trace_ELBO(),
        )

    def initialise(
        self, progress: bool, field: Callable[[], KnownField | FittedFields | None], keep: Keep
    ) -> None:
        """Do what is left of it, and hand `keep` each state that is worth storing."""
        if not self.started:
            with seeded(self.settings.seed, INITIALISATION) as rng:
                draw = partial(draw_media, self.sets, rng=rng, device=self.device)
                initialise(self.parts, draw, SLOTS, field())
            self.started = True
            keep(self.state())
        if self.parts.encoder.searches:
            for media in self.taught.values():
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
        on_x, on_u = _rate(done, self.steps), _rate(done - self.pixel_steps, settings.steps)
        groups = self.optimiser.adam.param_groups
        for group, rate in zip(groups, (on_x, on_x, on_u, on_u), strict=True):
            group["lr"] = rate * group["peak"]
        self.kl.weight = 1 + (settings.kl_weight - 1) * min(2 * done / self.steps, 1)
        # The scope keeps our parameters out of Pyro's global store.
        with (
            seeded(settings.seed, STEP, done) as rng,
            pyro.get_param_store().scope(),
            pyro.validation_enabled(False),
            warnings.catch_warnings(),
        ):
            warnings.filterwarnings("ignore", "Encountered NaN")  # the error below says it better
            try:
                data = self.team.share(self._batch(rng))
                with self.kl:
                    loss = self.svi.step(self.parts, data)
                if not math.isfinite(loss):
                    raise FloatingPointError("the loss is not finite")
            except (FloatingPointError, torch.linalg.LinAlgError) as fault:
                raise TrainingError(f"Training broke down at step {done + 1}: {fault}.") from None
        self.steps_done += 1
        return loss

    def _batch(self, rng: np.random.Generator) -> Plates:
        size, draw = (
            self.settings.batch_size,
            partial(draw_media, self.sets, rng=rng, device=self.device),
        )
        if self.steps_done < self.pixel_steps:
            return Plates(Media(self.media, draw(size + -size % self.team.size)))
        if self.steps_done == self.pixel_steps > 0:
            start_physics(self.parts, draw)
        return draw_data(self.taught, size, self.team.size, rng, self.device)

    def state(self) -> dict[str, np.ndarray]:
        tensors = {f"parts/{name}": value for name, value in self.parts.state_dict().items()}
        for index, moments in self.optimiser.adam.state_dict()["state"].items():
            tensors |= {f"adam/{index}/{name}": value for name, value in moments.items()}
        arrays = {name: tensor.numpy(force=True).copy() for name, tensor in tensors.items()}
        arrays |= {f"starts/{k}": v.starts for k, v in self.sets.items() if v.starts is not None}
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
        self.steps_done, self.started = int(state["steps_done"]), True


def _rate(done: int, steps: int) -> float:
    """As a share of the peak: a short rise, and then half a cosine."""
    return max(min((done + 1) / 20, (1 + math.cos(math.pi * done / max(steps, 1))) / 2), 0)
