"""`log_probability` against quadrature and finite differences."""

import subprocess
import sys

import numpy as np
import pytest
import torch
from scipy import special

import excursion as ex
from benchmarks import exact
from benchmarks.error_bars import gradient_scores
from excursion.orthant import log_probability

HALF = 0.5 + 0.5 * torch.eye(3, dtype=torch.float64)


@pytest.mark.parametrize("limits", [(-np.inf, 0.5), (-1, 2), (-np.inf, -12), (3, np.inf)])
def test_the_value_and_the_gradients_match_quadrature(limits):
    case = exact.one_factor(np.full(10, 0.7), *limits)
    scores, errors = gradient_scores(case, 0, n_samples=4096)
    assert np.abs(scores).max() < 4
    assert errors.max() < 0.01


def test_the_gradient_is_that_of_the_seeded_value():
    generator = torch.Generator().manual_seed(0)
    mean, root = (torch.randn(2, 4, *s, generator=generator).double() for s in ((), (6,)))
    lower = torch.tensor([-1, -np.inf, -3, -np.inf]).double()
    upper = torch.tensor([2, 0.3, np.inf, np.inf]).double()

    def value(mean, root, down, up):
        return log_probability(mean, root @ root.mT, lower - down, upper + up, rng=0)

    shifts = torch.zeros(2, 4).double()
    assert torch.autograd.gradcheck(value, [x.requires_grad_() for x in (mean, root, *shifts)])


def test_ties_in_the_order_do_not_break_finite_differences():
    mean = torch.zeros(3, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(lambda m: log_probability(m, HALF, upper=0, rng=0), [mean])


def test_a_batch_broadcasts_and_matches_its_members():
    means, covs = torch.linspace(-2, 2, 120).reshape(40, 1, 3), torch.stack([HALF, 3 * HALF])
    batch = log_probability(means, covs.float(), upper=1, rng=0)
    assert (batch.shape, batch.std_error.shape, batch.dtype) == ((40, 2), (40, 2), torch.float32)
    for i, j in ((0, 0), (39, 1)):
        one = log_probability(means[i, 0], covs[j], upper=1, rng=0)
        assert batch[i, j].item() == pytest.approx(one.item(), rel=1e-6)


def test_a_value_that_underflows_keeps_its_gradient():
    mean = torch.zeros(1, dtype=torch.float64, requires_grad=True)
    value = log_probability(mean, [[1.0]], lower=50, rng=0)
    value.backward()
    assert value.item() == pytest.approx(special.log_ndtr(-50))
    assert mean.grad.item() == pytest.approx(50.01998, rel=1e-6)


def test_an_empty_box_spoils_no_other_gradient():
    mean = torch.zeros(3, requires_grad=True)
    values = log_probability(mean, HALF, torch.tensor([[0.0], [-1]]), 0, rng=0)
    values.exp().sum().backward()
    assert values[0] == -np.inf and mean.grad.isfinite().all() and (mean.grad < 0).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cov": torch.stack([HALF, torch.ones(3, 3)])}, "problem 1 is not positive definite"),
        ({"cov": -HALF}, "not positive definite"),
        ({"cov": HALF.tril()}, "not symmetric"),
        ({"cov": torch.ones(3)}, "square"),
        ({"mean": torch.zeros(4)}, "shapes"),
        ({"mean": torch.tensor([0, np.nan, 0])}, r"mean\[1\] is NaN"),
        ({"lower": 1, "upper": 0}, "swapped"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ex.InputError, match=message):
        log_probability(**{"mean": 0, "cov": HALF} | arguments)


def test_torch_stays_unloaded_until_then():
    script = "import sys; from excursion.orthant import *; print('torch' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"


def test_a_second_derivative_is_an_error_and_never_zero():
    def log_probability(upper):
        cov = torch.tensor([[1.0, 0.5], [0.5, 1.0]]).double()
        return ex.orthant.log_probability(torch.zeros(2).double(), cov, upper=upper, rng=0)

    point = torch.ones(2).double()
    with pytest.raises(ex.InputError, match="only once"):
        torch.autograd.functional.hessian(log_probability, point)
    with pytest.raises(ex.InputError, match="only once"):
        torch.autograd.functional.jvp(log_probability, point, point)
