"""The largest box in the unit cube on which a smooth score stays positive.

Sequential linear programming with a trust region. It maximises the merit

    mean log width + penalty · min(0, the least score on the box),

with the score linearised at the box's corners and at its worst points, which move with the box.
The result is a candidate, and carries no guarantee until it has been tested.
"""

import itertools
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import optimize

from excursion._core.arguments import Array
from excursion.sets.domain import within

Score: TypeAlias = Callable[[Array], Array]

_PENALTY = 4.0  # the mean log width that it costs to overshoot the edge by the box's own width
_MIN_WIDTH = 1e-6  # keeps the log width finite
_SOLVER_OPTIONS = {"maxiter": 30, "ftol": 1e-5}  # loose, since the problem is only a linearisation
_POINTS_PER_CORNER = 4  # corners take at most a quarter of a design

# Only some points are linearised, since each costs a score for every input.
_MAX_CORNERS = 32
_WORST_POINTS = 24  # and two more for each input
_DIFFERENCE_STEP = 1e-4
_MIN_SCORE_SCALE = 1e-3  # a divisor, which a flat score would make zero

# The trust region's radius, and the factors by which it changes.
_MAX_RADIUS = 0.3
_AFTER_CLEAN_STEP = 1.4
_AFTER_OVERSHOOT = 0.7
_AFTER_REJECTION = 0.4
_CLEAN_OVERSHOOT = 0.1  # of the radius
_CONVERGED_STEP = 3e-4  # of the least width: a smaller step is not worth checking

_CLEARANCE = 1e-3  # of the width: a cut passes the point, since faces belong to the box


def _lists_every_corner(dim: int, n: int) -> bool:
    return 2**dim <= n // _POINTS_PER_CORNER


def box_design(dim: int, n: int, rng: np.random.Generator) -> Array:
    """At most `n` points of the unit cube: corners first, then edges, faces and the inside."""
    if _lists_every_corner(dim, n):
        corners = np.array([*itertools.product((0.0, 1.0), repeat=dim)])
    else:
        corners = rng.integers(0, 2, (n // _POINTS_PER_CORNER, dim)).astype(float)
    points = rng.random((n - len(corners), dim))
    is_on_face = rng.random(points.shape) < rng.random((len(points), 1))
    points[is_on_face] = points[is_on_face].round()
    design = np.vstack([corners, points])
    _, first = np.unique(design, axis=0, return_index=True)
    return design[np.sort(first)]


def place(box: Array, unit: Array) -> Array:
    """Points of the unit cube, carried to `box` (dim, 2) with its faces hit exactly."""
    return np.clip(box[:, 0] * (1 - unit) + box[:, 1] * unit, box[:, 0], box[:, 1])


def descend(score: Score, box: Array, unit: Array) -> Array:
    """One step of coordinate descent, toward worst corners that no design could list."""
    count, dim = unit.shape
    moves = np.stack([unit, np.zeros_like(unit), np.ones_like(unit)], axis=-1)  # stay, low, high
    is_moved = np.eye(dim, dtype=bool)[:, None]
    trials = np.where(is_moved, moves[..., None], unit[:, None, None, :])  # (count, dim, 3, dim)
    scores = score(place(box, trials.reshape(-1, dim))).reshape(count, dim, -1)

    # Each input's best move at once, unless the best single move does better.
    together = np.take_along_axis(moves, scores.argmin(axis=2)[..., None], 2)[..., 0]
    best_trial = scores.reshape(count, -1).argmin(axis=1)
    single = trials.reshape(count, -1, dim)[np.arange(count), best_trial]
    together_is_better = score(place(box, together)) <= scores.min(axis=(1, 2))
    return np.where(together_is_better[:, None], together, single)


def _gradients(score: Score, points: Array) -> Array:
    dim = points.shape[1]
    nearby = points[:, None] + _DIFFERENCE_STEP * np.eye(dim + 1, dim, -1)
    values = score(nearby.reshape(-1, dim)).reshape(len(points), -1)
    return (values[:, 1:] - values[:, :1]) / _DIFFERENCE_STEP


def _linearised_step(
    box: Array, unit: Array, scores: Array, gradients: Array, face_ranges: Array
) -> Array:
    """The best box within `face_ranges` (dim, 2, 2), if the scores at `unit` were linear."""
    dim = len(box)
    # The variables are the faces, and last the shortfall, which keeps the problem feasible.
    by_face = np.stack([gradients * (1 - unit), gradients * unit], axis=-1).reshape(len(unit), -1)
    to_widths = np.kron(np.eye(dim), [-1.0, 1.0])
    matrix = np.block([[by_face, np.ones((len(unit), 1))], [to_widths, np.zeros((dim, 1))]])
    offsets = np.append(scores - by_face @ box.ravel(), np.zeros(dim))

    def cost(variables: Array) -> tuple[float, Array]:
        widths = np.maximum(to_widths @ variables[:-1], _MIN_WIDTH)
        gradient = np.append(-(1 / widths) @ to_widths / dim, _PENALTY)
        return _PENALTY * variables[-1] - np.log(widths).mean(), gradient

    found = optimize.minimize(
        cost,
        np.append(box, max(-scores.min(), 0)),
        jac=True,
        method="SLSQP",
        bounds=[*face_ranges.reshape(-1, 2), (0, None)],
        constraints={
            "type": "ineq",
            "fun": lambda v: matrix @ v + offsets,
            "jac": lambda v: matrix,
        },
        options=_SOLVER_OPTIONS,
    )
    moved = found.x[:-1].reshape(dim, 2)
    # The solver stops a hair short of a bound, and a face should reach the domain's own.
    moved = np.where(moved < face_ranges[..., 0] + _MIN_WIDTH, face_ranges[..., 0], moved)
    moved = np.where(moved > face_ranges[..., 1] - _MIN_WIDTH, face_ranges[..., 1], moved)
    return moved if (np.diff(moved) > _MIN_WIDTH).all() else box


def _merit(box: Array, scaled_scores: Array) -> float:
    return float(np.log(np.diff(box)).mean() + _PENALTY * min(scaled_scores.min(), 0))


def grow(
    score: Score,
    cheap_score: Score,
    box: Array,
    face_ranges: Array,
    design: Array,
    radius: float,
    steps: int,
) -> tuple[Array, float]:
    """Improve `box`, keeping `score` positive at the points `design`. Returns it and its merit.

    `face_ranges` (dim, 2, 2) holds the range within which each face may move. The gradients come
    from `cheap_score`, an approximation of `score`.
    """
    dim = len(box)
    corners = np.arange(min(2**dim, _MAX_CORNERS))
    scores = score(place(box, design))
    scale = 1.0
    for _ in range(steps):
        rows = np.union1d(corners, np.argsort(scores)[: _WORST_POINTS + 2 * dim])
        gradients = _gradients(cheap_score, place(box, design[rows]))
        # The score's change across the box, which makes the penalty free of its units.
        widths = np.diff(box).ravel()
        scale = max(np.abs(gradients[scores[rows].argmin()]) @ widths, _MIN_SCORE_SCALE)
        trusted = np.clip(
            box[..., None] + [-radius, radius], face_ranges[..., :1], face_ranges[..., 1:]
        )
        moved = _linearised_step(
            box, design[rows], scores[rows] / scale, gradients / scale, trusted
        )
        if np.abs(moved - box).max() < _CONVERGED_STEP * widths.min():
            break

        new_scores = score(place(moved, design))
        if not _lists_every_corner(dim, len(design)):
            worst = descend(score, moved, design[[new_scores.argmin()]])
            design = np.vstack([design, worst])
            scores = np.append(scores, score(place(box, worst)))
            new_scores = np.append(new_scores, score(place(moved, worst)))
        if _merit(moved, new_scores / scale) <= _merit(box, scores / scale):
            radius *= _AFTER_REJECTION
            continue
        is_clean = new_scores.min() > -_CLEAN_OVERSHOOT * radius * scale
        radius = min(radius * (_AFTER_CLEAN_STEP if is_clean else _AFTER_OVERSHOOT), _MAX_RADIUS)
        box = moved
        scores = new_scores
    return box, _merit(box, scores / scale)


def exclude(box: Array, points: Array, core: Array | None = None) -> Array:
    """Cut `box` until it holds none of `points`, each time at the face that costs least.

    No face passes that of the box `core`, so points in that one stay.
    """
    box = box.copy()
    if core is not None:
        points = points[~within(core, points)]
    inward = np.array([1, -1])
    while len(points := points[within(box, points)]):
        widths = np.diff(box).ravel()
        depth = np.abs(points[..., None] - box) / widths[:, None]  # (points, dim, faces)
        if core is not None:
            depth[(points[..., None] - core) * inward >= 0] = np.inf
        deepest = depth.min(axis=(1, 2)).argmax()
        k, face = np.unravel_index(depth[deepest].argmin(), box.shape)
        box[k, face] = points[deepest, k] + inward[face] * _CLEARANCE * widths[k]
        if core is not None and inward[face] * (box[k, face] - core[k, face]) > 0:
            box[k, face] = core[k, face]
    return box
