"""Failure codes among the results of a study, which cannot stop to ask about them."""

from collections.abc import Collection, Sequence

import numpy as np

from excursion._core.arguments import Array
from excursion.errors import warn
from excursion.problem.failure_codes import find_codes, is_code, spell


class Screen:
    """Takes a failure code for a crash, and says so once.

    Each value is judged among all the results so far, so neither their order nor a pause in the
    study matters. The journal keeps what the simulator returned.
    """

    def __init__(self, outputs: Sequence[str], real: Collection[float]) -> None:
        self._names = [*map(repr, outputs)] or ["the output"]
        self._real, self._told = real, set[tuple[str, float]]()

    def _suspects(self, column: Array, checked: Array) -> list[float]:
        real = {*self._real, *column[checked].tolist()}
        return find_codes(column[np.isfinite(column)], real, output=True)

    def codes(self, table: Array, checked: Array) -> Array:
        """Which results, (n, outputs), are codes. The `checked` rows have been admitted before."""
        found = np.zeros(table.shape, bool)
        for k, column in enumerate(table.T):
            found[:, k] = np.isin(column, [*filter(is_code, self._suspects(column, checked))])
        return found

    def tell(self, table: Array, checked: Array) -> None:
        """Warn of each value that has newly come under suspicion."""
        for name, column in zip(self._names, table.T, strict=True):
            for value in self._suspects(column, checked):
                if (name, value) not in self._told:
                    self._told.add((name, value))
                    fate = "taken for a crash" if is_code(value) else "kept as a result"
                    warn(
                        f"{name} is {spell([value])}, which looks like a failure code, and was "
                        f"{fate}; give NaN for a crash, or pass real=[{spell([value])}] (--real) "
                        "if the value is true"
                    )
