"""Proposals that lean towards the limits still to come, for small probabilities.

Both are importance samplers, unbiased for any parameters: a solver that stops short costs
variance, never correctness.
"""

import numpy as np
from scipy import linalg

from excursion._inputs import Array
from excursion.orthant import normal
from excursion.orthant.box import Box
from excursion.orthant.walk import (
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
GUIDING_VARIABLES = 256

# Newton's method, for minimax tilting.
_NEWTON_STEPS, _HALVINGS = 100, 30  # caps, for a solver that stalls
_RIDGE = 1e-10  # keeps the system regular where an interval leaves no variance
_LEAST_GAIN = 1e-4  # in the log bound: less hardly changes the weights

# Expectation propagation, for guiding.
_SWEEPS = 40  # a cap, for factors that oscillate
_DAMPING = 0.6  # updating all the factors at once overshoots
_SETTLED = 0.02  # standard deviations that the means still move; a proposal needs no better
_MOST_CURVATURE = 1e8  # keeps the precision matrix factorable
_SOFTENING = 2  # at full curvature the proposal is narrower than the target's tails


def minimax(box: Box, matrix: Array) -> tuple[Proposal, float]:
    """Botev's (2017) minimax exponential tilting, and an upper bound on its log weights.

    With t the offset of each interval and Ψ(t) the truncated means, the tilt is μ = AᵀΨ. The
    tangents of the concave log masses bound the weights for any t; Newton's method lowers that
    bound to the saddle point.
    """
    plain = Proposal.plain(matrix, box.lower, box.upper)
    steps, size = plain.steps, min(matrix.shape[1], _MINIMAX_VARIABLES)
    unit = matrix[:size, :size] * steps[:size, SLOPE, None]
    gram = unit @ unit.T

    def evaluate(t: Array) -> tuple[float, Array, Array, Array]:
        mass, mean, variance = normal.moments(steps[:size, LOWER] - t, steps[:size, UPPER] - t)
        tilt = mean @ unit - mean
        return tilt @ tilt / 2 + mass.sum() + mean @ (tilt - t), tilt, mean, variance

    # Start where no tilt leads: each variable at its mean given the earlier ones.
    t, z = np.zeros(size), np.zeros(size)
    for i in range(size):
        t[i] = unit[i, :i] @ z[:i]
        z[i] = normal.moments(*(steps[i, [LOWER, UPPER], None] - t[i]))[1][0]
    bound, tilt, mean, variance = evaluate(t)
    for _ in range(_NEWTON_STEPS):
        gap, root = gram @ mean - mean - t, np.sqrt(1 - variance)
        system = gram * root * root[:, None] + np.diag(variance + _RIDGE)
        change = root * np.linalg.solve(system, root * gap)
        direction = gap - gram @ change + change
        for step in 0.5 ** np.arange(_HALVINGS):
            trial = evaluate(t + step * direction)
            if trial[0] < bound:
                break
        else:
            break
        t, gain = t + step * direction, bound - trial[0]
        bound, tilt, mean, variance = trial
        if gain < _LEAST_GAIN * step:
            break
    steps[:size, SHIFT] = steps[:size, TILT] = tilt
    steps[:size, [LOWER, UPPER]] -= tilt[:, None]
    return Proposal(matrix, steps, tilt @ tilt / 2), bound


def _propagate(matrix: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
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
        if np.mean((mean - before) ** 2 / variance) < _SETTLED**2:
            break
    return curvature, shift - curvature * mean


def _precision(matrix: Array, curvature: Array) -> Array:
    scaled = matrix * np.sqrt(curvature)[:, None]
    return scaled.T @ scaled + np.eye(matrix.shape[1])


def guided(box: Box, matrix: Array) -> Proposal:
    """Draw each variable with Gaussian stand-ins for the later limits, and its own limit exact."""
    size = min(len(box), GUIDING_VARIABLES)
    rank = min(size, matrix.shape[1])
    head = matrix[:size, :rank]
    curvature, slope = _propagate(head, box.lower[:size], box.upper[:size])
    curvature /= _SOFTENING

    # The stand-ins turn the prior of z into N(centre, root rootᵀ), with a lower-triangular root.
    centre = slope @ head
    reverse = np.linalg.cholesky(_precision(head, curvature)[::-1, ::-1])[::-1, ::-1]
    root = linalg.solve_triangular(reverse, np.eye(rank), check_finite=False).T
    mean, twisted = matrix[:, :rank] @ centre, matrix.copy()
    twisted[:, :rank] = matrix[:, :rank] @ root

    # Each step divides out its own stand-in, exp(slope y - curvature y² / 2).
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
