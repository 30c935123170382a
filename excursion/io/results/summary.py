"""All that is worked out for one question, and its summary as plain data."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from excursion import __version__
from excursion.io.results import wording
from excursion.io.tables.runs import Runs
from excursion.sets.boxes import within
from excursion.sets.estimates import Estimate, Quantile
from excursion.sets.excursion_set import ExcursionSet
from excursion.sets.ranges import SafeRanges
from excursion.sets.sensitivity import Sensitivity, sensitivity
from excursion.sets.volume import Volume

FORMAT, VERSION = "excursion-result", 1


@dataclass(frozen=True, eq=False)
class Analysis:
    """The runs, and everything that a report says of them."""

    runs: Runs
    estimate: Estimate
    outer: Estimate
    volume: Volume
    ranges: SafeRanges | None
    sensitivity: Sensitivity

    @classmethod
    def of(
        cls, runs: Runs, gamma: ExcursionSet, alpha: float, method: str, seed: int
    ) -> "Analysis":
        """Each step takes the same seed, so that any one can be repeated alone in Python."""
        estimate = gamma.conservative(alpha, method, rng=seed)
        return cls(
            runs,
            estimate,
            gamma.outer(alpha, method, rng=seed),
            gamma.volume(alpha, rng=seed),
            estimate.safe_ranges(rng=seed),
            sensitivity(gamma.gp, gamma.domain, rng=seed),
        )


def _set(quantile: Quantile) -> dict[str, Any]:
    facts = {"points": int(quantile.mask.sum()), "volume": quantile.volume, "level": quantile.level}
    if isinstance(quantile, Estimate):
        facts |= {"probability": quantile.probability, "std_error": quantile.std_error}
    names = ("wrongly_included", "wrongly_excluded")
    return facts | {name: getattr(quantile, name) for name in names}


def _crashes_inside(analysis: Analysis) -> int:
    crashed, bounds = analysis.runs.crashed, analysis.estimate.excursion_set.domain.bounds
    crashed = crashed[within(bounds, crashed)]
    if not len(crashed):
        return 0
    boxed = analysis.ranges.contains(crashed) if analysis.ranges else False
    return int(np.count_nonzero(analysis.estimate.contains(crashed) | boxed))


def summarise(
    analysis: Analysis, settings: Mapping[str, Mapping[str, Any]], notices: Sequence[str]
) -> dict[str, Any]:
    """The content of summary.json. `settings` adds to "runs", "domain", "model", "repeat"."""
    runs, gamma, ranges = analysis.runs, analysis.estimate.excursion_set, analysis.ranges
    names, check, volume = runs.input_names, gamma.check(), analysis.volume

    def by_name(values: Any) -> dict[str, Any]:
        return dict(zip(names, values, strict=True))

    summary = {
        "format": FORMAT,
        "format_version": VERSION,
        "answer": "",
        "cautions": [],
        "output": runs.output_name,
        "inputs": list(names),
        "side": "below" if gamma.event.sign > 0 else "above",
        "threshold": gamma.event.threshold,
        "alpha": analysis.estimate.alpha,
        "model_check": {
            "passed": check.passed,
            "findings": list(check.findings),
            "coverage": check.coverage,
        },
        "conservative": _set(analysis.estimate),
        "vorobev": _set(gamma.vorobev_expectation()),
        "outer": _set(analysis.outer),
        "volume": {name: value for name, value in asdict(volume).items() if name != "alpha"},
        "failure_probability": None,
        "safe_ranges": ranges and asdict(ranges) | {"bounds": by_name(ranges.bounds.tolist())},
        "sensitivity": by_name(
            {"total": float(total), "error": float(error)}
            for total, error in zip(
                analysis.sensitivity.total, analysis.sensitivity.error, strict=True
            )
        ),
        "runs": {
            **settings["runs"],
            "used": len(runs),
            "crashed": len(runs.crashed),
            "crashed_inside": _crashes_inside(analysis),
            "ranges": by_name([[float(x.min()), float(x.max())] for x in runs.x.T]),
            "sha256": runs.sha256,
        },
        "domain": {
            **settings["domain"],
            "points": len(gamma.domain),
            "bounds": by_name(gamma.domain.bounds.tolist()),
        },
        "model": {
            **settings["model"],
            "fields": len(gamma.gp.fields),
            "widening": gamma.gp.widening,
        },
        "notices": list(notices),
        "repeat": {**settings["repeat"], "version": __version__},
    }
    if settings["domain"]["kind"] == "distributions":
        ends = {"value": volume.value, "lower": volume.upper, "upper": volume.lower}
        summary["failure_probability"] = {name: max(1 - safe, 0) for name, safe in ends.items()}
    return summary | {"answer": wording.answer(summary), "cautions": wording.cautions(summary)}


def as_json(summary: Mapping[str, Any]) -> str:
    """Strict JSON in ASCII, which any terminal and any parser take."""
    return json.dumps(summary, indent=2, allow_nan=False)
