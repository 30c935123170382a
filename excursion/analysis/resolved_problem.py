"""A problem made concrete: its inputs settled, its domain made, its way of fitting fixed."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from excursion._core.arguments import Seed, as_choice, as_count, as_generator, as_probability
from excursion._core.names import listing
from excursion.analysis.domains import listed_domain, make_domain
from excursion.errors import InputError
from excursion.gp.fit import fit
from excursion.problem.infer_inputs import infer_inputs
from excursion.problem.problem import Problem
from excursion.problem.runs import Points, Runs
from excursion.problem.space import Space
from excursion.problem.variables import Range
from excursion.sets.domain import Domain

_MODEL_DEFAULTS = {
    name: parameter.default
    for name, parameter in inspect.signature(fit).parameters.items()
    if parameter.kind is parameter.KEYWORD_ONLY and name not in ("noise", "real", "rng")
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
class ResolvedProblem:
    """All that an answer depends on, but for the runs."""

    problem: Problem
    domain: Domain  # with random inputs, a first sample: each model gets one of its own
    size: int | None
    points: Points | None  # the table that the domain came from
    alpha: float
    method: str
    model: Mapping[str, Any]  # keywords of `fit`
    seed: int
    notices: tuple[str, ...]  # what was taken for each input's kind

    @classmethod
    def of(
        cls,
        problem: Problem,
        runs: Runs,
        points: Points | None,
        *,
        size: int | None,
        alpha: float,
        method: str = "auto",
        model: Any,
        rng: Seed,
    ) -> "ResolvedProblem":
        """Check the options. The runs show what the problem leaves undeclared."""
        size, seed = None if size is None else as_count(size, "size"), _seed(rng)
        if points is not None and (problem.is_random or size):
            raise InputError("the points list the designs themselves; drop the size and the laws")
        _require_laws(problem)
        # A crash far out would stretch the ranges to where no output was ever seen.
        rows = runs.finished if len(runs) > 1 else slice(None)
        shown = points.columns if points else {n: column[rows] for n, column in runs.inputs.items()}
        space, notices = infer_inputs(problem.inputs, problem.rules, runs.inputs, shown)
        if points is None:
            domain = make_domain(space, problem.correlation, size, seed)
        else:
            domain = listed_domain(space, points)
        method = as_choice(method, "method", ("auto", "ganmc"))
        alpha, said = as_probability(alpha), (*(points.notices if points else ()), *notices)
        return cls(problem, domain, size, points, alpha, method, _model(model), seed, said)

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
