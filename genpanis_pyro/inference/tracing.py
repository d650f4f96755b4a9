"""Record a function of tensors once, then replay it without Pyro's handlers or autograd."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, fx
from torch.fx.experimental.proxy_tensor import make_fx
from torch.overrides import TorchFunctionMode

from ..compiled import KERNEL_OP, on_tensors

aten = torch.ops.aten
TensorFunction = Callable[..., tuple[Tensor, ...]]
# Where these leave the shape as it was, they leave the values too.
RESHAPES = (aten.detach, aten.alias, aten.view, aten.expand, aten.sum)
SHAPE_ONLY = (aten.ones_like, aten.zeros_like)


class _NoEscape(TorchFunctionMode):
    """Values that left torch would be recorded as constants."""

    def __torch_function__(
        self, function: Any, types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        if function in (Tensor.numpy, Tensor.tolist, Tensor.__array__):
            raise RuntimeError("a tensor's values are read outside torch")
        return function(*args, **kwargs or {})


def recorded(function: TensorFunction, *example: Tensor) -> TensorFunction | None:
    """`function` as a flat list of operations, or None where it branches on its inputs."""

    def guarded(*inputs: Tensor) -> tuple[Tensor, ...]:
        with _NoEscape():
            return function(*inputs)

    try:
        module = make_fx(guarded)(*example)
    except RuntimeError:
        return None
    targets = [node.target for node in module.graph.nodes]
    if any(torch.Tag.nondeterministic_seeded in getattr(t, "tags", ()) for t in targets):
        return None
    if not any(getattr(getattr(t, "_schema", None), "is_mutable", False) for t in targets):
        _fold_constants(module)
        module.graph.eliminate_dead_code()
    return _replay(module)


def _fold_constants(module: fx.GraphModule) -> None:
    """Work out now whatever does not depend on the inputs."""
    for node in list(module.graph.nodes):
        if node.op != "call_function":
            continue
        family = getattr(node.target, "overloadpacket", None)
        if family in RESHAPES and _shape(node) == _shape(node.all_input_nodes[0]) is not None:
            node.replace_all_uses_with(node.all_input_nodes[0])
        elif family in SHAPE_ONLY:
            like = node.meta["val"]
            _set_constant(module, node, node.target(torch.empty(like.shape, dtype=like.dtype)))
        elif all(source.op == "get_attr" for source in node.all_input_nodes):
            args, kwargs = fx.map_arg(
                (node.args, node.kwargs), lambda n: getattr(module, str(n.target))
            )
            _set_constant(module, node, node.target(*args, **kwargs))


def _shape(node: fx.Node) -> tuple[Any, ...] | None:
    value = node.meta.get("val")
    return (value.shape, value.dtype) if isinstance(value, Tensor) else None


def _set_constant(module: fx.GraphModule, node: fx.Node, value: Any) -> None:
    setattr(module, f"folded_{node.name}", () if value is None else value)  # fx refuses None
    node.op, node.target, node.args, node.kwargs = "get_attr", f"folded_{node.name}", (), {}


def _replay(module: fx.GraphModule) -> TensorFunction:
    for node in module.graph.nodes:
        if node.target is KERNEL_OP:  # skip the dispatcher
            key, backward, tensors = node.args
            node.target, node.args = on_tensors(key, backward), (tensors,)
    module.recompile()
    forward = module.forward

    def replay(*inputs: Tensor) -> Any:
        with torch.inference_mode():
            return forward(*inputs)

    return replay
