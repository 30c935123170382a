"""Numbers as users type them. It loads no NumPy, so the command's parser can use it."""

import math

from excursion.errors import InputError

NUMBER = r"[-+−]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?"

# The distributions that can be written as text, and their parameters in order.
DISTRIBUTIONS = {
    "normal": ("mean", "sd"),
    "lognormal": ("mean", "sd"),
    "gumbel": ("mean", "sd"),
    "weibull": ("shape", "scale"),
    "uniform": ("low", "high"),
    "triangular": ("low", "mode", "high"),
    "truncnormal": ("mean", "sd", "low", "high"),
    "gamma": ("mean", "sd"),
    "exponential": ("mean",),
    "beta": ("mean", "sd", "low", "high"),
    "poisson": ("mean",),
    "binomial": ("n", "p"),
    "integers": ("low", "high"),
}


def read_number(text: str, where: str = "") -> float:
    """A finite number, also as Fortran writes it."""
    try:
        value = float(text.replace("−", "-").lower().replace("d", "e"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        prefix = f"{where}: " if where else ""
        raise InputError(f"{prefix}{text!r} is not a number such as 0.3 or -1e-3")
    return value
