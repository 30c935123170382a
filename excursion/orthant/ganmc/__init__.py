"""ganmc."""

from excursion._core.moved import keep_names

__getattr__ = keep_names("orthant.ganmc.estimator", "GanMC")
