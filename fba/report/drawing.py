"""What the plots share: the choice of axes, colours, labels and boxes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Ellipse, Rectangle

from fba.arrays import Floats
from fba.boxes import Boxes
from fba.errors import InputError
from fba.problem.definition import Problem
from fba.problem.grid import Grid
from fba.results.result import Result
from fba.text import printable, same_spelling, suggestion
from fba.tube.controller import TubeController

States: TypeAlias = Sequence[str | int] | None

GOAL, STOP, UNSAFE, PATH, BELIEF = "#1b9e77", "#7570b3", "#d1495b", "#2166ac", "#e69f00"


def label(text: str) -> str:
    """Users' text, safe from being read as mathematics."""
    return printable(text).replace("$", r"\$")


def pick_axes(problem: Problem, states: States, count: int) -> list[int]:
    """Up to `count` states: those named, then those that the task limits, then the rest."""
    names = list(problem.system.states)
    chosen = []
    for state in states or ():
        name = same_spelling(state) if isinstance(state, str) else dict(enumerate(names)).get(state)
        if name not in names:
            raise InputError(f"axes: {state!r} is not a state. {suggestion(str(state), names)}")
        chosen.append(names.index(name))
    if len(set(chosen)) < len(chosen) or len(chosen) > 3:
        raise InputError("axes: give up to three different states.")
    return list(dict.fromkeys([*chosen, *problem.task.boxes.axes.tolist(), *range(len(names))]))[
        :count
    ]


def task_boxes(problem: Problem) -> list[tuple[str, str, Boxes]]:
    task = problem.task
    return [
        ("obstacle", UNSAFE, task.avoid),
        ("outside stay", UNSAFE, task.stay.outside()),
        ("stop", STOP, task.visit),
        ("goal", GOAL, task.regions[-1]),
    ]


def framed(result: Result) -> Problem:
    """The problem, with the view as its domain. A tube's holds its bands and the boxes' faces."""
    problem, tube = result.problem, result.controller
    if not isinstance(tube, TubeController):
        return problem
    n, (mean, factor) = len(problem.system.A), tube.spread
    mean, spread, boxes = mean[:, :n], 4 * np.linalg.norm(factor[:, :n], axis=2), problem.task.boxes
    points = np.vstack([mean - spread, mean + spread, boxes.lower, boxes.upper])
    points = np.where(np.isfinite(points), points, mean[0])
    pad = 0.04 * np.ptp(points, axis=0) + (np.ptp(points, axis=0) == 0)
    return replace(problem, domain=Grid(points.min(axis=0) - pad, points.max(axis=0) + pad, ()))


def ellipse(ax: Axes, centre: Floats, factor: Floats, name: str) -> None:
    """The image of the unit ball under a (2, m) factor."""
    directions, lengths, _ = np.linalg.svd(factor)
    angle = np.degrees(np.arctan2(directions[1, 0], directions[0, 0]))
    patch = Ellipse(tuple(centre), *(2 * lengths), angle=angle)
    patch.set(color=BELIEF, fill=False, linewidth=1.4, zorder=3)
    ax.add_patch(patch).set_label(name)


def view_limits(problem: Problem) -> tuple[Floats, Floats]:
    pad = 0.03 * (problem.grid.upper - problem.grid.lower)
    return problem.grid.lower - pad, problem.grid.upper + pad


def draw_boxes(
    ax: Axes,
    problem: Problem,
    axes: list[int],
    boxes: Boxes,
    name: str,
    through: Floats | None = None,
    **style: Any,
) -> None:
    """Project boxes on the axes; with `through`, only those met by the slice through that point.

    On a single axis they are bands across the plot's height, or width if `axes` is [-1, state].
    """
    lower, upper = view_limits(problem)
    shown = [axis for axis in axes if axis >= 0]
    hidden = np.setdiff1d(np.arange(len(lower)), shown)
    for (low, high), bounded in zip(boxes, boxes.bounded, strict=True):
        met = through is None or ((low <= through) & (through <= high))[hidden].all()
        if not (met and bounded[shown].any()):
            continue
        low, high = np.clip([low, high], 2 * lower - upper, 2 * upper - lower)[:, shown]
        if len(shown) == 2:
            ax.add_patch(Rectangle(tuple(low), *(high - low), label=name, **style))
        else:
            (ax.axhspan if axes[0] < 0 else ax.axvspan)(low[0], high[0], label=name, **style)
        name = ""


def frame(ax: Axes, problem: Problem, axes: list[int]) -> None:
    """Name and limit the plot's axes; -1 stands for time."""
    lower, upper = view_limits(problem)
    for letter, axis in zip("xyz", axes, strict=False):
        name = label(problem.system.states[axis]) if axis >= 0 else "plant step"
        limits = (lower[axis], upper[axis]) if axis >= 0 else (0, problem.task.horizon)
        ax.set(**{f"{letter}label": name, f"{letter}lim": limits})


def legend(ax: Axes) -> None:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False, fontsize=8)
