"""Gaussian vectors: box probabilities and truncated sampling."""

from excursion.orthant.ganmc import GanMC
from excursion.orthant.methods import GHK, Genz, MonteCarlo, Tilting
from excursion.orthant.nested import NestedResult, nested_monte_carlo
from excursion.orthant.probability import Probability, orthant_probability
from excursion.orthant.truncated import sample_truncated

__all__ = [
    "GHK",
    "GanMC",
    "Genz",
    "MonteCarlo",
    "NestedResult",
    "Probability",
    "Tilting",
    "nested_monte_carlo",
    "orthant_probability",
    "sample_truncated",
]
