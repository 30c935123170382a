"""Putting pandas arguments in one order by their labels, without importing pandas."""

from typing import Any

from excursion.errors import InputError

_SHOWN = 3  # labels in a message, to keep it to a line or two
_REMEDY = "or pass .to_numpy() to match by position"


class Labels:
    """The order of one call's variables, which the first labelled argument sets."""

    def __init__(self) -> None:
        self._order: Any = None
        self._source = ""

    def rows(self, values: Any, name: str) -> Any:
        """`values`, with one row for each variable, in that order."""
        places = self._places(values, 0, name)
        return values if places is None else values.iloc[places]

    def square(self, values: Any, name: str) -> Any:
        """A symmetric matrix in that order. An axis with no labels follows the other."""
        if hasattr(values, "_aligned"):  # a KernelMatrix
            return values._aligned(self)
        if len(getattr(values, "axes", ())) != 2 or values.shape[0] != values.shape[1]:
            return values
        axes = [axis for axis in (0, 1) if _labels(values, axis) is not None]
        orders = [self._places(values, k, f"{name}.{('index', 'columns')[k]}") for k in axes]
        for axis, places in enumerate(orders * 2 if len(orders) == 1 else orders):
            if places is not None:
                values = values.take(places, axis=axis)
        return values

    def _places(self, values: Any, axis: int, name: str) -> list[int] | None:
        """Where each variable lies along an axis, or None if nothing has to move."""
        labels = _labels(values, axis)
        if labels is None:
            return None
        if self._order is None:
            self._order, self._source = labels, name
        if labels.equals(self._order):
            return None
        sides = ((self._source, self._order, labels), (name, labels, self._order))
        for owner, own, other in sides:
            known = set(other)
            if extra := [label for label in own if label not in known]:
                raise InputError(
                    f"the labels of {name} differ from those of {self._source}: only {owner} has "
                    f"{_listed(extra)}; give both the same labels, {_REMEDY}"
                )
        for owner, own, _ in sides:
            if not own.is_unique:
                raise InputError(
                    f"{name} cannot be aligned with {self._source}, since {owner} repeats "
                    f"{_listed(list(own[own.duplicated()].unique()))}; give each variable a "
                    f"label of its own, {_REMEDY}"
                )
        place = {label: i for i, label in enumerate(labels)}
        return [place[label] for label in self._order]

    def _follow_default_index(self, **arguments: Any) -> None:
        """Beside the same numbers in another order, as after sorting, 0, 1, 2, … are labels too."""
        indexed = {name: each for name, each in arguments.items() if hasattr(each, "iloc")}
        labels = {name: _labels(each, 0) for name, each in indexed.items()}
        for name in [name for name in indexed if labels[name] is None]:
            default = indexed[name].index
            if any(own is not None and set(own) == set(default) for own in labels.values()):
                self._order, self._source = default, name

    def problem(self, mean: Any, cov: Any, lower: Any, upper: Any) -> tuple[Any, Any, Any, Any]:
        """A Gaussian vector and its limits, in one order."""
        self._follow_default_index(mean=mean, cov=cov, lower=lower, upper=upper)
        mean, cov = self.rows(mean, "mean"), self.square(cov, "cov")
        return mean, cov, self.rows(lower, "lower"), self.rows(upper, "upper")


def _labels(values: Any, axis: int) -> Any:
    """The labels along an axis of a Series or DataFrame; None for pandas' default, 0, 1, 2, …"""
    if not hasattr(values, "iloc"):
        return None
    labels = values.axes[axis]
    default = (getattr(labels, "start", None), getattr(labels, "step", None)) == (0, 1)
    return None if default else labels


def _listed(labels: list[Any]) -> str:
    more = f" and {len(labels) - _SHOWN} more" if len(labels) > _SHOWN else ""
    return ", ".join(map(repr, labels[:_SHOWN])) + more
