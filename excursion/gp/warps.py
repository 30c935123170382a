"""Increasing maps between the simulator's output and the scale on which it is Gaussian."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from excursion._core.arguments import Array

_LARGEST = 200  # a latent value whose sinh, even squared, is still finite


class Warp(Protocol):
    def forward(self, y: Any) -> Array:
        """From the output to the Gaussian scale."""

    def inverse(self, latent: Array) -> Array: ...


@dataclass(frozen=True)
class Asinh:
    """asinh((y - centre) / width): linear within `width` of the centre and logarithmic beyond.

    Unlike a logarithm or a Box-Cox power it takes zeros and rules out no value of the output, so
    any threshold can be carried through it. Fields may be arrays, for a batch of warps.
    """

    centre: Any
    width: Any

    def forward(self, y: Any) -> Array:
        return np.arcsinh((y - self.centre) / self.width)

    def inverse(self, latent: Array) -> Array:
        return self.centre + self.width * np.sinh(np.clip(latent, -_LARGEST, _LARGEST))

    def slope(self, y: Array) -> Array:
        return 1 / np.hypot(y - self.centre, self.width)


@dataclass(frozen=True)
class Censoring:
    """What the simulator shows of a field: its value, held between a floor and a cap.

    If `flag`, it shows the floor or the cap alone, by the field's sign.
    """

    floor: float = -np.inf
    cap: float = np.inf
    binary: bool = False

    def __call__(self, values: Array) -> Array:
        if self.binary:
            return np.where(values > 0, self.cap, self.floor)
        return np.clip(values, self.floor, self.cap)

    def latent_threshold(self, threshold: Any, closed: Any) -> Any:
        """The field's value under which less than `threshold` shows, or as much if `closed`."""
        under = [
            np.where(closed, threshold < end, threshold <= end) for end in (self.floor, self.cap)
        ]
        return np.select(under, [-np.inf, 0.0 if self.binary else threshold], np.inf)

    def sides(self, y: Array) -> Array:
        """-1 where `y` only says that the field is lower, 1 where it is higher, and else 0."""
        return (y >= self.cap).astype(int) - (y <= self.floor)
