"""A BoTorch outcome transform as a warp. It is used only where it is seen to increase."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from excursion._core.arguments import Array
from excursion.errors import InputError
from excursion.gp.component import ConditionedGP
from excursion.gp.predictive import Predictive

Map = Callable[[Any], Array]

_SCANNED_STDS = 12  # of the prior, beyond the runs: as far as any quadrature reaches
_SCAN_STEPS = 8001  # so that a turn is found to within a few thousandths of a standard deviation
_USED_STDS = 4  # of the posterior: a probability of 3e-5 lies beyond them
_ROUND_TRIP = 1e-6  # of a value, or of the outputs' range
_AFFINE_TOLERANCE = 1e-12  # of the terms of a line: rounding
_TRIALS = np.sinh(np.linspace(-15, 15, 61))  # latent values of both signs and all sizes


def _not_increasing(where: str) -> InputError:
    return InputError(
        f"the model's outcome transform is not increasing {where}; train it with one that is, "
        "such as a logarithm, and to reverse an output negate it instead"
    )


def as_affine(inverse: Map) -> tuple[float, float] | None:
    """The shift and the scale of a transform that does no more than that, and increases."""
    values = inverse(_TRIALS)
    if not np.isfinite(values).all():
        return None
    shift = values[len(values) // 2]
    scale = (values[-1] - values[0]) / np.ptp(_TRIALS)
    tolerance = _AFFINE_TOLERANCE * (abs(shift) + abs(scale * _TRIALS))
    is_affine = (abs(values - shift - scale * _TRIALS) <= tolerance).all()
    return (float(shift), float(scale)) if is_affine and scale > 0 else None


@dataclass(frozen=True)
class OutcomeWarp:
    """A transform that increases from the latent value `low` to `high`, and is constant beyond."""

    to_latent: Map
    to_output: Map
    low: float
    high: float
    scanned_outputs: tuple[float, float]  # the least and the greatest
    output_span: float  # of the runs

    @classmethod
    def of(cls, forward: Map, inverse: Map, latent: Array, prior_std: float) -> "OutcomeWarp":
        """Scan a transform around the `latent` outputs of the runs, for where it stops rising."""
        reach = _SCANNED_STDS * prior_std
        grid = np.union1d(
            np.linspace(latent.min() - reach, latent.max() + reach, _SCAN_STEPS),
            np.linspace(latent.min(), latent.max(), _SCAN_STEPS),
        )
        values = inverse(grid)
        y = inverse(latent)
        falls = np.flatnonzero(~(values[1:] >= values[:-1]))
        below_runs = falls[grid[falls + 1] <= latent.min()]
        above_runs = falls[grid[falls] >= latent.max()]
        if len(below_runs) + len(above_runs) < len(falls) or not np.isfinite(y).all():
            raise _not_increasing("over the model's runs")
        first = below_runs.max(initial=-1) + 1
        last = above_runs.min(initial=len(grid) - 1)
        warp = cls(
            to_latent=forward,
            to_output=inverse,
            low=grid[first] if len(below_runs) else -np.inf,
            high=grid[last] if len(above_runs) else np.inf,
            scanned_outputs=(values[first], values[last]),
            output_span=float(np.ptp(y)),
        )
        warp.forward(y)  # refuses a pair of transforms that do not undo each other
        return warp

    def inverse(self, latent: Array) -> Array:
        return self.to_output(np.clip(latent, self.low, self.high))

    def forward(self, y: Any) -> Array:
        latent = self.to_latent(y)
        undone = np.isclose(self.inverse(latent), y, _ROUND_TRIP, _ROUND_TRIP * self.output_span)
        # The transform may make anything of a value that the model cannot give, as a log of -1.
        under = y <= self.scanned_outputs[0]
        over = y >= self.scanned_outputs[1]
        if not (undone | under | over).all():
            raise _not_increasing("or is not undone by its inverse")
        return np.where(undone, latent, np.where(under, -np.inf, np.inf))


class WarpedGP(ConditionedGP):
    """It refuses the points at which it may leave the range where its warp increases."""

    def predictive(self, points: Array) -> Predictive:
        assert isinstance(self.warp, OutcomeWarp)
        predictive = super().predictive(points)
        reach = _USED_STDS * np.sqrt(predictive.variance)
        too_low = predictive.mean - reach < self.warp.low
        too_high = predictive.mean + reach > self.warp.high
        if (too_low | too_high).any():
            point = ", ".join(f"{value:.4g}" for value in points[(too_low | too_high).argmax()])
            raise _not_increasing(f"over the values that the model may take at ({point})")
        return predictive
