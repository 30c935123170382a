"""One Gaussian field conditioned on the runs, by an exact dense Cholesky solve."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from excursion._core.arguments import Array
from excursion._core.duplicates import Matcher
from excursion._core.parallel import chunks
from excursion.errors import InputError
from excursion.gp.compiled.marginals import Predictor
from excursion.gp.input_transform import InputTransform
from excursion.gp.kernels import Covariance, Kernel
from excursion.gp.local_scale import LocalScale
from excursion.gp.warps import Censoring, Warp
from excursion.problem.limits import Inequality

Mean = float | str | Callable[[Array], Array]

# A posterior variance is a difference of large terms, uncertain by this share of the prior's.
ROUNDING = 1e-14

# The doubt of a level that no run had, in standard deviations of the runs: a toss-up, in effect.
_STRANGE = 1e4
_JITTERS = (0, *10.0 ** np.arange(-13, -5))  # relative, so that they do not depend on units
_CHUNK_ENTRIES, _LEAST_CHUNK = 2**17, 512  # a megabyte of covariances stays in cache


def basis(mean: Mean, points: Array, runs: Array, curved: bool = False) -> Array:
    """The functions, (n, p), whose coefficients make up an unknown mean.

    A "linear" one that is `curved` has the features' squares and products too.
    """
    if mean != "linear":
        return np.ones((len(points), int(mean == "constant")))
    span = np.ptp(runs, axis=0)
    centred = (points - runs.mean(axis=0)) / np.where(span > 0, span, 1)
    products = [centred[:, : k + 1] * centred[:, k, None] for k in range(len(span) * curved)]
    return np.hstack([np.ones((len(points), 1)), centred, *products])


def _solve(root: Array, right: Array) -> Array:
    return linalg.solve_triangular(root, right, lower=True, check_finite=False)


@dataclass(frozen=True, eq=False, repr=False)
class ConditionedGP:
    """A Gaussian field given the runs. Everything but `warp` is on the Gaussian scale.

    Attributes
    ----------
    x, latent : arrays of shape (n, dim) and (n,)
        The runs, and their outputs after the warp.
    mean : float, "constant", "linear" or callable
        The prior mean. The coefficients of a named one are integrated out under a flat prior.
    noise : array of shape (n,)
        The variance of each observation's error, which is no part of the function.
    roughness : float
        The variance of the function's own detail, independent from one point to the next.
    embedding : Embedding, optional
        The features on which the kernel and the mean act; by default the coordinates.
    trend : float
        The prior variance of the slope across each feature's range, and of the mean if that is
        a number. It adds to a mean that is not "linear".
    curve : float
        Likewise, beside a `trend`, of the coefficient of each square and product of the features.
    censoring : Clip, optional
        What the simulator shows. The runs that show only a bound have a `latent` value and a
        `noise` that stand in for it.
    misses : array of shape (n,), optional
        As in `LocalScale`, which scales the deviation from the mean from place to place.
    """

    kernel: Covariance
    x: Array
    latent: Array
    mean: Mean
    noise: Array
    nugget: float = 0.0
    warp: Warp | None = None
    input_transform: InputTransform | None = None
    trend: float = 0.0
    censoring: Censoring | None = None
    loo_z2: Array | None = None
    curve: float = 0.0
    nugget_margin: float = 0.0  # by which a limit is drawn inward, times the `local_factor`

    def smooth_part(self, deviations: float) -> "ConditionedGP":
        """The field without its roughness, and with so many `deviations` of that to spare."""
        nugget_margin = deviations * np.sqrt(self.nugget)
        return replace(
            self, noise=self.noise + self.nugget, nugget=0.0, nugget_margin=nugget_margin
        )

    def transform_inputs(self, points: Array) -> Array:
        return points if self.input_transform is None else self.input_transform(points)

    @cached_property
    def _z(self) -> Array:
        return self.transform_inputs(self.x)

    @cached_property
    def _centre(self) -> Array:
        return self._z.mean(axis=0)

    def _basis(self, features: Array) -> Array:
        return basis("linear" if self.trend else self.mean, features, self._z, self.curve > 0)

    def _priors(self, count: int) -> Array:
        """The variances of the first `count` coefficients."""
        return np.where(np.arange(count) <= self._z.shape[1], self.trend, self.curve)

    def prior_covariance(self) -> Array:
        """Of the function at the runs, for a mean that is a number."""
        functions = self._basis(self._z)
        return self._gram() + self._priors(functions.shape[1]) * functions @ functions.T

    def _gram(self) -> Array:
        return self.kernel(self._z, self._z) + self.nugget * (self._sites[:, None] == self._sites)

    @cached_property
    def _match(self) -> Matcher:
        return Matcher(self.x)

    @cached_property
    def _sites(self) -> Array:
        """For each run, the row that stands for its location."""
        return self._match(self.x)

    @cached_property
    def _root(self) -> Array:
        gram, prior = self._gram(), self.kernel.diagonal(self._z)
        for jitter in _JITTERS:
            np.fill_diagonal(gram, prior * (1 + jitter) + self.nugget + self.noise)
            try:
                root = np.linalg.cholesky(gram)
            except np.linalg.LinAlgError:
                continue
            if (np.diagonal(root) ** 2 >= ROUNDING * prior).all():
                return root
        raise InputError("the kernel's covariance of the runs is indefinite; check the kernel")

    @cached_property
    def _regression(self) -> tuple[Array, Array, Array, Array]:
        """Whitened: an orthonormal basis, its inverse scale, its coefficients, the residual.

        Under the runs, the basis has a row for each coefficient's prior, as an observation of 0.
        """
        functions = _solve(self._root, self._basis(self._z))
        if self.trend:
            priors = np.diag(self._priors(functions.shape[1]) ** -0.5)
            functions = np.vstack([functions, priors[isinstance(self.mean, str) :]])
        (q, r), n = np.linalg.qr(functions), len(self.x)
        white = _solve(self._root, self.latent - self._offset(self.x))
        coefficients = q[:n].T @ white
        return q, np.linalg.inv(r), coefficients, white - q[:n] @ coefficients

    @cached_property
    def _unevenness(self) -> LocalScale | None:
        if self.loo_z2 is None:
            return None
        return LocalScale.of(self.loo_z2, self.kernel(self._z, self._z))

    def local_scale(self, points: Array | None = None) -> Any:
        """On the standard deviation at `points`; by default at each run, had it not been made."""
        if self._unevenness is None:
            return 1.0
        if points is None:
            return self._unevenness.left_out(self.kernel(self._z, self._z))
        return self._unevenness(self.kernel(self._z, self.transform_inputs(points)))

    def _offset(self, points: Array) -> Any:
        if isinstance(self.mean, str):
            return self.latent.mean()  # any constant would do; this one saves digits
        return self.mean(points) if callable(self.mean) else self.mean

    def forward(self, y: Any, closed: Any = True) -> Any:
        """The latent value under which the output is under `y`, or at it if `closed`."""
        y = y if self.censoring is None else self.censoring.latent_threshold(y, closed)
        return y if self.warp is None else self.warp.forward(y)

    def latent_threshold(self, inequality: Inequality) -> Any:
        """An event's threshold on the Gaussian scale."""
        closed = (inequality.sign > 0) != inequality.strict
        return self.forward(inequality.threshold, closed)

    def unclipped(self, latent: Array) -> Array:
        return latent if self.warp is None else self.warp.inverse(latent)

    def inverse(self, latent: Array) -> Array:
        return (
            self.unclipped(latent)
            if self.censoring is None
            else self.censoring(self.unclipped(latent))
        )

    def at(self, points: Array) -> "Predictive":
        """The joint law at `points`. Memory grows as points × runs."""
        (q, unscale, coefficients, residual), z = self._regression, self.transform_inputs(points)
        cross, site = self.kernel(self._z, z), self._match(points)
        factor = self._unevenness(cross) if self._unevenness else np.ones(len(points))
        on_run = np.flatnonzero(site >= 0)
        cross[:, on_run] += self.nugget * (self._sites[:, None] == site[on_run])
        explained = np.ascontiguousarray(_solve(self._root, cross).T)
        functions = self._basis(z) @ unscale
        trend = functions - explained @ q[: len(self.x)]
        mean = self._offset(points) + functions @ coefficients + explained @ residual

        prior = self.kernel.diagonal(z) + self.nugget
        if self.input_transform is not None and self.input_transform.levels:
            spread = np.sqrt(prior.max(initial=0) + self.trend + self.curve + self.latent.var())
            trend = np.hstack([trend, _STRANGE * spread * self.input_transform.is_unseen(points)])
        variance = prior - np.einsum("ij,ij->i", explained, explained) + (trend**2).sum(axis=1)
        variance = np.maximum(variance, 0) + ROUNDING * prior
        exact = on_run[self.noise[site[on_run]] == 0]
        mean[exact], variance[exact] = self.latent[site[exact]], 0
        own = np.minimum(np.where(site < 0, self.nugget, 0), variance)
        variance, own = variance * factor**2, own * factor**2
        return Predictive(self, points, z, mean, variance, own, site, explained, trend, factor)

    @cached_property
    def _predictor(self) -> Predictor:
        kernel = self.kernel
        assert isinstance(kernel, Kernel)
        (q, unscale, coefficients, residual), centre = self._regression, self._centre
        # The basis is of monomials about the centre, so a change of units only rescales each.
        functions = self._basis((centre + kernel.lengthscales)[None]).T * unscale
        functions = np.pad(functions, [(0, max(1 + len(centre) - len(functions), 0)), (0, 0)])
        scale, uneven = np.sqrt(kernel.variance), self._unevenness
        doubt = np.vstack([functions / scale, -q[: len(self.x)]])
        mean = np.append(functions @ coefficients, scale * residual)
        runs = (self._z - centre) / kernel.lengthscales
        arrays = map(np.ascontiguousarray, (runs, self._root / scale, np.vstack([doubt.T, mean])))
        local = (uneven.loo_z2, uneven.reach) if uneven else (np.empty(0), 0.0)
        return Predictor._make((kernel.smoothness, *arrays, *local))

    def marginals(self, points: Array) -> tuple[Array, Array]:
        """The mean and standard deviation at any number of points."""
        if not isinstance(kernel := self.kernel, Kernel):
            (mean, variance), rows = np.empty((2, len(points))), np.arange(len(points))
        else:
            features = (self.transform_inputs(points) - self._centre) / kernel.lengthscales
            mean, change, factor, special = self._predictor(features)
            mean, prior = mean + self._offset(points), kernel.variance + self.nugget
            variance = np.maximum(prior + kernel.variance * change, 0) + ROUNDING * prior
            variance *= factor**2
            if self.input_transform is not None and self.input_transform.levels:
                special |= self.input_transform.is_unseen(points).any(axis=1)
            rows = np.flatnonzero(special)  # those on a run, or at a level that none had
        for part in chunks(len(rows), max(_CHUNK_ENTRIES // len(self.x), _LEAST_CHUNK)):
            values = self.at(points[rows[part]])
            mean[rows[part]], variance[rows[part]] = values.mean, values.variance
        return mean, np.sqrt(variance)

    def leave_one_out(self) -> tuple[Array, Array]:
        """The mean and standard deviation of each run's output, given all the others."""
        q, _, _, residual = self._regression
        inverse = _solve(self._root, np.eye(len(self.x)))
        projected = -q @ (q[: len(self.x)].T @ inverse)
        projected[: len(self.x)] += inverse
        precision = np.maximum(np.einsum("ij,ij->j", projected, projected), 1e-300)
        return self.latent - residual @ inverse / precision, self.local_scale() * precision**-0.5

    def log_likelihood(self) -> float:
        """Of the latent outputs, with an unknown mean at its best value."""
        residual = self._regression[3]
        spread = np.log(np.diagonal(self._root) * np.sqrt(2 * np.pi)).sum()
        return float(-residual @ residual / 2 - spread)

    def misfit(self) -> Array:
        """By how much jitter and rounding make the smooth mean miss each exact run."""
        weights = linalg.solve_triangular(self._root.T, self._regression[3], check_finite=False)
        held = self.kernel.diagonal(self._z) + self.nugget + self.noise
        return np.abs(weights * (np.einsum("ij,ij->i", self._root, self._root) - held))


@dataclass(frozen=True, eq=False, repr=False)
class Predictive:
    """A field at some points: their marginals, and any block of their covariance on demand."""

    component: ConditionedGP
    points: Array
    features: Array
    mean: Array
    variance: Array
    own: Array  # the part of `variance` that is independent of every other point
    site: Array  # the run at each point, or -1
    explained: Array
    trend: Array
    factor: Array  # the field's `local_factor`, which `variance` and `own` include

    def __getitem__(self, index: Any) -> "Predictive":
        arrays = (self.points, self.features, self.mean, self.variance, self.own, self.site)
        return Predictive(
            self.component, *(a[index] for a in (*arrays, self.explained, self.trend, self.factor))
        )

    @property
    def rounding(self) -> Array:
        """The size below which a covariance at each point is rounding error."""
        return 10 * ROUNDING * self.component.kernel.diagonal(self.features) * self.factor**2

    def covariance(self, other: "Predictive", mine: Any = 1.0, theirs: Any = 1.0) -> Array:
        """The covariances with another set of points, leaving out `own`.

        Those of the values times `mine` and `theirs`, which saves a pass over the block.
        """
        cov = self.component.kernel(self.features, other.features)
        # The product takes the kernel's layout, across which a subtraction would be slow.
        product = np.matmul(self.explained, other.explained.T, out=np.empty_like(cov))
        cov -= product
        if self.trend.shape[1]:
            cov += np.matmul(self.trend, other.trend.T, out=product)
        if (rows := np.flatnonzero(self.site >= 0)).size:
            cov[rows] += self.component.nugget * (self.site[rows, None] == other.site)
        cov *= (mine * self.factor * (self.variance > 0))[:, None]
        cov *= theirs * other.factor * (other.variance > 0)
        return cov

    def matrix(self) -> Array:
        """The whole covariance matrix, in which repeated points share their `own` part too."""
        cov = self.covariance(self)
        if self.own.any():
            same = Matcher(self.points)(self.points)
            cov += self.own * (same[:, None] == same)
        np.fill_diagonal(cov, self.variance)
        return (cov + cov.T) / 2

    def correlation(self, rows: Array, columns: Array) -> Array:
        """A block of `covariance`, over the standard deviations, which must not be zero."""
        left, right = self[rows], self[columns]
        return left.covariance(right, left.variance**-0.5, right.variance**-0.5)
