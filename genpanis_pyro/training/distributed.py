"""Data-parallel training under `torchrun`: each process takes its share of every minibatch."""

import os
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

import torch
import torch.distributed as distributed
from pyro.poutine.messenger import Messenger
from torch import Tensor

from ..errors import InputError, InputWarning
from ..model.data import Media, Plates
from ..parts.encoders import Gaussian


@dataclass(frozen=True)
class Team:
    """This process's place among those that train together."""

    rank: int = 0
    size: int = 1

    @property
    def leads(self) -> bool:
        return self.rank == 0

    def share(self, data: Plates) -> Plates:
        def mine(media: Media) -> Media:
            rows = torch.arange(len(media.x), device=media.x.device)
            return replace(media, chosen=rows[self.rank :: self.size])

        return Plates(**{name: mine(media) for name, media in data.present().items()})

    def average(self, tensors: list[Tensor]) -> None:
        if self.size > 1:
            flat = torch.cat([tensor.flatten() for tensor in tensors]) / self.size
            distributed.all_reduce(flat)
            for tensor, mean in zip(tensors, flat.split([t.numel() for t in tensors]), strict=True):
                tensor.copy_(mean.view_as(tensor))

    def wait(self) -> None:
        if self.size > 1:
            distributed.barrier()


class SharedNoise(Messenger):
    """Give each medium the draw of z that a single process would have given it."""

    def __init__(self, team: Team) -> None:
        super().__init__()
        self.team = team

    def _pyro_sample(self, msg: Any) -> None:
        q = getattr(msg["fn"], "base_dist", msg["fn"])  # a plate wraps it
        if self.team.size > 1 and isinstance(q, Gaussian):
            noise = q.loc.new_empty(len(q.loc) * self.team.size, q.loc.shape[1]).normal_()
            msg["value"] = q.from_noise(noise[self.team.rank :: self.team.size])


def choose_device(name: str) -> torch.device:
    if name not in ("auto", "cpu", "cuda"):
        raise InputError(f"The device {name!r} is unknown. Use auto, cpu or cuda.")
    if name == "cuda" and not torch.cuda.is_available():
        raise InputError("torch finds no CUDA device here. Use --device cpu or auto.")
    if name == "cpu" or not torch.cuda.is_available():
        return torch.device("cpu")
    rank, gpus = int(os.environ.get("LOCAL_RANK", 0)), torch.cuda.device_count()
    # Not by this rank alone: those that do have a GPU must choose the same backend as the rest.
    processes = max(int(os.environ.get("LOCAL_WORLD_SIZE", 1)), rank + 1)
    if processes <= gpus:
        return torch.device("cuda", rank)
    cause = f"There are {processes} processes on this machine, but torch finds only {gpus} GPU(s)"
    cure = f"Give torchrun --nproc-per-node {gpus}, or use --device cpu."
    if name == "cuda":
        raise InputError(f"{cause}. {cure}")
    if rank == 0:
        warnings.warn(f"{cause}, so all train on the CPU. {cure}", InputWarning, stacklevel=3)
    return torch.device("cpu")


@contextmanager
def join_team(device: torch.device) -> Iterator[Team]:
    """Join the processes that `torchrun` started, if it did."""
    with ExitStack() as stack:
        if device.type == "cuda":  # NCCL and `seeded` both take the current device
            stack.enter_context(torch.cuda.device(device))
        if int(os.environ.get("WORLD_SIZE", 1)) > 1 and not distributed.is_initialized():
            # The others wait while the first process generates the data.
            backend = "nccl" if device.type == "cuda" else "gloo"
            distributed.init_process_group(backend, timeout=timedelta(days=1))
            stack.callback(distributed.destroy_process_group)
        joined = distributed.is_available() and distributed.is_initialized()
        yield Team(distributed.get_rank(), distributed.get_world_size()) if joined else Team()
