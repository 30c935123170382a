"""The hyperparameters, their priors, and the probability of the runs given them.

Every continuous hyperparameter is a function of one coordinate of `u`, which is standard normal
under the prior. The priors are relative to the ranges of the runs, so units do not matter. The
discrete ones, the kernel and the scales on which the runs are viewed, make up a `Family`.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from excursion._core.arguments import Array
from excursion._core.duplicates import Matcher
from excursion.diagnostics.design_diagnostics import values_taken
from excursion.gp.component import ConditionedGP, basis
from excursion.gp.inference import gram_terms
from excursion.gp.input_transform import InputTransform
from excursion.gp.kernels import Kernel
from excursion.gp.warps import Asinh

# Log-normal priors as (median, standard deviation of the logarithm).
LENGTHSCALE = (0.5, 1.0)  # in ranges of the input, for two inputs; grows as their root
ROUGHNESS = (5e-4, 2.6)  # a standard deviation, relative to the kernel's
NOISE = (3e-2, 2.0)  # likewise
TREND = (1.0, 2.0)  # likewise, of the slope across an input's range
CURVE = (1.2, 2.0)  # likewise, of a square or product; the median bends a range by 0.3
AMPLITUDE = (1.5, 1.5)  # the kernel's standard deviation over the outputs', if noise is known

# No warp for |u| below the first number. Beyond it the warp's log strength grows at the second
# rate, for the third distance: stronger warps overfit a few extreme runs.
WARP = (0.7, 2.0, 1.85)

# Past so many features, no affordable runs fix a length scale for each. A few, those whose slope or
# curve shows most in the runs, then have their own, and the rest share one.
_ALL_OWN, _FEW_OWN = 50, 6
# Features and runs. With more of either, a curved trend costs more time than it was seen to repay.
_CURVED_UP_TO = (4, 100)
_CROWD = 6  # runs at three values: two at each may be chance
_LEAST_STRENGTH = 1e-4  # a weaker warp is none, and would only cost digits
_LOG_WIDTH = 1e-6  # of the least output: an asinh this narrow is a logarithm to twelve digits
_JITTER = 2e-14  # for each run: the least relative diagonal under which Cholesky never fails


def _saturate(u: Array, limit: float = 8, bend: float = 3) -> Array:
    """Clip to ±`limit`, with no corner for an optimiser to stick in."""
    inner = np.clip(u, bend - limit, limit - bend)
    return inner + bend * np.tanh((u - inner) / bend)


class Family(NamedTuple):
    """The discrete hyperparameters."""

    kernel: type[Kernel]
    view: int  # a place among the model's embeddings
    log: bool  # whether the output is on a logarithmic scale


class Parameters(NamedTuple):
    """A batch of hyperparameters. Variances are relative to the kernel's."""

    lengthscales: Array  # (batch, features), in ranges of the feature
    roughness: Array  # (batch,)
    noise: Array  # (batch, n)
    latent: Array  # (batch, n), centred and scaled so that the warp's Jacobian is one
    variance: Array  # (batch,), NaN where it is integrated out


@dataclass(frozen=True, eq=False)
class Model:
    """The runs, and which hyperparameters are free."""

    x: Array
    y: Array
    mean: float | str  # "auto" is a constant and a trend of unknown strength
    families: tuple[Family, ...]
    views: tuple[InputTransform, ...]
    noise: Array | None  # known variances, or None to fit one
    roughness: bool
    warped: bool  # whether a warp is learnt, in the families that take no logarithm

    @cached_property
    def names(self) -> list[str]:
        """The coordinates of `u` after the length scales."""
        free = {
            "trend": self.mean == "auto",
            "curve": self.mean == "auto" and self._shows_curves,
            "roughness": self.roughness,
            "noise": self.noise is None,
            "amplitude": self.noise is not None and self.noise.any(),
            "warp": self.warped,
        }
        return [name for name, on in free.items() if on]

    @property
    def _shows_curves(self) -> bool:
        """A parabola fits any three values, and many runs at them would seem to prove it."""
        counts = [np.sort(values_taken(feature)[1]) for feature in self.features[0].T]
        crowded = (len(c) > 2 and c[-3:].sum() > max(_CROWD, len(self.x) / 2) for c in counts)
        small = len(counts) <= _CURVED_UP_TO[0] and len(self.x) <= _CURVED_UP_TO[1]
        return small and not any(crowded)

    @cached_property
    def _spans(self) -> Array:
        spans = np.array([np.ptp(view(self.x), axis=0) for view in self.views])
        return np.where(spans > 0, spans, 1)

    @cached_property
    def features(self) -> Array:
        """(views, n, features), each over its range."""
        seen = np.array([view(self.x) for view in self.views])
        return np.ascontiguousarray((seen - seen.min(axis=1, keepdims=True)) / self._spans[:, None])

    @cached_property
    def _scale_of(self) -> Array:
        """For each feature, the place of its length scale in `u`."""
        z = self.features[0] - self.features[0].mean(axis=0)
        if z.shape[1] <= _ALL_OWN:
            return np.arange(z.shape[1])
        ranks = np.argsort(np.argsort(self.y)) - (len(self.y) - 1) / 2
        effects = [np.abs(ranks @ t) / (t.std(axis=0) + 1e-300) for t in (z, z**2 - z.var(axis=0))]
        return np.minimum(np.argsort(np.argsort(-np.maximum(*effects))), _FEW_OWN)

    @property
    def dim(self) -> int:
        """The number of length scales that are learnt."""
        return int(self._scale_of.max()) + 1

    @property
    def size(self) -> int:
        return self.dim + len(self.names)

    @cached_property
    def _basis(self) -> Array:
        mean = "linear" if self.mean == "auto" else self.mean
        return np.array([basis(mean, z, z, "curve" in self.names) for z in self.features])

    @property
    def terms(self) -> int:
        """How many functions the mean is made of."""
        return self._basis.shape[2]

    @cached_property
    def sites(self) -> Array:
        """A label that runs share if they share their inputs, and so their roughness."""
        return Matcher(self.x)(self.x)

    @cached_property
    def _discrete(self) -> tuple[Array, ...]:
        """Each family's smoothness, view and logarithm."""
        rows = ((f.kernel.smoothness, f.view, f.log) for f in self.families)
        return tuple(map(np.array, zip(*rows, strict=True)))

    def _coordinate(self, u: Array, name: str) -> Array:
        return _saturate(u[:, self.dim + self.names.index(name)])

    def _variance(self, u: Array, name: str, prior: tuple[float, float]) -> Array:
        if name not in self.names:
            return np.zeros(len(u))
        return (prior[0] * np.exp(prior[1] * self._coordinate(u, name))) ** 2

    def warps(self, u: Array, family: Array) -> tuple[Asinh, Array]:
        """The warp of each row of `u`, and whether it bends at all."""
        skew = self._coordinate(u, "warp") if self.warped else np.zeros(len(u))
        excess = np.maximum(np.abs(skew) - WARP[0], 0)
        strength = np.expm1(WARP[1] * _saturate(excess, WARP[2], 0.3))
        width = np.ptp(self.y) / np.maximum(strength, _LEAST_STRENGTH)
        centre = np.where(skew > 0, self.y.min() - width, self.y.max() + width)
        # Zeros sit one step below the smallest other output; without them it is a logarithm.
        least = np.abs(self.y[self.y != 0]).min() * (_LOG_WIDTH if self.y.all() else 1.0)
        log = self._discrete[2][family]
        centre, width = np.where(log, 0, centre), np.where(log, least, width)
        return Asinh(centre[:, None], width[:, None]), log | (strength > _LEAST_STRENGTH)

    def _latent(self, u: Array, family: Array) -> tuple[Array, Array, Array]:
        """The warped outputs, the warp's slopes there, and the scale that normalises both."""
        warp, bent = self.warps(u, family)
        centre = self.y.mean() if isinstance(self.mean, str) else self.mean
        latent = np.where(
            bent[:, None], warp.forward(self.y) - warp.forward(centre), self.y - centre
        )
        slopes = np.where(bent[:, None], warp.slope(self.y), 1.0)
        return latent, slopes, np.exp(np.log(slopes).mean(axis=1)) * self.y.std()

    def decode(self, u: Array, family: Array) -> Parameters:
        latent, slopes, scale = self._latent(u, family)
        latent, variance = latent / scale[:, None], np.full(len(u), np.nan)
        noise = self._variance(u, "noise", NOISE)[:, None] * np.ones(len(self.x))
        if self.noise is not None and self.noise.any():
            variance = self._variance(u, "amplitude", AMPLITUDE) * latent.var(axis=1)
            noise = self.noise * (slopes / scale[:, None]) ** 2 / variance[:, None]
        scores = _saturate(u[:, self._scale_of])
        return Parameters(
            LENGTHSCALE[0] * np.sqrt(scores.shape[1] / 2) * np.exp(LENGTHSCALE[1] * scores),
            self._variance(u, "roughness", ROUGHNESS) + _JITTER * len(self.x),
            noise,
            latent,
            variance,
        )

    def statistics(self, u: Array, family: Array) -> tuple[Parameters, Array]:
        """The hyperparameters of each row of `u`, and their `evidence.statistics`."""
        p, n, (smoothness, view, _) = self.decode(u, family), len(self.x), self._discrete
        shape = np.column_stack([smoothness[family], p.roughness, p.lengthscales])
        diagonal = p.noise + _JITTER * n * (self.sites != np.arange(n)).any()
        penalty = np.zeros((len(u), self.terms))
        for name, prior, first in (
            ("trend", TREND, 1),
            ("curve", CURVE, 1 + self.features.shape[2]),
        ):
            if name in self.names:
                penalty[:, first:] = self._variance(u, name, prior)[:, None] ** -0.5
        seen = (self.features, self._basis, view[family], self.sites)
        statistics = gram_terms.statistics(*seen, shape, diagonal, p.latent, penalty)
        statistics[1] -= np.log(np.where(penalty > 0, penalty, 1)).sum(axis=1)
        return p, statistics

    @property
    def freedom(self) -> int:
        """The degrees of freedom that the mean's flat prior leaves."""
        return len(self.x) - (1 if self.mean == "auto" else self.terms)

    def log_evidence(self, u: Array, family: Array) -> Array:
        """The log probability of the runs, up to a constant, with mean and variance integrated."""
        p, (log_root, log_basis, squares) = self.statistics(u, family)
        if "amplitude" in self.names:
            fit = self.freedom * np.log(p.variance) + squares / p.variance
        else:
            fit = self.freedom * np.log(squares)
        return -log_root - log_basis - fit / 2

    def component(self, u: Array, family: int, variance: float) -> ConditionedGP:
        """The field of one row of hyperparameters; `variance` is on `Parameters.latent`'s scale."""
        batch, (kernel, view, _) = (u[None], np.array([family])), self.families[family]
        p, (warps, bent) = self.decode(*batch), self.warps(*batch)
        variance *= self._latent(*batch)[2][0] ** 2
        warp = Asinh(warps.centre.item(), warps.width.item()) if bent[0] else None
        mean = "constant" if self.mean == "auto" else self.mean
        embedding = self.views[view]
        return ConditionedGP(
            kernel(p.lengthscales[0] * self._spans[view], variance),
            self.x,
            warp.forward(self.y) if warp else self.y,
            mean if isinstance(mean, str) or not warp else float(warp.forward(mean)),
            variance * p.noise[0],
            float(variance * p.roughness[0]),
            warp,
            None if embedding.is_plain else embedding,
            float(variance * self._variance(u[None], "trend", TREND)[0]),
            curve=float(variance * self._variance(u[None], "curve", CURVE)[0]),
        )
