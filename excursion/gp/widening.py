"""An allowance for the model being wrong, which no inference within the model can supply.

A simulator is seldom stationary: it is rougher in places than the runs suggest on average, and one
such place spoils a joint guarantee. So the error bars are widened, and then shared out by how well
the model predicts the runs nearby (`unevenness.py`). The constants are set on real simulators.
"""

from dataclasses import replace

import numpy as np

from excursion._inputs import Array, frozen
from excursion.gp.field import Field
from excursion.gp.kernels import Kernel
from excursion.gp.mixture import LeftOut, leave_one_out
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


def _squared_misses(gp: Posterior, left_out: LeftOut) -> Array:
    """A run on a floor or a cap counts as an average one."""
    squares, free = left_out.residuals**2 + np.finfo(float).eps, gp.bounded == 0
    return np.where(free, squares, squares[free].mean())


def _fine_print(gp: Posterior, left_out: LeftOut) -> float:
    """The further factor for a sharp model, whose set it costs little."""
    sharpness = np.median([[field.latent.std()] for field in gp.fields] / left_out.stds)
    return float(np.clip((sharpness / _SHARP) ** _FINE_PRINT, 1, _MOST_FINE_PRINT))


def allowance(squares: Array, noisy: bool = False) -> float:
    """The factor for all the standard deviations, from the squared leave-one-out scores."""
    share = (_NOISY if noisy else 1) / (1 + (_HALFWAY / len(squares)) ** 4)
    kurtosis = np.mean(squares**2) / squares.mean() ** 2
    factor = np.exp(_BASE + _MANY_RUNS * share) * squares.mean() ** (_TRUST / 2)
    factor *= max(kurtosis / 3, 1) ** _SPIKES
    return float(np.clip(factor, _LEAST, _MOST))


def widen(gp: Posterior, factor: float, misses: Array | None = None) -> Posterior:
    """Multiply each field's standard deviations by `factor`; its mean stays as it is."""

    def wider(field: Field) -> Field:
        assert isinstance(field.kernel, Kernel)
        return replace(
            field,
            kernel=replace(field.kernel, variance=field.kernel.variance * factor**2),
            noise=field.noise * factor**2,
            roughness=field.roughness * factor**2,
            trend=field.trend * factor**2,
            curve=field.curve * factor**2,
            misses=misses,
        )

    return replace(gp, fields=tuple(map(wider, gp.fields)), widening=gp.widening * factor)


def allow_for_error(gp: Posterior) -> Posterior:
    if gp.clip and gp.clip.flag:
        return gp  # it has no misses to go by, and the stand-ins for its signs already err wide
    squares = _squared_misses(gp, left_out := leave_one_out(gp))
    if gp.is_noisy:  # a run's miss is mostly its noise, which says nothing of the function there
        return widen(gp, allowance(squares, noisy=True))
    factor = allowance(squares) * _fine_print(gp, left_out)
    return widen(gp, factor, frozen(squares / squares.mean()))
