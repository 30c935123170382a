"""Laplace's approximation to the hyperparameters' posterior, for each kernel family."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize

from excursion._core.arguments import Array
from excursion._core.parallel import progress
from excursion.gp.inference.marginal_likelihood import WARP, Model

_SUBSET = 250  # runs; a fit to this many gives a cheap start and a scale for the fit to all
_HOPELESS = 50  # a family this far behind in log mass is not worth polishing
_CANDIDATES, _SKEW = 48, 1.5  # draws from the prior for each start; and a moderate warp's place

# Differences for the slope and the curvature, in standard deviations. They are wide, since
# rounding in a nearly singular matrix makes the evidence jagged.
_SLOPE_STEP, _CURVE_STEP = 0.1, 0.3


class Fit(NamedTuple):
    mode: Array
    root: Array  # of the covariance
    log_mass: float


def _energy(model: Model, family: int, u: Array) -> Array:
    return (u**2).sum(axis=1) / 2 - model.log_evidence(u, np.full(len(u), family))


def _refine(model: Model, family: int, start: Array, root: Array) -> Fit:
    """Find the mode and the curvature, in coordinates that `root` makes roughly standard."""
    axes = np.eye(model.size)

    def energy(v: Array) -> Array:
        return _energy(model, family, start + v @ root.T)

    def with_gradient(v: Array) -> tuple[float, Array]:
        values = energy(np.vstack([v, v + _SLOPE_STEP * axes, v - _SLOPE_STEP * axes]))
        return values[0], np.subtract(*values[1:].reshape(2, -1)) / (2 * _SLOPE_STEP)

    # The chains correct a rough mode, so the search stops early.
    options = {"maxiter": 30, "maxfun": 35, "ftol": 0.05 / len(model.x), "gtol": 0.2}
    found = optimize.minimize(
        with_gradient, 0 * start, jac=True, method="L-BFGS-B", options=options
    )
    rows, columns = np.tril_indices(model.size)
    offsets, hessian = _CURVE_STEP * (axes[rows] + axes[columns]), np.zeros_like(axes)
    along = (energy(found.x + offsets) + energy(found.x - offsets) - 2 * found.fun) / _CURVE_STEP**2
    pure = along[rows == columns] / 4
    hessian[rows, columns] = hessian[columns, rows] = (along - pure[rows] - pure[columns]) / 2
    inverse = np.linalg.inv(root)
    curvature, directions = np.linalg.eigh(inverse.T @ hessian @ inverse)
    curvature = np.maximum(curvature, 1)  # never wider than the prior
    return Fit(
        start + root @ found.x,
        np.linalg.cholesky(directions / curvature @ directions.T),
        -found.fun - np.log(curvature).sum() / 2,
    )


def _first_fit(model: Model, family: int, rng: np.random.Generator) -> Fit:
    """The evidence has a corner where the warp sets in, so each side of it gets its own start."""
    fits = []
    for skew in (0.0, -_SKEW, _SKEW) if model.warped and not model.families[family].log else (0.0,):
        starts = rng.standard_normal((_CANDIDATES, model.size))
        if "warp" in model.names:
            starts[:, -1] = skew
        start = starts[np.argmin(_energy(model, family, starts))]
        fit = _refine(model, family, start, np.eye(model.size) / np.sqrt(len(model.x)))
        if not skew or abs(fit.mode[-1]) > WARP[0] + 0.05:
            fits.append(fit)
    return max(fits, key=lambda fit: fit.log_mass)


def _first_fits(model: Model, rng: np.random.Generator) -> list[Fit]:
    """Each view is tried with one kernel, and only the best with the others."""
    kernels = list(dict.fromkeys(family.kernel for family in model.families))
    fits = {
        family[1:]: _first_fit(model, k, rng)
        for k, family in enumerate(model.families)
        if family.kernel is kernels[len(kernels) // 2]
    }
    best = max(fits, key=lambda scales: fits[scales].log_mass)
    return [
        fits[family[1:]]
        if family.kernel is kernels[len(kernels) // 2]
        else _first_fit(model, k, rng)
        if family[1:] == best
        else fits[family[1:]]._replace(log_mass=-np.inf)
        for k, family in enumerate(model.families)
    ]


def approximate(model: Model, rng: np.random.Generator) -> list[Fit]:
    """One fit for each of the model's families."""
    # The extremes stay in, since the warp and the priors are relative to them.
    extremes = np.column_stack([model.x, model.y])
    rows = np.union1d(
        rng.permutation(len(model.x))[:_SUBSET], [extremes.argmin(axis=0), extremes.argmax(axis=0)]
    )
    noise = None if model.noise is None else model.noise[rows]
    subset = replace(model, x=model.x[rows], y=model.y[rows], noise=noise)
    shrink = np.sqrt(len(rows) / len(model.x))
    fits = _first_fits(subset, rng)
    for _ in progress(range(2), "Fitting the model"):
        best = max(fit.log_mass for fit in fits)
        for family, fit in enumerate(fits):
            hopeful = fit.log_mass >= best - _HOPELESS
            fits[family] = (
                _refine(model, family, fit.mode, fit.root * shrink)
                if hopeful
                else fit._replace(log_mass=-np.inf)
            )
        shrink = 1.0
    return fits
