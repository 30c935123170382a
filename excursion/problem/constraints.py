"""Rules between inputs, such as "inner < outer". They are parsed, and never run as code."""

import ast
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from excursion._core.arguments import Array
from excursion._core.names import find_column, split_name
from excursion.errors import InputError

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide,
    ast.Pow: np.power, ast.USub: np.negative, ast.UAdd: np.positive,
}  # fmt: skip
_FUNCTIONS: dict[str, Any] = {
    "abs": np.abs, "sqrt": np.sqrt, "exp": np.exp, "log": np.log, "min": np.minimum,
    "max": np.maximum,
}  # fmt: skip
# For each comparison: the sign of right - left that meets it, and whether equality does.
_SIGNS = {
    ast.Lt: (1, False),
    ast.LtE: (1, True),
    ast.Gt: (-1, False),
    ast.GtE: (-1, True),
    ast.Eq: (0, True),
}
_SYMBOLS = str.maketrans({"≤": "<=", "≥": ">=", "−": "-", "^": "**"})
_LONGEST = 1000  # characters; it also bounds how deeply a rule can nest

# Relative to the two sides' size. Sides this near are equal: by arithmetic's rounding in an
# inequality, and in an equation by that of a file with a few digits.
_ROUNDING, _PRINTED = 1e-12, 1e-3


@dataclass(frozen=True)
class InputConstraint:
    """One comparison. A tree is a number, ("input", k), or a function and its arguments."""

    text: str
    left: Any
    right: Any
    sign: int  # 0 for an equation
    closed: bool
    inputs: tuple[int, ...]

    def sides(self, points: Array) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            left, right = (
                _value(side, points) + 0 * points[:, 0] for side in (self.left, self.right)
            )
        return left, right

    def holds(self, points: Array, exactly: bool = False) -> Array:
        left, right = self.sides(points)
        with np.errstate(invalid="ignore"):
            gap, size = right - left, np.abs(left) + np.abs(right)
        if not self.sign:
            terms = size + np.abs(points[:, self.inputs]).max(axis=1) * (
                0 in (self.left, self.right)
            )
            return np.abs(gap) <= (_ROUNDING if exactly else _PRINTED) * terms
        return (
            self.sign * gap >= -_ROUNDING * size
            if self.closed
            else self.sign * gap > _ROUNDING * size
        )


def _value(tree: Any, points: Array) -> Any:
    if isinstance(tree, float):
        return tree
    head, *rest = tree
    return points[:, rest[0]] if head == "input" else head(*(_value(arg, points) for arg in rest))


def _tree(node: ast.expr, names: Sequence[str], used: set[int]) -> Any:
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            return float(number)
        case ast.Name(id=name):
            marked = re.fullmatch(r"_input_(\d+)", name)
            k = int(marked[1]) % len(names) if marked else find_column(name, names, "the inputs")
            used.add(k)
            return "input", k
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)], _tree(left, names, used), _tree(right, names, used)
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)], _tree(operand, names, used)
        case ast.Call(ast.Name(id=name), args, []) if name in _FUNCTIONS:
            if len(args) == _FUNCTIONS[name].nin:
                return _FUNCTIONS[name], *(_tree(arg, names, used) for arg in args)
    raise SyntaxError


def _marked(text: str, names: Sequence[str]) -> str:
    """The text with a mark for each name that Python's grammar would not take for one."""
    spellings = {split_name(name).stem: k for k, name in enumerate(names)}
    spellings = {
        s: k for s, k in spellings.items() if [split_name(n).stem for n in names].count(s) == 1
    }
    spellings |= {name: k for k, name in enumerate(names)}
    words = sorted((s for s in spellings if re.search(r"[^\d.\s]", s)), key=len, reverse=True)
    pattern = rf"(?<![\w.])(?:{'|'.join(map(re.escape, words)) or '$^'})(?![\w(])"
    return re.sub(pattern, lambda found: f"_input_{spellings[found[0]]}", text)


def parse_constraints(text: Any, names: Sequence[str]) -> list[InputConstraint]:
    """The comparisons in a rule on the inputs `names`; "a < b < c" holds two.

    Examples
    --------
    >>> (rule,) = parse_constraints("inner + 2 * wall <= outer", ["inner", "wall [mm]", "outer"])
    >>> rule.holds(np.array([[1, 1, 3], [2, 1, 3]]))
    array([ True, False])
    """
    try:
        if not isinstance(text, str) or len(text) > _LONGEST:
            raise SyntaxError
        source = re.sub(r"(?<![<>=!])=(?!=)", "==", _marked(text, names).translate(_SYMBOLS))
        node = ast.parse(source.strip(), mode="eval").body
        if not isinstance(node, ast.Compare) or any(type(op) not in _SIGNS for op in node.ops):
            raise SyntaxError
        rules = []
        for pair, op in zip(pairwise([node.left, *node.comparators]), node.ops, strict=True):
            used: set[int] = set()
            left, right = (_tree(side, names, used) for side in pair)
            if not used:
                raise SyntaxError
            rules.append(InputConstraint(text, left, right, *_SIGNS[type(op)], tuple(sorted(used))))
    except InputError as error:
        raise InputError(f"the rule {text!r}: {error}") from None
    except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError):
        raise InputError(
            f"the rule {text!r} is not a comparison of inputs; write one such as 'inner < outer' "
            f"or 'a + b + c == 1', with numbers, + - * / ** and {', '.join(_FUNCTIONS)}"
        ) from None
    return rules
