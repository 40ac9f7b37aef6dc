"""What the plots share: the choice of axes, colours, labels and boxes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Ellipse, Polygon
from matplotlib.ticker import MaxNLocator

from fba.arrays import Floats
from fba.boxes import Boxes
from fba.errors import InputError
from fba.method.result import Result
from fba.problem.definition import Problem
from fba.problem.grid import Grid
from fba.report.seams import in_turn, seams_of
from fba.report.shapes import shadow
from fba.report.span import shown_steps
from fba.task.angles import stay_and_obstacles
from fba.task.formula import split
from fba.text import printable, same_spelling, suggestion
from fba.tube.controller import TubeController

States: TypeAlias = Sequence[str | int] | None

GOAL, STOP, UNSAFE, PATH, BELIEF = "#1b9e77", "#7570b3", "#d1495b", "#2166ac", "#e69f00"


def label(text: str) -> str:
    """Users' text, safe from being read as mathematics."""
    return printable(text).replace("$", r"\$")


def pick_axes(problem: Problem, states: States, count: int) -> list[int]:
    """Up to `count` coordinates: those named, the states that the task limits, then the rest."""
    names = list(problem.system.coordinates)
    chosen = []
    for state in states or ():
        name = same_spelling(state) if isinstance(state, str) else dict(enumerate(names)).get(state)
        if name not in names:
            raise InputError(
                f"axes: {state!r} is not a state or an output. {suggestion(str(state), names)}"
            )
        chosen.append(names.index(name))
    if len(set(chosen)) < len(chosen) or len(chosen) > 3:
        raise InputError("axes: give up to three different states.")
    own = len(problem.system.own_states)
    return list(dict.fromkeys([*chosen, *limited_states(problem), *range(own)]))[:count]


def limited_states(problem: Problem) -> list[int]:
    """Those on which it depends whether the task is done."""
    task, eq, system = problem.task, problem.equations, problem.system
    found = set(task.states_in(task.boxes).tolist())
    if eq:
        names = {system.coordinates[axis] for axis in task.boxes.axes}
        found |= eq.graph.variables(eq.outputs[name] for name in names & eq.outputs.keys())
    return sorted(found & set(range(len(system.own_states))))


def task_boxes(problem: Problem) -> list[tuple[str, str, Boxes]]:
    task = problem.task
    stay, off_the_arcs = stay_and_obstacles(task.stay, seams_of(task))
    kinds = {}
    if task.formula:  # by the regions' names
        kinds = dict.fromkeys(task.mentioned, ("to avoid for a time", BELIEF))
        kinds |= {name: ("region", STOP) for name, truth in task.formula.literals() if truth}
        always = split(task.formula)[0].literals()
        kinds |= {name: ("to avoid", UNSAFE) for name, truth in always if not truth}
    regions: dict[tuple[str, str], Boxes] = {}
    for name, kind in kinds.items():
        regions[kind] = regions.get(kind, task.goal) + in_turn(task, task.named[name])
    return [
        *((*kind, boxes) for kind, boxes in regions.items()),
        ("obstacle", UNSAFE, in_turn(task, task.avoid)),
        ("outside stay", UNSAFE, stay.outside() + off_the_arcs),
        ("stop", STOP, in_turn(task, task.visit)),
        ("goal", GOAL, in_turn(task, task.goal).cut_to(stay.where(~stay.timed))),
    ]


def time_axis(ax: Axes, problem: Problem) -> None:
    """Data are drawn against plant steps. With a sample period, the ticks show the time."""
    ax.set_xlabel("time" if problem.sample_period else "plant step")
    if period := problem.sample_period:
        ax.xaxis.set_major_locator(_TimeLocator(period))
        ax.xaxis.set_major_formatter(lambda step, _: f"{step * period:.6g}")


class _TimeLocator(MaxNLocator):
    def __init__(self, period: float) -> None:
        super().__init__(7, steps=[1, 2, 2.5, 5, 10])
        self._period = period

    def tick_values(self, vmin: float, vmax: float) -> Any:
        return (
            np.array(super().tick_values(vmin * self._period, vmax * self._period)) / self._period
        )


def framed(result: Result) -> Problem:
    """The problem, with the view as its domain. A tube's holds its bands and the boxes' faces.
    If an output is no sum of states, the view takes all the outputs for states."""
    problem, tube = result.problem, result.controller
    problem = replace(problem, task=replace(problem.task, horizon=shown_steps(result)))
    if is_curved := len(problem.task.free) > len(problem.system.states):
        names, system = problem.system.coordinates, problem.system
        hidden = len(names) - len(system.own_states)
        system = replace(system, states=names, outputs={}, A=np.eye(len(names)), hidden=hidden)
        problem = replace(problem, system=system, task=replace(problem.task, lift=system.A))
    if not isinstance(tube, TubeController):
        return replace(problem, domain=_with_outputs(result.problem)) if is_curved else problem
    n, (mean, factor) = len(problem.system.states), tube.spread
    mean, spread, boxes = mean[:, :n], 4 * np.linalg.norm(factor[:, :n], axis=2), problem.task.boxes
    points = np.vstack([mean - spread, mean + spread, boxes.lower[:, :n], boxes.upper[:, :n]])
    points = np.where(np.isfinite(points), points, mean[0])
    pad = 0.04 * np.ptp(points, axis=0) + (np.ptp(points, axis=0) == 0)
    return replace(problem, domain=Grid(points.min(axis=0) - pad, points.max(axis=0) + pad, ()))


@np.errstate(all="ignore")
def _with_outputs(problem: Problem) -> Grid:
    """The grid's domain, and about the range of each output on it at step 0."""
    grid, n = problem.grid, len(problem.system.states)
    states = np.random.default_rng(0).uniform(grid.lower, grid.upper, (1000, n))
    outputs = np.ma.masked_invalid(problem.plant.coordinates(states, 0)[:, n:])
    low, high = outputs.min(axis=0).filled(0), outputs.max(axis=0).filled(0)
    return Grid(np.append(grid.lower, low), np.append(grid.upper, high + (high == low)), ())


def ellipse(ax: Axes, centre: Floats, factor: Floats, name: str) -> None:
    """The image of the unit ball under a (2, m) factor."""
    directions, lengths, _ = np.linalg.svd(factor)
    angle = np.degrees(np.arctan2(directions[1, 0], directions[0, 0]))
    patch = Ellipse(tuple(centre), *(2 * lengths), angle=angle)
    patch.set(color=BELIEF, fill=False, linewidth=1.4, zorder=3)
    ax.add_patch(patch).set_label(name)


def view_limits(problem: Problem) -> tuple[Floats, Floats]:
    """Per coordinate."""
    lower, upper = problem.grid.range_of(problem.task.lift)
    return lower - 0.03 * (upper - lower), upper + 0.03 * (upper - lower)


def corners(problem: Problem, box: Boxes, shown: list[int], through: Floats | None) -> Floats:
    """Of one box's projection; with the state `through`, of its slice through that point."""
    lift, n, (lower, upper) = problem.task.lift, len(problem.system.states), view_limits(problem)
    ((low, high),), hidden = box, ~lift[shown].any(axis=0)
    is_curved = box.bounded[0, ~lift.any(axis=1)].any()  # see curves.py
    if is_curved or not np.isin(problem.task.states_in(box), np.flatnonzero(~hidden)).any():
        return np.zeros((0, len(shown)))
    within = np.array([2 * lower - upper, 2 * upper - lower])[:, :n]
    if through is not None:
        within[:, hidden] = through[hidden]
    return shadow((low, high), lift, within, shown)


def draw_boxes(
    ax: Axes,
    problem: Problem,
    axes: list[int],
    boxes: Boxes,
    name: str,
    through: Floats | None = None,
    **style: Any,
) -> None:
    """Project boxes on the axes; with `through`, slice them through that state.

    On a single axis they are bands across the plot's height or, if `axes` is [-1, coordinate],
    across their windows. Elsewhere a box with a window is hatched, and the first few are labelled.
    """
    shown, horizon = [axis for axis in axes if axis >= 0], problem.task.horizon
    labelled = 0
    for box in boxes.each():
        points, (first, last) = corners(problem, box, shown, through), box.during[0]
        if not len(points):
            continue
        low, high = points.min(), points.max()
        if len(axes) == 1:
            ax.axvspan(low, high, label=name, **style)
        elif axes[0] < 0:
            ax.fill_between(
                [first - 0.3, min(last, horizon) + 0.3], low, high, label=name, **_filled(style)
            )
        else:
            ax.add_patch(Polygon(points, label=name, hatch="//" * int(box.timed[0]), **style))
            if box.timed[0] and (labelled := labelled + 1) <= 6:
                x, y = np.clip(points, *np.array(view_limits(problem))[:, shown]).mean(axis=0)
                steps = f"steps {first:g} to {min(last, horizon):g}"
                ax.text(x, y, steps if first < last else f"step {first:g}", ha="center", fontsize=7)
        name = ""


def _filled(style: dict[str, Any]) -> dict[str, Any]:
    """A patch's style, for a collection."""
    if style.get("fill", True):
        return style
    return {
        "facecolor": "none",
        "edgecolor": style["color"],
        "linestyle": style.get("linestyle", "-"),
    }


def frame(ax: Axes, problem: Problem, axes: list[int]) -> None:
    """Name and limit the plot's axes; -1 stands for time."""
    lower, upper = view_limits(problem)
    for letter, axis in zip("xyz", axes, strict=False):
        name = label(problem.system.coordinates[axis]) if axis >= 0 else "plant step"
        limits = (lower[axis], upper[axis]) if axis >= 0 else (0, problem.task.horizon)
        ax.set(**{f"{letter}label": name, f"{letter}lim": limits})
    if axes[0] < 0:
        time_axis(ax, problem)


def legend(ax: Axes) -> None:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False, fontsize=8)
