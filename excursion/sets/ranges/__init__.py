"""ranges."""

from excursion._core.moved import keep_names

__getattr__ = keep_names("sets.ranges.safe_ranges", "SafeRanges")
