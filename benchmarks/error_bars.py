"""How often value ± 2 standard errors covers an exact answer, and the bias of float32."""

import argparse
import warnings
from functools import cache
from unittest import mock

import numpy as np

import excursion as ex
from benchmarks import exact
from benchmarks.common import cube, header, row
from excursion.orthant import GanMC
from excursion.orthant.box.standardize import standardise
from excursion.orthant.estimators import tilting
from excursion.orthant.matrix_free import lazy_box, low_rank
from excursion.orthant.simd.streams import new_stream

# The probabilities that each method is stated to serve.
RANGES = {
    "auto": (1e-100, 1e-12, 1e-4, 0.1, 0.5, 0.9, 1 - 1e-4, 1 - 1e-9),
    "tilting": (1e-100, 1e-12, 1e-4, 0.1, 0.5, 0.9, 1 - 1e-4, 1 - 1e-9),
    "genz": (1e-4, 0.1, 0.5, 0.9, 1 - 1e-4, 1 - 1e-9),
    "ghk": (1e-4, 0.1, 0.5, 0.9, 1 - 1e-4, 1 - 1e-9),
    "ganmc": (1e-4, 0.1, 0.5, 0.9, 1 - 1e-4, 1 - 1e-9),
    "gmc": (1e-4, 0.1, 0.5, 0.9, 1 - 1e-4, 1 - 1e-9),
    "mc": (0.01, 0.1, 0.5, 0.9, 1 - 1e-4, 1 - 1e-9),
}
problem, student_problem = cache(exact.random_problem), cache(exact.random_student)


def _score(case, seed, **options):
    """The error in standard errors, in logarithms so that the smallest probabilities count."""
    p = ex.orthant_probability(0, case.cov, case.lower, case.upper, df=case.df, rng=seed, **options)
    return np.expm1(case.log_value - p.log_value) / (p.rel_error + 1e-11 * bool(case.df) + 1e-13)


def score(method, seed):
    return _score(problem(seed, RANGES[method]), seed, method=method, rtol=0.01)


def remainder_score(n_inner, seed):
    """A tenth of the variables are active, so that the others are always sampled."""
    case = problem(seed, RANGES["ganmc"])
    method = GanMC(n_active=1 + len(case.cov) // 10, n_inner=n_inner)
    return _score(case, seed, method=method, rtol=0.02, max_samples=2**19)


def student_score(method, seed):
    shifts = (-30, -3, 0, 1, 3, 10, 100) if method in ("auto", "tilting") else (0, 1, 3, 10, 100)
    return _score(student_problem(seed, shifts), seed, method=method, rtol=0.01)


def gradient_scores(case, seed, **options):
    """Errors of the value, and of its derivatives in the mean, the limits and the correlations.

    Returns them in standard errors, and the standard errors as shares of the exact values.
    """
    import torch

    loadings = np.sqrt(case.cov[0, 1] * case.cov[0, 2] / case.cov[1, 2])
    loadings = np.append(loadings, case.cov[0, 1:] / loadings)
    first = np.arange(len(loadings)) == 0

    def moved(shift, stretch, link):
        lower, upper = case.lower - shift * first - stretch, case.upper - shift * first + stretch
        return exact.one_factor(loadings * (1 + link) ** 0.5, lower, upper).log_value

    truth = [case.log_value, *((moved(*h) - moved(*-h)) / 2e-5 for h in 1e-5 * np.eye(3))]
    shift, stretch, link = moves = [torch.zeros((), dtype=float, requires_grad=True) for _ in "abc"]
    cov, lower, upper, first = (torch.tensor(x) for x in (case.cov, case.lower, case.upper, first))
    cov = cov + link * (cov - torch.eye(len(cov)))
    value = ex.orthant.log_probability(
        shift * first, cov, lower - stretch, upper + stretch, rng=seed, **options
    )
    slopes = np.array([torch.autograd.grad(r, moves, retain_graph=True) for r in value.replicates])
    found = np.append(value.item(), slopes.mean(axis=0))
    errors = np.append(value.std_error, slopes.std(axis=0, ddof=1) / 4) + 1e-9
    return (found - truth) / errors, errors / np.abs(truth)


def gradients(count):
    seeds = [seed for seed in range(3 * count // 2) if seed % 3 < 2]  # the one-factor problems
    cases = [(problem(seed, (1e-100, 1e-12, 1e-4, 0.1, 0.5, 0.9), 30), seed) for seed in seeds]
    scores = np.transpose([gradient_scores(*case)[0] for case in cases])
    names = ("value", "derivative in a mean", "in the limits", "in the correlations")
    for name, found in zip(names, scores, strict=True):
        report(f"`log_probability`: {name}", found)


def field_score(name, seed):
    """Small fields on the paths of large ones, against the dense estimator at a fifth the error."""
    rng = np.random.default_rng(seed)
    dim, family = rng.integers(1, 4), rng.choice([ex.Matern32, ex.Matern52, ex.Gaussian])
    cells = rng.uniform(30, 150) if name == "neighbours" else rng.uniform(3, 40)
    cov = ex.orthant.KernelMatrix(family(cells ** (-1 / dim)), rng.random((400, dim)))
    upper = rng.choice([2, 3, 4, 6])
    limits = {"lower": rng.choice([-np.inf, -upper - 0.5]), "upper": upper}
    with (
        mock.patch.multiple(lazy_box, _ALWAYS_FORMED=0, MOST_FORMED=0, _MOST_RANK=64),
        mock.patch.object(low_rank, "_MOST_NEAR", -1 if name == "neighbours" else 400),
    ):
        p = ex.orthant_probability(0, cov, **limits, rtol=0.05, rng=seed)
    assert p.method == name
    q = ex.orthant_probability(0, np.asarray(cov), **limits, atol=p.std_error / 5, rng=seed)
    return (p.value - q.value) / np.hypot(p.std_error, q.std_error)


def report(name, scores):
    scores = np.abs(scores)
    row(name, len(scores), f"{np.mean(scores <= 2):.3f}", f"{scores.max():.1f}")


def single_precision():
    header("Threshold (d = 2000)", "Relative bias of float32 on the same paths", "Charged")
    mean, cov = cube(2000)
    for threshold in (3, 5, 7.5):
        box, matrix = standardise(mean, cov, -np.inf, threshold)[0].factor()
        proposal, stream = tilting.guided(box, matrix), new_stream(np.random.default_rng(0), 4)
        single, double = (
            np.exp(proposal.log_weights(stream, 0, 1024, single=s)).mean() for s in (True, False)
        )
        charged = proposal.float32_error(np.log(double))
        row(threshold, f"{single / double - 1:.1e}", f"{charged:.1e}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=300)
    groups = {
        "gaussian": (score, {method: f"`{method}`" for method in RANGES}),
        "remainder": (remainder_score, {None: "`ganmc`, a tenth active", 1: "`gmc`, likewise"}),
        "student": (student_score, {m: f"t by `{m}`" for m in ("auto", "tilting", "genz")}),
        "fields": (field_score, {m: f"`KernelMatrix`, {m}" for m in ("screened", "neighbours")}),
    }
    parser.add_argument("--only", choices=[*groups, "gradients", "float32"])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ex.ExcursionWarning)
    header("Method", "Problems", "Covered", "Largest error, in standard errors")
    for group, (function, names) in groups.items():
        for key, name in names.items() if arguments.only in (None, group) else ():
            report(name, [function(key, seed) for seed in range(arguments.problems)])
    if arguments.only in (None, "gradients"):
        gradients(arguments.problems)
    if arguments.only in (None, "float32"):
        single_precision()


if __name__ == "__main__":
    main()
