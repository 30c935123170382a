"""What was inferred and not declared. Each assumption is data, and reads as one notice."""

from collections.abc import Iterable
from typing import Any, Self


class Assumption(str):
    """Something that was inferred from the runs. As text, it is the notice that says so.

    Attributes
    ----------
    statement : str
        What is assumed.
    reason : str
        What in the runs suggests it.
    override : str
        The flag, or the change to the table, that replaces it.
    """

    statement: str
    reason: str
    override: str

    def __new__(cls, statement: str, reason: str, override: str) -> Self:
        text = super().__new__(cls, f"{statement}: {reason}. To override: {override}.")
        text.statement = statement
        text.reason = reason
        text.override = override
        return text

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.statement, self.reason, self.override)


def assumptions_among(notices: Iterable[str]) -> tuple[Assumption, ...]:
    return tuple(dict.fromkeys(notice for notice in notices if isinstance(notice, Assumption)))
