"""Seeding that leaves the caller's random state as it was."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch

from .parallel import in_turn


@contextmanager
def seeded(*key: int) -> Iterator[np.random.Generator]:
    """Seed torch from `key` for the length of the block, and yield a NumPy generator to match."""
    rng = np.random.default_rng([*key, len(key)])  # the length tells (1,) from (1, 0)
    devices = [torch.cuda.current_device()] if torch.cuda.is_initialized() else []
    with in_turn(), torch.random.fork_rng(devices):
        seed = int(rng.integers(2**63))
        torch.default_generator.manual_seed(seed)
        if devices:
            torch.cuda.manual_seed(seed)
        yield rng
