"""Safe ranges: a box inside the conservative set, with a guarantee of its own.

In reading order:

- `safe_ranges`: `SafeRanges`, and the test that a box must pass
- `box_constraints`: what the user asks of the box
- `unit_cube`: the inputs that a box can vary, scaled to [0, 1]
- `categories`: which levels of the categorical inputs the box holds
- `box_search`: proposing boxes, which is a heuristic
- `box_optimizer`: the largest box on which a score stays positive
"""

from excursion._core.moved import keep_names

__getattr__ = keep_names("sets.ranges.safe_ranges", "SafeRanges")
