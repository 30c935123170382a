"""An estimate over two inputs: the whole of a 2-D domain, or a slice of a larger one."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from excursion._core.arguments import Array
from excursion._core.duplicates import Matcher
from excursion.plot.axes import STRIP, along, dress, positions
from excursion.plot.mesh import FINEST, mesh_of, pointwise_on
from excursion.plot.scene import Scene
from excursion.plot.style import BLUE, COVERAGE, FILL, LINES, MARKS, limit_line, literal
from excursion.sets.domain import Domain, within
from excursion.sets.estimates import Quantile
from excursion.sets.pointwise import Pointwise
from excursion.sets.ranges.safe_ranges import SafeRanges

LEVELS = np.linspace(0, 1, 11)
_MAX_DOTS = 2500  # more would merge into an area
_SAMPLE = 400  # of the designs are shown where they are too many to show all
_MAX_LOG_ODDS = 1e40  # log odds that stand for certainty; those of a model that is exact reach 1e25
_CONTOUR_GAP = 1e-3  # keeps a design on its own side of a contour
_GREY = "#d0d0d0"
_CROWDED_RUNS = 150  # more get smaller marks
_CROWDED: dict[str, Any] = {"markersize": 3, "markeredgewidth": 0.5}


def depth(odds: Any) -> Array:
    """Log odds on a scale that is about linear in the inputs, so that contours run smoothly.

    Far from even, the log odds grow as the square of the distance from a limit.
    """
    odds = np.clip(odds, -_MAX_LOG_ODDS, _MAX_LOG_ODDS)
    return odds / np.sqrt(1 + np.abs(odds))


def _boundary(ax: Axes, mesh: list[Array], gap: Array, key: str) -> None:
    if gap.min() < 0 < gap.max():
        look: dict[str, Any] = {f"{name}s": [value] for name, value in LINES[key].items()}
        ax.contour(*mesh, gap, [0], **look)


def draw_limits(ax: Axes, scene: Scene, mesh: list[Array], pointwise: Pointwise) -> list[Artist]:
    """The line on which each limit is as likely met as broken; the set ends short of one."""
    handles: list[Artist] = []
    for k, leaf in enumerate(scene.excursion_set._tree.leaves):
        odds = depth(pointwise.leaf_log_odds(leaf))
        if odds.min() < 0 < odds.max():
            look: dict[str, Any] = {f"{name}s": [value] for name, value in limit_line(k).items()}
            ax.contour(*mesh, odds.reshape(mesh[0].shape), [0], **look, zorder=1.9)
            label = literal(f"Edge of {scene.outputs[leaf.gp]} {leaf.inequality}", 40)
            handles.append(Line2D([], [], **limit_line(k), label=label))
    return handles


def _dots(ax: Axes, scene: Scene, pair: list[int]) -> list[Artist]:
    """The designs themselves, where they are too few to stand for an area."""
    points = scene.excursion_set.domain.points[:, pair]
    inside = scene.estimate.mask
    size = float(np.clip(90 / np.sqrt(len(points)), 2.5, 6))
    label = scene.sets["conservative"][1]
    return [
        *ax.plot(*points[inside].T, "s", color=BLUE, markersize=size, label=label),
        *ax.plot(*points[~inside].T, "+", color="0.4", markersize=size, label="Other designs"),
    ]


def draw_box(ax: Axes, ranges: SafeRanges, pair: list[int], stepped: Array) -> list[Artist]:
    """The safe ranges, as one outline or as one for each level that they hold."""
    spans = [
        np.c_[ranges.levels[k], ranges.levels[k]] if k in ranges.levels else ranges.bounds[[k]]
        for k in pair
    ]
    xs, ys = (
        span + np.array([-STRIP, STRIP]) * wide for span, wide in zip(spans, stepped, strict=True)
    )
    look: dict[str, Any] = LINES["ranges"] | {"label": "Safe ranges", "clip_on": False, "zorder": 4}
    lines = [ax.plot(x[[0, 1, 1, 0, 0]], y[[0, 0, 1, 1, 0]], **look)[0] for x in xs for y in ys]
    return [lines[0]]


def draw_infeasible(ax: Axes, scene: Scene, pair: list[int], through: Array) -> list[Artist]:
    """Cover the designs that break a rule, of which nothing is claimed."""
    mesh = list(np.meshgrid(*(positions(scene.cube, k, FINEST) for k in pair), indexing="ij"))
    broken = ~scene.cube.space.is_feasible(along(scene.cube, through, pair, mesh))
    if not broken.any():
        return []
    ax.contourf(*mesh, broken.reshape(mesh[0].shape), [0.5, 2], colors=[_GREY], zorder=4.5)
    return [Patch(color=_GREY, label="Breaks an input constraint")]


def _runs(ax: Axes, scene: Scene, pair: list[int]) -> list[Artist]:
    is_crowded = len(scene.excursion_set._tree.runs) > _CROWDED_RUNS
    handles: list[Artist] = []
    for mark, label, points in [*scene.runs, ("crashed", "Crashed run", scene.crashed)]:
        shown = points[within(scene.excursion_set.domain.bounds, points)]
        if len(shown):
            look = MARKS[mark] | (_CROWDED if is_crowded and mark != "crashed" else {})
            handles += ax.plot(*shown[:, pair].T, **look, label=label, clip_on=False)
    return handles


def _gap_to_edge(quantile: Quantile, pointwise: Pointwise, rows: Array) -> Array:
    """Positive inside the set. `rows` are the points' rows in a domain that is drawn, or -1."""
    if not quantile.mask.any():
        return -np.ones(len(rows))
    cutoff = np.clip(quantile.cutoff, -_MAX_LOG_ODDS / 10, _MAX_LOG_ODDS / 10)
    gap = depth(quantile.odds(pointwise)) - depth(cutoff)
    # On the domain the mask decides, and the odds only smooth its edge.
    decided = np.where(
        quantile.mask[rows], np.maximum(gap, _CONTOUR_GAP), np.minimum(gap, -_CONTOUR_GAP)
    )
    return np.where(rows >= 0, decided, gap)


def _ruled_out(ax: Axes, mesh: list[Array], gap: Array, outer: Quantile) -> Artist:
    hatching: dict[str, Any] = {"edgecolor": "0.7", "linewidth": 0}
    label = "Ruled out, beyond the outer set"
    if outer.mask.all():
        label += ": none"
    elif gap.min() < 0:
        ax.contourf(*mesh, gap, [-_MAX_LOG_ODDS, 0], colors="none", hatches=["//"]).set(**hatching)
    return Patch(facecolor="none", hatch="////", **hatching, label=label)


def _conservative(ax: Axes, mesh: list[Array], gap: Array, label: str) -> Artist:
    if gap.max() > 0:
        ax.contourf(*mesh, gap, [0, _MAX_LOG_ODDS], colors=[FILL["color"]], alpha=FILL["alpha"])
    line = LINES["conservative"]
    return Patch(
        facecolor=(BLUE, 0.72), edgecolor=line["color"], linewidth=line["linewidth"], label=label
    )


def _sample_of_designs(ax: Axes, domain: Domain, pair: list[int]) -> list[Artist]:
    drawn = np.random.default_rng(0).choice(len(domain), _SAMPLE, p=domain.weights)
    label = "A sample of the designs"
    return list(ax.plot(*domain.points[drawn][:, pair].T, "k.", markersize=1.5, label=label))


def draw_plane(
    ax: Axes, scene: Scene, pair: list[int], through: Array, *, whole: bool, steps: int
) -> list[Artist]:
    """Draw over the inputs `pair`, and return the legend's entries.

    Unless the plane is the `whole` domain, it is a slice of `steps` × `steps` through a point.
    """
    excursion_set, cube = scene.excursion_set, scene.cube
    domain = excursion_set.domain
    stepped = cube.space.is_discrete[pair]
    mesh, gridded = mesh_of(scene, pair, whole, steps)
    shape = mesh[0].shape
    points = along(cube, through, pair, mesh)
    rows = Matcher(domain.points)(points)
    pointwise = pointwise_on(excursion_set, points, rows)
    ax.contourf(*mesh, pointwise.coverage.reshape(shape), LEVELS, cmap=COVERAGE)

    is_scattered = whole and not gridded
    handles: list[Artist] = []
    for key, (quantile, label) in scene.sets.items():
        if key == "conservative" and is_scattered and len(domain) <= _MAX_DOTS:
            handles += _dots(ax, scene, pair)
            continue
        gap = _gap_to_edge(quantile, pointwise, np.where(gridded, rows, -1)).reshape(shape)
        if key == "outer":
            handles.append(_ruled_out(ax, mesh, gap, quantile))
        elif key == "conservative":
            handles.append(_conservative(ax, mesh, gap, label))
        else:
            handles.append(Line2D([], [], **LINES[key], label=label))
        _boundary(ax, mesh, gap, key)

    if len(excursion_set.limits) > 1:
        handles += draw_limits(ax, scene, mesh, pointwise)
    if scene.truth is not None:
        limit_state = excursion_set._tree.limit_state(scene.true_values(points))
        _boundary(ax, mesh, limit_state.reshape(shape), "truth")
        handles.append(Line2D([], [], **LINES["truth"], label="True boundary"))
    if scene.ranges is not None and scene.ranges.contains(through)[0]:
        handles += draw_box(ax, scene.ranges, pair, stepped)
    if cube.space.rules:
        handles += draw_infeasible(ax, scene, pair, through)
    elif is_scattered and len(domain) > _MAX_DOTS and not stepped.any():
        handles += _sample_of_designs(ax, domain, pair)
    if whole:
        handles += _runs(ax, scene, pair)
    else:
        label = "Point that the slices share"
        handles += ax.plot(*through[pair], **MARKS["through"], label=label, clip_on=False)
    width = 48 if whole else 28
    for side, k in zip("xy", pair, strict=True):
        dress(ax, side, cube, k, literal(scene.names[k], width))
    return handles
