"""What a study returns: its runs, its last model, and how the estimate moved."""

from dataclasses import dataclass

from excursion._core.arguments import Array
from excursion.errors import InputError
from excursion.sets.excursion_set import ExcursionSet


@dataclass(frozen=True)
class Round:
    """The state of the estimate between two batches of runs.

    The last round of a study is computed on the whole domain, and the others on a sample of it.

    Attributes
    ----------
    runs : int
        How many had been made, failed ones included.
    volume : float
        The set's expected fraction of the domain.
    misclassified : float
        The expected fraction of the domain that is not on its likelier side of the threshold.
    value, bound : float or None
        With an objective, as in `Best`; None while no design is certified, or none may be safe.
    """

    runs: int
    volume: float
    misclassified: float
    value: float | None = None
    bound: float | None = None

    @property
    def uncertainty(self) -> float:
        """`misclassified` over the volume of the set or of its complement, whichever is less.

        It is 1 until the model has found both sides of the threshold.
        """
        smaller = min(self.volume, 1 - self.volume)
        return min(self.misclassified / smaller, 1.0) if smaller > 1e-14 else 1.0


@dataclass(frozen=True, eq=False, repr=False)
class Exploration:
    """The result of `explore`.

    Attributes
    ----------
    x, y : arrays of shape (n, dim) and (n,)
        The runs that gave a result, in the order in which they were chosen.
    failed : array of shape (k, dim)
        The inputs of the others.
    errors : tuple of str
        Why each of those failed.
    history : tuple of Round
        From the first model of this call to the last.
    stopped : {"budget", "tolerance", "domain"}
        Why it ended; "domain" means that every point has been run.
    """

    x: Array
    y: Array
    failed: Array
    errors: tuple[str, ...]
    history: tuple[Round, ...]
    stopped: str
    _excursion_set: ExcursionSet | None

    @property
    def excursion_set(self) -> ExcursionSet:
        """The set, given all the runs."""
        if self._excursion_set is None:
            raise InputError(
                f"the {len(self.y)} results are too few or too alike for a model; "
                "raise the budget, or widen the domain"
            )
        return self._excursion_set

    def __repr__(self) -> str:
        failed = f", {len(self.failed)} failed" if len(self.failed) else ""
        state = "no model"
        if self.history:
            last = self.history[-1]
            state = f"volume={last.volume:.4g}, uncertainty={last.uncertainty:.2g}"
        return f"Exploration({len(self.y)} runs{failed}, {state}, stopped by the {self.stopped})"
