"""Record a function of tensors once, as a flat list of torch's basic operations.

`make_fx` does the same, but costs three seconds of every inversion in imports and bookkeeping.
"""

import operator
from collections import Counter
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, fx
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

from ..kernels.compiled import KERNEL_OP, ArrayFunction, array_function
from .replay import replay

TensorFunction = Callable[..., tuple[Tensor, ...]]
READS_VALUES = {torch.Tag.data_dependent_output, torch.Tag.dynamic_output_shape}


def recorded(function: TensorFunction, *example: Tensor) -> ArrayFunction | None:
    """`function` on arrays, or None where it branches on its inputs or draws random numbers."""
    recorder = _Recorder(example)
    try:
        with _StayInTorch(), recorder:
            results = function(*example)
    except RuntimeError:
        return None
    recorder.graph.output([recorder.node_of(result) for result in results])
    return replay(fx.GraphModule(recorder.constants, recorder.graph))


class _StayInTorch(TorchFunctionMode):
    """Stops values from leaving torch, where they would be recorded as constants."""

    def __torch_function__(
        self, function: Any, types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        if function in (Tensor.numpy, Tensor.tolist, Tensor.__array__):
            raise RuntimeError("a tensor's values are read outside torch")
        return function(*args, **kwargs or {})


class _Recorder(TorchDispatchMode):
    def __init__(self, inputs: tuple[Tensor, ...]) -> None:
        super().__init__()
        self.graph, self.constants = fx.Graph(), torch.nn.Module()
        self._seen: dict[int, tuple[Tensor, fx.Node]] = {}  # holding a tensor keeps its id unique
        self._sharers = Counter[int]()  # of each storage
        self._kernels: list[ArrayFunction] = []  # kept alive, since a node holds only a key
        for number, tensor in enumerate(inputs):
            self._bind(tensor, self.graph.placeholder(f"input_{number}"), varies=True)

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        return False  # which spares its import

    def node_of(self, value: Any) -> Any:
        if isinstance(value, Tensor) and id(value) not in self._seen:
            setattr(self.constants, name := f"constant_{len(self._seen)}", value.detach())
            self._bind(value, self.graph.get_attr(name), varies=False)
        return self._seen[id(value)][1] if isinstance(value, Tensor) else value

    def __torch_dispatch__(
        self, function: Any, types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        target = self._out_of_place(function, args)
        nodes: Any = fx.node.map_aggregate((args, kwargs or {}), self.node_of)
        node = self.graph.create_node("call_function", target, nodes[0], nodes[1], name="step")
        varies = any(source.meta["varies"] for source in node.all_input_nodes)
        if torch.Tag.nondeterministic_seeded in function.tags:
            raise RuntimeError("it draws random numbers")
        if varies and READS_VALUES & set(function.tags) and not _gathers(function, args):
            raise RuntimeError("what it does depends on a tensor's values")
        if function is KERNEL_OP:
            self._kernels.append(array_function(*args[:2]))
        result = function(*args, **kwargs or {})
        self._bind(result, node, varies)
        return result

    def _bind(self, value: Any, node: fx.Node, varies: bool) -> None:
        node.meta["varies"] = varies
        if isinstance(value, Tensor):
            node.meta["shape"] = value.shape, value.dtype
            self._sharers[value.untyped_storage().data_ptr()] += id(value) not in self._seen
            self._seen[id(value)] = value, node
        elif isinstance(value, list | tuple):
            for index, item in enumerate(value):
                self._bind(item, self.graph.call_function(operator.getitem, (node, index)), varies)

    def _out_of_place(self, function: Any, args: Any) -> Any:
        """The pure form of an operation in place, where nothing else could tell the difference."""
        name, overload = function.__name__.split(".")
        if function is torch.ops.aten.lift_fresh.default:
            return torch.ops.aten.clone.default  # each run must start from the same values
        if not name.endswith("_") or self.node_of(args[0]).op != "call_function":
            return function
        alone = self._sharers[args[0].untyped_storage().data_ptr()] == 1
        if alone or torch.Tag.inplace_view in function.tags:
            return getattr(getattr(torch.ops.aten, name[:-1], None), overload, function)
        return function


def _gathers(function: Any, args: Any) -> bool:
    """Indexing by whole numbers, unlike by a mask, gives a result of fixed shape."""
    indexes = function is torch.ops.aten.index.Tensor
    return indexes and all(index is None or index.dtype != torch.bool for index in args[1])
