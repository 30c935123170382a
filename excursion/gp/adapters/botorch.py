"""Another library's transform of the output, used only where it is seen to increase."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from excursion._core.arguments import Array
from excursion.errors import InputError
from excursion.gp.component import ConditionedGP, Predictive

Map = Callable[[Any], Array]

_SURVEYED = 12  # prior standard deviations beyond the runs, as far as any quadrature reaches
_STEPS = 8001  # so that a turn is found to within a few thousandths of a standard deviation
_USED = 4  # posterior standard deviations: a chance of 3e-5 lies beyond them
_ROUND_TRIP = 1e-6  # of a value, or of the outputs' range
_STRAIGHT = 1e-12  # of the terms of a line: rounding
_TRIALS = np.sinh(np.linspace(-15, 15, 61))  # latent values of both signs and all sizes


def _not_increasing(where: str) -> InputError:
    return InputError(
        f"the model's outcome transform is not increasing {where}; train it with one that is, "
        "such as a logarithm, and to reverse an output negate it instead"
    )


def as_line(inverse: Map) -> tuple[float, float] | None:
    """The shift and the scale of a transform that does no more than that, and increases."""
    values = inverse(_TRIALS)
    shift, scale = values[len(values) // 2], (values[-1] - values[0]) / np.ptp(_TRIALS)
    slack = _STRAIGHT * (abs(shift) + abs(scale * _TRIALS))
    straight = np.isfinite(values).all() and (abs(values - shift - scale * _TRIALS) <= slack).all()
    return (float(shift), float(scale)) if straight and scale > 0 else None


@dataclass(frozen=True)
class OutcomeWarp:
    """A transform that increases from the latent value `low` to `high`, and is level beyond."""

    to_latent: Map
    to_output: Map
    low: float
    high: float
    reach: tuple[float, float]  # the least and the greatest output that was surveyed
    span: float  # of the runs' outputs

    @classmethod
    def of(cls, forward: Map, inverse: Map, latent: Array, prior_std: float) -> "OutcomeWarp":
        """Survey a transform around the `latent` outputs of the runs."""
        margin = _SURVEYED * prior_std
        grid = np.linspace(latent.min() - margin, latent.max() + margin, _STEPS)
        grid = np.union1d(grid, np.linspace(latent.min(), latent.max(), _STEPS))
        values, y = inverse(grid), inverse(latent)
        falls = np.flatnonzero(~(values[1:] >= values[:-1]))
        below, above = falls[grid[falls + 1] <= latent.min()], falls[grid[falls] >= latent.max()]
        if len(below) + len(above) < len(falls) or not np.isfinite(y).all():
            raise _not_increasing("over the model's runs")
        first, last = below.max(initial=-1) + 1, above.min(initial=len(grid) - 1)
        low, high = grid[first] if len(below) else -np.inf, grid[last] if len(above) else np.inf
        warp = cls(forward, inverse, low, high, (values[first], values[last]), float(np.ptp(y)))
        warp.forward(y)
        return warp

    def inverse(self, latent: Array) -> Array:
        return self.to_output(np.clip(latent, self.low, self.high))

    def forward(self, y: Any) -> Array:
        latent = self.to_latent(y)
        undone = np.isclose(self.inverse(latent), y, _ROUND_TRIP, _ROUND_TRIP * self.span)
        # The transform may make anything of a value that the model cannot give, as a log of -1.
        under, over = y <= self.reach[0], y >= self.reach[1]
        if not (undone | under | over).all():
            raise _not_increasing("or is not undone by its inverse")
        return np.where(undone, latent, np.where(under, -np.inf, np.inf))


class WarpedGP(ConditionedGP):
    """A field that refuses the points at which it may leave the range where its warp increases."""

    def at(self, points: Array) -> Predictive:
        assert isinstance(self.warp, OutcomeWarp)
        values = super().at(points)
        reach = _USED * np.sqrt(values.variance)
        outside = (values.mean - reach < self.warp.low) | (values.mean + reach > self.warp.high)
        if outside.any():
            point = ", ".join(f"{value:.4g}" for value in points[outside.argmax()])
            raise _not_increasing(f"over the values that the model may take at ({point})")
        return values
