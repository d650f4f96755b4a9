"""Numba functions with hand-written adjoints, as differentiable and traceable torch operations."""

import itertools
import weakref
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

ArrayFunction = Callable[..., Sequence[np.ndarray]]


def jit(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the machine code on disk where there is a place for it."""
    # Sums may be reordered so that they vectorise, but NaN and infinity keep their meaning.
    options: dict[str, Any] = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}
    # Otherwise a nested function is optimised twice, and a run that compiles calls another copy,
    # which rounds differently, than a run that loads the cache. A seed would not repeat its draws.
    options["forceinline"] = True
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:  # no writable cache folder
        return numba.njit(function, **options)


class Kernel:
    """A CPU operation on arrays. Calling it with tensors makes it part of autograd."""

    def __init__(self) -> None:
        self.key = next(_keys)
        _kernels[self.key] = self

    def forward(self, *inputs: np.ndarray) -> Sequence[np.ndarray]:
        """The result, followed by whatever `backward` needs."""
        raise NotImplementedError

    def backward(self, grad: np.ndarray, *saved: np.ndarray) -> Sequence[np.ndarray]:
        """The gradient of each input, given that of the result."""
        raise NotImplementedError

    def __call__(self, *inputs: Tensor) -> Tensor:
        return _Differentiable.apply(self, *inputs)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        Kernel.__init__(self)  # keys are private to a process


def array_function(key: int, backward: bool) -> ArrayFunction:
    """One direction of a kernel."""
    kernel = _kernels[key]
    return lambda *arrays: (kernel.backward if backward else kernel.forward)(*arrays)


def _on_tensors(key: int, backward: bool, tensors: Sequence[Tensor]) -> list[Tensor]:
    arrays = array_function(key, backward)(*[tensor.numpy(force=True) for tensor in tensors])
    return [torch.from_numpy(array) for array in arrays]


_keys = itertools.count()
_kernels: weakref.WeakValueDictionary[int, Kernel] = weakref.WeakValueDictionary()

# Going through torch's dispatcher is what lets a tracer see a kernel as one operation.
_library = torch.library.Library("genpanis_pyro", "FRAGMENT")
_library.define("kernel(int key, bool backward, Tensor[] tensors) -> Tensor[]")
_library.impl("kernel", _on_tensors, "CPU")
KERNEL_OP = torch.ops.genpanis_pyro.kernel.default


class _Differentiable(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, kernel: Kernel, *inputs: Tensor) -> Tensor:
        result, *saved = KERNEL_OP(kernel.key, False, list(inputs))
        ctx.kernel, ctx.saved = kernel, saved
        return result

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        return None, *KERNEL_OP(ctx.kernel.key, True, [grad, *ctx.saved])
