"""Minibatches that depend only on the seed and the step, so that training can resume exactly."""

import math
from dataclasses import dataclass

import numpy as np
import torch

from ..model.data import Media, Plates
from ..physics.symmetry import transform


@dataclass
class MediaSet:
    """Arrays that may be mapped from disk, and the symmetries under which they stay valid."""

    phase: np.ndarray
    u: np.ndarray | None = None
    symmetries: tuple[int, ...] = (0,)
    starts: np.ndarray | None = None  # each medium's z at initialisation; it holds only unturned

    def __len__(self) -> int:
        return len(self.phase)

    def draw(self, size: int, rng: np.random.Generator, device: torch.device) -> Media:
        return self.batch(rng.choice(len(self), size, replace=size > len(self)), rng, device)

    def batch(self, indices: np.ndarray, rng: np.random.Generator, device: torch.device) -> Media:
        turns = rng.choice(self.symmetries if self.starts is None else (0,), len(indices))

        def gather(fields: np.ndarray) -> torch.Tensor:
            turned = [
                transform(np.asarray(fields[i]), t) for i, t in zip(indices, turns, strict=True)
            ]
            return torch.from_numpy(np.stack(turned)).to(device, torch.float32)

        u = None if self.u is None else gather(self.u)
        start = None if self.starts is None else torch.from_numpy(self.starts[indices]).to(device)
        return Media(len(self), gather(self.phase), u, start)


def draw_data(
    sets: dict[str, MediaSet],
    batch_size: int,
    processes: int,
    rng: np.random.Generator,
    device: torch.device,
) -> Plates:
    """Shares follow the sets' sizes, but none is so small that its gradient is mere noise."""
    total, batches = sum(map(len, sets.values())), {}
    for name, media in sets.items():
        size = min(max(batch_size * len(media) / total, batch_size / 8), len(media))
        multiple = math.lcm(2, processes)  # even, so that one process and two draw the same batch
        batches[name] = media.draw(multiple * max(round(size / multiple), 1), rng, device)
    return Plates(**batches)


def draw_media(
    sets: dict[str, MediaSet], count: int, rng: np.random.Generator, device: torch.device
) -> torch.Tensor:
    """Microstructures from all sets alike, without their labels."""
    sizes = np.array([len(media) for media in sets.values()])
    shares = rng.multinomial(count, sizes / sizes.sum())
    return torch.cat(
        [
            MediaSet(media.phase, None, media.symmetries).draw(share, rng, device).x
            for media, share in zip(sets.values(), shares, strict=True)
            if share
        ]
    )
