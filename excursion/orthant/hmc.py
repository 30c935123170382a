"""Exact Hamiltonian Monte Carlo for a Gaussian in a box (Pakman and Paninski 2014).

Between walls a particle follows x cos t + v sin t, and at a wall it reflects. Working with x
itself, not its whitened form, makes a bounce cost one row of the correlation matrix.
"""

import numpy as np

from excursion._core.arguments import Array
from excursion._core.parallel import chunks, compiled, thread_map

_MOST_BOUNCES = 20_000  # between very close walls a trajectory would all but never end
_HAIR = 1e-11  # a bounce ends this far inside the wall, so that its next meeting is not 0 / 0
_JOBS = 16  # enough to share among threads
_LEAST_CHAINS = 32  # in a job, so that it is worth handing over


@compiled
def _travel(x: Array, v: Array, correlation: Array, lower: Array, upper: Array) -> int:
    """Move for a quarter period, in place. Returns the bounces, or -1 if there were too many."""
    # Time is kept as tan(t / 2), in which meeting a wall is a quadratic and needs no trigonometry.
    left, speeds = 1.0, np.empty(len(x))
    for bounce in range(_MOST_BOUNCES):
        for i in range(len(x)):
            energy = x[i] * x[i] + v[i] * v[i]
            # A wall is met only if the discriminant is positive; its speed is 1 / that time.
            to_upper = energy - upper[i] * upper[i]
            to_lower = energy - lower[i] * lower[i]
            up = (v[i] + np.sqrt(max(to_upper, 0.0))) / max(upper[i] - x[i], 1e-300)
            down = (np.sqrt(max(to_lower, 0.0)) - v[i]) / max(x[i] - lower[i], 1e-300)
            up = up if to_upper > 0 else 0.0
            down = down if to_lower > 0 else 0.0
            speeds[i] = max(up, down)
        wall = np.argmax(speeds)
        step = left if speeds[wall] * left <= 1 else 1 / speeds[wall]
        cos, sin = (1 - step * step) / (1 + step * step), 2 * step / (1 + step * step)
        for i in range(len(x)):
            x[i], v[i] = x[i] * cos + v[i] * sin, v[i] * cos - x[i] * sin
        if step == left:
            return bounce
        left = (left - step) / (1 + left * step)
        kick, hair = 2 * v[wall], _HAIR * (1 + abs(x[wall]))
        x[wall] = upper[wall] - hair if kick > 0 else lower[wall] + hair
        for i in range(len(x)):
            v[i] -= kick * correlation[wall, i]
    return -1


@compiled
def _move(points: Array, velocities: Array, correlation: Array, lower: Array, upper: Array) -> int:
    stuck = 0
    for chain in range(len(points)):
        x = points[chain].copy()
        # Refusing an overlong trajectory keeps the distribution, since its reverse is just as long.
        if _travel(x, velocities[chain], correlation, lower, upper) < 0:
            stuck += 1
        else:
            points[chain] = x
    return stuck


def advance(
    points: Array, velocities: Array, correlation: Array, lower: Array, upper: Array
) -> int:
    """One trajectory for each chain, in place. Returns how many chains had to stay put."""

    def run(part: slice) -> int:
        return _move(points[part], velocities[part], correlation, lower, upper)

    return sum(thread_map(run, chunks(len(points), max(_LEAST_CHAINS, len(points) // _JOBS))))
