"""Writing results, and opening them again: saved models, the folder, its wording and report."""

from excursion._core.moved import keep_names

__getattr__ = keep_names("io.storage.model_file", "save", "load")
