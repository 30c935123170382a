"""Kinds of input and output, on problems whose answer is known. Each case returns if it was met.

Inputs a and b are in [0, 1], runs are Latin hypercubes, and designs are a 21 × 21 grid.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import stats
from scipy.stats import qmc

import excursion as ex
from benchmarks.common import header, row

GRID = pd.DataFrame(ex.grid([(0, 1)] * 2, 21).points, columns=["a", "b"])
ALLOYS = {"steel": 0.0, "brass": 0.5, "titanium": 0.2}


def hypercube(n, rng):
    return pd.DataFrame(qmc.LatinHypercube(2, rng=rng).random(n), columns=["a", "b"])


def estimate(runs, limit, points=GRID, inputs=None, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ex.ExcursionWarning)  # of the crashes
        return ex.estimate(ex.Problem(inputs, limit, **options), runs, points)


def holds_and_finds(result, truth, share):
    mask, truth = result.safe.mask, np.asarray(truth)
    return truth[mask].all() and mask.sum() >= share * truth.sum()


def alloy_output(designs):
    return designs.a + 0.3 * designs.b + designs.alloy.map(ALLOYS)


def alloy_runs(rng):
    runs = hypercube(36, rng).assign(alloy=rng.permutation(np.resize(list(ALLOYS), 36)))
    return runs.assign(y=alloy_output)


def material(rng):
    """A material: none unsafe, 80 % found"""
    points = GRID.merge(pd.Series(list(ALLOYS), name="alloy"), how="cross")
    result = estimate(alloy_runs(rng), "y <= 0.9", points)
    return holds_and_finds(result, alloy_output(points) <= 0.9 + 1e-12, 0.8)


def unused_material(rng):
    """A material that no run used: not certified"""
    points = GRID.merge(pd.Series(["steel", "copper"], name="alloy"), how="cross")
    mask = estimate(alloy_runs(rng), "y <= 0.9", points).safe.mask
    return mask.any() and not mask[points.alloy == "copper"].any()


def decades(rng):
    """An input over six decades: half found"""
    runs, points = (t.assign(a=10 ** (6 * t.a - 6)) for t in (hypercube(30, rng), GRID))
    y, truth = (np.log10(t.a) / 6 + 0.3 * t.b for t in (runs, points))
    return holds_and_finds(
        estimate(runs.assign(y=y), "y <= -0.5", points), truth <= -0.5 + 1e-12, 0.5
    )


def log_normal(rng):
    """A log-normal input of log-sd 2: the interval holds the truth"""
    scores = pd.DataFrame(stats.norm.ppf(hypercube(30, rng)), columns=["a", "b"])
    runs = scores.assign(a=np.exp(2 * scores.a), y=scores.a + 0.5 * scores.b)
    laws = {"a": stats.lognorm(2), "b": stats.norm()}
    failure = estimate(runs, "y <= 3", None, laws).failure
    return failure.lower <= stats.norm.sf(3 / np.sqrt(1.25)) <= failure.upper


def crash_region(rng):
    """A corner that crashes: none of it certified, 40 % found"""
    runs, total = hypercube(60, rng).assign(y=lambda t: t.a + t.b), GRID.a + GRID.b
    result = estimate(runs.assign(y=runs.y.where(runs.y >= 0.5)), "y <= 1.52")
    return holds_and_finds(result, (total >= 0.5 - 1e-12) & (total <= 1.52), 0.4)


def scattered_crashes(rng):
    """A tenth of the runs lost at random: 70 % found"""
    runs = hypercube(50, rng).assign(y=lambda t: t.a + t.b)
    runs.loc[rng.permutation(50)[:5], "y"] = np.nan
    return holds_and_finds(estimate(runs, "y <= 1.22"), GRID.a + GRID.b <= 1.22, 0.7)


def flag(rng):
    """An output of 0 or 1: none unsafe, 20 % found"""
    runs = hypercube(30, rng).assign(y=lambda t: (t.a + t.b > 1.2) * 1)
    return holds_and_finds(estimate(runs, "y <= 0.5"), GRID.a + GRID.b <= 1.2 + 1e-12, 0.2)


def floor(rng):
    """An output on a floor: the volume's interval holds the truth"""
    runs = hypercube(30, rng).assign(y=lambda t: np.maximum(t.a + t.b - 1.2, 0))
    volume, truth = estimate(runs, "y <= 0").volume, np.mean(GRID.a + GRID.b - 1.2 <= 0)
    return volume.lower <= truth <= volume.upper < volume.lower + 0.1


def growing_noise(rng):
    """Replicates whose noise grows thirtyfold: the mean's set holds, 85 % found"""
    runs = pd.concat([hypercube(24, rng)] * 5, ignore_index=True)
    noise = 0.01 * 30**runs.b * rng.standard_normal(len(runs))
    result = estimate(runs.assign(y=runs.a + runs.b + noise), "y <= 1.02")
    return holds_and_finds(result, GRID.a + GRID.b <= 1.02, 0.85)


def repeats(rng):
    """A noisy simulator with 12 designs spends a budget of 30"""
    problem = ex.Problem({"a": ex.Integer(1, 12)}, "y <= 6.4", noise=0.5)
    study = ex.explore(lambda d: d["a"] + rng.normal(0, 0.5), problem, budget=30, batch=5, rng=rng)
    return len(study.runs) == 30 and np.abs(np.median(study.runs.x[10:]) - 6.4) < 1.5


def fixed_among_laws(rng):
    """A plain number among the laws is held fixed"""
    runs = hypercube(20, rng).assign(y=lambda t: t.a + t.b)
    failure = estimate(runs, "y <= 1", None, {"a": stats.norm(0.5, 0.1), "b": 0.3}).failure
    return failure.lower <= stats.norm.sf(2) <= failure.upper


def sweep(runs, output, limit):
    """Told at first; and after the runs that are suggested, none unsafe or still told."""
    problem, runs = ex.Problem({"a": (0, 1), "b": (0, 1)}, f"y <= {limit}"), runs.assign(y=output)
    told = "cannot show" in " ".join(ex.estimate(problem, runs, GRID).check.findings)
    more = pd.DataFrame(ex.Study(problem, runs, GRID).ask(4)).assign(y=output)
    result = ex.estimate(problem, pd.concat([runs, more], ignore_index=True), GRID)
    holds = holds_and_finds(result, output(GRID) <= limit + 1e-12, 0)
    supplied = "cannot show" not in " ".join(result.check.findings)
    return told and supplied and (holds or not result.check.passed)


def one_at_a_time(rng):
    """One input varied at a time: told, and supplied"""
    steps = np.append(rng.random(6), 1)
    runs = pd.DataFrame({"a": [0, *steps, *0 * steps], "b": [0, *0 * steps, *steps]})
    return sweep(runs, lambda t: t.a + 0.3 * t.b + 2 * t.a * t.b, 0.9)


def two_levels(rng):
    """An input run at its ends only: told, and supplied"""
    runs = hypercube(20, rng).assign(b=lambda t: t.b.round())
    return sweep(runs, lambda t: t.a + 0.1 * t.b + 2 * t.b * (1 - t.b), 0.7)


def together(rng):
    """Two inputs always equal: told, and supplied"""
    return sweep(hypercube(20, rng).assign(b=lambda t: t.a), lambda t: 3 * t.a - 2 * t.b, 0.7)


CASES = [
    material, unused_material, decades, log_normal, crash_region, scattered_crashes, flag, floor,
    growing_noise, repeats, fixed_among_laws, one_at_a_time, two_levels, together,
]  # fmt: skip


def count_met(cases, description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--only", default="", help="the cases whose name holds this text")
    arguments = parser.parse_args()
    header("Case", f"Met, of {arguments.seeds} seeds")
    for case in cases:
        if arguments.only in case.__name__:
            row(case.__doc__, sum(case(np.random.default_rng(s)) for s in range(arguments.seeds)))


if __name__ == "__main__":
    count_met(CASES, __doc__)
