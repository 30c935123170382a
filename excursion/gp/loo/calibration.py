"""An allowance for the model being wrong, which no inference within the model can supply.

A simulator is seldom stationary: it is rougher in places than the runs suggest on average, and one
such place spoils a joint guarantee. So the error bars are widened, and then shared out by how well
the model predicts the runs nearby (`unevenness.py`). The constants are set on real simulators.
"""

from dataclasses import replace

import numpy as np

from excursion._core.arguments import Array, frozen
from excursion.gp.component import ConditionedGP
from excursion.gp.kernels import Kernel
from excursion.gp.loo.predictions import LeaveOneOut, leave_one_out
from excursion.gp.posterior import Posterior

# In logarithm: the allowance for few runs, and what many add to it. With few, the
# variance is itself uncertain, which already gives heavy tails; half is added at the third number.
_BASE, _MANY_RUNS, _HALFWAY = -0.02, 0.45, 22
_NOISY = 0.5  # of that addition: much of what the model lacks has already passed for noise

# The power of the misses' root mean square, which is 1 if the model is as good as it claims.
_TRUST = 0.8
_SPIKES = 0.15  # the power of their kurtosis: where some runs met a spike, others were spared one
_LEAST, _MOST = 0.8, 2.0  # past these the runs flatter the model, or the check should speak

# A model that is very sure is undone by effects too small for its runs to show, such as the corners
# of a look-up table. Its sharpness is the outputs' spread over its usual error bar: past the first
# number that counts, by the second as a power, up to the third as a factor.
_SHARP, _FINE_PRINT, _MOST_FINE_PRINT = 15, 0.25, 1.5


def _squared_misses(gp: Posterior, left_out: LeaveOneOut) -> Array:
    """A run on a floor or a cap counts as an average one."""
    squares, free = left_out.residuals**2 + np.finfo(float).eps, gp.censored_side == 0
    return np.where(free, squares, squares[free].mean())


def _fine_print(gp: Posterior, left_out: LeaveOneOut) -> float:
    """The further factor for a sharp model, whose set it costs little."""
    sharpness = np.median([[component.latent.std()] for component in gp.components] / left_out.stds)
    return float(np.clip((sharpness / _SHARP) ** _FINE_PRINT, 1, _MOST_FINE_PRINT))


def allowance(squares: Array, noisy: bool = False) -> float:
    """The factor for all the standard deviations, from the squared leave-one-out scores."""
    share = (_NOISY if noisy else 1) / (1 + (_HALFWAY / len(squares)) ** 4)
    kurtosis = np.mean(squares**2) / squares.mean() ** 2
    factor = np.exp(_BASE + _MANY_RUNS * share) * squares.mean() ** (_TRUST / 2)
    factor *= max(kurtosis / 3, 1) ** _SPIKES
    return float(np.clip(factor, _LEAST, _MOST))


def inflate(gp: Posterior, factor: float, loo_z2: Array | None = None) -> Posterior:
    """Multiply each field's standard deviations by `factor`; its mean stays as it is."""

    def wider(component: ConditionedGP) -> ConditionedGP:
        assert isinstance(component.kernel, Kernel)
        return replace(
            component,
            kernel=replace(component.kernel, variance=component.kernel.variance * factor**2),
            noise=component.noise * factor**2,
            nugget=component.nugget * factor**2,
            trend=component.trend * factor**2,
            curve=component.curve * factor**2,
            loo_z2=loo_z2,
        )

    return replace(gp, components=tuple(map(wider, gp.components)), widening=gp.widening * factor)


def calibrate(gp: Posterior) -> Posterior:
    if gp.censoring and gp.censoring.binary:
        return gp  # it has no misses to go by, and the stand-ins for its signs already err wide
    squares = _squared_misses(gp, left_out := leave_one_out(gp))
    if gp.is_noisy:  # a run's miss is mostly its noise, which says nothing of the function there
        return inflate(gp, allowance(squares, noisy=True))
    factor = allowance(squares) * _fine_print(gp, left_out)
    return inflate(gp, factor, frozen(squares / squares.mean()))
