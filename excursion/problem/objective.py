"""What makes one design better than another: an output, or arithmetic on the inputs."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from excursion._core.names import find_name, same_name, split_name
from excursion.errors import InputError
from excursion.problem.constraints import mentions_input, parse_expression


@dataclass(frozen=True)
class Objective:
    """`sign` times its value is a cost, which is to be least. `output` is None for arithmetic."""

    text: str
    sign: int
    output: str | None

    @classmethod
    def of(
        cls, minimize: Any, maximize: Any, inputs: Sequence[str], limited: Sequence[str]
    ) -> "Objective | None":
        """While the `inputs` are not known, any text passes for an output's name."""
        if minimize is not None and maximize is not None:
            raise InputError("a problem has one objective; drop minimize or maximize")
        text = maximize if minimize is None else minimize
        if text is None:
            return None
        if not isinstance(text, str) or not text.strip():
            raise InputError(
                f"the objective {text!r} is not one output or one formula; give text, such as "
                "'mass' or 'width * depth'"
            )
        text = text.strip()
        return cls(text, -1 if minimize is None else 1, _output(text, inputs, limited))

    def __str__(self) -> str:
        return f"{'minimize' if self.sign > 0 else 'maximize'} {self.text}"


def _output(text: str, inputs: Sequence[str], limited: Sequence[str]) -> str | None:
    if text in inputs:
        return None
    known = next((name for name in limited if same_name(name, text)), find_name(text, limited))
    if known or not inputs:
        return known or text
    try:
        parse_expression(text, inputs)
    except InputError:
        stem = split_name(text).stem
        if re.search(r"[-+*/^]", stem) and mentions_input(stem, inputs):
            raise InputError(
                f"the objective {text!r} is not arithmetic on the inputs alone; correct it, or "
                "have the simulator return it as an output"
            ) from None
        return text
    return None
