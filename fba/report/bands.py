"""Plots of a tube: its plan with ellipses, and each state and input over time with its band."""

import numpy as np
from matplotlib.axes import Axes

from fba.errors import InputError
from fba.gaussian.factors import deviations
from fba.method.result import Result
from fba.report import drawing
from fba.report.sample import Sample
from fba.text import same_spelling, suggestion
from fba.tube.controller import TubeController

WIDTH = 3  # deviations, of a band or an ellipse
MOST_ELLIPSES = 30


def signals(result: Result) -> list[str]:
    """The names of the states and outputs, then of the inputs."""
    system = result.problem.system
    return [*system.coordinates, *system.inputs]


def draw_plan(tube: TubeController, ax: Axes, shown: list[int]) -> None:
    mean, factor = tube.spread
    columns = [mean[:, axis] if axis >= 0 else np.arange(len(mean)) for axis in shown]
    ax.plot(*columns, color=drawing.BELIEF, linewidth=2, zorder=3, label="plan")
    if len(shown) == 2 and shown[0] >= 0:
        for t in range(len(mean) - 1, -1, -1 - len(mean) // MOST_ELLIPSES):
            drawing.ellipse(ax, mean[t, shown], WIDTH * factor[t, shown], "")


def band(result: Result, ax: Axes, *, signal: str | int = 0, runs: int = 5, seed: int = 0) -> None:
    """One state or input of a tube over time: the plan, three deviations about it, its limits and
    some runs. `signal` is a name, "input 1" and so on, or an index into the states, the outputs
    and the inputs."""
    tube, names = result.controller, signals(result)
    if not isinstance(tube, TubeController):
        raise InputError("Only a tube has bands. Solve with --tube, or plot `trajectories`.")
    m = len(result.problem.task.lift)
    known = {f"input {index - m + 1}": index for index in range(m, len(names))}
    known |= {name: names.index(name) for name in names}
    index = known.get(same_spelling(signal), -1) if isinstance(signal, str) else signal
    if index not in range(len(names)):
        raise InputError(f"signal: {signal!r} is unknown. {suggestion(str(signal), names)}")
    draw_band(result, ax, index, Sample.of(result, runs, seed))


def draw_band(result: Result, ax: Axes, index: int, sample: Sample) -> None:
    tube, problem = result.controller, drawing.framed(result)
    assert isinstance(tube, TubeController)
    n, p = len(problem.task.lift), len(problem.input.lower)
    steps = np.arange(min(tube.decisions, problem.task.horizon) + (index < n))
    signal = index if index < n else index - n - p  # the inputs come last
    at = steps.clip(max=len(tube.spread[0]) - 1)  # a steady law has settled by then
    mean, spread = tube.spread[0][at, signal], WIDTH * deviations(tube.spread[1][at, signal])
    ax.fill_between(
        steps, mean - spread, mean + spread, color=drawing.BELIEF, alpha=0.3, linewidth=0
    )
    runs = sample.states[:, :, index] if index < n else sample.inputs[:, :, index - n]
    ax.plot(runs, color=drawing.PATH, linewidth=0.6, alpha=0.5)
    ax.plot(steps, mean, color=drawing.BELIEF, linewidth=2, label="plan")
    if index < n:
        for name, colour, boxes in drawing.task_boxes(problem):
            # An obstacle that limits other states too is no limit on this one.
            alone = (boxes.bounded.sum(axis=1) == 1) | (colour in (drawing.STOP, drawing.GOAL))
            shown = boxes.where(alone & boxes.bounded[:, index])
            drawing.draw_boxes(
                ax, problem, [-1, index], shown, name, color=colour, alpha=0.2, linewidth=0
            )
        drawing.frame(ax, problem, [-1, index])
        if index >= len(problem.system.states):  # an output's range over the whole view is too wide
            faces = np.append(
                problem.task.boxes.lower[:, index], problem.task.boxes.upper[:, index]
            )
            seen = np.concatenate(
                [mean - 1.4 * spread, mean + 1.4 * spread, faces[np.isfinite(faces)]]
            )
            pad = 0.05 * np.ptp(seen) or 1.0
            ax.set_ylim(seen.min() - pad, seen.max() + pad)
    else:
        name = "limits"
        for limit in filter(np.isfinite, problem.input.extent[:, index - n]):
            ax.axhline(limit, color=drawing.UNSAFE, linestyle="--", linewidth=1, label=name)
            name = ""
        ax.set(ylabel=drawing.label(signals(result)[index]), xlim=(0, problem.task.horizon))
        drawing.time_axis(ax, problem)
    drawing.legend(ax)
