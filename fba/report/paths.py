"""Plots of simulated runs."""

import itertools
from contextlib import suppress

import numpy as np
from matplotlib.axes import Axes
from scipy.spatial import ConvexHull

from fba.controller.interface import Controller
from fba.errors import InputError
from fba.method.result import Result
from fba.report import drawing
from fba.report.bands import draw_plan
from fba.report.curves import draw_curved
from fba.report.drawing import States
from fba.report.sample import Sample
from fba.report.seams import in_turn
from fba.report.shapes import shadow
from fba.tube.controller import TubeController

MOST_ELLIPSES = 100


def trajectories(
    result: Result, ax: Axes, *, axes: States = None, runs: int = 30, seed: int = 0
) -> None:
    """True states until each run ends. On a grid with a filter, ellipses show one run's beliefs at
    two deviations; for a tube, the true state about the plan at three.

    Boxes are projected. Under the margin bound, dashes show them grown and shrunken as at the
    last decision. A plant with one state is drawn against time.
    """
    problem = drawing.framed(result)
    shown = [-1, *drawing.pick_axes(problem, axes, 2)][-2:]
    for name, colour, boxes in drawing.task_boxes(problem):
        drawing.draw_boxes(ax, problem, shown, boxes, name, color=colour, alpha=0.3, linewidth=0)
    sample = Sample.of(result, runs, seed)
    sample.draw(ax, shown)
    if isinstance(result.controller, TubeController):
        draw_curved(result.problem, problem, result.controller.spread[0], ax, shown)
        draw_plan(result.controller, ax, shown)
    else:
        first = np.where(np.isnan(sample.states[:, 0]), sample.states[0, 0], sample.states[:, 0])
        draw_curved(result.problem, problem, first, ax, shown)
        with suppress(InputError):  # an earlier version solved it, and the grid now refuses it
            _draw_beliefs(result.controller, ax, shown, sample)
    names = [(str(index), stop) for index, stop in enumerate(problem.task.visit.each(), 1)]
    names += [(name, box) for name, own in problem.task.mentioned.items() for box in own.each()[:4]]
    for name, box in (
        (name, box) for name, arc in names for box in in_turn(problem.task, arc).each()
    ):
        if len(points := drawing.corners(problem, box, [d for d in shown if d >= 0], None)):
            limits = np.array(drawing.view_limits(problem))[:, shown[-points.shape[1] :]]
            x, y = [
                min(box.during[0, 0] + 1, problem.task.horizon),
                *np.clip(points, *limits).mean(axis=0),
            ][-2:]
            ax.text(x, y, drawing.label(name), color="0.2", ha="center", va="top", weight="bold")
    drawing.frame(ax, problem, shown)
    drawing.legend(ax)


def _draw_beliefs(controller: Controller, ax: Axes, shown: list[int], sample: Sample) -> None:
    problem, group = controller.problem, controller.group
    if margins := controller.margins():
        for name, colour, boxes in zip(
            ("grown", "shrunken"), (drawing.UNSAFE, drawing.GOAL), margins, strict=True
        ):
            drawing.draw_boxes(
                ax, problem, shown, boxes, name, color=colour, fill=False, linestyle="--"
            )
    end = min(sample.ends[0] + 1, MOST_ELLIPSES * group) if shown[0] >= 0 else 0
    for time, posterior in zip(range(0, end, group), controller.posteriors(), strict=False):
        factor = 2 * problem.task.lift[shown] @ posterior
        drawing.ellipse(ax, sample.means[time, 0, shown], factor, "" if time else "belief")


def trajectories_3d(
    result: Result, ax: Axes, *, axes: States = None, runs: int = 15, seed: int = 0
) -> None:
    """True states among the boxes, on an Axes made with `projection="3d"`."""
    from mpl_toolkits.mplot3d import Axes3D
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    problem = drawing.framed(result)
    shown = drawing.pick_axes(problem, axes, 3)
    if len(shown) < 3 or not isinstance(ax, Axes3D):
        raise InputError('A 3D view needs three states, and an Axes made with projection="3d".')
    for name, colour, boxes in drawing.task_boxes(problem):
        for box in boxes.each() if name != "outside stay" else ():
            lift, (lower, upper) = problem.task.lift, drawing.view_limits(problem)
            within = np.array([lower, upper])[:, : lift.shape[1]]
            if len(points := shadow((box.lower[0], box.upper[0]), lift, within, shown)):
                sides = points[
                    ConvexHull(points / (upper - lower)[shown], qhull_options="QJ").simplices
                ]
                ax.add_collection3d(
                    Poly3DCollection(sides, facecolor=colour, alpha=0.13, linewidth=0)
                )
    Sample.of(result, runs, seed).draw(ax, shown)
    if isinstance(result.controller, TubeController):
        draw_plan(result.controller, ax, shown)
    drawing.frame(ax, problem, shown)
    ax.locator_params(nbins=5)
    ax.view_init(elev=28, azim=-115)
    drawing.legend(ax)


def inputs(result: Result, ax: Axes, *, runs: int = 30, seed: int = 0) -> None:
    """Each input over time, with its least and greatest allowed value dashed."""
    if not result.problem.system.inputs:
        raise InputError("The plant has no inputs to plot.")
    sample, extent = Sample.of(result, runs, seed), result.problem.input.extent
    colours = itertools.cycle(f"C{index}" for index in range(10))
    for index, colour in zip(range(extent.shape[1]), colours, strict=False):
        ax.plot(
            sample.inputs[:, :, index],
            color=colour,
            alpha=0.12,
            linewidth=0.8,
            drawstyle="steps-post",
        )
        ax.plot(
            sample.inputs[:, 0, index],
            color=colour,
            drawstyle="steps-post",
            label=" " + drawing.label(result.problem.system.inputs[index]),
        )
        for limit in filter(np.isfinite, extent[:, index]):
            ax.axhline(limit, color=colour, linestyle=(4 * index, (4, 4)), linewidth=1)
    ax.set(ylabel="input")
    drawing.time_axis(ax, result.problem)
    drawing.legend(ax)
