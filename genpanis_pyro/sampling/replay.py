"""Simplify a recording, and run it without Pyro's handlers or autograd."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from scipy import special
from torch import Tensor, fx

from ..kernels.compiled import KERNEL_OP, ArrayFunction, array_function

aten = torch.ops.aten
# Where these leave the number of values as it was, they only reshape. `torch.vmap` adds dozens.
RESHAPES = (
    *(aten.detach, aten.alias, aten.view, aten._unsafe_view, aten.expand, aten.sum),
    *(aten.squeeze, aten.unsqueeze),
)
SHAPE_ONLY = {aten.ones_like: torch.ones, aten.zeros_like: torch.zeros, aten.new_zeros: torch.zeros}
NEUTRAL = {aten.add.Tensor: 0, aten.mul.Tensor: 1, aten.pow.Tensor_Scalar: 1}
IN_NUMPY: dict[Any, Callable[..., Any]] = {
    **dict.fromkeys(
        (aten.add.Tensor, aten.add.Scalar), lambda a, b, k=1: a + (b if k == 1 else k * b)
    ),
    **dict.fromkeys(
        (aten.sub.Tensor, aten.sub.Scalar), lambda a, b, k=1: a - (b if k == 1 else k * b)
    ),
    **dict.fromkeys((aten.mul.Tensor, aten.mul.Scalar), operator.mul),
    **dict.fromkeys((aten.div.Tensor, aten.div.Scalar), operator.truediv),
    **dict.fromkeys(
        (aten.mv.default, aten.mm.default, aten.bmm.default, aten.dot.default), operator.matmul
    ),
    aten.abs.default: lambda a: np.abs(a),
    aten.sgn.default: lambda a: np.sign(a),
    aten.neg.default: operator.neg,
    aten.pow.Tensor_Scalar: operator.pow,
    aten.reciprocal.default: lambda a: 1 / a,
    aten.exp.default: lambda a: np.exp(a),
    aten.log.default: lambda a: np.log(a),
    aten.log1p.default: lambda a: np.log1p(a),
    aten.sqrt.default: lambda a: np.sqrt(a),
    aten.sigmoid.default: lambda a: special.expit(a),
    aten.sigmoid_backward.default: lambda grad, y: grad * y * (1 - y),
    aten.rsub.Scalar: lambda a, b, k=1: b - (a if k == 1 else k * a),
    aten.addmm.default: lambda bias, a, b: bias + a @ b,
    aten.sum.default: lambda a: a.sum(),
    aten.sum.dim_IntList: lambda a, axes, keep=False: (
        a.sum(tuple(axes or ()) or None, keepdims=keep) if a.ndim else a
    ),
    aten.view.default: lambda a, shape: a.reshape(shape),
    aten.permute.default: lambda a, axes: a.transpose(axes),
    aten.slice.Tensor: lambda a, axis=0, start=None, end=None, step=1: a[
        (slice(None),) * (axis % a.ndim) + (slice(start, end, step),)
    ],
    aten.split_with_sizes.default: lambda a, sizes, axis=0: np.split(
        a, np.cumsum(sizes)[:-1], axis
    ),
    aten.expand.default: lambda a, shape: a + np.zeros(np.abs(shape).astype(int), a.dtype),
    aten.cat.default: lambda arrays, axis=0: np.concatenate(arrays, axis),
}


def replay(module: fx.GraphModule) -> ArrayFunction:
    """The recording as a function of arrays, which any thread may call."""
    if pure := _is_pure(module):
        _fold_constants(module)
        _drop_unused(module.graph)
    return _on_arrays(module, pure)


def _is_pure(module: fx.GraphModule) -> bool:
    schemas = (getattr(node.target, "_schema", None) for node in module.graph.nodes)
    return not any(schema.is_mutable for schema in schemas if schema)


def _fold_constants(module: fx.GraphModule) -> None:
    """Work out now whatever does not depend on the inputs."""
    for node in list(module.graph.nodes):
        if node.op != "call_function":
            continue
        family = getattr(node.target, "overloadpacket", None)
        if (source := _reshaped_from(module, node)) is not None:
            while source.target is aten.view.default:
                source = source.all_input_nodes[0]
            if _shape(source) == _shape(node):
                node.replace_all_uses_with(source)
                continue
            node.target, node.kwargs = aten.view.default, {}
            node.args = source, list(node.meta["shape"][0])
        if family in SHAPE_ONLY:
            shape, dtype = node.meta["shape"]
            _set_constant(module, node, SHAPE_ONLY[family](shape, dtype=dtype))
        elif all(source.op == "get_attr" for source in node.all_input_nodes):
            args, kwargs = fx.map_arg(
                (node.args, node.kwargs), lambda n: getattr(module, str(n.target))
            )
            function = torch.reshape if node.target is aten.view.default else node.target
            _set_constant(module, node, function(*args, **kwargs))


def _drop_unused(graph: fx.Graph) -> None:
    """In torch 2.4, `eliminate_dead_code` would warn of every constant that is no buffer."""
    for node in reversed(graph.nodes):
        if node.op in ("call_function", "get_attr") and not node.users:
            graph.erase_node(node)


def _reshaped_from(module: fx.GraphModule, node: fx.Node) -> fx.Node | None:
    """The node whose values this one holds unchanged, in the same order."""
    source: Any = node.args[0] if node.args else None
    if not isinstance(source, fx.Node) or node.kwargs.get("alpha", 1) != 1:
        return None
    before, after = _shape(source), _shape(node)
    if not (before and after and (before[0].numel(), before[1]) == (after[0].numel(), after[1])):
        return None
    other: Any = node.args[1] if len(node.args) > 1 else None
    if node.target is aten.permute.default:
        axes = [axis % len(other) for axis in other if before[0][axis] > 1]
        return source if axes == sorted(axes) else None
    if node.target in NEUTRAL:
        if isinstance(other, fx.Node):
            other = getattr(module, str(other.target)) if other.op == "get_attr" else torch.nan
        return source if torch.as_tensor(other).eq(NEUTRAL[node.target]).all() else None
    return source if getattr(node.target, "overloadpacket", None) in RESHAPES else None


def _shape(node: fx.Node) -> tuple[Any, ...] | None:
    return node.meta.get("shape")


def _set_constant(module: fx.GraphModule, node: fx.Node, value: Any) -> None:
    setattr(module, f"folded_{node.name}", () if value is None else value)  # fx refuses None
    node.op, node.target, node.args, node.kwargs = "get_attr", f"folded_{node.name}", (), {}


def _taking_arrays(function: Callable[..., Any]) -> Callable[..., Any]:
    """A torch function, taking and returning NumPy arrays that share the tensors' memory."""

    def call(*args: Any, **kwargs: Any) -> Any:
        named = {name: _as_tensors(value) for name, value in kwargs.items()}
        return _as_arrays(function(*map(_as_tensors, args), **named))

    return call


# torch's own tree_map would cost several times as much as the operation that it serves.
def _as_tensors(value: Any) -> Any:
    if isinstance(value, (np.ndarray, np.generic)):
        return torch.from_numpy(np.asarray(value))
    return list(map(_as_tensors, value)) if isinstance(value, (list, tuple)) else value


def _as_arrays(value: Any) -> Any:
    if isinstance(value, Tensor):
        return value.numpy(force=True)
    return list(map(_as_arrays, value)) if isinstance(value, (list, tuple)) else value


def _on_arrays(module: fx.GraphModule, pure: bool) -> ArrayFunction:
    """Run on arrays. For vectors this short, a NumPy call costs a fifth of a torch call."""
    for node in module.graph.nodes:
        if node.op == "get_attr":
            value = _as_arrays(getattr(module, node.target))
            node.target = f"array_{node.name}"
            setattr(module, node.target, value)
        elif node.target is KERNEL_OP:
            key, method, arrays = node.args
            node.target, node.args = array_function(key, method), tuple(arrays)
        elif isinstance(node.target, torch._ops.OpOverload):
            kinds = {(_shape(n) or (None, None))[1] for n in (node, *node.all_input_nodes)}
            plain = pure and not node.kwargs and kinds - {None} == {torch.float32}
            # Merged reshapes may no longer be views.
            in_torch = torch.reshape if pure and node.target is aten.view.default else node.target
            node.target = (plain and IN_NUMPY.get(node.target)) or _taking_arrays(in_torch)
    module.recompile()
    return np.errstate(all="ignore")(module.forward)
