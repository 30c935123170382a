"""The hyperparameters, their priors, and the probability of the runs given them.

Every continuous hyperparameter is a function of one coordinate of `u`, which is standard normal
under the prior. The priors are relative to the ranges of the runs, so units do not matter.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from excursion._inputs import Array
from excursion._matching import Matcher
from excursion.gp import evidence
from excursion.gp.field import Field, basis
from excursion.gp.kernels import Kernel
from excursion.gp.warps import Asinh

# Log-normal priors as (median, standard deviation of the logarithm).
LENGTHSCALE = (0.5, 1.0)  # in ranges of the input, for two inputs; grows as their root
ROUGHNESS = (5e-4, 2.6)  # a standard deviation, relative to the kernel's
NOISE = (3e-2, 2.0)  # likewise
AMPLITUDE = (1.5, 1.5)  # the kernel's standard deviation over the outputs', if noise is known

# No warp for |u| below the first number. Beyond it the warp's log strength grows at the second
# rate, for the third distance: stronger warps overfit a few extreme runs.
WARP = (0.7, 2.0, 1.85)


def _saturate(u: Array, limit: float = 8, bend: float = 3) -> Array:
    """Clip to ±`limit`, with no corner for an optimiser to stick in."""
    inner = np.clip(u, bend - limit, limit - bend)
    return inner + bend * np.tanh((u - inner) / bend)


class Parameters(NamedTuple):
    """A batch of hyperparameters. Variances are relative to the kernel's."""

    lengthscales: Array  # (batch, dim), in the inputs' units
    roughness: Array  # (batch,)
    noise: Array  # (batch, n)
    latent: Array  # (batch, n), centred and scaled so that the warp's Jacobian is one
    variance: Array  # (batch,), NaN where it is integrated out


@dataclass(frozen=True, eq=False)
class Model:
    """The runs, and which hyperparameters are free."""

    x: Array
    y: Array
    mean: float | str
    families: tuple[type[Kernel], ...]
    noise: Array | None  # known variances, or None to fit one
    roughness: bool
    transform: str | None

    @cached_property
    def names(self) -> list[str]:
        """The coordinates of `u` after the length scales."""
        free = {
            "roughness": self.roughness,
            "noise": self.noise is None,
            "amplitude": self.noise is not None and self.noise.any(),
            "warp": self.transform == "auto",
        }
        return [name for name, on in free.items() if on]

    @property
    def size(self) -> int:
        return self.x.shape[1] + len(self.names)

    @cached_property
    def functions(self) -> Array:
        return basis(self.mean, self.x, self.x)

    @cached_property
    def sites(self) -> Array:
        """A label that runs share if they share their inputs, and so their roughness."""
        return Matcher(self.x)(self.x)

    @property
    def jitter(self) -> float:
        """The least relative diagonal under which a Cholesky factor always exists."""
        return 2e-14 * len(self.x)

    def _coordinate(self, u: Array, name: str) -> Array:
        return _saturate(u[:, self.x.shape[1] + self.names.index(name)])

    def _variance(self, u: Array, name: str, prior: tuple[float, float]) -> Array:
        if name not in self.names:
            return np.zeros(len(u))
        return (prior[0] * np.exp(prior[1] * self._coordinate(u, name))) ** 2

    def warps(self, u: Array) -> tuple[Asinh, Array]:
        """The warp of each row of `u`, and whether it bends at all."""
        if self.transform == "log":
            # Zeros sit one step below the smallest positive output; without them it is a log.
            width = self.y[self.y > 0].min() * (1.0 if self.y.min() == 0 else 1e-6)
            return Asinh(np.zeros((len(u), 1)), np.full((len(u), 1), width)), np.ones(len(u), bool)
        skew = self._coordinate(u, "warp") if "warp" in self.names else np.zeros(len(u))
        strength = np.expm1(
            WARP[1] * _saturate(np.maximum(np.abs(skew) - WARP[0], 0), WARP[2], 0.3)
        )
        width = np.ptp(self.y) / np.maximum(strength, 1e-4)
        centre = np.where(skew > 0, self.y.min() - width, self.y.max() + width)
        return Asinh(centre[:, None], width[:, None]), strength > 1e-4

    def _latent(self, u: Array) -> tuple[Array, Array, Array]:
        """The warped outputs, the warp's slopes there, and the scale that normalises both."""
        warp, bent = self.warps(u)
        centre = self.y.mean() if isinstance(self.mean, str) else self.mean
        latent = np.where(
            bent[:, None], warp.forward(self.y) - warp.forward(centre), self.y - centre
        )
        slopes = np.where(bent[:, None], warp.slope(self.y), 1.0)
        return latent, slopes, np.exp(np.log(slopes).mean(axis=1)) * self.y.std()

    def decode(self, u: Array) -> Parameters:
        dim = self.x.shape[1]
        median = LENGTHSCALE[0] * np.sqrt(dim / 2) * np.ptp(self.x, axis=0)
        latent, slopes, scale = self._latent(u)
        latent, variance = latent / scale[:, None], np.full(len(u), np.nan)
        noise = self._variance(u, "noise", NOISE)[:, None] * np.ones(len(self.x))
        if self.noise is not None and self.noise.any():
            variance = self._variance(u, "amplitude", AMPLITUDE) * latent.var(axis=1)
            noise = self.noise * (slopes / scale[:, None]) ** 2 / variance[:, None]
        return Parameters(
            median * np.exp(LENGTHSCALE[1] * _saturate(u[:, :dim])),
            self._variance(u, "roughness", ROUGHNESS) + self.jitter,
            noise,
            latent,
            variance,
        )

    def statistics(self, u: Array, family: Array) -> tuple[Parameters, Array]:
        """The hyperparameters of each row of `u`, and their `evidence.statistics`."""
        p, (n, count) = self.decode(u), self.functions.shape
        smoothness = np.array([kernel.smoothness for kernel in self.families])[family]
        shape = np.ascontiguousarray(np.column_stack([smoothness, p.roughness, p.lengthscales]))
        border = np.empty((len(u), count + 1, n))
        border[:, :-1], border[:, -1] = self.functions.T, p.latent
        diagonal = p.noise + self.jitter * (self.sites != np.arange(n)).any()
        return p, evidence.statistics(self.x, self.sites, shape, diagonal, border)

    @property
    def freedom(self) -> int:
        """The degrees of freedom that the mean leaves."""
        return len(self.x) - self.functions.shape[1]

    def log_evidence(self, u: Array, family: Array) -> Array:
        """The log probability of the runs, up to a constant, with mean and variance integrated."""
        p, (log_root, log_basis, squares) = self.statistics(u, family)
        if "amplitude" in self.names:
            fit = self.freedom * np.log(p.variance) + squares / p.variance
        else:
            fit = self.freedom * np.log(squares)
        return -log_root - log_basis - fit / 2

    def field(self, u: Array, family: int, variance: float) -> Field:
        """The field of one row of hyperparameters; `variance` is on `Parameters.latent`'s scale."""
        p, (warps, bent) = self.decode(u[None]), self.warps(u[None])
        variance *= self._latent(u[None])[2][0] ** 2
        warp = Asinh(warps.centre.item(), warps.width.item()) if bent[0] else None
        mean = (
            self.mean if isinstance(self.mean, str) or not warp else float(warp.forward(self.mean))
        )
        return Field(
            self.families[family](p.lengthscales[0], variance),
            self.x,
            warp.forward(self.y) if warp else self.y,
            mean,
            variance * p.noise[0],
            float(variance * p.roughness[0]),
            warp,
        )
