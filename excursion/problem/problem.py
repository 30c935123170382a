"""The engineer's question: named inputs, and the limits that the outputs must meet."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from excursion._core.arguments import as_choice, as_number
from excursion._core.labels import labelled
from excursion._core.names import find_column, find_columns, listing, same_name
from excursion.errors import InputError
from excursion.problem.constraints import parse_constraints
from excursion.problem.limits import Limit, parse_limit
from excursion.problem.toml import read_settings
from excursion.problem.variables import Choice, Random, Variable, as_variable

CRASHES = ("auto", "limit", "ignore")


def _inputs(inputs: Any) -> dict[str, Variable]:
    if inputs is None:
        return {}
    if isinstance(inputs, str) or not isinstance(inputs, Iterable):
        raise InputError(f"inputs = {inputs!r} must be a list of names, or a mapping to kinds")
    pairs = list(inputs.items()) if isinstance(inputs, Mapping) else [(n, None) for n in inputs]
    kinds = {}
    for name, value in pairs:
        if not isinstance(name, str) or not name.strip() or name in kinds:
            raise InputError(f"{name!r} cannot name an input; give each a name of its own, as text")
        try:
            kinds[name] = as_variable(value)
        except InputError as error:
            raise InputError(f"input {name!r}: {error}") from None
    return kinds


def _limits(limits: Any) -> tuple[Limit, ...]:
    """The limits, with each output spelled in one way."""
    single = isinstance(limits, str) or not isinstance(limits, Iterable)
    found: list[Limit] = []
    for limit in map(parse_limit, [limits] if single else limits):
        name = next((f.output for f in found if same_name(f.output, limit.output)), limit.output)
        found.append(Limit(name, limit.inequalities))
    if not found:
        raise InputError("a problem needs a limit; give one, such as limits=['stress <= 250']")
    return tuple(dict.fromkeys(found))


def _noise(noise: Any, outputs: Sequence[str]) -> dict[str, float | str | None]:
    given = dict.fromkeys(outputs, noise)
    if (entries := labelled(noise, "noise")) is not None:
        places = find_columns(list(entries), outputs, "the outputs with limits")
        given = dict.fromkeys(outputs) | {
            outputs[k]: value for k, value in zip(places, entries.values(), strict=True)
        }
    for name, value in given.items():
        if value is not None and not isinstance(value, str):
            given[name] = as_number(value, "noise")
            if given[name] < 0:
                raise InputError(f"noise = {value:g} is negative; give a standard deviation")
    return given


def _correlation(given: Any, inputs: Mapping[str, Variable]) -> dict[tuple[str, str], float]:
    names, pairs = list(inputs), dict[tuple[str, str], float]()
    if not isinstance(given, Mapping | None):
        raise InputError("correlation must map pairs of inputs to numbers, as {('a', 'b'): 0.5}")
    for pair, value in (given or {}).items():
        where = f"the correlation of {pair!r}"
        spellings = pair if isinstance(pair, tuple) else str(pair).split(",")
        places = sorted({find_column(name, names, "the inputs") for name in spellings if name})
        if len(places) != 2:
            raise InputError(f"{where} does not name two inputs; write A,B")
        if (key := (names[places[0]], names[places[1]])) in pairs:
            raise InputError(f"{where} gives that pair again; keep one")
        pairs[key] = as_number(value, where)
        if not -1 < pairs[key] < 1:
            raise InputError(f"{where} must lie strictly between -1 and 1")
    if pairs and not any(isinstance(kind, Random) for kind in inputs.values()):
        raise InputError("a correlation is between random inputs; give them a distribution")
    return pairs


@dataclass(frozen=True, repr=False, init=False)
class Problem:
    """The inputs of a simulator, and the limits that its outputs must all meet.

    Parameters
    ----------
    inputs : mapping or list of names, optional
        For each name a `Real`, `Integer` or `Choice`; a (low, high) pair; a number, to hold it
        fixed; or a SciPy law, for a probability of failure. What is not said comes from the runs.
    limits : str or list of str
        Such as "stress <= 250", "40 <= frequency <= 60" or "solved == 1".
    noise : float, str or a mapping of these by output, optional
        The standard deviation of an output's error, "fit" to learn it, or the name of a column of
        standard errors. The limits are then on the mean. By default the runs are exact, unless
        they hold many replicates that differ.
    rules : str or list of str
        What the inputs must keep to be built, such as "inner < outer" or "a + b + c == 1".
    crashes : {"auto", "limit", "ignore"}
        Whether finishing is one more limit; by default, if the inputs predict the crashes.
    correlation : mapping from pairs of names to float, optional
        Between random inputs, in a Gaussian copula.

    Examples
    --------
    >>> Problem({"gap": (0, 2), "load": None}, ["stress <= 250", "40 <= frequency <= 60"])
    Problem(stress ≤ 250 and 40 ≤ frequency ≤ 60, on 'gap', 'load')
    """

    inputs: Mapping[str, Variable]
    limits: tuple[Limit, ...]
    noise: Mapping[str, float | str | None]
    correlation: Mapping[tuple[str, str], float]
    rules: tuple[str, ...]
    crashes: str

    def __init__(
        self,
        inputs: Mapping[str, Any] | Sequence[str] | None = None,
        limits: str | Sequence[str | Limit] = (),
        noise: Any = None,
        *,
        rules: str | Sequence[str] = (),
        crashes: str = "auto",
        correlation: Mapping[Any, float] | None = None,
    ) -> None:
        object.__setattr__(self, "inputs", _inputs(inputs))
        object.__setattr__(self, "limits", _limits(limits))
        object.__setattr__(self, "noise", _noise(noise, self.outputs))
        object.__setattr__(self, "correlation", _correlation(correlation, self.inputs))
        single = isinstance(rules, str) or not isinstance(rules, Iterable)
        object.__setattr__(self, "rules", (rules,) if single else tuple(rules))
        object.__setattr__(self, "crashes", as_choice(crashes, "crashes", CRASHES))
        for rule in self.rules if self.inputs else ():
            parse_constraints(rule, list(self.inputs))
        if both := [name for name in self.inputs if name in self.outputs]:
            raise InputError(
                f"{both[0]!r} is an input, and has a limit as outputs do; give an input its range "
                "instead, or leave it out of the inputs"
            )

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "Problem":
        """Read a problem from a TOML file, whose keys are the parameters of `Problem`."""
        try:
            return cls(**read_settings(path))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def on(self, inputs: Mapping[str, Any] | Sequence[str]) -> "Problem":
        """The same problem with other `inputs`."""
        return Problem(
            inputs,
            self.limits,
            self.noise,
            rules=self.rules,
            crashes=self.crashes,
            correlation=self.correlation,
        )

    @property
    def outputs(self) -> tuple[str, ...]:
        """The outputs that have limits."""
        return tuple(dict.fromkeys(limit.output for limit in self.limits))

    @property
    def error_columns(self) -> dict[str, str]:
        """For the outputs whose noise is given run by run, the column that holds it."""
        return {name: v for name, v in self.noise.items() if isinstance(v, str) and v != "fit"}

    @property
    def choices(self) -> list[str]:
        return [name for name, kind in self.inputs.items() if isinstance(kind, Choice)]

    @property
    def is_random(self) -> bool:
        """Whether an input has a law, which makes a share of the domain a probability."""
        return any(isinstance(kind, Random) for kind in self.inputs.values())

    def __repr__(self) -> str:
        inputs = f", on {listing(list(self.inputs))}" if self.inputs else ""
        return f"Problem({' and '.join(map(str, self.limits))}{inputs})"
