"""Writing results, and opening them again: saved models, the folder, its wording and report."""
