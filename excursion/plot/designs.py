"""Designs under uncertainty, over one input or two, with their probability of failure."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from excursion._core.arguments import Array
from excursion._core.duplicates import Matcher
from excursion.plot.axes import along, dress, positions
from excursion.plot.mesh import mesh_of
from excursion.plot.plane import depth, draw_box, draw_infeasible, draw_limits
from excursion.plot.scene import Scene
from excursion.plot.style import BLUE, MARKS, limit_line, literal
from excursion.sets.estimates import Estimate
from excursion.sets.pointwise import Pointwise
from excursion.sets.scenarios.design_set import DesignSet

# A design costs a hundred times what a point does, so the mesh is coarse.
_MAP_STEPS = 44
_SLICE_STEPS = 24
_LINE_STEPS = 200

_CERTIFIED, _UNDECIDED, _RULED_OUT = "#8fc3e6", "#fbeec1", "#f1f1f1"
_TARGET: dict[str, Any] = {"color": "black", "linewidth": 1.8}
_OTHER_LEVELS: dict[str, Any] = {"color": "0.35", "linewidth": 0.8, "linestyle": "--"}
_LEVEL_FACTORS = (0.01, 100)  # of max_failure
_HIGHEST_LEVEL = 0.5
_DECADES_SHOWN = 4  # under max_failure
_MISSED_QUANTILE = 0.9
_LEAST_FAILURE = 1e-30
_CERTAIN = 0.97  # a limit that nothing random moves leaps to this, and gets no contours
_INFINITE = 1e40


def _is_inside(estimate: Estimate, pointwise: Pointwise) -> Array:
    return np.asarray((estimate.odds(pointwise) >= estimate.cutoff) & estimate.mask.any())


def _region_handles(scene: Scene) -> list[Artist]:
    safe = scene.estimate
    label = f"Certified ({100 * safe.alpha:.10g} % jointly){'' if safe.mask.any() else ': none'}"
    labels = {_CERTIFIED: label, _UNDECIDED: "Not certified"}
    if scene.outer is not None:
        labels |= {_UNDECIDED: "Undecided", _RULED_OUT: "Ruled out"}
    return [Patch(facecolor=colour, edgecolor="0.6", label=text) for colour, text in labels.items()]


def _failures(scene: Scene, points: Array) -> list[tuple[str, float, Array]]:
    """For each group of limits: its name, its max_failure, and the estimate at `points`."""
    design_set = scene.excursion_set
    assert isinstance(design_set, DesignSet)
    found = design_set._failure(points, scene.estimate.alpha, np.zeros(len(points), bool))
    return [
        (
            "Probability of failure" + ("" if name is None else f" by {literal(name, 24, 1)}"),
            design_set._scenarios.target(name),
            np.maximum(failure.value, _LEAST_FAILURE),
        )
        for name, failure in found.items()
    ]


def _contour(ax: Axes, mesh: list[Array], log_p: Any, level: float, look: dict[str, Any]) -> bool:
    if log_p.count() == 0 or not log_p.min() < np.log10(level) < log_p.max():
        return False
    solid = {"linestyle": "-"} | look  # or Matplotlib would dash it, as a negative level
    options: dict[str, Any] = {f"{name}s": [value] for name, value in solid.items()}
    lines = ax.contour(*mesh, log_p, [np.log10(level)], **options)
    ax.clabel(lines, fmt=lambda _: f"{level:.3g}", fontsize=8, colors="black")
    return True


def _failure_contours(
    ax: Axes, mesh: list[Array], failures: list[tuple[str, float, Array]], has_leaps: bool
) -> list[Artist]:
    """Each group's at its max_failure, and two more where it is the one that decides."""
    handles: list[Artist] = []
    deciding = np.argmax([value / target for _, target, value in failures], axis=0)
    for g, (name, target, value) in enumerate(failures):
        log_p = np.ma.masked_where(has_leaps & (value > _CERTAIN), np.log10(value))
        log_p = log_p.reshape(mesh[0].shape)
        look = _TARGET if len(failures) == 1 else limit_line(g) | {"linewidth": 2.2}
        if _contour(ax, mesh, log_p, target, look):
            handles.append(Line2D([], [], **look, label=f"{name}: the most allowed"))
        own = np.ma.masked_where((deciding != g).reshape(log_p.shape), log_p)
        for factor in _LEVEL_FACTORS:
            if _contour(ax, mesh, own, min(factor * target, _HIGHEST_LEVEL), _OTHER_LEVELS):
                handles.append(Line2D([], [], **_OTHER_LEVELS, label="Other probabilities"))
    return handles


def _left_out(estimate: Estimate, pointwise: Pointwise) -> list[Array]:
    """Fields that are positive on parts of what a set leaves out, and together on all of it.

    A limit's own odds run smoothly between the points of a coarse mesh, and their least does not.
    """
    cutoff = depth(np.clip(estimate.cutoff, -_INFINITE, _INFINITE))
    depths = [depth(pointwise.leaf_log_odds(leaf)) for leaf in pointwise.tree.leaves]
    # The sampling error leaves out a little more than the odds do, by about as much everywhere.
    is_missed = ~_is_inside(estimate, pointwise) & (np.min(depths, axis=0) >= cutoff)
    fields = []
    for k, own in enumerate(depths):
        missed = own[is_missed & (pointwise.binding == k)]
        is_raised = len(missed) and not estimate.is_outer
        fields.append((np.quantile(missed, _MISSED_QUANTILE) if is_raised else cutoff) - own)
    return fields


def _draw_regions(
    ax: Axes, scene: Scene, pair: list[int], through: Array, whole: bool, steps: int
) -> list[Artist]:
    """On the domain's own grid if it has one, which is finer than the mesh of the contours."""
    design_set = scene.excursion_set
    mesh, is_gridded = mesh_of(scene, pair, whole, steps)
    points = along(scene.cube, through, pair, mesh)
    rows = Matcher(design_set.domain.points)(points)  # -1 on a grid where a rule covers the picture
    if is_gridded:
        logs = {leaf: each[:, rows] for leaf, each in design_set._pointwise.logs.items()}
        pointwise = Pointwise(design_set._tree, logs)
    else:
        pointwise = design_set._at(points)

    ax.set_facecolor(_CERTIFIED)
    for estimate, colour in ((scene.estimate, _UNDECIDED), (scene.outer, _RULED_OUT)):
        if estimate is None:
            continue
        if is_gridded:
            fields = [np.where(estimate.mask[rows] & (rows >= 0), -1.0, 1.0)]
        else:
            fields = _left_out(estimate, pointwise)
        for field in fields:
            if field.max() > 0:
                ax.contourf(*mesh, field.reshape(mesh[0].shape), [0, _INFINITE], colors=[colour])
    is_random = design_set._scenarios is not None and design_set._scenarios.random
    return _region_handles(scene) + ([] if is_random else draw_limits(ax, scene, mesh, pointwise))


def draw_design_plane(
    ax: Axes, scene: Scene, pair: list[int], through: Array, *, whole: bool
) -> list[Artist]:
    """Draw over the inputs `pair`, and return the legend's entries."""
    cube = scene.cube
    steps = _MAP_STEPS if whole else _SLICE_STEPS
    mesh = list(np.meshgrid(*(positions(cube, k, steps) for k in pair), indexing="ij"))
    points = along(cube, through, pair, mesh)
    handles = _draw_regions(ax, scene, pair, through, whole, steps)
    failures = _failures(scene, points)
    if failures:
        handles += _failure_contours(ax, mesh, failures, len(scene.outputs) > len(failures))
    if scene.ranges is not None and whole:
        handles += draw_box(ax, scene.ranges, pair, cube.space.is_discrete[pair])
    if cube.space.rules:
        handles += draw_infeasible(ax, scene, pair, through)
    marked = scene.best if whole else through
    if marked is not None:
        is_best = scene.best is not None and np.array_equal(marked, scene.best)
        label = "Best certified design" if is_best else "Point that the slices share"
        handles += ax.plot(*marked[pair], **MARKS["through"], label=label, clip_on=False)
    for side, k in zip("xy", pair, strict=True):
        dress(ax, side, cube, k, literal(scene.names[k], 48 if whole else 28))
    return handles


def draw_design_line(ax: Axes, scene: Scene, k: int, through: Array) -> list[Artist]:
    """The probability of failure along one input; or, if nothing is random, the coverage."""
    places = positions(scene.cube, k, _LINE_STEPS)
    points = along(scene.cube, through, [k], [places])
    pointwise = scene.excursion_set._at(points)
    ax.set_facecolor(_UNDECIDED)
    regions = {_CERTIFIED: _is_inside(scene.estimate, pointwise)}
    if scene.outer is not None:
        regions[_RULED_OUT] = ~_is_inside(scene.outer, pointwise)
    for colour, mask in regions.items():
        band = ax.get_xaxis_transform()
        ax.fill_between(places, 0, 1, where=mask, color=colour, linewidth=0, transform=band)
    handles = _region_handles(scene)
    failures = _failures(scene, points)
    for g, (name, target, value) in enumerate(failures):
        colour = BLUE if len(failures) == 1 else limit_line(g)["color"]
        handles += ax.plot(places, value, color=colour, linewidth=2, label=name)
        handles.append(ax.axhline(target, color="black", linestyle="--", label="The most allowed"))
    if failures:
        lowest = min(target for _, target, _ in failures) / 10**_DECADES_SHOWN
        ax.set(yscale="log", ylim=(lowest, 1.5), ylabel="Probability of failure")
    else:
        ax.plot(places, pointwise.coverage, color=BLUE, linewidth=2)
        ax.set(ylim=(-0.02, 1.02), ylabel="Probability of being safe throughout")
    if scene.best is not None:
        handles.append(ax.axvline(scene.best[k], color="black", label="Best certified design"))
    dress(ax, "x", scene.cube, k, literal(scene.names[k]))
    return handles
