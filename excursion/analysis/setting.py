"""A problem made concrete: its inputs settled, its domain made, its way of fitting fixed."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from excursion._inputs import Array, Seed, as_choice, as_count, as_generator, as_probability
from excursion.analysis.domains import listed_domain, make_domain
from excursion.errors import InputError
from excursion.gp.fitting import fit
from excursion.problem.kinds import Range
from excursion.problem.names import listing
from excursion.problem.problem import Problem
from excursion.problem.runs import Points
from excursion.problem.settling import settle
from excursion.problem.space import Space
from excursion.sets.domain import Domain

_MODEL_DEFAULTS = {
    name: parameter.default
    for name, parameter in inspect.signature(fit).parameters.items()
    if parameter.kind is parameter.KEYWORD_ONLY and name not in ("noise", "rng")
}


def _seed(rng: Seed) -> int:
    """A number that can be written down, and that every step of an answer takes afresh."""
    generator = as_generator(rng)
    return int(rng) if isinstance(rng, int | np.integer) else int(generator.integers(2**32))


def _model(model: Any) -> dict[str, Any]:
    if not isinstance(model, Mapping | None) or set(model or ()) - set(_MODEL_DEFAULTS):
        raise InputError(
            f"with a Problem, model must map some of {listing(list(_MODEL_DEFAULTS))} to their "
            "values in fit; noise belongs in the Problem"
        )
    return _MODEL_DEFAULTS | dict(model or {})


@dataclass(frozen=True, eq=False)
class Setting:
    """All that an answer depends on, but for the runs."""

    problem: Problem
    domain: Domain
    points: Points | None  # the table that the domain came from
    alpha: float
    method: str
    model: Mapping[str, Any]  # keywords of `fit`
    seed: int

    @classmethod
    def of(
        cls,
        problem: Problem,
        seen: Mapping[str, Array],
        points: Points | None,
        *,
        size: int | None,
        alpha: float,
        method: str = "auto",
        model: Any,
        rng: Seed,
    ) -> "Setting":
        """Check the options. `seen` holds the inputs of the runs, which show what is undeclared."""
        size, seed = None if size is None else as_count(size, "size"), _seed(rng)
        if points is None:
            _require_laws(problem)
            domain = make_domain(settle(problem.inputs, seen), problem.correlation, size, seed)
        elif problem.is_random or size:
            raise InputError("the points list the designs themselves; drop the size and the laws")
        else:
            space = settle(problem.inputs, points.columns)
            x = space.encode(points.columns, "points")
            domain = listed_domain(space, x, points.lines, points.source or "points")
        method = as_choice(method, "method", ("auto", "ganmc"))
        return cls(problem, domain, points, as_probability(alpha), method, _model(model), seed)

    @property
    def space(self) -> Space:
        assert self.domain.space is not None
        return self.domain.space


def _require_laws(problem: Problem) -> None:
    """A probability must not rest on a range that the runs happen to have."""
    vague = [
        name
        for name, kind in problem.inputs.items()
        if isinstance(kind, Range) and None in (kind.low, kind.high)
    ]
    if problem.is_random and vague:
        raise InputError(
            f"no distribution is given for {listing(vague)}; give each a law, such as "
            "normal(mean,sd), or a value to hold it fixed"
        )
