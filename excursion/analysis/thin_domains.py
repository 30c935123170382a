"""An even sample of the designs that satisfy the input constraints, where few random ones do.

This is subset simulation (Au and Beck 2001) in the unit cube. The particles that violate the
constraints least are kept and moved by Metropolis steps, until all satisfy them. Further steps then
make them independent. A step adds a multiple of the difference of two other particles (differential
evolution, ter Braak 2006), which suits a region of any shape and size.
"""

import numpy as np

from excursion._core.arguments import Array
from excursion.problem.space import Space

_MIN_PARTICLES = 2000  # fewer would not keep the region's shape from stage to stage
_KEPT = 0.3  # of the particles at each stage
_MAX_STAGES = 150  # reach a fraction of 1e-78 of the cube
_PROGRESS = 0.99  # a stage that lowers the violation less has met its floor
_STAGE_MOVES = 2  # for each input, and three more
_FINAL_MOVES = 15  # likewise
_STEP = 1.2  # over the root of the number of inputs: about a third of the steps are accepted


def _violation(space: Space, unit: Array, scales: Array) -> Array:
    """0 where a design satisfies every constraint."""
    points = space.solve(space.from_unit(np.clip(unit, 0, 1)))
    total = np.where(((unit < 0) | (unit > 1)).any(axis=1), np.inf, 0)
    for constraint, scale in zip(space.constraints, scales, strict=True):
        excess = np.nan_to_num(np.abs(constraint.residual(points)) / scale, nan=np.inf)
        total += np.where(constraint.holds(points, exactly=True), 0, excess + np.finfo(float).tiny)
    return total


def sample_thin_domain(space: Space, size: int, rng: np.random.Generator) -> Array:
    """`size` feasible designs, or none if none is found."""
    dim = len(space.names)
    count = max(size, _MIN_PARTICLES)
    is_free = space.counts > 1
    is_free[space.solved] = False
    unit = np.where(is_free, rng.random((count, dim)), 0.5)
    anywhere = space.from_unit(rng.random((count, dim)))
    scales = np.array([np.nanstd(each.residual(anywhere)) or 1 for each in space.constraints])
    violation = _violation(space, unit, scales)

    def move(level: float, moves: int) -> None:
        for _ in range(moves * (is_free.sum() + 3)):
            first, second = unit[rng.integers(count, size=(2, count))]
            length = _STEP / np.sqrt(max(is_free.sum(), 1)) * rng.random((count, 1))
            proposed = unit + length * (first - second)
            at_proposed = _violation(space, proposed, scales)
            accepted = at_proposed <= level
            unit[accepted] = proposed[accepted]
            violation[accepted] = at_proposed[accepted]

    level = np.inf
    for _ in range(_MAX_STAGES):
        lower = np.sort(violation)[int(_KEPT * count)]
        if not lower < _PROGRESS * level:
            break
        level = lower
        rows = rng.permutation(np.resize(np.flatnonzero(violation <= level), count))
        unit[:] = unit[rows]
        violation[:] = violation[rows]
        move(level, _STAGE_MOVES if level > 0 else _FINAL_MOVES)
        if level == 0:
            break
    return space.solve(space.from_unit(unit[violation == 0][:size]))
