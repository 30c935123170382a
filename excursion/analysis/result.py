"""Every figure of an answer, as data."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

from excursion.analysis.binding import Binding, bindings
from excursion.analysis.margins import Margin, margins
from excursion.analysis.resolved_problem import ResolvedProblem
from excursion.diagnostics.sensitivity import Sensitivity, sensitivity
from excursion.gp.loo.model_check import ModelCheck
from excursion.problem.problem import Problem
from excursion.problem.runs import Runs
from excursion.reliability.design_points import Reliability, reliability
from excursion.sets.estimates import Estimate
from excursion.sets.excursion_set import ExcursionSet
from excursion.sets.ranges.box_constraints import BoxConstraints
from excursion.sets.ranges.safe_ranges import SafeRanges
from excursion.sets.volume import Volume


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """The figures of a `Result`, which documents them.

    Each is worked out when it is first asked for, and takes the same seed afresh, so that the
    order of asking changes nothing and any one can be repeated alone.
    """

    setting: ResolvedProblem
    runs: Runs
    excursion_set: ExcursionSet
    crashes: str
    model_notices: tuple[str, ...]
    wishes: Mapping[str, Any] = field(default_factory=dict)  # keywords of `safe_ranges`

    @property
    def problem(self) -> Problem:
        return self.setting.problem

    @property
    def notices(self) -> tuple[str, ...]:
        return self.runs.notices + self.setting.notices + self.model_notices

    @property
    def check(self) -> ModelCheck:
        return self.excursion_set.check()

    @cached_property
    def safe(self) -> Estimate[ExcursionSet]:
        setting = self.setting
        return self.excursion_set.conservative(setting.alpha, setting.method, rng=setting.seed)

    @cached_property
    def outer(self) -> Estimate[ExcursionSet]:
        setting = self.setting
        return self.excursion_set.outer(setting.alpha, setting.method, rng=setting.seed)

    @cached_property
    def volume(self) -> Volume:
        return self.excursion_set.volume(self.setting.alpha, rng=self.setting.seed)

    @property
    def failure(self) -> Volume:
        safe = self.volume
        value, lower, upper = (max(1 - v, 0.0) for v in (safe.value, safe.upper, safe.lower))
        return replace(safe, value=value, lower=lower, upper=upper)

    @cached_property
    def reliability(self) -> Reliability | None:
        return reliability(self.excursion_set, self.failure, self.setting.seed)

    @cached_property
    def ranges(self) -> SafeRanges | None:
        return self.safe.safe_ranges(self.setting.seed, **self.wishes)

    def with_ranges(self, *, fixed: Any = None, nominal: Any = None) -> Self:
        """The same result, with `ranges` that keep these keywords of `Estimate.safe_ranges`."""
        BoxConstraints.of(self.excursion_set, fixed, nominal)
        return replace(self, wishes={"fixed": fixed, "nominal": nominal})

    @cached_property
    def binding(self) -> tuple[Binding, ...]:
        return bindings(self.safe)

    @cached_property
    def margins(self) -> tuple[Margin, ...]:
        # Under laws, the middle of the ranges is no design that anyone would choose.
        return margins(self.safe, None if self.problem.is_random else self.ranges)

    @cached_property
    def sensitivity(self) -> dict[str, Sensitivity]:
        models, domain = self.excursion_set.models, self.excursion_set.domain
        return {name: sensitivity(gp, domain, self.setting.seed) for name, gp in models.items()}

    def __repr__(self) -> str:
        count = f"{self.safe.mask.sum():,} of {len(self.safe.mask):,} designs"
        doubt = "" if self.check.passed else ", model check FAILED: see .check"
        claim = f"{self.excursion_set.condition.statement()} at {count}"
        return f"Result({claim}, alpha={self.setting.alpha:.12g}{doubt})"
