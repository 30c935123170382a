"""Designs under uncertainty, over one input or two, with their probability of failure."""

from collections.abc import Callable
from functools import partial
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
from excursion.plot.plane import draw_box, draw_infeasible, draw_limits, gap_to_edge
from excursion.plot.scene import Scene
from excursion.plot.style import BLUE, MARKS, limit_line, literal
from excursion.sets.estimates import Estimate
from excursion.sets.pointwise import Pointwise
from excursion.sets.scenarios.design_set import DesignSet

# A design costs a hundred times what a point does, so the mesh is coarse.
_MAP_STEPS = 44
_SLICE_STEPS = 24
_LINE_STEPS = 120

_CERTIFIED, _UNDECIDED, _RULED_OUT = "#8fc3e6", "#fbeec1", "#f1f1f1"
_TARGET: dict[str, Any] = {"color": "black", "linewidth": 1.8}
_OTHER_LEVELS: dict[str, Any] = {"color": "0.35", "linewidth": 0.8, "linestyle": "--"}
_LEVEL_FACTORS = (0.01, 100)  # of max_failure
_HIGHEST_LEVEL = 0.5
_DECADES_SHOWN = 4  # under max_failure
_INFINITE = 1e40


def _gap_off_domain(pointwise: Pointwise, estimate: Estimate) -> Array:
    return gap_to_edge(estimate, pointwise, np.full(len(pointwise.coverage), -1))


def _regions(scene: Scene, gap_of: Callable[[Estimate], Array]) -> list[tuple[Array, str, str]]:
    """Each region's gap, which is positive inside it, its colour and its label."""
    safe = scene.estimate
    label = f"Certified ({100 * safe.alpha:.10g} % jointly){'' if safe.mask.any() else ': none'}"
    regions = [(gap_of(safe), _CERTIFIED, label)]
    if scene.outer is not None:
        regions.append((-gap_of(scene.outer), _RULED_OUT, "Ruled out"))
    return regions


def _region_handles(scene: Scene, regions: list[tuple[Array, str, str]]) -> list[Artist]:
    entries = [(colour, label) for _, colour, label in regions]
    entries.insert(1, (_UNDECIDED, "Not certified" if scene.outer is None else "Undecided"))
    return [Patch(facecolor=colour, edgecolor="0.6", label=label) for colour, label in entries]


def _failures(scene: Scene, points: Array) -> list[tuple[str, float, Array]]:
    """For each group of limits: its name, its max_failure, and the estimate at `points`."""
    design_set = scene.excursion_set
    assert isinstance(design_set, DesignSet)
    found = design_set._failure(points, scene.estimate.alpha, np.zeros(len(points), bool))
    return [
        (
            "Probability of failure" + ("" if name is None else f" by {literal(name, 24, 1)}"),
            design_set._scenarios.target(name),
            np.maximum(failure.value, 1e-30),
        )
        for name, failure in found.items()
    ]


def _contour(ax: Axes, mesh: list[Array], log_p: Any, level: float, look: dict[str, Any]) -> bool:
    if not log_p.min() < np.log10(level) < log_p.max():
        return False
    solid = {"linestyle": "-"} | look  # or Matplotlib would dash it, as a negative level
    options: dict[str, Any] = {f"{name}s": [value] for name, value in solid.items()}
    lines = ax.contour(*mesh, log_p, [np.log10(level)], **options)
    ax.clabel(lines, fmt=lambda _: f"{level:.3g}", fontsize=8, colors="black")
    return True


def _failure_contours(
    ax: Axes, mesh: list[Array], failures: list[tuple[str, float, Array]]
) -> list[Artist]:
    """Each group's at its max_failure, and two more where it is the one that decides."""
    handles: list[Artist] = []
    deciding = np.argmax([value / target for _, target, value in failures], axis=0)
    for g, (name, target, value) in enumerate(failures):
        log_p = np.log10(value).reshape(mesh[0].shape)
        look = _TARGET if len(failures) == 1 else limit_line(g) | {"linewidth": 2.2}
        if _contour(ax, mesh, log_p, target, look):
            handles.append(Line2D([], [], **look, label=f"{name}: the most allowed"))
        own = np.ma.masked_where((deciding != g).reshape(log_p.shape), log_p)
        for factor in _LEVEL_FACTORS if own.count() else ():
            if _contour(ax, mesh, own, min(factor * target, _HIGHEST_LEVEL), _OTHER_LEVELS):
                handles.append(Line2D([], [], **_OTHER_LEVELS, label="Other probabilities"))
    return handles


def _draw_regions(
    ax: Axes, scene: Scene, pair: list[int], through: Array, whole: bool, steps: int
) -> list[Artist]:
    """On the domain's own grid if it has one, which is finer than the mesh of the contours."""
    design_set = scene.excursion_set
    mesh, is_gridded = mesh_of(scene, pair, whole, steps)
    points = along(scene.cube, through, pair, mesh)
    if is_gridded:
        rows = Matcher(design_set.domain.points)(points)  # -1 where a rule covers the picture
        logs = {leaf: each[:, rows] for leaf, each in design_set._pointwise.logs.items()}
        pointwise = Pointwise(design_set._tree, logs)
        regions = _regions(scene, lambda each: np.where(each.mask[rows] & (rows >= 0), 1.0, -1.0))
    else:
        pointwise = design_set._at(points)
        regions = _regions(scene, partial(_gap_off_domain, pointwise))
    ax.set_facecolor(_UNDECIDED)
    for gap, colour, _ in regions:
        if gap.max() > 0:
            ax.contourf(*mesh, gap.reshape(mesh[0].shape), [0, _INFINITE], colors=[colour])
    handles = _region_handles(scene, regions)
    scenarios = design_set._scenarios
    return (
        handles
        if scenarios and scenarios.random
        else handles + draw_limits(ax, scene, mesh, pointwise)
    )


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
        handles += _failure_contours(ax, mesh, failures)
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
    regions = _regions(scene, partial(_gap_off_domain, pointwise))
    for gap, colour, _ in regions:
        band = ax.get_xaxis_transform()
        ax.fill_between(places, 0, 1, where=gap > 0, color=colour, linewidth=0, transform=band)
    handles = _region_handles(scene, regions)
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
