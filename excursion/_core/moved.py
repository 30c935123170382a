"""Module paths that a released manual named. They keep working after the code has moved."""

from collections.abc import Callable
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Each old path, and the modules that now hold its names. All are relative to `excursion`.
MOVED: dict[str, tuple[str, ...]] = {
    "analysis.reliability": ("reliability.design_points",),
    "api": (),
    "api.estimation": ("result",),
    "api.exploration": ("study.study", "study.explore"),
    "design": (),
    "design.exploration": ("study.explore",),
    "design.outcome": ("study.outcome",),
    "design.suggestion": ("acquisition.batch",),
    "gp.check": ("gp.loo.model_check",),
    "gp.fitting": ("gp.fit",),
    "io.folder": ("io.staging",),
    "io.result": ("io.storage.result_folder",),
    "io.results": (),
    "io.results.storage": ("io.storage.model_file",),
    "io.runs": ("io.tables.runs", "problem.runs"),
    "orthant.kernel_matrix": ("orthant.matrix_free.kernel_matrix",),
    "orthant.lanes": ("orthant.simd.lanes",),
    "orthant.methods": ("orthant.estimators.methods",),
    "orthant.nested": ("orthant.ganmc.nested",),
    "orthant.streams": ("orthant.simd.streams",),
    "problem.kinds": ("problem.variables",),
    "sets.distributions": ("sets.random_domain",),
}


def lookup_in(*paths: str) -> Callable[[str], Any]:
    """A module's `__getattr__` that finds public names in the modules `excursion.<path>`."""

    def lookup(name: str) -> Any:
        if not name.startswith("_"):
            for path in paths:
                module = import_module(f"excursion.{path}")
                if hasattr(module, name):
                    return getattr(module, name)
        raise AttributeError(name)

    return lookup


def keep_names(path: str, *names: str) -> Callable[[str], Any]:
    """The `__getattr__` of a package that was once a module, and held the `names` now in `path`."""
    lookup = lookup_in(path)

    def lookup_released(name: str) -> Any:
        if name not in names:
            raise AttributeError(name)
        return lookup(name)

    return lookup_released


class Forwarder(MetaPathFinder, Loader):
    """Answers an import of an old path with a module that looks its names up in the new ones."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name.startswith("excursion.") and name.removeprefix("excursion.") in MOVED:
            return ModuleSpec(name, self, is_package=True)
        return None

    def exec_module(self, module: ModuleType) -> None:
        old_path = module.__name__.removeprefix("excursion.")
        vars(module)["__getattr__"] = lookup_in(*MOVED[old_path])
