"""GMC and GanMC (Azzimonti and Ginsbourger 2018, Proposition 1).

    P(failure) = p_q + (1 − p_q) R_q

p_q is the probability that one of q active variables fails, by Genz's quadrature. The remainder
R_q is the probability that another fails given that they do not, by nested Monte Carlo.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import linalg

from excursion._core.arguments import Array, as_array, as_choice, as_count, as_number, as_points
from excursion.errors import InputError
from excursion.orthant.box.labels import Labels
from excursion.orthant.box.standardize import Box
from excursion.orthant.estimators.base import DOUBLE_COST, Estimator, LogEstimate, Target, log
from excursion.orthant.estimators.methods import Genz
from excursion.orthant.ganmc import active_set
from excursion.orthant.ganmc.inner import Rejection, Rows
from excursion.orthant.ganmc.nested import NestedRun
from excursion.orthant.truncated import POOR_REJECTION, SAMPLERS, Sampler, choose_sampler

_NORMAL_COST = 1000  # flops in the time that NumPy takes over one random normal
_USER_SAMPLER_COST = 100.0  # a caller's sampler, in free draws: unknown, so taken to be costly

_CORE_DIVISOR = 1.4  # the two parts cost about alike, so the core gets half the variance
_UNSEEN = 1.5  # crossings: two standard errors then make the rule of three
_OVERSHOOT = 1.1  # aiming past the tolerance spares a last small round
_MOST_GROWTH = 3  # in one round, since an early error estimate is rough


@dataclass(frozen=True)
class GanMC(Estimator):
    """Genz on the active dimensions and asymmetric nested Monte Carlo on the remainder.

    Parameters
    ----------
    active : {"B", "A", "spatial-A", "spatial-B", "random", "greedy"}
        How the active dimensions are chosen. The spatial rules need `points`.
    n_active : int, optional
        The paper's q; by default Algorithm 3 chooses it. It is capped at the numerical rank.
    n_inner : int, optional
        The paper's m; by default a pilot finds the optimum. With 1 this is GMC.
    core : Estimator or callable
        The estimator of p_q. A callable is called like `orthant_probability`, with `lower`,
        `upper`, `atol`, `rtol` and `rng`, and its result needs `.value` and `.std_error`.
    sampler : {"auto", "rejection", "tilting", "hmc"} or callable
        The truncated sampler. A callable is called like `sample_truncated`, with `lower`,
        `upper`, `size` and `rng`. Its draws may be correlated within a call but not across calls.
    points : array of shape (d, dim), optional
        Where each variable lies in space. The rows of a pandas object are aligned by label.
    seconds : float, optional
        The paper's wall-clock budget for the remainder, which times the samplers in place of
        counting operations. The result then does not repeat under its seed.

    Examples
    --------
    >>> import numpy as np, excursion as ex
    >>> cov = 0.5 + 0.5 * np.eye(50)
    >>> method = ex.orthant.GanMC(active="A", n_active=10, n_inner=4)
    >>> p = ex.orthant_probability(0, cov, upper=2, method=method, atol=5e-3, rng=0)
    >>> p.n_active, p.n_inner
    (10, 4)
    """

    active: str = "B"
    n_active: int | None = None
    n_inner: int | None = None
    core: Estimator | Callable[..., Any] = field(default_factory=Genz)
    sampler: str | Callable[..., Any] = "auto"
    points: Any = field(default=None, repr=False, compare=False)
    seconds: float | None = None

    def __post_init__(self) -> None:
        as_choice(self.active, "active", active_set.RULES)
        for name in ("n_active", "n_inner"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, as_count(getattr(self, name), name))
        if not callable(self.sampler):
            as_choice(self.sampler, "sampler", SAMPLERS)
        if not (isinstance(self.core, Estimator) or callable(self.core)):
            raise InputError(
                f"core = {self.core!r} is not an estimator; give one such as Tilting()"
            )
        if self.seconds is not None and as_number(self.seconds, "seconds") <= 0:
            raise InputError(f"seconds = {self.seconds} must be positive")
        if self.active.startswith("spatial") and self.points is None:
            raise InputError(f"active = {self.active!r} needs points, one row for each variable")

    @property
    def name(self) -> str:
        """Its word for `method=`."""
        return "gmc" if self.n_inner == 1 else "ganmc"

    def _aligned(self, labels: Labels) -> "GanMC":
        points = labels.rows(self.points, "points")
        core = self.core._aligned(labels) if isinstance(self.core, Estimator) else self.core
        return replace(self, points=points, core=core)

    def _places(self, size: int) -> Array | None:
        """The checked points, if the rule needs them."""
        points = as_points(self.points) if self.active.startswith("spatial") else None
        if points is not None and len(points) != size:
            raise InputError(f"points has {len(points)} rows; give {size}, one a variable")
        return points

    def _among(self, index: Array, size: int) -> "GanMC":
        """For a problem that keeps only the variables `index`, of `size`."""
        points = self._places(size)
        return self if points is None else replace(self, points=points[index])

    def _estimate(self, box: Box, target: Target, rng: np.random.Generator) -> LogEstimate:
        if not box.is_gaussian:
            raise InputError(f'method="{self.name}" is for Gaussian vectors; with df, use "auto"')
        points = self._places(len(box.cov))
        box, matrix = active_set.arrange(box, self.active, points, self.n_active, rng)
        rank = matrix.shape[1]
        count = min(self.n_active or active_set.choose_count(box, rank, rng), rank)
        head = box.subset(np.arange(count))
        divisor = 1 if count == len(box) else _CORE_DIVISOR
        atol, rtol, bias = target.atol / divisor, target.rtol / divisor, target.bias / divisor
        part = Target(atol=atol, rtol=rtol, max_samples=target.max_samples, bias=bias)
        # The remainder only lowers the value, so a core that is clearly too low needs no digits.
        core = self._core(head, replace(part, against=target.against), rng)
        if target.against and core.log_value > log(target.against) and part.excess(core) > 1:
            core = self._core(head, part, rng)
        details = {"n_active": count, "p_active": -math.expm1(core.log_value), "remainder": 0.0}
        if count == len(box) or core.log_value == -math.inf:
            return replace(core, details=details)

        sampler = self._sampler(head, matrix[:count, :count], math.exp(core.log_value), rng)
        run = self._remainder(box, matrix, count, sampler, rng)
        if run.result().value == 1:
            box.require_feasible()
        # No path may have crossed yet; the marginals bound what could have been missed.
        ceiling = math.exp(min(log(box.risk[count:].sum()) - core.log_value, 0))

        def combine() -> LogEstimate:
            rest = run.result()
            error = math.hypot(rest.std_error, min(_UNSEEN / rest.n_outer, ceiling))
            # Proposition 1, relative to 1 - p_q.
            variance = ((1 - rest.value) ** 2 + error**2) * core.rel_error**2 + error**2
            found = {"remainder": rest.value, "n_inner": rest.n_inner}
            return LogEstimate(
                core.log_value + log(1 - rest.value),
                core.log_value + log(variance) / 2,
                rest.n_outer * rest.n_inner,
                details | found | {"acceptance_rate": sampler.acceptance},
            )

        if self.seconds is not None:
            deadline = time.perf_counter() + self.seconds - run.n_outer * run.cost
            while (left := deadline - time.perf_counter()) > run.cost:
                run.extend(run.n_outer + math.ceil(left / run.cost / 2))
            return combine()
        most = target.budget(run.cost / run.n_inner) // run.n_inner
        while (excess := target.excess(estimate := combine())) > 1 and run.n_outer < most:
            run.extend(min(int(run.n_outer * min(_OVERSHOOT * excess**2, _MOST_GROWTH)), most))
        return estimate

    def _core(self, box: Box, target: Target, rng: np.random.Generator) -> LogEstimate:
        if isinstance(self.core, Estimator):
            return self.core._estimate(box, target, rng)
        result = _call(self.core, box, atol=target.atol, rtol=target.rtol, rng=rng)
        return LogEstimate(log(result.value), log(result.std_error))

    def _sampler(self, box: Box, matrix: Array, rate: float, rng: np.random.Generator) -> Sampler:
        """Of the active variables, as draws z of their factor."""
        if not isinstance(self.sampler, str):
            return _Whitened(_UserSampler(box, self.sampler), matrix)
        if self.sampler in ("auto", "rejection") and rate > POOR_REJECTION:
            return Rejection(box, matrix, rate)
        return _Whitened(choose_sampler(box, self.sampler, rng), matrix)

    def _remainder(
        self, box: Box, matrix: Array, count: int, sampler: Sampler, rng: np.random.Generator
    ) -> NestedRun:
        """Nested draws of the other variables, given truncated draws of the active ones."""
        rest = Rows(box, matrix, count)
        if self.seconds is not None:  # so that loading the compiled code is not timed
            rest.exceeds(np.zeros((1, count)), 1, rng)
        return NestedRun(
            lambda n: sampler.draw(n, rng),
            lambda z, m: rest.exceeds(z, m, rng),
            (sampler.cost, rest.cost) if self.seconds is None else None,
            self.n_inner,
            chained=callable(self.sampler),
        )


class _Whitened(Sampler):
    def __init__(self, sampler: Sampler, matrix: Array) -> None:
        self._sampler, self._matrix = sampler, matrix
        self.cost = sampler.cost + DOUBLE_COST * matrix.size / 2

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        draws = self._sampler.draw(size, rng)
        self.acceptance = self._sampler.acceptance
        return linalg.solve_triangular(self._matrix, draws.T, lower=True).T


def _call(function: Callable[..., Any], box: Box, **options: Any) -> Any:
    everything = np.arange(len(box))
    cov = box.correlation(everything, everything)
    return function(np.zeros(len(box)), cov, lower=box.lower, upper=box.upper, **options)


class _UserSampler(Sampler):
    """A caller's sampler."""

    def __init__(self, box: Box, function: Callable[..., Any]) -> None:
        self._box, self._function = box, function
        self.cost = _USER_SAMPLER_COST * len(box) * (len(box) + _NORMAL_COST)

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        draws = as_array(_call(self._function, self._box, size=size, rng=rng), "the sample")
        if draws.shape != (size, len(self._box)):
            raise InputError(
                f"the sampler returned shape {draws.shape}; it must return {(size, len(self._box))}"
            )
        return draws
