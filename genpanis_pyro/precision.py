"""The parts hold float32 weights, whatever torch's default dtype is."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch

from .parallel import in_turn


@contextmanager
def default_dtype(dtype: torch.dtype = torch.float32) -> Iterator[None]:
    """Make `dtype` torch's default for the length of the block."""
    with in_turn():
        before = torch.get_default_dtype()
        torch.set_default_dtype(dtype)
        try:
            yield
        finally:
            torch.set_default_dtype(before)
