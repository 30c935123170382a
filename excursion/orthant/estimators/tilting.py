"""Proposals for small probabilities: minimax exponential tilting, and expectation propagation.

Each shifts a variable towards values at which the later limits can still be met.
Both are importance samplers, unbiased for any parameters: a solver that stops short costs
variance, never correctness.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import linalg

from excursion._core.arguments import Array
from excursion.orthant.box.standardize import Box
from excursion.orthant.box.student import Radius
from excursion.orthant.estimators import normal
from excursion.orthant.estimators.sov import (
    LINEAR,
    LOWER,
    PULL,
    SHIFT,
    SLOPE,
    SPREAD,
    SQUARE,
    TILT,
    UPPER,
    Proposal,
)

# Only the leading variables steer a proposal; the later ones cost a cube and add little.
_MINIMAX_VARIABLES = 2000
EP_VARIABLES = 256

# Newton's method, for minimax tilting.
_NEWTON_STEPS = 100  # a cap, for a solver that stalls
_HALVINGS = 30  # the same, for its line search
_RIDGE = 1e-10  # keeps the system regular where an interval leaves no variance
_LEAST_GAIN = 1e-4  # in the log bound: less hardly changes the weights

# The search for the mean radius, in its logarithm. Any radius is valid.
_RADIUS_STEP = 0.7  # a doubling at most, so that each solution starts the next
_RADIUS_STEPS = 60  # a cap on the search for a bracket
_RADIUS_PRECISION = 1e-3  # of a step

# Expectation propagation (EP).
_SWEEPS = 40  # a cap, for factors that oscillate
_DAMPING = 0.6  # updating all the factors at once overshoots
_EP_TOLERANCE = 0.02  # standard deviations that the means still move; a proposal needs no better
_MOST_CURVATURE = 1e8  # keeps the precision matrix factorable
_SOFTENING = 2  # at full curvature the proposal is narrower than the target's tails


class Saddle(NamedTuple):
    """For each problem: a bound on its log weights, its tilt, and the offsets of its intervals."""

    bound: Array
    tilt: Array
    offsets: Array


def saddle(unit: Array, lower: Array, upper: Array, start: Array | None = None) -> Saddle:
    """Botev's (2017) minimax tilt for lower ≤ unit @ z ≤ upper. Leading axes are a batch.

    With t the offset of each interval and Ψ(t) the truncated means, the tilt is μ = AᵀΨ. The
    tangents of the concave log masses bound the weights for any t; Newton's method lowers that
    bound to the saddle point.
    """
    size, gram = unit.shape[-1], unit @ unit.mT

    def times(matrix: Array, vector: Array) -> Array:
        return (matrix @ vector[..., None])[..., 0]

    def evaluate(t: Array) -> tuple[Array, Array, Array, Array]:
        mass, mean, variance = normal.moments(lower - t, upper - t)
        tilt = times(unit.mT, mean) - mean
        return (tilt**2 / 2 + mass + mean * (tilt - t)).sum(-1, keepdims=True), tilt, mean, variance

    t, z = np.zeros((2, *lower.shape))
    # Start where no tilt leads: each variable at its mean given the earlier ones.
    if start is None:
        for i in range(size):
            here = (..., slice(i, i + 1))
            t[..., i] = np.vecdot(unit[..., i, :i], z[..., :i])
            z[here] = normal.moments(lower[here] - t[here], upper[here] - t[here])[1]
    else:
        t = start
    bound, tilt, mean, variance = evaluate(t)
    moving = np.ones(bound.shape, bool)
    for _ in range(_NEWTON_STEPS):
        gap, root = times(gram, mean) - mean - t, np.sqrt(1 - variance)
        system = gram * root[..., None, :] * root[..., None]
        system[..., range(size), range(size)] += variance + _RIDGE
        change = root * np.linalg.solve(system, (root * gap)[..., None])[..., 0]
        direction, step = gap - times(gram, change) + change, moving.astype(float)
        for _ in range(_HALVINGS):
            trial = evaluate(t + step * direction)
            if not (worse := moving & ~(trial[0] <= bound)).any():
                break
            step[worse] /= 2
        else:
            moving &= ~worse
            step[worse] = 0
            trial = evaluate(t + step * direction)
        t, moving = t + step * direction, moving & (bound - trial[0] >= _LEAST_GAIN * step)
        bound, tilt, mean, variance = trial
        if not moving.any():
            break
    return Saddle(bound[..., 0], tilt, t)


def _with_radius(unit: Array, limits: Array, df: float) -> tuple[Saddle, Radius, float]:
    """For Student's t (Botev and L'Ecuyer 2015): the saddle, the radius, and the bound.

    The log masses are concave in the radius too, so their tangent bounds them at every radius.
    """
    from scipy.optimize import brentq  # slow to load, and needed only here

    finite, latest = np.where(np.isfinite(limits), limits, 0), None

    @cache
    def solve(log_radius: float) -> tuple[Saddle, float]:
        nonlocal latest
        lower, upper = ends = limits * math.exp(log_radius)
        found = saddle(unit, lower, upper, latest)
        latest, ends = found.offsets, ends - found.offsets
        density = np.exp(-(ends**2) / 2 - normal.LOG_ROOT_TWO_PI - normal.log_mass(*ends))
        return found, float(np.diff(finite * density, axis=0).sum())

    def bound_slope(log_radius: float) -> float:
        return -df * math.expm1(2 * log_radius) + math.exp(log_radius) * solve(log_radius)[1]

    depth = (np.abs(np.clip(0, *limits)) / np.linalg.norm(unit, axis=1)).max()
    near, step = -math.log1p(depth**2 / df) / 2, _RADIUS_STEP / math.sqrt(1 + df)
    step = math.copysign(step, bound_slope(near))
    for _ in range(_RADIUS_STEPS):
        if bound_slope(near) * bound_slope(near + step) <= 0:
            near = brentq(bound_slope, near, near + step, xtol=_RADIUS_PRECISION * abs(step))
            break
        near, step = near + step, math.copysign(min(2 * abs(step), _RADIUS_STEP), step)
    (found, slope), radius = solve(near), Radius(df, math.exp(near))
    return found, radius, float(found.bound) + radius.log_bound(slope)


def minimax(box: Box, matrix: Array) -> tuple[Proposal, float]:
    """Minimax exponential tilting, and an upper bound on its log weights."""
    steps = Proposal.plain(matrix, box.lower, box.upper).steps
    size, radius = min(matrix.shape[1], _MINIMAX_VARIABLES), None
    unit = matrix[:size, :size] * steps[:size, SLOPE, None]
    if box.is_gaussian:
        found = saddle(unit, steps[:size, LOWER], steps[:size, UPPER])
        bound = float(found.bound)
    else:
        found, radius, bound = _with_radius(unit, steps[:size, [LOWER, UPPER]].T, box.df)
        steps[:, [LOWER, UPPER]] *= radius.mean
    steps[:size, SHIFT] = steps[:size, TILT] = found.tilt
    steps[:size, [LOWER, UPPER]] -= found.tilt[:, None]
    proposal = Proposal(matrix, steps, found.tilt @ found.tilt / 2)
    return proposal.over(radius) if radius else proposal, bound


def _expectation_propagation(matrix: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Expectation propagation: each limit as a Gaussian factor, its curvature and its slope.

    The slopes are taken at the approximate mean of the truncated vector.
    """
    curvature, shift, mean = np.zeros((3, len(matrix)))
    variance = np.einsum("ij,ij->i", matrix, matrix)
    for _ in range(_SWEEPS):
        cavity = 1 / np.maximum(1 / variance - curvature, 1)
        centre, std = cavity * (mean / variance - shift), np.sqrt(cavity)
        _, cut_mean, cut_variance = normal.moments((lower - centre) / std, (upper - centre) / std)
        new = np.minimum((1 / cut_variance - 1) / cavity, _MOST_CURVATURE)
        shift += _DAMPING * (new * (centre + std * cut_mean) + cut_mean / std - shift)
        curvature += _DAMPING * (new - curvature)
        root = np.linalg.cholesky(_precision(matrix, curvature))
        half = linalg.solve_triangular(root, matrix.T, lower=True, check_finite=False)
        variance = np.einsum("ij,ij->j", half, half)
        mean, before = (half @ shift) @ half, mean
        if np.mean((mean - before) ** 2 / variance) < _EP_TOLERANCE**2:
            break
    return curvature, shift - curvature * mean


def _precision(matrix: Array, curvature: Array) -> Array:
    scaled = matrix * np.sqrt(curvature)[:, None]
    return scaled.T @ scaled + np.eye(matrix.shape[1])


def ep_tilted(box: Box, matrix: Array) -> Proposal:
    """Draw each variable within its own limits, with EP's Gaussian sites for the later ones."""
    if not box.is_gaussian:  # sites for one radius would mislead the paths of another
        return minimax(box, matrix)[0]
    size = min(len(box), EP_VARIABLES)
    rank = min(size, matrix.shape[1])
    head = matrix[:size, :rank]
    curvature, slope = _expectation_propagation(head, box.lower[:size], box.upper[:size])
    curvature /= _SOFTENING

    # The sites turn the prior of z into N(centre, root rootᵀ), with a lower-triangular root.
    centre = slope @ head
    reverse = np.linalg.cholesky(_precision(head, curvature)[::-1, ::-1])[::-1, ::-1]
    root = linalg.solve_triangular(reverse, np.eye(rank), check_finite=False).T
    mean, twisted = matrix[:, :rank] @ centre, matrix.copy()
    twisted[:, :rank] = matrix[:, :rank] @ root

    # Each step divides out its own site, exp(slope y - curvature y² / 2).
    steps = Proposal.plain(twisted, box.lower - mean, box.upper - mean).steps
    std = np.zeros(size)
    std[:rank] = np.diagonal(twisted)[:rank]
    precision = 1 - curvature * std**2
    top = steps[:size]
    top[:, SHIFT], top[:, PULL] = -std * slope / precision, std * curvature / precision
    top[:, SPREAD] = precision**-0.5
    top[:, [LOWER, UPPER]] -= top[:, [SHIFT]]
    top[:, SLOPE] += top[:, PULL]
    top[:, [LOWER, UPPER, SLOPE]] /= top[:, [SPREAD]]
    top[:, LINEAR], top[:, SQUARE] = -slope / precision, curvature / precision / 2
    constant = ((std * slope) ** 2 / precision - np.log(precision)).sum() - centre @ centre
    return Proposal(twisted, steps, constant / 2 + np.log(np.diagonal(root)).sum(), mean)
