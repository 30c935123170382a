"""Efficiency against the dimension at threshold 5."""

from figures.comparison import compare


def draw(setting, folder):
    compare(setting, 5, 7000, folder / "figure5.png")
