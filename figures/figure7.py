"""Efficiency against the dimension for large and for very small probabilities."""

from figures.comparison import compare


def draw(setting, folder):
    compare(setting, 7.5, 7000, folder / "figure7a.png")
    compare(setting, 3, 2000, folder / "figure7b.png")
