"""Box probabilities that reduce to one-dimensional integrals, and so have exact answers."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special, stats

_FACTOR = np.linspace(-60, 60, 3001)


@dataclass(frozen=True)
class Problem:
    cov: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    log_value: float
    df: float | None = None


def one_factor(loadings, lower, upper, z=_FACTOR):
    """X = loadings · Z + independent noise, with unit variances."""
    lower, upper = np.broadcast_arrays(lower, upper, loadings)[:2]
    z, rest = z[:, None], np.sqrt(1 - loadings**2)
    a, b = (lower - loadings * z) / rest, (upper - loadings * z) / rest
    a, b = np.where(a > -b, -b, a), np.where(a > -b, -a, b)
    log_mass = special.log_ndtr(b) + np.log1p(-np.exp(special.log_ndtr(a) - special.log_ndtr(b)))
    log_density = special.log_softmax(-(z[:, 0] ** 2) / 2)
    cov = np.outer(loadings, loadings) + np.diag(rest**2)
    return Problem(cov, lower, upper, float(special.logsumexp(log_density + log_mass.sum(axis=1))))


def student(loadings, lower, upper, df):
    """`one_factor` over a radius: a second integral, in the radius's logarithm."""
    z = np.linspace(-20, 20, 241)

    def terms(grid):
        with np.errstate(divide="ignore", invalid="ignore"):
            given = [one_factor(loadings, lower * r, upper * r, z).log_value for r in np.exp(grid)]
        return stats.chi.logpdf(np.exp(grid), df, scale=df**-0.5) + grid + given

    coarse = np.linspace(-40, 3, 87)
    rough = np.nan_to_num(terms(coarse), nan=-np.inf)
    ends = coarse[rough > rough.max() - 27]
    grid, step = np.linspace(ends[0] - 0.5, ends[-1] + 0.5, 240, retstep=True)
    case = one_factor(loadings, lower, upper, z)
    return replace(case, log_value=float(special.logsumexp(terms(grid)) + np.log(step)), df=df)


def random_student(seed, shifts):
    """A one-factor t problem of 2 to 30 variables, with its upper limits near one of `shifts`."""
    rng = np.random.default_rng(seed)
    size, df = int(np.exp(rng.uniform(np.log(2), np.log(30)))), rng.choice([1, 2.5, 5, 12, 40])
    loadings = rng.uniform(-0.8, 0.8, size) if seed % 2 else np.full(size, rng.uniform(0.3, 0.9))
    upper = rng.choice(shifts) * rng.uniform(0.7, 1.3, size)
    lower = np.minimum(-upper, upper - 1) - 1 if rng.random() < 0.3 else np.full(size, -np.inf)
    return student(loadings, lower, upper, df)


def markov(correlation, lower, upper):
    """A first-order autoregression, by carrying its density through the limits."""
    lower, upper = np.broadcast_arrays(lower, upper)
    nodes, weights = special.roots_legendre(160)
    log_value, previous, mass = 0.0, np.zeros(1), np.ones(1)
    for i, (low, high) in enumerate(
        zip(np.maximum(lower, -10), np.minimum(upper, 10), strict=True)
    ):
        x, link = (low + high + (high - low) * nodes) / 2, correlation if i else 0.0
        step = stats.norm.pdf(x[:, None], link * previous, np.sqrt(1 - link**2))
        mass, previous = step @ mass * weights * (high - low) / 2, x
        log_value, mass = log_value + np.log(mass.sum()), mass / mass.sum()
    lags = np.abs(np.subtract.outer(np.arange(len(upper)), np.arange(len(upper))))
    return Problem(correlation**lags, lower, upper, float(log_value))


def random_problem(seed, levels, most=150):
    """An equicorrelated, one-factor or Markov problem whose probability is near one of `levels`."""
    rng = np.random.default_rng(seed)
    size, level = int(np.exp(rng.uniform(np.log(3), np.log(most)))), rng.choice(levels)
    spread, two_sided = 0.3 * rng.standard_normal(size), rng.random() < 0.3
    loadings = [np.full(size, rng.uniform(0.3, 0.95)), rng.uniform(-0.9, 0.9, size), None]
    loadings, correlation = loadings[seed % 3], rng.uniform(-0.8, 0.9)

    def at(shift):
        upper = shift + spread
        lower = np.minimum(-upper, upper - 1) - 1 if two_sided else np.full(size, -np.inf)
        if loadings is None:
            return markov(correlation, lower, upper)
        return one_factor(loadings, lower, upper)

    def miss(shift):
        return special.ndtri_exp(min(at(shift).log_value, -1e-14)) - special.ndtri(level)

    return at(-4.0 if miss(-4.0) > 0 else optimize.brentq(miss, -4.0, 8.0, xtol=0.05))
