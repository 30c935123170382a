"""Module paths that a released manual named, and that keep working after a move."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "excursion.design.exploration": "excursion.api.exploration",
    "excursion.io.folder": "excursion.io.results.folder",
    "excursion.io.result": "excursion.io.results.result",
    "excursion.io.runs": "excursion.io.tables.runs",
    "excursion.io.storage": "excursion.io.results.storage",
    "excursion.orthant.lanes": "excursion.orthant.vector.lanes",
    "excursion.orthant.simd": "excursion.orthant.vector.simd",
    "excursion.orthant.streams": "excursion.orthant.vector.streams",
}


class Forwarder(MetaPathFinder, Loader):
    """Answers an import of an old path with the module at the new one."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])
