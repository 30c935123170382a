"""An allowance for the model being wrong, which no inference within the model can supply.

A simulator is seldom stationary: it is rougher in places than the runs suggest on average, and one
such place spoils a joint guarantee. So every error bar is widened by a factor, set on the families
of the calibration benchmark, that grows with three signs of that.
"""

from dataclasses import replace

import numpy as np

from excursion.gp.field import Field
from excursion.gp.kernels import Kernel
from excursion.gp.mixture import leave_one_out
from excursion.gp.posterior import Posterior
from excursion.gp.warps import Asinh

_MOST = 2.0  # past this the model is wrong, and the check should say so
_BASE, _HALFWAY = 0.2, 30  # the allowance for any simulator, and the runs at which half applies
_KURTOSIS_POWER = 0.35  # heavy-tailed misses show that some places are rougher than others
_SKEW, _FULL_BEND = 0.25, 30  # the allowance for a warp whose slope changes by this factor


def _bend(field: Field, gp: Posterior) -> float:
    """From 0 for no warp to 1 for one whose slope changes greatly over the runs."""
    if not isinstance(field.warp, Asinh):
        return 0.0
    return min(float(np.ptp(np.log(field.warp.slope(gp.y)))) / np.log(_FULL_BEND), 1.0)


def allowance(gp: Posterior) -> float:
    """The factor for the standard deviations, from 1 to 2."""
    n, residuals = len(gp.y), leave_one_out(gp).residuals[gp.bounded == 0]
    # With few runs the variance is itself uncertain, which already gives heavy tails.
    certainty = 1 + _BASE * n**2 / (n**2 + _HALFWAY**2)
    kurtosis = len(residuals) * np.sum(residuals**4) / max(np.sum(residuals**2) ** 2, 1e-300)
    unevenness = max(kurtosis / 3, 1) ** _KURTOSIS_POWER
    skew = 1 + _SKEW * gp.weights @ [_bend(field, gp) for field in gp.fields]
    return min(float(certainty * unevenness * skew), _MOST)


def widen(gp: Posterior, factor: float) -> Posterior:
    """Multiply each field's standard deviations by `factor`; its mean stays as it is."""

    def wider(field: Field) -> Field:
        assert isinstance(field.kernel, Kernel)
        return replace(
            field,
            kernel=replace(field.kernel, variance=field.kernel.variance * factor**2),
            noise=field.noise * factor**2,
            roughness=field.roughness * factor**2,
            trend=field.trend * factor**2,
        )

    return replace(gp, fields=tuple(map(wider, gp.fields)), widening=gp.widening * factor)


def allow_for_error(gp: Posterior) -> Posterior:
    return widen(gp, allowance(gp))
