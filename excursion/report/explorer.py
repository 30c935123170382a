"""What the report's explorer is given: the judged designs, to all their digits, and the runs."""

import base64
from typing import Any

import numpy as np

from excursion._core.arguments import Array
from excursion.analysis.result import Analysis
from excursion.problem.variables import Choice
from excursion.report.design_table import table
from excursion.sets.ranges.unit_cube import UnitCube

# More designs than these would hide each other and slow a drag, and more numbers would take over
# 2.3 MB of the page. Past either, the explorer gets a sample.
_MOST_DESIGNS, _MOST_NUMBERS = 25_000, 215_000

# The script's tables of looks are in these orders.
_CERTIFIED, _UNDECIDED, _RULED_OUT = range(3)
_MEETS, _BREAKS, _CRASHED = range(3)


def _packed(values: Array, dtype: str = "<f8") -> str:
    return base64.b64encode(np.asarray(values, dtype).tobytes()).decode()


def _outcomes(result: Analysis) -> Array:
    """Whether each run met every limit, broke one or crashed."""
    runs = result.runs
    holds = [
        runs.outputs[limit.output] == inequality.threshold
        if inequality.binary
        else inequality.holds(runs.outputs[limit.output])
        for limit in result.problem.limits
        for inequality in limit.inequalities
    ]
    return np.select([~runs.finished, np.all(holds, axis=0)], [_CRASHED, _MEETS], _BREAKS)


def _inputs(result: Analysis, rows: Array) -> list[dict[str, Any]]:
    space, domain = result.setting.space, result.excursion_set.domain
    cube, runs = UnitCube(result.excursion_set), space.encode(result.runs.inputs, "runs")
    found, box = [], result.ranges
    for k, (name, kind) in enumerate(zip(space.names, space.variables, strict=True)):
        found.append(
            {
                "name": name,
                "levels": [*map(str, kind.levels)] if isinstance(kind, Choice) else None,
                "whole": bool(cube.whole[k]),
                "log": bool(cube.log[k]),
                "solved": k in space.solved,
                "bounds": domain.bounds[k].tolist(),
                "safe": box and box.levels.get(k, box.bounds[k]).tolist(),
                "importance": max(float(each.total[k]) for each in result.sensitivity.values()),
                "values": _packed(domain.points[rows, k]),
                "runs": _packed(runs[:, k]),
            }
        )
    return found


def explorer_data(result: Analysis) -> dict[str, Any]:
    """Plain data for JSON. Arrays are little-endian bytes in base 64."""
    gamma, safe, outer = result.excursion_set, result.safe.mask, result.outer.mask
    total, weighted = len(gamma.domain), result.problem.is_random
    count = min(total, _MOST_DESIGNS, _MOST_NUMBERS // (gamma.domain.dim + 1 + weighted))
    rows = np.sort(np.random.default_rng(result.setting.seed).choice(total, count, replace=False))
    status = np.select([safe, outer], [_CERTIFIED, _UNDECIDED], _RULED_OUT)
    return {
        "count": count,
        "total": total,
        "header": list(table(result)),
        "inputs": _inputs(result, rows),
        "limits": list(gamma.limits),
        "status": _packed(status[rows], "u1"),
        "vorobev": _packed(gamma.vorobev_expectation().mask[rows], "u1"),
        "outer": _packed(outer[rows], "u1"),
        "binding": _packed(gamma.binding[rows], "<u2"),
        "coverage": _packed(gamma.coverage[rows]),
        "weights": _packed(gamma.domain.weights[rows]) if weighted else None,
        "outcomes": _packed(_outcomes(result), "u1"),
    }
