"""A few simulated runs, kept step by step for plotting."""

from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fba.arrays import Bools, Floats, Ints
from fba.method.referee import Referee
from fba.method.result import Result
from fba.method.runs import Rig
from fba.report import drawing
from fba.report.seams import cut_path, seams_of
from fba.report.span import shown_steps
from fba.task.definition import Task


@dataclass(frozen=True, eq=False)
class Sample:
    task: Task
    states: Floats  # (steps, runs, m), with the outputs
    inputs: Floats  # (steps, runs, p)
    means: Floats  # (steps, runs, m), at the latest decision
    ends: Ints  # (runs,), the step at which each run succeeded, failed or ran out of time
    succeeded: Bools  # (runs,)

    @staticmethod
    def of(result: Result, runs: int, seed: int) -> "Sample":
        task = result.problem.task
        referee, steps = Referee(task, runs), []
        loop = Rig.of(result.controller).steps(runs, np.random.default_rng(seed))
        for time, step in enumerate(islice(loop, shown_steps(result) + 1)):
            referee.see(time, step.state)
            mean = result.problem.plant.coordinates(step.agent.mean, time)
            steps.append(
                (np.where(np.abs(step.state) < 1e50, step.state, np.nan), step.input, mean)
            )
        states, inputs, means = (np.array(column) for column in zip(*steps, strict=True))
        verdict = referee.verdict()
        return Sample(task, states, inputs, means, verdict.ended_at, verdict.succeeded)

    def draw(self, ax: Axes, axes: list[int]) -> None:
        lost = "failed run" if self.task.has_deadline else "failed or unfinished"
        names, seams = {True: "true state", False: lost}, seams_of(self.task)
        seams = {column: seams[axis] for column, axis in enumerate(axes) if axis in seams}
        for run, (end, won) in enumerate(zip(self.ends, self.succeeded.tolist(), strict=True)):
            columns = [
                self.states[: end + 1, run, d] if d >= 0 else np.arange(end + 1) for d in axes
            ]
            style: dict[str, Any] = {
                "color": drawing.PATH if won else "black",
                "alpha": 0.45 if won else 0.9,
            }
            marks: dict[str, Any] = {"marker": "." if won else "x", "markevery": [-1]}
            path = cut_path(np.column_stack(columns), seams)
            ax.plot(*path.T, linewidth=0.8, label=names.pop(won, ""), **style, **marks)
