"""Several limits on real simulators: does the joint set hold, what does it find and cost?"""

import argparse
from pathlib import Path

import numpy as np

import excursion as ex
from benchmarks import tables
from benchmarks.calibration import with_error
from benchmarks.common import header, row, timed


def outcomes(trial):
    """Held and found: jointly, at an equal share of the risk, and by separate 95 % sets."""
    result = trial.estimate()
    domain, sides = result.excursion_set.domain, result.excursion_set._tree.leaves
    sets = [
        ex.ExcursionSet(
            s.gp, domain, **{"below" if s.inequality.sign > 0 else "above": s.inequality.threshold}
        )
        for s in sides
    ]
    masks = [
        np.all([gamma.conservative(alpha, rng=0).mask for gamma in sets], axis=0)
        for alpha in (1 - 0.05 / len(sets), 0.95)
    ]
    return [trial.score(mask) for mask in (result.safe.mask, *masks)]


def cost(dim, n_runs):
    """The time of three limits over the mean of each alone, for the set and for all figures."""
    x = ex.sobol([(0, 1)] * dim, n_runs, rng=0).points
    runs = {f"x{k}": column for k, column in enumerate(x.T)}
    mean, first, last = x.mean(axis=1), x[:, 0], x[:, -1]
    outputs = {
        "a": np.sin(3 * first) + mean,
        "b": np.exp(last) * mean,
        "c": np.cos(4 * last + first),
    }
    limits = [f"{name} <= {np.quantile(y, 0.75)}" for name, y in outputs.items()]

    def seconds(limits):
        result, fitting = timed(ex.estimate, ex.Problem(list(runs), limits), runs | outputs)
        the_set = fitting + timed(lambda: result.safe)[1]
        rest = timed(lambda: (result.outer, result.volume, result.ranges, result.sensitivity))[1]
        return np.array([the_set, the_set + rest])

    seconds(limits[:1])  # compiles
    return seconds(limits) / np.mean([seconds([limit]) for limit in limits], axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, help="the folder of the real simulator runs")
    parser.add_argument("--rounds", type=int, default=16)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    header("Three limits over one", "Fit and conservative set", "Every figure")
    for dim, n_runs in ((2, 24), (5, 56)):
        row(f"{dim} inputs, {n_runs} runs", *(f"{ratio:.1f}" for ratio in cost(dim, n_runs)))
    if not arguments.data:
        return
    folder = arguments.data / "simulators"
    trials = (
        tables.exact(folder, name, np.random.default_rng([arguments.seed, k, turn]), several=True)
        for k, name in enumerate(tables.exact_tables(folder))
        for turn in range(arguments.rounds)
    )
    scores = np.array([outcomes(trial) for trial in trials if trial])
    header(f"{len(scores)} trials", "Held", "Found")
    ways = ("One joint set", "A set for each, at an equal share", "A 95 % set for each")
    for way, (held, found) in zip(ways, scores.transpose(1, 2, 0), strict=True):
        row(way, with_error(held), with_error(found))


if __name__ == "__main__":
    main()
