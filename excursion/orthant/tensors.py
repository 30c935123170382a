"""`log_probability` in torch: the checks and the factor here, the paths in `adjoint.py`."""

import math
from functools import reduce
from typing import Any

import numpy as np
import torch

from excursion._core.arguments import Array, as_array
from excursion._core.parallel import chunks, thread_map
from excursion.errors import InputError
from excursion.orthant.adjoint import Paths, genz_order
from excursion.orthant.estimators.base import ERROR_INFLATION
from excursion.orthant.simd.streams import BATCH, new_stream, uniform_block

_REPLICATES = 16  # few, since paths gain more in a longer Sobol' sequence
_JOB_PATHS = 2**15  # of all the problems in one thread's job: its arrays then stay in cache
_ASYMMETRY = 1e-3  # of a correlation: more is no rounding, even of a float32 posterior
_FLOAT64_ERROR = 1e-15  # float64's fraction of a log weight


class _LogWeights(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, unit: Any, lower: Any, upper: Any, u: Array) -> Any:
        arrays = [tensor.detach().numpy() for tensor in (unit, lower, upper)]
        parts = chunks(len(unit), _JOB_PATHS // u.shape[1])
        paths = thread_map(lambda p: Paths(arrays[0][p], arrays[1][p], arrays[2][p], u), parts)
        context.save_for_backward(unit, lower, upper)
        context.jobs = list(zip(paths, parts, strict=True))
        return torch.from_numpy(np.vstack([job.log_weights for job in paths]))

    @staticmethod
    def backward(context: Any, outer: Any) -> tuple[Any, ...]:
        return *_Gradients.apply(context.jobs, outer, *context.saved_tensors), None


class _Gradients(torch.autograd.Function):
    """It depends on the problem's tensors, so that differentiating it raises and never gives 0."""

    @staticmethod
    def forward(context: Any, jobs: Any, outer: Any, *problem: Any) -> tuple[Any, ...]:
        weights = outer.detach().numpy()
        found = thread_map(lambda job: job[0].gradients(weights[job[1]]), jobs)
        return tuple(torch.from_numpy(np.concatenate(g)) for g in zip(*found, strict=True))

    @staticmethod
    def backward(context: Any, *outer: Any) -> Any:
        raise InputError(
            "log_probability can be differentiated only once, in reverse mode; for a Hessian or a "
            "jvp, take differences of its gradient under a fixed rng"
        )


def _tensor(values: Any, name: str) -> Any:
    """Checked, in float64 on the CPU, and still attached to its graph."""
    infinite = name in ("lower", "upper")
    if not torch.is_tensor(values) or values.is_complex():
        return torch.from_numpy(as_array(values, name, infinite=infinite))
    values = values.cpu().double()
    as_array(values, name, infinite=infinite, copy=False)
    return values


def _broadcast(mean: Any, cov: Any, lower: Any, upper: Any) -> tuple[Any, ...]:
    """The shape of the batch, and the four arguments with one row for each of its problems."""
    if cov.ndim < 2 or cov.shape[-1] != cov.shape[-2] or not cov.numel():
        raise InputError(f"cov has shape {tuple(cov.shape)}; give square matrices, (..., d, d)")
    size, shapes = cov.shape[-1], [tuple(x.shape) for x in (mean, lower, upper)]
    try:
        shape = np.broadcast_shapes(tuple(cov.shape[:-1]), *shapes)
    except ValueError:
        shape = (0,)
    if shape[-1] != size or not math.prod(shape):
        raise InputError(
            f"mean, lower and upper have shapes {shapes} but cov has {tuple(cov.shape)}; give "
            f"each as one number or as (..., {size}), with leading axes that broadcast"
        )
    mean, lower, upper = (x.expand(shape).reshape(-1, size) for x in (mean, lower, upper))
    if (lower > upper).any():
        raise InputError("a lower limit exceeds its upper limit; were the limits swapped?")
    return shape[:-1], mean, cov.expand(*shape, size).reshape(-1, size, size), lower, upper


def _scaled(limits: Any, centre: Any, scale: Any) -> Any:
    """(limits - centre) / scale, with no gradient through an infinite limit: it would be NaN."""
    finite = limits.isfinite()
    return torch.where(finite, (limits.where(finite, 0.0) - centre) / scale, limits.detach())


def _require_definite(good: Any) -> None:
    if not good.all():
        which = f" of problem {int((~good).nonzero()[0, 0])}" if len(good) > 1 else ""
        raise InputError(
            f"cov{which} is not positive definite, so it has no derivative; add a small variance "
            "to its diagonal, or use orthant_probability, which takes a singular one"
        )


def _log_weights(mean: Any, cov: Any, lower: Any, upper: Any, u: Array) -> Any:
    _require_definite(cov.diagonal(0, 1, 2) > 0)
    std = cov.diagonal(0, 1, 2).sqrt()
    correlation = cov / (std[:, :, None] * std[:, None])
    if (correlation - correlation.mT).abs().max() > _ASYMMETRY:
        raise InputError("cov is not symmetric; pass the covariance itself, not a factor of it")
    correlation = (correlation + correlation.mT) / 2
    _require_definite(torch.linalg.cholesky_ex(correlation.detach()).info == 0)
    lower, upper = _scaled(lower, mean, std), _scaled(upper, mean, std)

    order = torch.from_numpy(genz_order(*(x.detach().numpy() for x in (correlation, lower, upper))))
    each = torch.arange(len(order))[:, None, None]
    root, failed = torch.linalg.cholesky_ex(correlation[each, order[:, :, None], order[:, None]])
    _require_definite(failed == 0)
    pivots = root.diagonal(0, 1, 2)
    lower, upper = (_scaled(x.gather(1, order), 0, pivots) for x in (lower, upper))
    return _LogWeights.apply(root / pivots[:, :, None], lower, upper, u)


def log_probability(
    mean: Any, cov: Any, lower: Any, upper: Any, n_samples: int, rng: np.random.Generator
) -> Any:
    given = {"mean": mean, "cov": cov, "lower": lower, "upper": upper}
    floating = [x for x in given.values() if torch.is_tensor(x) and x.is_floating_point()]
    floating = floating or [torch.zeros((), dtype=torch.float64)]
    like = {
        "dtype": reduce(torch.promote_types, [x.dtype for x in floating]),
        "device": floating[0].device,
    }
    shape, mean, cov, lower, upper = _broadcast(*(_tensor(x, name) for name, x in given.items()))

    empty = (lower == upper).any(dim=1, keepdim=True)  # replaced by no limits, with no gradient
    lower, upper = lower.where(~empty, -math.inf), upper.where(~empty, math.inf)
    size = BATCH * math.ceil(n_samples / (_REPLICATES * BATCH))
    u = uniform_block(new_stream(rng, _REPLICATES), 0, size, mean.shape[1])
    weights = _log_weights(mean, cov, lower, upper, u).reshape(-1, _REPLICATES, size)
    means = weights.logsumexp(dim=2) - math.log(size)

    # The logarithm of the replicates' mean, linearised so that it is a mean too.
    centre = means.detach().logsumexp(dim=1, keepdim=True) - math.log(_REPLICATES)
    relative_gaps = (means - centre).expm1()
    error = ERROR_INFLATION * relative_gaps.detach().std(dim=1) / math.sqrt(_REPLICATES)
    error = error + max(_FLOAT64_ERROR, torch.finfo(like["dtype"]).eps) * centre[:, 0].abs()
    replicates = (centre + relative_gaps).where(~empty, -math.inf).T.reshape(_REPLICATES, *shape)
    result = replicates.mean(dim=0).to(**like)
    result.std_error, result.replicates = error.reshape(shape).to(**like), replicates.to(**like)
    return result
