"""From the simulator's output to the latent scale, on which it is Gaussian.

    output = censoring(warp.inverse(latent))

A warp is an increasing transform (Snelson, Rasmussen and Ghahramani 2004). Censoring holds the
result between a floor and a cap.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from excursion._core.arguments import Array

_MAX_LATENT = 200  # its sinh, even squared, is still finite
_NO_BOUND = 1e3  # ranges of the output: no model reaches so far


class Warp(Protocol):
    def forward(self, y: Any) -> Array:
        """From the output to the latent scale."""

    def inverse(self, latent: Array) -> Array: ...


@dataclass(frozen=True)
class Asinh:
    """asinh((y - centre) / width): linear within `width` of the centre and logarithmic beyond.

    Unlike a logarithm or a Box–Cox power it takes zeros and rules out no value of the output, so
    any threshold can be carried through it. Its attributes may be arrays, for a batch of warps.
    """

    centre: Any
    width: Any

    def forward(self, y: Any) -> Array:
        return np.arcsinh((y - self.centre) / self.width)

    def inverse(self, latent: Array) -> Array:
        return self.centre + self.width * np.sinh(np.clip(latent, -_MAX_LATENT, _MAX_LATENT))

    def slope(self, y: Array) -> Array:
        """The derivative of `forward`, which is the warp's Jacobian."""
        return 1 / np.hypot(y - self.centre, self.width)


@dataclass(frozen=True)
class Censoring:
    """What the simulator shows of a value: that value, held between a floor and a cap.

    If `binary`, it shows the cap where the value is positive, and otherwise the floor.
    """

    floor: float = -np.inf
    cap: float = np.inf
    binary: bool = False

    def __call__(self, values: Array) -> Array:
        if self.binary:
            return np.where(values > 0, self.cap, self.floor)
        return np.clip(values, self.floor, self.cap)

    def uncensored_threshold(self, threshold: Any, inclusive: Any) -> Any:
        """The value under which less than `threshold` shows, or as much if `inclusive`."""
        never_under = np.where(inclusive, threshold < self.floor, threshold <= self.floor)
        sometimes_over = np.where(inclusive, threshold < self.cap, threshold <= self.cap)
        between = 0.0 if self.binary else threshold
        return np.select([never_under, sometimes_over], [-np.inf, between], np.inf)

    def falls_short_of(self, threshold: float, sign: int) -> bool:
        """Whether the cap alone would keep an upper limit (sign 1), or the floor a lower one."""
        return self.cap <= threshold if sign > 0 else self.floor >= threshold

    def sides(self, y: Array) -> Array:
        """-1 where `y` says only that the value is lower, 1 where it is higher, and else 0."""
        return np.select([y <= self.floor, y >= self.cap], [-1, 1], 0)


class Relaxation(NamedTuple):
    """Runs of which a model keeps only a bound, and not the value (relaxed interpolation).

    `sides` (n,) is 1 where the output is known to be above its entry of `bounds` (n,), -1 where it
    is below, and 0 for a run that is kept as it is.
    """

    sides: Array
    bounds: Array

    @classmethod
    def none(cls, y: Array) -> "Relaxation":
        return cls(np.zeros(len(y), int), y)

    def beyond(self, rows: Array, side: int, bound: float) -> "Relaxation":
        """With the runs in the mask `rows` known only to be on one side of a bound."""
        return Relaxation(np.where(rows, side, self.sides), np.where(rows, bound, self.bounds))

    def ignoring(self, rows: Array, y: Array) -> "Relaxation":
        """With the runs in the mask `rows` saying nothing, since any output is above the bound."""
        return self.beyond(rows, 1, y.min() - _NO_BOUND * np.ptp(y))

    def is_ignored(self, y: Array) -> Array:
        return np.asarray((self.sides > 0) & (self.bounds < y.min() - np.ptp(y)))


def bounded_runs(y: Array, censoring: Censoring | None, relaxed: Relaxation | None) -> Relaxation:
    """The `relaxed` runs, and those that sit on a floor or a cap."""
    sides, bounds = relaxed or Relaxation.none(y)
    censored = (censoring or Censoring()).sides(y)
    return Relaxation(np.where(sides, sides, censored), np.where(sides, bounds, y))
