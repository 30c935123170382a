"""Input constraints (a problem's `rules`), such as "inner < outer". They are never run as code."""

import ast
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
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
_MAX_LENGTH = 1000  # characters; it also bounds how deeply a rule can nest

# Two sides count as equal within these fractions of their size.
_ARITHMETIC_TOLERANCE = 1e-12
_PRINTED_TOLERANCE = 1e-3  # for an equation, whose designs may come from a file with few digits


@dataclass(frozen=True)
class InputConstraint:
    """One comparison of two expression trees.

    A tree is a number, ("input", k), or a function followed by the trees of its arguments.
    """

    text: str
    left: Any
    right: Any
    sign: int  # of right - left where it holds; 0 for an equation
    allows_equality: bool
    inputs: tuple[int, ...]
    levels: Mapping[int, Array] = field(default_factory=dict)  # of the choices among numbers

    @property
    def is_equation(self) -> bool:
        return self.sign == 0

    def sides(self, points: Array) -> tuple[Array, Array]:
        """The values (n,) of the left and the right side."""
        if self.levels:
            points = points.copy()
        for k, values in self.levels.items():
            points[:, k] = values[points[:, k].round().astype(int)]
        zeros = np.zeros(len(points))
        with np.errstate(all="ignore"):
            return _evaluate(self.left, points) + zeros, _evaluate(self.right, points) + zeros

    def residual(self, points: Array) -> Array:
        """Left less right."""
        with np.errstate(invalid="ignore"):
            return np.subtract(*self.sides(points))

    def holds(self, points: Array, exactly: bool = False) -> Array:
        left, right = self.sides(points)
        with np.errstate(invalid="ignore"):
            gap = right - left
        size = np.abs(left) + np.abs(right)
        if self.is_equation:
            if 0 in (self.left, self.right):  # then the sides say nothing of their terms' size
                size = size + np.abs(points[:, self.inputs]).max(axis=1)
            return np.abs(gap) <= (_ARITHMETIC_TOLERANCE if exactly else _PRINTED_TOLERANCE) * size
        if self.allows_equality:
            return self.sign * gap >= -_ARITHMETIC_TOLERANCE * size
        return self.sign * gap > _ARITHMETIC_TOLERANCE * size


def _evaluate(tree: Any, points: Array) -> Any:
    if isinstance(tree, float):
        return tree
    head, *arguments = tree
    if head == "input":
        return points[:, arguments[0]]
    return head(*(_evaluate(argument, points) for argument in arguments))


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


def _with_placeholders(text: str, names: Sequence[str]) -> str:
    """The text with `_input_K` for each name, which Python's grammar might not accept as it is."""
    stems = [split_name(name).stem for name in names]
    spellings = {stem: k for k, stem in enumerate(stems) if stems.count(stem) == 1}
    spellings |= {name: k for k, name in enumerate(names)}
    not_numbers = [spelling for spelling in spellings if re.search(r"[^\d.\s]", spelling)]
    if not not_numbers:
        return text
    longest_first = "|".join(map(re.escape, sorted(not_numbers, key=len, reverse=True)))
    pattern = rf"(?<![\w.])(?:{longest_first})(?![\w(])"
    return re.sub(pattern, lambda found: f"_input_{spellings[found[0]]}", text)


def parse_expression(text: str, names: Sequence[str]) -> InputConstraint:
    """Arithmetic on the inputs, as the left side of a constraint: its `residual` is its value."""
    (constraint,) = parse_constraints(f"({text}) <= 0", names)
    return constraint


def mentions_input(text: str, names: Sequence[str]) -> bool:
    return "_input_" in _with_placeholders(text, names)


def parse_constraints(text: Any, names: Sequence[str]) -> list[InputConstraint]:
    """The comparisons in a rule on the inputs `names`; "a < b < c" holds two.

    Examples
    --------
    >>> (rule,) = parse_constraints("inner + 2 * wall <= outer", ["inner", "wall [mm]", "outer"])
    >>> rule.holds(np.array([[1, 1, 3], [2, 1, 3]]))
    array([ True, False])
    """
    try:
        if not isinstance(text, str) or len(text) > _MAX_LENGTH:
            raise SyntaxError
        source = _with_placeholders(text, names).translate(_SYMBOLS)
        source = re.sub(r"(?<![<>=!])=(?!=)", "==", source)  # a lone = is an equation too
        node = ast.parse(source.strip(), mode="eval").body
        if not isinstance(node, ast.Compare) or any(type(op) not in _SIGNS for op in node.ops):
            raise SyntaxError
        constraints = []
        for pair, op in zip(pairwise([node.left, *node.comparators]), node.ops, strict=True):
            used: set[int] = set()
            left, right = (_tree(side, names, used) for side in pair)
            if not used:
                raise SyntaxError
            sign, allows_equality = _SIGNS[type(op)]
            inputs = tuple(sorted(used))
            constraints.append(InputConstraint(text, left, right, sign, allows_equality, inputs))
    except InputError as error:
        raise InputError(f"the rule {text!r}: {error}") from None
    except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError):
        raise InputError(
            f"the rule {text!r} is not a comparison of inputs; write one such as 'inner < outer' "
            f"or 'a + b + c == 1', with numbers, + - * / ** and {', '.join(_FUNCTIONS)}"
        ) from None
    return constraints
