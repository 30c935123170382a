"""Increasing maps from the simulator's output to the scale on which it is Gaussian."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from excursion._inputs import Array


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
        return self.centre + self.width * np.sinh(np.clip(latent, -200, 200))

    def slope(self, y: Array) -> Array:
        return 1 / np.hypot(y - self.centre, self.width)
