"""Gaussian vectors: box probabilities and truncated sampling."""

from excursion.orthant.estimators.methods import GHK, Genz, MonteCarlo, Tilting
from excursion.orthant.ganmc.estimator import GanMC
from excursion.orthant.ganmc.nested import NestedResult, nested_monte_carlo
from excursion.orthant.gradients import log_probability
from excursion.orthant.matrix_free.kernel_matrix import KernelMatrix
from excursion.orthant.probability import Probability, orthant_probability
from excursion.orthant.truncated import sample_truncated

__all__ = [
    "GHK",
    "GanMC",
    "Genz",
    "KernelMatrix",
    "MonteCarlo",
    "NestedResult",
    "Probability",
    "Tilting",
    "log_probability",
    "nested_monte_carlo",
    "orthant_probability",
    "sample_truncated",
]
