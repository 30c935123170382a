"""Conservative estimates of excursion sets from a few runs of an expensive simulator."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from excursion._core.moved import Forwarder
from excursion._version import __version__ as __version__

sys.meta_path.append(Forwarder())

if TYPE_CHECKING:
    from excursion.acquisition.batch import suggest
    from excursion.errors import ExcursionWarning, InputError
    from excursion.gp.adapters.convert import from_model
    from excursion.gp.conditioning import condition
    from excursion.gp.fit import fit
    from excursion.gp.kernels import Gaussian, Matern32, Matern52
    from excursion.io.storage.model_file import load, save
    from excursion.io.tables.runs import read_runs
    from excursion.orthant import orthant_probability, sample_truncated
    from excursion.problem.problem import Problem
    from excursion.problem.runs import Runs
    from excursion.problem.variables import Choice, Integer, Real
    from excursion.result import Result, estimate
    from excursion.sets.domain import Domain, grid, sobol
    from excursion.sets.excursion_set import ExcursionSet
    from excursion.sets.random_domain import from_distributions
    from excursion.study.explore import explore
    from excursion.study.study import Study

# Names load on first use, so that importing the package and `excursion --help` stay instant.
_HOMES = {
    "result": ["Result", "estimate"],
    "study.explore": ["explore"],
    "study.study": ["Study"],
    "acquisition.batch": ["suggest"],
    "errors": ["ExcursionWarning", "InputError"],
    "gp.adapters.convert": ["from_model"],
    "gp.conditioning": ["condition"],
    "gp.fit": ["fit"],
    "gp.kernels": ["Gaussian", "Matern32", "Matern52"],
    "io.tables.runs": ["read_runs"],
    "io.storage.model_file": ["load", "save"],
    "orthant": ["orthant_probability", "sample_truncated"],
    "problem.variables": ["Choice", "Integer", "Real"],
    "problem.problem": ["Problem"],
    "problem.runs": ["Runs"],
    "sets.random_domain": ["from_distributions"],
    "sets.domain": ["Domain", "grid", "sobol"],
    "sets.excursion_set": ["ExcursionSet"],
}

__all__ = [
    "Choice",
    "Domain",
    "ExcursionSet",
    "ExcursionWarning",
    "Gaussian",
    "InputError",
    "Integer",
    "Matern32",
    "Matern52",
    "Problem",
    "Real",
    "Result",
    "Runs",
    "Study",
    "condition",
    "estimate",
    "explore",
    "fit",
    "from_distributions",
    "from_model",
    "grid",
    "load",
    "orthant_probability",
    "read_runs",
    "sample_truncated",
    "save",
    "sobol",
    "suggest",
]


def __getattr__(name: str) -> Any:
    if name in ("orthant", "plot"):
        return import_module(f"excursion.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"excursion.{home}"), name)
    raise AttributeError(f"module 'excursion' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "orthant", "plot"]
