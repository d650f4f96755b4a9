"""Numba functions with hand-written adjoints, as differentiable and traceable torch operations."""

import hashlib
import itertools
import weakref
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numba
import numpy as np
import torch
from numba.extending import overload
from torch import Tensor

ArrayFunction = Callable[..., Sequence[np.ndarray]]


def jit(function: Callable[..., Any], **more: Any) -> Any:
    """Compile on first use, and keep the machine code on disk where there is a place for it."""
    # Sums may be reordered so that they vectorise, but NaN and infinity keep their meaning.
    options: dict[str, Any] = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}
    # Otherwise a nested function is optimised twice, and a run that compiles calls another copy,
    # which rounds differently, than a run that loads the cache. A seed would not repeat its draws.
    options |= {"forceinline": True, **more}
    # Numba names a cache after the function, and checks that function's own file alone. After an
    # upgrade it would run the old code of an inlined helper, or crash on a type that is gone.
    folders = Path(__file__).parent, Path(function.__code__.co_filename).parent
    function.__qualname__ += f"_{_source_digest(*folders)}"
    try:
        return numba.njit(function, cache=True, nogil=True, **options)
    except RuntimeError:  # no writable cache folder
        return numba.njit(function, nogil=True, **options)


def loop(function: Callable[..., Any]) -> Any:
    """`jit` for a function that makes no array, and so need not count references to any."""
    return jit(function, _nrt=False)


def by_kind(functions: dict[type, Any]) -> Any:
    """One function that stands for several, by the class of its first argument, a named tuple.

    Compiled code chooses as it is compiled, so it holds only the one that it needs.
    """

    def chosen(first: Any, *rest: Any) -> Any:
        return functions[type(first)](first, *rest)

    @overload(chosen, jit_options={"forceinline": True})
    def _(first, *rest):  # type: ignore[no-untyped-def]  # Numba compares the two signatures
        function = functions[first.instance_class]
        return lambda first, *rest: function(first, *rest)

    return chosen


@cache
def _source_digest(*folders: Path) -> str:
    sources = (file.read_bytes() for folder in folders for file in sorted(folder.glob("*.py")))
    return hashlib.sha256(b"".join(sources)).hexdigest()[:12]


class Kernel:
    """A CPU operation on arrays with any leading axes. Called with tensors, it joins autograd.

    `twin` is the same operation in plain torch. It serves other devices and precisions, and
    second derivatives.
    """

    precisions: tuple[torch.dtype, ...] = (torch.float32,)

    def __init__(self, twin: Callable[..., Tensor]) -> None:
        self.twin, self.key = twin, next(_keys)
        _kernels[self.key] = self

    def forward(self, *inputs: np.ndarray) -> Sequence[np.ndarray]:
        """The result, followed by whatever `backward` needs."""
        raise NotImplementedError

    def value(self, *inputs: np.ndarray) -> Sequence[np.ndarray]:
        """`forward` where no gradient will follow, so that nothing need be saved."""
        return self.forward(*inputs)[:1]

    def backward(self, grad: np.ndarray, *saved: np.ndarray) -> Sequence[np.ndarray]:
        """The gradient of each input, given that of the result."""
        raise NotImplementedError

    def __call__(self, *inputs: Tensor) -> Tensor:
        if all(t.device.type == "cpu" and t.dtype in self.precisions and t.numel() for t in inputs):
            memo = SimpleNamespace(method="forward" if torch.is_grad_enabled() else "value")
            return _Differentiable.apply(self, memo, *inputs)
        return self.twin(*inputs)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        Kernel.__init__(self, self.twin)  # a copy needs a key of its own


def array_function(key: int, method: str) -> ArrayFunction:
    """A kernel's `forward`, `value` or `backward`."""
    return getattr(_kernels[key], method)


def _on_tensors(key: int, method: str, tensors: Sequence[Tensor]) -> list[Tensor]:
    arrays = array_function(key, method)(*[tensor.numpy(force=True) for tensor in tensors])
    return [torch.from_numpy(array) for array in arrays]


_keys = itertools.count()
_kernels: weakref.WeakValueDictionary[int, Kernel] = weakref.WeakValueDictionary()

# Going through torch's dispatcher is what lets a tracer see a kernel as one operation.
_library = torch.library.Library("genpanis_pyro", "FRAGMENT")
_library.define("kernel(int key, str method, Tensor[] tensors) -> Tensor[]")
_library.impl("kernel", _on_tensors, "CPU")
KERNEL_OP = torch.ops.genpanis_pyro.kernel.default


class _Differentiable(torch.autograd.Function):
    """`memo` carries what `forward` saves, since `torch.vmap` denies it the context."""

    @staticmethod
    def forward(kernel: Kernel, memo: SimpleNamespace, *inputs: Tensor) -> Tensor:
        result, *memo.saved = KERNEL_OP(kernel.key, memo.method, list(inputs))
        return result

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        ctx.kernel, ctx.memo, *tensors = inputs
        ctx.save_for_backward(*tensors)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        if torch.is_grad_enabled():  # the gradient is to be differentiated in its turn
            return None, None, *torch.func.vjp(ctx.kernel.twin, *ctx.saved_tensors)[1](grad)
        return None, None, *KERNEL_OP(ctx.kernel.key, "backward", [grad, *ctx.memo.saved])

    @staticmethod
    def vmap(info: Any, axes: Any, kernel: Kernel, _: Any, *inputs: Tensor) -> tuple[Tensor, int]:
        batched = [
            t.expand(info.batch_size, *t.shape) if axis is None else t.movedim(axis, 0)
            for t, axis in zip(inputs, axes[2:], strict=True)
        ]
        return kernel(*batched), 0
