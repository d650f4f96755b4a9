"""Formulas such as `5*(x+y)`. They are parsed and walked, never evaluated by Python."""

import ast
import operator
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .. import limits
from ..errors import InputError

OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
# By the name that NumPy and torch share.
FUNCTIONS = {name: name for name in ("sin", "cos", "tan", "tanh", "exp", "log", "sqrt", "abs")}
FUNCTIONS |= {"min": "minimum", "max": "maximum"}
CONSTANTS = {"pi": np.pi, "e": np.e}
SIGNS = {ord("^"): "**", 0x2212: "-", 0x2013: "-"}  # a word processor makes a minus of a hyphen


class Expression:
    """A function of some `variables`, given as text. `role` names it in messages."""

    def __init__(
        self, text: str | float, role: str = "expression", variables: Sequence[str] = "xy"
    ) -> None:
        self.text, self.role, self.variables = str(text).strip(), role, tuple(variables)
        if len(self.text) > limits.MAX_EXPRESSION_LENGTH:
            raise self._error(f"is longer than {limits.MAX_EXPRESSION_LENGTH} characters")
        try:
            with warnings.catch_warnings(action="ignore"):
                self._tree = ast.parse(self.text.translate(SIGNS), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self._error("cannot be read") from None
        self.value(dict.fromkeys(variables, np.zeros(1)))  # refuses unknown names and forms now

    @property
    def used(self) -> list[str]:
        """The variables that it names."""
        names = {node.id.lower() for node in ast.walk(self._tree) if isinstance(node, ast.Name)}
        return [name for name in self.variables if name in names]

    def __call__(self, *arrays: np.ndarray) -> np.ndarray:
        """At arrays of the variables, where it must be finite."""
        given = dict(zip(self.variables, (np.asarray(a, float) for a in arrays), strict=True))
        values = self.value(given) + np.zeros(np.broadcast_shapes(*map(np.shape, arrays)))
        if not np.isfinite(values).all():
            first = np.flatnonzero(~np.isfinite(values))[0]
            at = (
                f"{k} = {np.broadcast_to(v, values.shape).flat[first]:g}" for k, v in given.items()
            )
            raise self._error(f"is not finite at {', '.join(at)}")
        return values

    def value(self, given: Mapping[str, Any], library: Any = np) -> Any:
        """`library` is NumPy or torch, whichever the values belong to."""
        with np.errstate(all="ignore"):
            return self._walk(self._tree, given, library, depth=0)

    def substituted(self, formulas: Mapping[str, str]) -> str:
        """Its text, with some of the variables replaced by formulas."""
        text = ast.unparse(self._tree).lower()
        return re.sub(r"\b[a-z]\b", lambda name: formulas.get(name[0], name[0]), text)

    def __repr__(self) -> str:
        return f"Expression({self.text!r})"

    def _walk(self, node: ast.expr, given: Mapping[str, Any], library: Any, depth: int) -> Any:
        if depth > limits.MAX_EXPRESSION_DEPTH:
            raise self._error(f"is nested more than {limits.MAX_EXPRESSION_DEPTH} deep")
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                # By way of text, a huge integer becomes inf. It is as precise as the variables.
                return library.asarray(float(str(value)), dtype=next(iter(given.values())).dtype)
            case ast.Name(id=name) if name.lower() in given:
                return given[name.lower()]
            case ast.Name(id=name) if name.lower() in CONSTANTS:
                return library.asarray(CONSTANTS[name.lower()])
            case ast.Name(id=name):
                raise self._error(f"uses the unknown name {name!r}")
            case ast.BinOp(left, op, right) if type(op) in OPERATORS:
                function, arguments = OPERATORS[type(op)], [left, right]
            case ast.UnaryOp(op, operand) if type(op) in OPERATORS:
                function, arguments = OPERATORS[type(op)], [operand]
            case ast.Call(ast.Name(id=name), arguments, []) if name.lower() in FUNCTIONS:
                function = getattr(library, FUNCTIONS[name.lower()])
                if len(arguments) != (count := getattr(np, FUNCTIONS[name.lower()]).nin):
                    raise self._error(f"must give {name} {count} argument(s)")
            case _:
                raise self._error("is not plain arithmetic")
        return function(*(self._walk(each, given, library, depth + 1) for each in arguments))

    def _error(self, fault: str) -> InputError:
        shown = self.text if len(self.text) <= 60 else self.text[:57] + "..."
        return InputError(
            f"The {self.role} {shown!r} {fault}. Write a formula such as "
            f"5*({'+'.join(self.variables[:2])}), from numbers, {', '.join(self.variables)}, pi, "
            f"+ - * / ^ and {', '.join(FUNCTIONS)}."
        )
