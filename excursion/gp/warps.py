"""From the simulator's output to the latent scale, on which it is Gaussian.

    output = censoring(warp.inverse(latent))

A warp is an increasing transform (Snelson, Rasmussen and Ghahramani 2004). Censoring holds the
result between a floor and a cap.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from excursion._core.arguments import Array

_MAX_LATENT = 200  # its sinh, even squared, is still finite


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

    def sides(self, y: Array) -> Array:
        """-1 where `y` says only that the value is lower, 1 where it is higher, and else 0."""
        return np.select([y <= self.floor, y >= self.cap], [-1, 1], 0)
