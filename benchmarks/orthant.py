"""Box probabilities on the cube case: efficiency, rare events, size, and small problems."""

import argparse

import numpy as np

import excursion as ex
from benchmarks import peers
from benchmarks.common import CUBE_TRUTH, cube, header, in_matmuls, in_new_process, row, timed

CASES = [(1000, 5, 4e-5), (1000, 7.5, 2e-4), (2000, 5, 5e-5), (5000, 5, 4e-5), (5000, 7.5, 1e-3)]


def ours(mean, cov, threshold, rng, **options):
    return ex.orthant_probability(mean, cov, upper=threshold, rng=rng, **options).value


def _bias(values, d, threshold):
    """The mean's distance from the reference, in standard errors of the difference."""
    truth = CUBE_TRUTH[d, threshold]
    error = np.hypot(values.std(ddof=1) / np.sqrt(len(values)), truth["std_error"])
    return f"{(values.mean() - truth['probability']) / error:+.1f}"


def efficiency(arguments):
    header("d, threshold", "`atol`", "`auto`", "Time", "Bias", "SciPy", "mvtnorm", "bayesm")
    for d, threshold, atol in CASES:
        problem, p = (*cube(d), threshold), CUBE_TRUTH[d, threshold]["probability"]
        # The yardstick's variance is binomial, so only its time needs measuring.
        unit = (
            p
            * (1 - p)
            / 16_000
            * np.median(peers.in_python(peers.plain_monte_carlo, *problem, 3)[1])
        )
        mine = peers.in_python(ours, *problem, arguments.seeds, atol=atol)
        others = [None] * 3
        if (count := arguments.peer_seeds) and d <= 1000:  # past that SciPy is too slow
            others[0] = peers.in_python(peers.scipy_cdf, *problem, count, maxpts=10_000)
            others[1:] = [peers.in_r(name, *problem, count) for name in ("mvtnorm", "bayesm")]
        ratios = [
            "–" if run is None else f"{unit / (run[0].var(ddof=1) * run[1].mean()):,.1f}"
            for run in (mine, *others)
        ]
        facts = (in_matmuls(mine[1].mean()), _bias(mine[0], d, threshold))
        row(f"{d}, {threshold}", f"{atol:g}", ratios[0], *facts, *ratios[1:])


def rare(arguments):
    header("Threshold 3", "Mean", "`rtol`", "Relative spread across seeds", "Time")
    for d, rtol in ((1000, 0.01), (2000, 0.02)):
        values, seconds = peers.in_python(ours, *cube(d), 3, arguments.seeds, rtol=rtol)
        spread = f"{values.std(ddof=1) / values.mean():.2%}"
        row(f"d = {d}", f"{values.mean():.3g}", rtol, spread, in_matmuls(seconds.mean()))


def _largest():
    mean, cov = cube(10_000)
    ours(*cube(200), 5, 0)
    return timed(ex.orthant_probability, mean, cov, upper=5, rtol=0.02, rng=0)


def large(arguments):
    (p, seconds), gigabytes = in_new_process(_largest)
    header("Threshold 5", "Value", "Relative error", "Time", "Peak memory, with the covariance")
    row(
        "d = 10,000",
        f"{p.value:.3g}",
        f"{p.rel_error:.2%}",
        in_matmuls(seconds),
        f"{gigabytes:.1f} GB",
    )


def _beside(name, peer, problem, seeds, **law):
    theirs = peers.in_python(peer, *problem, seeds, **law)
    mine = peers.in_python(ours, *problem, seeds, atol=theirs[0].std(ddof=1), **law)
    cells = [(f"{v.std(ddof=1):.1e}", f"{1e3 * np.median(t):.1f} ms") for v, t in (theirs, mine)]
    row(name, *cells[0], *cells[1], f"{np.median(mine[1]) / np.median(theirs[1]):.2f}")


def small(arguments):
    """Ours is asked for the error that SciPy reaches with its defaults."""
    header("Problem", "SciPy: spread", "time", "`auto`: spread", "time", "Ratio of times")
    for d in (5, 20):
        root = np.random.default_rng(d).standard_normal((d, 2 * d))
        problems = {
            "equicorrelated": (np.zeros(d), 0.5 + 0.5 * np.eye(d), 0),
            "random correlations": (np.zeros(d), root @ root.T / (2 * d), 1),
            "cube, threshold 3": (*cube(d), 3),
            "cube, threshold 5": (*cube(d), 5),
        }
        for name, problem in problems.items():
            _beside(f"d = {d}, {name}", peers.scipy_cdf, problem, arguments.seeds // 2)


def student(arguments):
    """Ours is asked for the error that SciPy reaches with its defaults."""
    header("Cube, df = 5", "SciPy: spread", "time", "`auto`: spread", "time", "Ratio of times")
    for d in (5, 20, 100):
        _beside(f"d = {d}, threshold 5", peers.scipy_t, (*cube(d), 5), arguments.seeds // 4, df=5)
    header("Cube, df = 5", "Value", "`.method`", "Time at `rtol=0.01`")
    for threshold in (3, 5, 7.5):
        p, seconds = timed(
            ex.orthant_probability, *cube(1000), upper=threshold, df=5, rtol=0.01, rng=0
        )
        row(
            f"d = 1000, threshold {threshold}",
            f"{p.value:.4g} ± {p.std_error:.1g}",
            p.method,
            in_matmuls(seconds),
        )


def paper(arguments):
    header(
        "d = 1000",
        "Method",
        "Mean",
        "Reference",
        "Bias",
        "Spread over reported error",
        "Active",
        "Remainder",
    )
    mean, cov = cube(1000)
    for threshold in (5, 7.5):
        for method in ("gmc", "ganmc"):
            options = {"upper": threshold, "method": method, "atol": 5e-4}
            runs = [
                ex.orthant_probability(mean, cov, **options, rng=s) for s in range(arguments.seeds)
            ]
            values, errors = np.transpose([(p.value, p.std_error) for p in runs])
            row(
                f"threshold {threshold}", method, f"{values.mean():.5f}",
                CUBE_TRUTH[1000, threshold]["probability"], _bias(values, 1000, threshold),
                f"{values.std(ddof=1) / np.sqrt(np.mean(errors**2)):.2f}",
                *np.median([(p.n_active, p.remainder) for p in runs], axis=0).round(3),
            )  # fmt: skip


def main():
    tables = {table.__name__: table for table in (efficiency, rare, large, small, student, paper)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=tables)
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("--peer-seeds", type=int, default=8, help="0 leaves the peers out")
    arguments = parser.parse_args()
    for threshold in (3, 5, 7.5):  # loads the compiled code
        ours(*cube(200), threshold, 0)
    for name in [arguments.only] if arguments.only else tables:
        tables[name](arguments)


if __name__ == "__main__":
    main()
