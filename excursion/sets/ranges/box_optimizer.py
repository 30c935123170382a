"""The largest box in the unit cube on which a smooth score stays positive.

Sequential linear programming: the score is linearised at the box's corners and at its worst
points, which move with the box, and the faces step within a trust region. The result is a
candidate, and carries no guarantee until it has been checked.
"""

import itertools
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import optimize

from excursion._core.arguments import Array

Score: TypeAlias = Callable[[Array], Array]

_PENALTY = 4.0  # the mean log width that it costs to overshoot the edge by the box's own width
_NARROWEST = 1e-6  # keeps the log width finite
_LEAST_KEPT = 0.3  # of each width in one step, so that a poor linearisation cannot crush the box
_SOLVER = {"maxiter": 30, "ftol": 1e-5}  # loose, since the problem is only a linearisation

_CORNER_PARTS = 4  # corners take at most one such part of a design, leaving room for the rest
_JUMP = 0.15  # of the box's width: a descent's random move, for worst points inside a face
_DESCENTS = 3  # worst points that are moved downhill when a design cannot list every corner

# Only some points are linearised, since each costs a score for every input.
_MOST_CORNERS = 32
_WORST, _WORST_PER_INPUT = 24, 2
_NUDGE = 1e-4  # the step of the differences
_LEAST_SCALE = 1e-3  # a divisor, which a flat score would make zero

# The trust region widens after a clean step, and narrows after an overshoot or a refusal.
_WIDEN, _NARROW, _RETREAT, _MOST_RADIUS = 1.4, 0.7, 0.4, 0.3
_CLEAN, _FORGIVEN = 0.1, 0.2  # overshoots, as shares of the radius
_SETTLED = 3e-4  # of the least width: a smaller step is not worth checking

_CLEARANCE = 1e-3  # of the width: a cut passes the point, since faces belong to the box


def box_design(dim: int, n: int, rng: np.random.Generator) -> Array:
    """At most `n` points of the unit cube: corners first, then edges, faces and the inside."""
    if 2**dim <= n // _CORNER_PARTS:
        corners = np.array([*itertools.product((0.0, 1.0), repeat=dim)])
    else:
        corners = rng.integers(0, 2, (n // _CORNER_PARTS, dim)).astype(float)
    points = rng.random((n - len(corners), dim))
    snapped = rng.random(points.shape) < rng.random((len(points), 1))
    points[snapped] = points[snapped].round()
    both = np.vstack([corners, points])
    return both[np.sort(np.unique(both, axis=0, return_index=True)[1])]


def place(box: Array, unit: Array) -> Array:
    """Points of the unit cube, carried to `box` (dim, 2) with its faces hit exactly."""
    return np.clip(box[:, 0] * (1 - unit) + box[:, 1] * unit, box[:, 0], box[:, 1])


def within(box: Array, points: Array) -> Array:
    """Whether each of `points` is in `box` (dim, 2), faces included."""
    return np.asarray(((points >= box[:, 0]) & (points <= box[:, 1])).all(axis=1))


def descend(score: Score, box: Array, unit: Array, steps: int, rng: np.random.Generator) -> Array:
    """Move points downhill, to worst corners that no design could list in many dimensions."""
    (count, dim), rows = unit.shape, np.arange(len(unit))
    for _ in range(steps):
        nearby = np.clip(unit + _JUMP * rng.standard_normal(unit.shape), 0, 1)
        values = np.stack([unit, 0 * unit, 0 * unit + 1, nearby], axis=-1)
        trials = np.where(
            np.eye(dim, dtype=bool)[:, None], values[..., None], unit[:, None, None, :]
        )
        scores = score(place(box, trials.reshape(-1, dim))).reshape(count, dim, -1)
        # Each input's best move at once, unless the best single move does better.
        together = np.take_along_axis(values, scores.argmin(axis=2)[..., None], 2)[..., 0]
        single = trials.reshape(count, -1, dim)[rows, scores.reshape(count, -1).argmin(axis=1)]
        better = score(place(box, together)) <= scores.min(axis=(1, 2))
        unit = np.where(better[:, None], together, single)
    return unit


def _step(box: Array, unit: Array, slack: Array, slopes: Array, reach: Array) -> Array:
    """The best box within `reach` (dim, 2, 2) if the slack at the points `unit` were linear."""
    dim = len(box)
    rates = np.stack([slopes * (1 - unit), slopes * unit], axis=-1).reshape(len(unit), -1)
    widths = np.kron(np.eye(dim), [-1.0, 1.0])
    # The last variable is the shortfall, which keeps the problem feasible.
    rows = np.block([[rates, np.ones((len(unit), 1))], [widths, np.zeros((dim, 1))]])
    offsets = np.append(slack - rates @ box.ravel(), -_LEAST_KEPT * np.diff(box).ravel())

    def cost(z: Array) -> tuple[float, Array]:
        width = np.maximum(widths @ z[:-1], _NARROWEST)
        slope = np.append(-(1 / width) @ widths / dim, _PENALTY)
        return _PENALTY * z[-1] - np.log(width).mean(), slope

    found = optimize.minimize(
        cost,
        np.append(box, max(-slack.min(), 0)),
        jac=True,
        method="SLSQP",
        bounds=[*reach.reshape(-1, 2), (0, None)],
        constraints={"type": "ineq", "fun": lambda z: rows @ z + offsets, "jac": lambda z: rows},
        options=_SOLVER,
    )
    moved = np.clip(found.x[:-1].reshape(dim, 2), reach[..., 0], reach[..., 1])
    return moved if (np.diff(moved) > _NARROWEST).all() else box


def grow(
    score: Score,
    guide: Score,
    box: Array,
    room: Array,
    design: Array,
    radius: float,
    steps: int,
    rng: np.random.Generator,
) -> tuple[Array, float]:
    """Improve `box`, keeping `score` positive at the points `design`. Returns it and its merit.

    `room` (dim, 2, 2) holds the range within which each face may move. The slopes come from
    `guide`, a cheaper likeness of `score`.
    """
    dim = len(box)
    n_corners, n_worst = min(2**dim, _MOST_CORNERS), _WORST + _WORST_PER_INPUT * dim

    def merit(box: Array, slack: Array) -> float:
        return float(np.log(np.diff(box)).mean() + _PENALTY * min(slack.min() / scale, 0))

    slack, scale = score(place(box, design)), 1.0
    for left in reversed(range(steps)):
        watched = np.union1d(np.arange(n_corners), np.argsort(slack)[:n_worst])
        points = place(box, design[watched])
        nudged = points[:, None] + _NUDGE * np.eye(dim + 1, dim, -1)
        around = guide(nudged.reshape(-1, dim)).reshape(len(points), -1)
        slopes = (around[:, 1:] - around[:, :1]) / _NUDGE
        # The score's change across the box, which makes the penalty free of its units.
        scale = max(np.abs(slopes[slack[watched].argmin()]) @ np.diff(box).ravel(), _LEAST_SCALE)
        reach = np.clip(box[..., None] + [-radius, radius], room[..., :1], room[..., 1:])
        moved = _step(box, design[watched], slack[watched] / scale, slopes / scale, reach)
        if np.abs(moved - box).max() < _SETTLED * np.diff(box).min():
            break
        after = score(place(moved, design))
        if 2**dim > len(design) // _CORNER_PARTS:
            worst = descend(score, moved, design[np.argsort(after)[:_DESCENTS]], 1, rng)
            design = np.vstack([design, worst])
            slack = np.append(slack, score(place(box, worst)))
            after = np.append(after, score(place(moved, worst)))
        # A step along a curved boundary overshoots a little, which the next one mends.
        if merit(moved, after + _FORGIVEN * radius * scale * (left > 1)) > merit(box, slack):
            clean = after.min() > -_CLEAN * radius * scale
            radius = min(radius * (_WIDEN if clean else _NARROW), _MOST_RADIUS)
            box, slack = moved, after
        else:
            radius *= _RETREAT
    return box, merit(box, slack)


def exclude(box: Array, points: Array, core: Array | None = None) -> Array:
    """Cut `box` until it holds none of `points`, each time at the face that costs least.

    No face passes that of the box `core`, so points in that one stay.
    """
    box = box.copy()
    points = points if core is None else points[~within(core, points)]
    while len(points := points[within(box, points)]):
        width = np.diff(box).ravel()
        depth = np.abs(points[..., None] - box) / width[:, None]
        if core is not None:
            depth[(points[..., None] - core) * [1, -1] >= 0] = np.inf
        row = depth.min(axis=(1, 2)).argmax()
        k, side = np.unravel_index(depth[row].argmin(), box.shape)
        box[k, side] = points[row, k] + (1 - 2 * side) * _CLEARANCE * width[k]
        if core is not None:
            box[k, side] = (min, max)[side](box[k, side], core[k, side])
    return box
