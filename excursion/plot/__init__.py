"""Pictures of estimates and of the model check. The only layer that imports Matplotlib."""

from excursion.plot.diagnostics import check
from excursion.plot.estimates import sets
from excursion.plot.history import history

__all__ = ["check", "history", "sets"]
