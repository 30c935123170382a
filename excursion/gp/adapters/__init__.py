"""adapters."""

from excursion._core.moved import keep_names

__getattr__ = keep_names("gp.adapters.convert", "from_model")
