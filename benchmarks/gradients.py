"""`log_probability` beside BoTorch's MVNXPB: the time and errors of a value and its gradient."""

import numpy as np
import torch
from botorch.utils.probability import MVNXPB

import excursion as ex
from benchmarks import exact
from benchmarks.common import header, row, timed

STEP = 1e-5  # of the central differences of the exact answer


def ours(mean, cov, upper, seed):
    return ex.orthant.log_probability(mean, cov, upper=upper, rng=seed)


def botorch(mean, cov, upper, seed):
    bounds = torch.stack([torch.full_like(mean, -torch.inf), upper - mean], dim=-1)
    return MVNXPB(cov, bounds).solve()


def measure(function, case, batch, seed):
    """The first problem's value, and its derivative as all the means move together."""
    mean = torch.zeros(batch, len(case.cov), dtype=float, requires_grad=True)
    cov = torch.tensor(case.cov).repeat(batch, 1, 1).requires_grad_()
    values = function(mean, cov, torch.tensor(case.upper), seed)
    values.sum().backward()
    return values[0].item(), mean.grad[0].sum().item()


def main():
    header(
        "d", "Batch", "Ours: time", "error of log P", "of its slope",
        "MVNXPB: time", "error of log P", "of its slope",
    )  # fmt: skip
    for d, batch in ((5, 1), (20, 1), (50, 1), (5, 100), (20, 100)):
        loadings, upper = np.linspace(0.4, 0.9, d), np.linspace(1, -0.5, d)
        case, up, down = (exact.one_factor(loadings, -np.inf, upper - h) for h in (0, STEP, -STEP))
        truth, cells = [case.log_value, (up.log_value - down.log_value) / (2 * STEP)], []
        for function in (ours, botorch):
            runs = [timed(measure, function, case, batch, seed) for seed in range(7)]
            errors = np.sqrt(np.mean((np.array([found for found, _ in runs]) - truth) ** 2, axis=0))
            cells += [
                f"{1e3 * np.median([t for _, t in runs]):.0f} ms",
                *(f"{e:.0e}" for e in errors),
            ]
        row(d, batch, *cells)


if __name__ == "__main__":
    main()
