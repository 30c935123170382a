"""An estimate over two inputs: the whole of a 2-D domain, or a slice of a larger one."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from excursion._core.arguments import Array
from excursion._core.duplicates import Matcher
from excursion.plot.axes import STRIP, along, dress, is_stepped, positions
from excursion.plot.mesh import FINEST, chances_on, mesh_of
from excursion.plot.scene import Scene
from excursion.plot.style import BLUE, COVERAGE, FILL, LINES, MARKS, limit_line, literal
from excursion.sets.pointwise import Pointwise
from excursion.sets.ranges.box_optimizer import within
from excursion.sets.ranges.safe_ranges import SafeRanges

LEVELS = np.linspace(0, 1, 11)
_MOST_DOTS = 2500  # more would merge into an area
_SAMPLE = 400  # of the designs are shown where they are too many to show all
_SURE = 1e40  # log odds that stand for certainty; those of a model that is exact reach 1e25
_HAIR = 1e-3  # keeps a design on its own side of a contour
_GREY = "#d0d0d0"
_CROWDED: dict[str, Any] = {"markersize": 3, "markeredgewidth": 0.5}


def _depth(odds: Any) -> Array:
    """Log odds on a scale that is about linear in the inputs, so that contours run smoothly.

    Far from even, the log odds grow as the square of the distance from a limit.
    """
    odds = np.clip(odds, -_SURE, _SURE)
    return odds / np.sqrt(1 + np.abs(odds))


def _boundary(ax: Axes, mesh: list[Array], gap: Array, key: str) -> None:
    if gap.min() < 0 < gap.max():
        look: dict[str, Any] = {f"{name}s": [value] for name, value in LINES[key].items()}
        ax.contour(*mesh, gap, [0], **look)


def _limits(ax: Axes, scene: Scene, mesh: list[Array], chances: Pointwise) -> list[Artist]:
    """The line on which each limit is as likely met as broken; the set ends short of one."""
    handles: list[Artist] = []
    for k, side in enumerate(scene.gamma.condition.sides):
        odds = _depth(np.subtract(*chances.table[side]))
        if odds.min() < 0 < odds.max():
            look: dict[str, Any] = {f"{name}s": [value] for name, value in limit_line(k).items()}
            ax.contour(*mesh, odds.reshape(mesh[0].shape), [0], **look, zorder=1.9)
            label = literal(f"Edge of {scene.outputs[side.gp]} {side.inequality}", 40)
            handles.append(Line2D([], [], **limit_line(k), label=label))
    return handles


def _dots(ax: Axes, scene: Scene, pair: list[int]) -> list[Artist]:
    """The designs themselves, where they are too few to stand for an area."""
    points, inside = scene.gamma.domain.points[:, pair], scene.estimate.mask
    size = float(np.clip(90 / np.sqrt(len(points)), 2.5, 6))
    label = scene.sets["conservative"][1]
    return [
        *ax.plot(*points[inside].T, "s", color=BLUE, markersize=size, label=label),
        *ax.plot(*points[~inside].T, "+", color="0.4", markersize=size, label="Other designs"),
    ]


def _box(ax: Axes, ranges: SafeRanges, pair: list[int], stepped: Array) -> list[Artist]:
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


def _unbuildable(ax: Axes, scene: Scene, pair: list[int], through: Array) -> list[Artist]:
    """Cover the designs that break a rule, of which nothing is claimed."""
    mesh = list(np.meshgrid(*(positions(scene.cube, k, FINEST) for k in pair), indexing="ij"))
    broken = ~scene.cube.space.allows(along(scene.cube, through, pair, mesh))
    if not broken.any():
        return []
    ax.contourf(*mesh, broken.reshape(mesh[0].shape), [0.5, 2], colors=[_GREY], zorder=4.5)
    return [Patch(color=_GREY, label="Cannot be built")]


def _runs(ax: Axes, scene: Scene, pair: list[int]) -> list[Artist]:
    x, handles = scene.gamma.condition.runs, []
    for mark, label, points in [*scene.runs, ("crashed", "Crashed run", scene.crashed)]:
        if len(points := points[within(scene.gamma.domain.bounds, points)]):
            look = MARKS[mark] | (_CROWDED if len(x) > 150 and mark != "crashed" else {})
            handles += ax.plot(*points[:, pair].T, **look, label=label, clip_on=False)
    return list(handles)


def draw_plane(
    ax: Axes, scene: Scene, pair: list[int], through: Array, *, whole: bool, steps: int
) -> list[Artist]:
    """Draw over the inputs `pair`, and return the legend's entries.

    Unless the plane is the `whole` domain, it is a slice of `steps` × `steps` through a point.
    """
    gamma = scene.gamma
    domain, cube = gamma.domain, scene.cube
    stepped = np.array([is_stepped(cube, k) for k in pair])
    mesh, gridded = mesh_of(scene, pair, whole, steps)
    points = along(cube, through, pair, mesh)
    rows = Matcher(domain.points)(points)
    chances, judged = chances_on(gamma, points, rows), (rows >= 0) & gridded
    ax.contourf(*mesh, chances.coverage.reshape(mesh[0].shape), LEVELS, cmap=COVERAGE)

    handles: list[Artist] = []
    for key, (quantile, label) in scene.sets.items():
        gap = _depth(quantile.odds(chances)) - _depth(
            np.clip(quantile.cutoff, -_SURE / 10, _SURE / 10)
        )
        # On the domain the mask decides, and the odds only smooth its edge.
        decided = np.where(quantile.mask[rows], np.maximum(gap, _HAIR), np.minimum(gap, -_HAIR))
        gap = np.where(judged, decided, gap).reshape(mesh[0].shape)
        if not quantile.mask.any():
            gap = -np.ones_like(gap)
        if key == "outer":
            hatching: dict[str, Any] = {"edgecolor": "0.7", "linewidth": 0}
            if gap.min() < 0 and not quantile.mask.all():
                ax.contourf(*mesh, gap, [-_SURE, 0], colors="none", hatches=["//"]).set(**hatching)
            label = "Ruled out, beyond the outer set" + ": none" * bool(quantile.mask.all())
            handles.append(Patch(facecolor="none", hatch="////", **hatching, label=label))
        elif key != "conservative":
            handles.append(Line2D([], [], **LINES[key], label=label))
        elif whole and not gridded and len(domain) <= _MOST_DOTS:
            handles += _dots(ax, scene, pair)
            continue
        else:
            if gap.max() > 0:
                ax.contourf(*mesh, gap, [0, _SURE], colors=[FILL["color"]], alpha=FILL["alpha"])
            edge = {"edgecolor": LINES[key]["color"], "linewidth": LINES[key]["linewidth"]}
            handles.append(Patch(facecolor=(BLUE, 0.72), **edge, label=label))
        _boundary(ax, mesh, gap, key)

    if len(gamma.limits) > 1:
        handles += _limits(ax, scene, mesh, chances)
    if scene.truth is not None:
        margin = gamma.condition.margin(scene.true_values(points))
        _boundary(ax, mesh, margin.reshape(mesh[0].shape), "truth")
        handles.append(Line2D([], [], **LINES["truth"], label="True boundary"))
    if scene.ranges is not None and scene.ranges.contains(through)[0]:
        handles += _box(ax, scene.ranges, pair, stepped)
    if cube.space.rules:
        handles += _unbuildable(ax, scene, pair, through)
    if (
        whole
        and not gridded
        and len(domain) > _MOST_DOTS
        and not (stepped.any() or cube.space.rules)
    ):
        drawn = np.random.default_rng(0).choice(len(domain), _SAMPLE, p=domain.weights)
        label = "A sample of the designs"
        handles += ax.plot(*domain.points[drawn][:, pair].T, "k.", markersize=1.5, label=label)
    if whole:
        handles += _runs(ax, scene, pair)
    else:
        label = "Point that the slices share"
        handles += ax.plot(*through[pair], **MARKS["through"], label=label, clip_on=False)
    width = 48 if whole else 28
    for side, k in zip("xy", pair, strict=True):
        dress(ax, side, cube, k, literal(scene.names[k], width))
    return handles
