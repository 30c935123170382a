"""Choose the model's constants without a table, and judge them on that table."""

import argparse
import multiprocessing
import os
import warnings
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np

import excursion as ex
from benchmarks import tables
from benchmarks.calibration import with_error
from benchmarks.common import header, row
from excursion.gp.inference.priors import LogNormal
from excursion.gp.loo.calibration import TUNED, calibrate, inflate, with_local_scale

# A lower and a higher value for each constant: of a module under `excursion.gp`, of the
# `Calibration`, or of its local scale.
RIVALS = {
    "inference.priors.LENGTHSCALE": [LogNormal(0.25, 1.0), LogNormal(1.0, 1.0)],
    "inference.priors.NUGGET": [LogNormal(1e-4, 2.6), LogNormal(2.5e-3, 2.6)],
    "inference.priors.SLOPE": [LogNormal(0.3, 2.0), LogNormal(3.0, 2.0)],
    "inference.priors.CURVATURE": [LogNormal(0.3, 2.0), LogNormal(4.0, 2.0)],
    "input_transform._MIN_LOG_RATIO": [1.1, 3.0],
    "calibration.gain": [0.25, 0.65],
    "calibration.runs_at_half_gain": [15, 32],
    "calibration.rms_power": [0.4, 1.2],
    "calibration.kurtosis_power": [0.0, 0.3],
    "calibration.min_factor": [0.5, 1.1],
    "calibration.max_factor": [1.6, 3.0],
    "calibration.sharp_from": [7, 30],
    "calibration.sharpness_power": [0.1, 0.5],
    "calibration.max_sharpness_factor": [1.0, 2.2],
    "local.neighbour": [1, 8],
    "local.prior_weight": [0.3, 3.0],
    "local.power": [0.0, 1.2],
    "local.min_scale": [0.7, 1.0],
}
FACTORS = (0.85, 1.0, 1.15)  # on the whole inflation
WANTED = 0.96  # the held that they aim for
PRICE = 1.5  # the found that a unit of held is worth: about what those factors trade them at


def scores(folder, setting, factors, names, seed, rounds):
    """Held, found and check passed, as (table, round, factor, 3). Needs a process of its own."""
    warnings.simplefilter("ignore", ex.ExcursionWarning)
    groups = {"calibration": {}, "local": {}}
    for path, value in setting.items():
        group, name = path.split(".", 1)
        if group in groups:
            groups[group][name] = value
        else:
            mock.patch(f"excursion.gp.{path}", value).start()
    local = replace(TUNED.local, **groups["local"])
    constants = replace(TUNED, local=local, **groups["calibration"])

    def score(trial, factor, gamma):
        uncalibrated = with_local_scale(inflate(gamma.gp, 1 / gamma.gp.widening), None)
        gp = inflate(calibrate(uncalibrated, constants), factor)
        side = {"below" if gamma.inequality.sign > 0 else "above": gamma.inequality.threshold}
        safe = ex.ExcursionSet(gp, gamma.domain, **side).conservative(rng=0)
        return *trial.score(safe.mask), safe.check.passed

    def table(name):
        for trial in tables.trials(tables.exact, folder, name, seed, rounds):
            gamma = trial.estimate().excursion_set
            yield [score(trial, factor, gamma) for factor in factors]

    return np.array([list(table(name)) for name in names], dtype=float)


def in_parallel(jobs):
    os.environ |= {"NUMBA_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with multiprocessing.get_context("spawn").Pool(maxtasksperchild=1) as pool:
        return pool.starmap(scores, jobs, chunksize=1)


def best_setting(gains):
    """Each constant's best value. `gains` are the rivals' over the default, as (constant, 2)."""
    return {
        name: values[gain.argmax()]
        for (name, values), gain in zip(RIVALS.items(), gains, strict=True)
        if gain.max() > 0
    }


def best_factor(tried):
    held, found, _ = tried.mean(axis=(0, 1)).T
    return FACTORS[np.argmax(np.where(held >= WANTED, 1 + found, held))]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of the real simulator runs")
    parser.add_argument("--rounds", type=int, default=12, help="to choose by; four times to judge")
    parser.add_argument("--seed", type=int, default=1, help="to judge by; the next one chooses")
    arguments = parser.parse_args()
    folder = arguments.data / "simulators"
    names, choosing = tables.exact_tables(folder), (arguments.seed + 1, arguments.rounds)

    rivals = [{name: value} for name, values in RIVALS.items() for value in values]
    default, *tried = in_parallel(
        (folder, s, FACTORS[::2], names, *choosing) for s in [{}, *rivals]
    )
    changes = (np.array(tried) - default).mean(axis=3)
    gains = changes @ [PRICE, 1, 0]
    header("Rival", "Change in held", "in found", "Gain")
    for rival, change, gain in zip(rivals, changes, gains, strict=True):
        row(rival, *(with_error(c.ravel(), 3) for c in (change[..., 0], change[..., 1], gain)))

    others = [[other for other in names if other != name] for name in names]
    by_table = gains.mean(axis=2).reshape(len(RIVALS), 2, len(names))
    settings = [best_setting(np.delete(by_table, k, 2).mean(axis=2)) for k in range(len(names))]
    jobs = ((folder, s, FACTORS, n, *choosing) for s, n in zip(settings, others, strict=True))
    chosen = list(zip(settings, map(best_factor, in_parallel(jobs)), names, strict=True))
    judging = (arguments.seed, 4 * arguments.rounds)
    judged = np.array(in_parallel((folder, s, [f], [n], *judging) for s, f, n in chosen))

    def columns(trials, digits):
        held, found, passed = trials.reshape(-1, 3).T
        return [with_error(column, digits) for column in (held, found, passed, passed * (1 - held))]

    header("Left out", "Held", "Found", "Check passed", "Unflagged", "Factor", "Setting")
    for (setting, factor, name), trials in zip(chosen, judged, strict=True):
        row(name, *columns(trials, 2), factor, setting)
    row(f"All {judged[..., 0].size} trials", *columns(judged, 3), "", "")


if __name__ == "__main__":
    main()
