"""Does a 95 % set hold 95 % of the time, and how much of the true set does it find?"""

import argparse
from pathlib import Path

import numpy as np

import excursion as ex
from benchmarks import families
from benchmarks.common import PLUG_IN, header, row


def outcome(family, seed, **options):
    """Whether the estimate held, the share of the true set it found, and if the check passed."""
    rng = np.random.default_rng(seed)
    trial = family(rng)
    gp = ex.fit(trial.x, trial.y, noise=trial.noise, rng=rng, **options)
    safe = ex.ExcursionSet(gp, ex.Domain(trial.points), below=trial.below).conservative(rng=rng)
    true = trial.truth <= trial.below
    return true[safe.mask].all(), (safe.mask & true).sum() / max(true.sum(), 1), safe.check.passed


def with_error(values, digits=2):
    return f"{values.mean():.{digits}f} ± {values.std() / np.sqrt(len(values)):.{digits}f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, help="the folder of the real simulator runs")
    parser.add_argument("--trials", type=int, default=40, help="drawn functions get 5 times this")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="", help="the families whose name holds this text")
    arguments = parser.parse_args()
    problems = {"Drawn functions, 15 runs": families.drawn}
    problems |= families.real_families(arguments.data) if arguments.data else {}
    header("Family", "Held", "Found", "Check passed", "Wrong, unflagged", "Plug-in held", "found")
    for name, family in (problems | families.FORMULAS).items():
        if arguments.only.lower() not in name.lower():
            continue
        count = arguments.trials * (5 if family is families.drawn else 1)
        seeds = [(arguments.seed, trial) for trial in range(count)]
        held, found, passed = np.transpose([outcome(family, seed) for seed in seeds])
        plug_in = np.transpose([outcome(family, seed, **PLUG_IN) for seed in seeds])
        columns = (held, found, passed, (1 - held) * passed, *plug_in[:2])
        row(name, *map(with_error, columns))


if __name__ == "__main__":
    main()
