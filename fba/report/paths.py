"""Plots of simulated runs."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Ellipse

from fba.arrays import Bools, Floats, Ints
from fba.errors import InputError
from fba.grid.abstraction.imdp import Imdp
from fba.grid.abstraction.margin import MarginBound
from fba.report import drawing
from fba.report.drawing import States
from fba.results.result import Result
from fba.results.simulation import Referee, closed_loop


@dataclass(frozen=True, eq=False)
class Sample:
    states: Floats  # (steps, runs, n)
    inputs: Floats  # (steps, runs, p)
    means: Floats  # (steps, runs, n), at the latest decision
    ends: Ints  # (runs,), the step at which each run succeeded, failed or ran out of time
    succeeded: Bools  # (runs,)

    @staticmethod
    def of(result: Result, runs: int, seed: int) -> "Sample":
        task = result.problem.task
        referee, steps, ends = Referee(task, runs), [], np.zeros(runs, np.int64)
        for time, step in enumerate(
            closed_loop(result.controller, runs, np.random.default_rng(seed))
        ):
            ends[referee.open] = time
            referee.see(time, step.state)
            steps.append((step.state, step.input, step.agent.mean))
        states, inputs, means = (np.array(column) for column in zip(*steps, strict=True))
        return Sample(states, inputs, means, ends, referee.succeeded)

    def draw(self, ax: Axes, axes: list[int]) -> None:
        names = {True: "true state", False: "failed run"}
        for run, (end, won) in enumerate(zip(self.ends, self.succeeded.tolist(), strict=True)):
            columns = [
                self.states[: end + 1, run, d] if d >= 0 else np.arange(end + 1) for d in axes
            ]
            style: dict[str, Any] = {
                "color": drawing.PATH if won else "black",
                "alpha": 0.45 if won else 0.9,
            }
            marks: dict[str, Any] = {"marker": "." if won else "x", "markevery": [-1]}
            ax.plot(*columns, linewidth=0.8, label=names.pop(won, ""), **style, **marks)


def trajectories(
    result: Result, ax: Axes, *, axes: States = None, runs: int = 30, seed: int = 0
) -> None:
    """True states until each run ends, with one run's beliefs as ellipses of two deviations.

    Boxes are projected. Under the margin bound, dashes show them grown and shrunken as at the
    last decision. A plant with one state is drawn against time.
    """
    problem, imdp = result.problem, Imdp(result.problem)
    shown = [-1, *drawing.pick_axes(problem, axes, 2)][-2:]
    for name, colour, boxes in drawing.task_boxes(problem):
        drawing.draw_boxes(ax, problem, shown, boxes, name, color=colour, alpha=0.3, linewidth=0)
    if isinstance(imdp.bound, MarginBound) and imdp.decisions:
        outlines = imdp.bound.outlines(imdp.posteriors(imdp.decisions - 1))
        for name, colour, boxes in zip(
            ("grown", "shrunken"), (drawing.UNSAFE, drawing.GOAL), outlines, strict=True
        ):
            drawing.draw_boxes(
                ax, problem, shown, boxes, name, color=colour, fill=False, linestyle="--"
            )
    sample = Sample.of(result, runs, seed)
    sample.draw(ax, shown)
    if shown[0] >= 0:
        for decision, time in enumerate(
            range(0, min(sample.ends[0] + 1, 100 * imdp.length), imdp.length)
        ):
            directions, lengths, _ = np.linalg.svd(imdp.schedule.posteriors[decision][shown])
            angle = np.degrees(np.arctan2(directions[1, 0], directions[0, 0]))
            ellipse = Ellipse(tuple(sample.means[time, 0, shown]), *(4 * lengths), angle=angle)
            ellipse.set(color=drawing.BELIEF, fill=False, linewidth=1.4, zorder=3)
            ax.add_patch(ellipse).set_label("" if decision else "belief")
        for index, (low, high) in enumerate(problem.task.visit, 1):
            middle = np.clip([low, high], *drawing.view_limits(problem)).mean(axis=0)[shown]
            ax.text(
                middle[0], middle[1], str(index), color=drawing.STOP, ha="center", weight="bold"
            )
    drawing.frame(ax, problem, shown)
    drawing.legend(ax)


def trajectories_3d(
    result: Result, ax: Axes, *, axes: States = None, runs: int = 15, seed: int = 0
) -> None:
    """True states among the boxes, on an Axes made with `projection="3d"`."""
    from mpl_toolkits.mplot3d import Axes3D

    problem = result.problem
    shown = drawing.pick_axes(problem, axes, 3)
    if len(shown) < 3 or not isinstance(ax, Axes3D):
        raise InputError('A 3D view needs three states, and an Axes made with projection="3d".')
    for name, colour, boxes in drawing.task_boxes(problem):
        for low, high in boxes if name != "outside stay" else ():
            low, high = np.clip([low, high], *drawing.view_limits(problem))[:, shown]
            ax.bar3d(
                *low,
                *(high - low),
                color=colour,
                alpha=0.13,
                edgecolor=colour,
                linewidth=0.4,
                shade=False,
            )
    Sample.of(result, runs, seed).draw(ax, shown)
    drawing.frame(ax, problem, shown)
    ax.locator_params(nbins=5)
    ax.view_init(elev=28, azim=-115)
    drawing.legend(ax)


def inputs(result: Result, ax: Axes, *, runs: int = 30, seed: int = 0) -> None:
    """Each input over time, with its least and greatest allowed value dashed."""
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
            sample.inputs[:, 0, index], color=colour, drawstyle="steps-post", label=f"u{index + 1}"
        )
        for limit in extent[:, index]:
            ax.axhline(limit, color=colour, linestyle=(4 * index, (4, 4)), linewidth=1)
    ax.set(xlabel="plant step", ylabel="input")
    drawing.legend(ax)
