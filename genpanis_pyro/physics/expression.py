"""Formulas in x and y, such as `5*(x+y)`. They are parsed and walked, never evaluated by Python."""

import ast
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import limits
from ..errors import InputError

OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
FUNCTIONS: dict[str, np.ufunc] = {
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "tanh": np.tanh,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
}
CONSTANTS = {"pi": np.pi, "e": np.e}


class Expression:
    """A function of position, given as text. `role` names it in messages."""

    def __init__(self, text: str | float, role: str = "expression") -> None:
        self.text, self.role = str(text).strip(), role
        if len(self.text) > limits.MAX_EXPRESSION_LENGTH:
            raise self._error(f"is longer than {limits.MAX_EXPRESSION_LENGTH} characters")
        try:
            with warnings.catch_warnings(action="ignore"):
                self._tree = ast.parse(self.text.replace("^", "**"), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self._error("cannot be read") from None
        self._walk_quietly(np.zeros(1), np.zeros(1))  # refuses unknown names and forms now

    def __call__(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
        values = self._walk_quietly(x, y) + np.zeros(x.shape)
        if not np.isfinite(values).all():
            first = np.flatnonzero(~np.isfinite(values))[0]
            raise self._error(f"is not finite at x = {x.flat[first]:g}, y = {y.flat[first]:g}")
        return values

    def __repr__(self) -> str:
        return f"Expression({self.text!r})"

    def _walk_quietly(self, x: np.ndarray, y: np.ndarray) -> Any:
        with np.errstate(all="ignore"):
            return self._walk(self._tree, {"x": x, "y": y, **CONSTANTS}, depth=0)

    def _walk(self, node: ast.expr, names: dict[str, Any], depth: int) -> Any:
        if depth > limits.MAX_EXPRESSION_DEPTH:
            raise self._error(f"is nested more than {limits.MAX_EXPRESSION_DEPTH} deep")
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                return float(str(value))  # through text, so that a huge integer becomes inf
            case ast.Name(id=name) if name.lower() in names:
                return names[name.lower()]
            case ast.Name(id=name):
                raise self._error(f"uses the unknown name {name!r}")
            case ast.BinOp(left, op, right) if type(op) in OPERATORS:
                function, arguments = OPERATORS[type(op)], [left, right]
            case ast.UnaryOp(op, operand) if type(op) in OPERATORS:
                function, arguments = OPERATORS[type(op)], [operand]
            case ast.Call(ast.Name(id=name), arguments, []) if name.lower() in FUNCTIONS:
                function = ufunc = FUNCTIONS[name.lower()]
                if len(arguments) != ufunc.nin:
                    raise self._error(f"must give {name} {ufunc.nin} argument(s)")
            case _:
                raise self._error("is not plain arithmetic")
        return function(*(self._walk(argument, names, depth + 1) for argument in arguments))

    def _error(self, fault: str) -> InputError:
        shown = self.text if len(self.text) <= 60 else self.text[:57] + "..."
        return InputError(
            f"The {self.role} {shown!r} {fault}. Write a formula such as 5*(x+y), from numbers, "
            f"x, y, pi, + - * / ^ and {', '.join(FUNCTIONS)}."
        )
