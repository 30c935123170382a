"""Trials on tables of real simulator runs. The folder's index.json describes each table."""

import json
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import pandas as pd

import excursion as ex

DESIGNS = 500


@dataclass(frozen=True)
class Trial:
    """Runs and designs by name, the limits, and whether each design truly meets them."""

    inputs: list
    runs: pd.DataFrame
    points: pd.DataFrame
    limits: list
    truth: np.ndarray
    options: dict = field(default_factory=dict)
    beyond_doubt: np.ndarray | None = None
    declared: bool = True

    def estimate(self, limits=None, alpha=0.95):
        problem = ex.Problem(
            self.inputs if self.declared else None, limits or self.limits, **self.options
        )
        return ex.estimate(problem, self.runs, self.points[self.inputs], alpha)

    def score(self, mask):
        """Whether every certified design is safe, and the share of the safe ones certified."""
        return self.truth[mask].all(), (mask & self.truth).sum() / max(self.truth.sum(), 1)


@cache
def index(folder):
    return json.loads((folder / "index.json").read_text())


@cache
def table(folder, name):
    return pd.read_csv(folder / f"{name}.csv")


def exact_tables(folder):
    """The deterministic tables with numeric inputs and an output of more than two values."""
    return [
        name
        for name, facts in index(folder).items()
        if facts["deterministic"] and not facts["categorical"] and outputs_of(folder, name)
    ]


def outputs_of(folder, name):
    return [o for o in index(folder)[name]["outputs"] if table(folder, name)[o].nunique() > 3]


def split(rows, inputs, rng):
    """Shuffle; 32 runs for up to four inputs, 56 for up to seven and 80 beyond, or else half."""
    count = 32 if len(inputs) <= 4 else 56 if len(inputs) <= 7 else 80
    count = min(count, len(rows) // 2)
    rows = rows.iloc[rng.permutation(len(rows))]
    return rows[:count], rows[count : count + DESIGNS]


def draw_limit(values, quantiles, rng):
    """A limit on a random side that about a random share of the `values` meet, and which do."""
    sign = rng.choice([1, -1])
    levels = np.unique(sign * values.dropna())
    place = np.searchsorted(levels, np.nanquantile(sign * values, rng.uniform(*quantiles)), "right")
    limit = levels[min(place, len(levels) - 1) - 1 :][:2].mean()
    text = f"{values.name} {'<=' if sign > 0 else '>='} {float(sign * limit)!r}"
    return text, (sign * values <= limit).to_numpy()


def trials(make, folder, name, seed, rounds):
    place = list(index(folder)).index(name)
    for turn in range(rounds):
        if trial := make(folder, name, np.random.default_rng([seed, place, turn])):
            yield trial


def exact(folder, name, rng, several=False):
    """A trial on the finished, distinct runs; None if under 5 % of its designs are safe."""
    inputs, outputs = index(folder)[name]["inputs"], outputs_of(folder, name)
    runs, points = split(table(folder, name).dropna().drop_duplicates(inputs), inputs, rng)
    chosen = rng.permutation(outputs)[: 3 if several else 1]
    drawn = [draw_limit(points[o], (0.6, 0.9) if several else (0.3, 0.8), rng) for o in chosen]
    truth = np.all([meets for _, meets in drawn], axis=0)
    limits = [text for text, _ in drawn]
    return Trial(inputs, runs, points, limits, truth) if truth.mean() >= 0.05 else None


def with_choices(folder, name, rng):
    """As `exact`, with nothing declared: not even which columns are the inputs."""
    trial = exact(folder, name, rng)
    output = trial.limits[0].split()[0]
    return replace(trial, runs=trial.runs[[*trial.inputs, output]], declared=False)


def with_crashes(folder, name, rng):
    """The crashed runs stay in, and a design that crashes is unsafe, though not `beyond_doubt`."""
    inputs, outputs = index(folder)[name]["inputs"], outputs_of(folder, name)
    runs, points = split(table(folder, name).drop_duplicates(inputs), inputs, rng)
    if not outputs:  # the table only says which runs finished
        (flag,) = index(folder)[name]["outputs"]
        return Trial(inputs, runs, points, [f"{flag} == 1"], (points[flag] == 1).to_numpy())
    values = points[rng.choice(outputs)]
    limit, truth = draw_limit(values, (0.3, 0.8), rng)
    return Trial(inputs, runs, points, [limit], truth, {}, ~truth & values.notna().to_numpy())


def noisy(folder, name, rng):
    """Up to five runs at each of some settings, judged by the mean of all runs at the others.

    A design is `beyond_doubt` unsafe if that mean breaks the limit by three standard errors.
    """
    inputs, output = index(folder)[name]["inputs"], str(rng.choice(outputs_of(folder, name)))
    rows = table(folder, name)
    settings = rows.groupby(inputs, as_index=False)[output].agg(["mean", "sem"])
    chosen, points = split(settings.rename(columns={"mean": output}), inputs, rng)
    runs = rows.merge(chosen[inputs]).groupby(inputs).head(5)
    limit, truth = draw_limit(points[output], (0.3, 0.8), rng)
    clear = (points[output] - float(limit.split()[-1])).abs() > 3 * points["sem"].fillna(0)
    return Trial(inputs, runs, points, [limit], truth, {"noise": "fit"}, ~truth & clear.to_numpy())
