"""The sentences on an audit of the set by new runs."""

from collections.abc import Mapping
from typing import Any

from excursion.report.wording import confidence, count, percent


def audit_verdict(facts: Mapping[str, Any], at_worst_cases: bool = False) -> list[str]:
    """The verdict of runs drawn at random from the set."""
    runs = count(facts["runs"], "run")
    violations = facts["violations"]
    if not violations:
        lines = [f"The audit passed: no violation in {runs} drawn at random from the set."]
    else:
        causes = {
            "broke a limit": violations - facts["crashed"] - facts["missing"],
            "crashed": facts["crashed"],
            "missing": facts["missing"],
        }
        lines = [
            f"The audit FAILED: {count(violations, 'violation')} in {runs} drawn at random from "
            f"the set ({', '.join(f'{n:,} {cause}' for cause, n in causes.items() if n)})."
        ]
    share = percent(facts["unsafe_share_at_most"], "up")
    bound = f"With {confidence(facts)} confidence, at most {share}"
    if at_worst_cases:
        return [
            *lines,
            f"{bound} of the set is unsafe at the worst case that the model predicts for it. A "
            "worse case that the model does not foresee is not tested.",
        ]
    return [*lines, f"{bound} of the set is unsafe. That rests on no model."]
