"""An answer as plain data: the content of summary.json, from which all wording is made."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from excursion._core.arguments import Array
from excursion._version import __version__
from excursion.analysis.resolved_problem import ResolvedProblem
from excursion.analysis.result import Analysis
from excursion.gp.loo.model_check import ModelCheck
from excursion.problem.space import Space
from excursion.problem.variables import Choice, Integer, Variable
from excursion.report import wording
from excursion.sets.domain import Domain
from excursion.sets.estimates import Estimate, Quantile
from excursion.sets.ranges.box_optimizer import within

# In version 2, "output", "side" and "threshold" are null, since there are several.
FORMAT, VERSION = "excursion-result", 2


def _set(quantile: Quantile) -> dict[str, Any]:
    facts = {"points": int(quantile.mask.sum()), "volume": quantile.volume, "level": quantile.level}
    if isinstance(quantile, Estimate):
        facts |= {"probability": quantile.probability, "std_error": quantile.std_error}
    names = ("wrongly_included", "wrongly_excluded")
    return facts | {name: getattr(quantile, name) for name in names}


def _check(check: ModelCheck) -> dict[str, Any]:
    words = {"findings": list(check.findings), "remarks": list(check.remarks)}
    return {"passed": check.passed, **words, "coverage": check.coverage}


def _by_name(space: Space, values: Any) -> dict[str, Any]:
    return dict(zip(space.names, values, strict=True))


def _kind(kind: Variable) -> str:
    if isinstance(kind, Choice | Integer):
        return type(kind).__name__.lower()
    return "log" if getattr(kind, "log", False) else "real"


def _extents(space: Space, points: Array) -> dict[str, Any]:
    """The low and high end of each input among `points`, or for a choice the levels."""
    return {
        name: kind.values(np.unique(column)).tolist()
        if isinstance(kind, Choice)
        else [column.min().item(), column.max().item()]
        for name, kind, column in zip(space.names, space.variables, points.T, strict=True)
    }


def _question(result: Analysis) -> dict[str, Any]:
    gamma = result.excursion_set
    side, *others = gamma.condition.sides
    alone = not others and not side.inequality.strict and not side.inequality.binary
    return {
        "format_version": 1 if alone else VERSION,
        "answer": "",
        "cautions": [],
        "statement": gamma.condition.statement(),
        "output": side.gp.name if len(gamma.models) == 1 else None,
        "inputs": list(result.setting.space.names),
        "kinds": _by_name(result.setting.space, map(_kind, result.setting.space.variables)),
        "rules": list(result.problem.rules),
        "side": ("below" if side.inequality.sign > 0 else "above") if alone else None,
        "threshold": side.inequality.threshold if alone else None,
        "alpha": result.setting.alpha,
        "limits": [asdict(binding) for binding in result.binding],
    }


def _outputs(result: Analysis) -> dict[str, Any]:
    found, space = {}, result.setting.space
    for name, gp in result.excursion_set.models.items():
        indices = zip(result.sensitivity[name].total, result.sensitivity[name].error, strict=True)
        found[name] = {
            "model_check": _check(result.check.outputs.get(name, result.check)),
            "sensitivity": _by_name(space, ({"total": t, "error": e} for t, e in indices)),
            "noise": result.problem.noise.get(name)
            or ("given" if name in result.runs.errors else "fit" if gp.is_noisy else None),
            "fields": len(gp.components),
            "widening": gp.widening,
        }
    return found


def _reliability(result: Analysis) -> dict[str, Any] | None:
    if result.reliability is None:
        return None
    facts = asdict(result.reliability)
    return facts | {end: None for end in ("index", "lower", "upper") if np.isinf(facts[end])}


def _runs(result: Analysis) -> dict[str, Any]:
    runs, space = result.runs, result.setting.space
    points = space.encode(runs.inputs, "runs")
    crashed, x = points[~runs.finished], points[runs.finished]
    inside = crashed[within(result.excursion_set.domain.bounds, crashed)]
    boxed = result.ranges.contains(inside) if result.ranges else False
    return {
        "file": runs.source,
        "used": len(runs),
        "crashed": len(crashed),
        "crashes": result.crashes,
        "crashed_inside": int(np.count_nonzero(result.safe.contains(inside) | boxed)),
        "ranges": _extents(space, x),
        "sha256": runs.sha256,
    }


def _domain(setting: ResolvedProblem, domain: Domain) -> dict[str, Any]:
    space, problem = setting.space, setting.problem
    origin: dict[str, Any] = {"kind": "sobol" if domain.sampled else "grid"}
    if setting.points is not None:
        origin = {"kind": "points", "file": setting.points.source, "sha256": setting.points.sha256}
    elif problem.is_random:
        origin = {
            "kind": "distributions",
            "distributions": [
                f"{name}={kind}" for name, kind in _by_name(space, space.variables).items()
            ],
            "correlations": [f"{a},{b}={r:.15g}" for (a, b), r in problem.correlation.items()],
        }
    bounds, found = _by_name(space, domain.bounds.tolist()), _extents(space, domain.points)
    origin["solved"] = [space.names[k] for k in space.solved]
    return origin | {"points": len(domain), "bounds": bounds | {n: found[n] for n in space.choices}}


def _model(setting: ResolvedProblem, outputs: Mapping[str, Any]) -> dict[str, Any]:
    model, noises = setting.model, list(setting.problem.noise.values())
    roughness = "fit" not in noises if model["roughness"] is None else bool(model["roughness"])
    return {
        "hyperparameters": model["hyperparameters"],
        "kernel": model["kernel"] and model["kernel"].__name__.lower(),
        "mean": model["mean"],
        "noise": noises[0] if len(set(noises)) == 1 else dict(setting.problem.noise),
        "transform": model["transform"] or "none",
        "method": setting.method,
        "roughness": roughness,
    } | {part: max(each[part] for each in outputs.values()) for part in ("fields", "widening")}


def summarise(result: Analysis, repeat: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """The content of summary.json. `repeat` may give the "command" and further "notices"."""
    setting, outputs, ranges, repeat = result.setting, _outputs(result), result.ranges, repeat or {}
    failure = {end: getattr(result.failure, end) for end in ("value", "lower", "upper")}
    facts = ("volume", "alpha", "probability", "std_error", "n_checked")
    summary = {
        "format": FORMAT,
        **_question(result),
        "model_check": _check(result.check),
        "conservative": _set(result.safe),
        "vorobev": _set(result.excursion_set.vorobev_expectation()),
        "outer": _set(result.outer),
        "volume": {name: value for name, value in asdict(result.volume).items() if name != "alpha"},
        "failure_probability": failure if setting.problem.is_random else None,
        "reliability": _reliability(result),
        "safe_ranges": ranges
        and {"bounds": {name: list(values) for name, values in ranges.by_name.items()}}
        | {name: getattr(ranges, name) for name in facts},
        # An input matters as much as it does to the output that it moves most.
        "sensitivity": {
            name: max((o["sensitivity"][name] for o in outputs.values()), key=lambda i: i["total"])
            for name in setting.space.names
        },
        "outputs": outputs,
        "runs": _runs(result),
        "domain": _domain(setting, result.excursion_set.domain),
        "model": _model(setting, outputs),
        "notices": list(dict.fromkeys([*repeat.get("notices", ()), *result.notices])),
        "repeat": {"command": repeat.get("command"), "seed": setting.seed, "version": __version__},
    }
    return summary | {"answer": wording.answer(summary), "cautions": wording.cautions(summary)}


def as_json(summary: Mapping[str, Any]) -> str:
    """Strict JSON in ASCII, which any terminal and any parser take."""
    return json.dumps(summary, indent=2, allow_nan=False)
