"""The posterior: a weighted mixture of Gaussian fields, seen in the units of the output."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from excursion._core.arguments import Array, Seed, as_count, as_generator, as_probability
from excursion._core.duplicates import Matcher
from excursion._core.parallel import chunks, thread_map
from excursion.errors import InputError
from excursion.gp.loo.model_check import ModelCheck, check_runs
from excursion.gp.loo.predictions import Mixture, mixture_quantile
from excursion.gp.moments import CovarianceBlocks, expand, mehler
from excursion.gp.paths import draw_paths
from excursion.problem.space import coordinates

_MOST_COVARIANCE_POINTS = 20_000  # 13 GB at the peak
_CHUNK = 2048  # points for a thread at a time: all the fields' series for them stay in cache


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """The posterior mean and standard deviation of the function, each of shape (n,)."""

    mean: Array
    std: Array

    def __repr__(self) -> str:
        return f"Prediction(mean and std at {len(self.mean)} points)"


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Mixture):
    """What is known of the function after the runs. Made by `condition`, `fit` or `from_model`.

    Attributes
    ----------
    x, y : arrays of shape (n, dim) and (n,)
        The runs, without exact repeats.
    fields, weights
        The Gaussian fields of the mixture and their probabilities.
    log_likelihood : float or None
        In the units of y, for fixed hyperparameters; None when they are integrated out.
    converged : bool
        Whether the sampler of the hyperparameters passed its convergence check.
    widening : float
        The factor by which `fit` widened the error bars to allow for model error: more where
        the model misses its runs, and less elsewhere.
    space, name
        The inputs' names and kinds and the output's name, if the runs carried them. Points that
        carry labels are then matched by them.
    """

    def __repr__(self) -> str:
        model = (
            self.components[0].kernel
            if len(self.components) == 1
            else f"{len(self.components)} fields"
        )
        return f"Posterior({len(self.x)} runs in {self.dim}-D, {model})"

    def predict(self, points: Any) -> Prediction:
        """The mean and standard deviation at `points` (n, dim), without observation noise."""
        points = coordinates(points, self.space, self.dim)

        def moments(part: slice) -> Array:
            series = [
                expand(component, *component.marginals(points[part]))
                for component in self.components
            ]
            means = np.array([terms[:, 0] for terms in series])
            within = np.array([(terms[:, 1:] ** 2).sum(axis=1) for terms in series])
            mean = means[0] + self.weights @ (means - means[0])
            return np.array([mean, np.sqrt(self.weights @ (within + (means - mean) ** 2))])

        mean, std = np.hstack([np.empty((2, 0)), *thread_map(moments, chunks(len(points), _CHUNK))])
        return Prediction(mean, std)

    def quantile(self, points: Any, level: float) -> Array:
        """The value that the function stays under with probability `level`, at each point."""
        points, level = coordinates(points, self.space, self.dim), as_probability(level, "level")

        def solve(part: slice) -> Array:
            means, stds = np.array([f.marginals(points[part]) for f in self.components]).swapaxes(
                0, 1
            )
            return mixture_quantile(self.components, self.weights[:, None], means, stds, level)

        return np.hstack([[], *thread_map(solve, chunks(len(points), _CHUNK))])

    def covariance(self, points: Any) -> Array:
        """The (n, n) covariance of the function's values at `points`."""
        points = coordinates(points, self.space, self.dim)
        if len(points) > _MOST_COVARIANCE_POINTS:
            raise InputError(
                f"the covariance of {len(points):,} points would need "
                f"{32e-9 * len(points) ** 2:,.0f} GB; give at most {_MOST_COVARIANCE_POINTS:,}, "
                "or use predict or sample"
            )
        total, means = np.zeros((len(points), len(points))), []
        for component, weight in zip(self.components, self.weights, strict=True):
            values = component.at(points)
            cov, std = values.matrix(), np.sqrt(values.variance)
            series = expand(component, values.mean, std)
            means.append(series[:, 0])
            if series.shape[1] > 2:
                scale = np.where(std > 0, std, np.inf)
                cov = mehler(cov / np.outer(scale, scale), series, series)
            total += weight * cov
        if len(means) > 1:
            spread = (means - self.weights @ means) * np.sqrt(self.weights)[:, None]
            total += spread.T @ spread
        return total

    def covariance_blocks(self, points: Any) -> CovarianceBlocks:
        """The same covariance without forming it, as `orthant.KernelMatrix` reads it."""
        return CovarianceBlocks(self, coordinates(points, self.space, self.dim))

    def sample(self, points: Any, size: int = 1, rng: Seed = None) -> Array:
        """Independent draws of the function at `points`, of shape (size, n)."""
        points, generator = coordinates(points, self.space, self.dim), as_generator(rng)
        choice = generator.choice(len(self.components), as_count(size, "size", 0), p=self.weights)
        distinct, places = np.unique(Matcher(points)(points), return_inverse=True)
        draws = np.empty((len(choice), len(distinct)))
        for c in np.unique(choice):
            component = self.components[c]
            paths = draw_paths(component.at(points[distinct]), int((choice == c).sum()), generator)
            draws[choice == c] = component.inverse(paths)
        return draws[:, places]

    def check(self) -> ModelCheck:
        """Test the model on its own runs. `ExcursionSet.check` also tests the question asked."""
        return check_runs(self)
