"""Gaussian vectors: orthant (box) probabilities and truncated sampling. It knows no GP.

The three entry points:

- `probability`: `orthant_probability`, P(lower ≤ X ≤ upper)
- `truncated`: `sample_truncated`, draws of X given the box; `hmc` holds its Markov chains
- `gradients`: `log_probability`, with derivatives; `tensors` and `adjoint` do its work

The packages, in reading order:

- `box`: checks the arguments, and standardises them to a `Box`
- `estimators`: Genz, GHK, minimax tilting, union sampling, lattice rules, and the choice among them
- `ganmc`: the paper's GMC and GanMC
- `matrix_free`: covariances that are too large to form
- `simd`: vector arithmetic and random numbers for the compiled loops

Throughout, a variable's *risk* is the marginal probability that it breaks its limits, and a *path*
is one joint draw of the variables.
"""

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
