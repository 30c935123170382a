"""A problem's scenarios as a JSON header and named arrays, and back.

A distribution is stored as its table of quantiles, so opening a file needs none of its code.
"""

from collections.abc import Mapping

import numpy as np

from excursion._core.arguments import as_probability
from excursion.io.storage.serialize_models import Arrays, Header, pack_space, shaped, unpack_space
from excursion.problem.deviations import Deviation
from excursion.problem.scenarios import TABLE_SIZE, Scenarios


def pack_scenarios(scenarios: Scenarios) -> tuple[Header, Arrays]:
    max_failure = scenarios.max_failure
    header = {
        "space": pack_space(scenarios.space),
        "distributed": list(scenarios.quantiles),
        "counts": sorted(scenarios.counts),
        "max_failure": dict(max_failure) if isinstance(max_failure, Mapping) else max_failure,
    }
    return header, {
        "deviations": np.array([scenarios.tolerances, scenarios.stds]),
        "quantiles": np.reshape([*scenarios.quantiles.values()], (-1, TABLE_SIZE)),
        "copula_factor": scenarios.copula_factor,
    }


def unpack_scenarios(saved: Header, arrays: Arrays, n_design: int, dim: int) -> Scenarios:
    space = unpack_space(saved["space"], dim)
    deviations = shaped(arrays, "deviations", 2, n_design, 2)
    columns = [int(k) for k in saved["distributed"]]
    n_random = int(deviations[1].any(axis=1).sum()) + len(columns)
    max_failure = saved["max_failure"]
    if isinstance(max_failure, dict):
        max_failure = {name: as_probability(p) for name, p in max_failure.items()}
    elif n_random:
        max_failure = as_probability(max_failure)
    if space is None or deviations.min() < 0 or not all(n_design <= k < dim for k in columns):
        raise ValueError("the scenarios do not fit the models")
    tolerances, stds = (tuple(Deviation(*each) for each in part) for part in deviations.tolist())
    tables = shaped(arrays, "quantiles", len(columns), TABLE_SIZE)
    return Scenarios(
        space=space,
        tolerances=tolerances,
        stds=stds,
        quantiles=dict(zip(columns, tables, strict=True)),
        counts=frozenset(map(int, saved["counts"])),
        copula_factor=shaped(arrays, "copula_factor", n_random, n_random),
        max_failure=max_failure,
    )
