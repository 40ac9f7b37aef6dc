"""Boxes on outputs that are no sums of states, in their true shape: a round obstacle, a curved
limit, or a band about a moving reference."""

import numpy as np
from matplotlib.axes import Axes
from scipy.spatial import KDTree

from fba.arrays import Floats, Ints
from fba.boxes import Boxes
from fba.problem.definition import Problem
from fba.report import drawing

POINTS, SNAPSHOTS = 200, 12  # along each axis; and of a box that moves


def draw_curved(problem: Problem, view: Problem, plan: Floats, ax: Axes, shown: list[int]) -> None:
    """The other states are those of the nearest point of the (steps, n) `plan`. A box that moves is
    outlined at some steps. The first axis may be the time, as -1."""
    eq, n = problem.equations, len(problem.system.states)
    if not eq or max(shown) >= n or view.task.lift.shape == problem.task.lift.shape:
        return
    plan, (lower, upper), columns = plan[:, :n], drawing.view_limits(view), np.add(shown, 1)
    path = np.column_stack([np.arange(len(plan)), plan])[:, columns]
    low, high = np.append(0, lower)[columns], np.append(len(plan) - 1, upper)[columns]
    ticks, states = np.linspace(low, high, POINTS).T, [axis for axis in shown if axis >= 0]
    points = np.stack(np.meshgrid(*ticks), axis=-1).reshape(-1, 2)
    nearest = points[:, 0].round().astype(int)
    if shown[0] >= 0:
        nearest = KDTree(path / (high - low)).query(points / (high - low))[1]

    @np.errstate(all="ignore")
    def inside(boxes: Boxes, steps: Ints) -> Floats:
        x, found = plan[steps], np.zeros(len(points))
        x[:, states] = points[:, -len(states) :]
        for step in np.unique(steps).tolist():
            z = problem.plant.coordinates(x[steps == step], step)
            found[steps == step] = (boxes.at(step) if shown[0] < 0 else boxes).contain(z)
        return found.reshape(POINTS, POINTS)

    moving = np.array([eq.varies([root]) and shown[0] >= 0 for root in eq.outputs.values()])
    for name, colour, boxes in drawing.task_boxes(view):
        moves, is_drawn = boxes.bounded[:, n:] @ moving, False
        if (still := boxes.where(boxes.bounded[:, n:].any(axis=1) & ~moves)) and (
            filled := inside(still, nearest)
        ).any():
            is_drawn = bool(ax.contourf(*ticks, filled, [0.5, 1.5], colors=colour, alpha=0.3))
        steps = np.flatnonzero(boxes.where(moves).active(np.arange(len(plan))).any(axis=1))
        for step in steps[:: 1 + len(steps) // SNAPSHOTS].tolist():
            if np.ptp(filled := inside(boxes.where(moves).at(step), np.full(len(points), step))):
                is_drawn = bool(ax.contour(*ticks, filled, [0.5], colors=colour, linewidths=0.9))
        if is_drawn and name not in ax.get_legend_handles_labels()[1]:
            ax.fill([], [], color=colour, alpha=0.3, linewidth=0, label=name)
