"""One path of a formula's automaton, as a list of stops with an unsafe set for each leg.

Leg s leads to stop s, the last stop being the goal. The plant waits in its stage from the step at
which it enters stop s - 1 until the step before it enters stop s. Those are chances, so the leg's
unsafe set is charged from the first chance of stop s - 1 to the step before the last of stop s.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from fba.arrays import Ints
from fba.problem.definition import Problem
from fba.task.definition import Task
from fba.tube.proof.plan import Chances

Path = tuple[tuple[int, int], ...]  # edges, each with a box of its guard; the last may use any


@dataclass(frozen=True, eq=False, kw_only=True)
class PathTask(Task):
    whole: Task
    path: Path
    legs: Ints | None  # (obstacles, 2): the first and last in which each applies; None for all
    obstacle_names: tuple[str, ...]

    @property
    def as_written(self) -> Task:
        return self.whole

    def region_name(self, stage: int) -> str:
        return self.whole.automaton.edges[self.path[stage][0]].name

    def obstacle_name(self, index: int) -> str:
        return self.obstacle_names[index]


def along(problem: Problem, path: Path) -> Problem:
    """A plant that does this task satisfies the formula. A task with no formula has one path."""
    task, automaton = problem.task, problem.task.automaton
    if not task.formula:
        return problem
    edges = [automaton.edges[edge] for edge, _ in path]
    stages = [0, *(edge.target for edge in edges)]
    if [edge.source for edge in edges] != stages[:-1] or stages[-1] != automaton.final:
        raise ValueError("the path does not fit the formula")
    stops = (edge.guard.where([box]) for edge, (_, box) in zip(edges[:-1], path, strict=False))
    avoid, legs = automaton.avoid, [(0, len(path))] * len(automaton.avoid)
    names = [task.obstacle_name(index) for index in range(len(task.avoid))]
    names += ["what the formula's G forbids"] * (len(avoid) - len(names))
    unsafe = [automaton.stages[stage].unsafe for stage in stages[:-1]]
    for until, boxes in {name: own[name] for own in unsafe for name in own}.items():
        for is_pending, run in groupby(range(len(unsafe)), lambda leg: until in unsafe[leg]):  # noqa: B023
            if is_pending:
                own, avoid = list(run), avoid + boxes
                legs += [(own[0], own[-1])] * len(boxes)
                names += [f"what {until} forbids"] * len(boxes)
    on_path = PathTask(
        task.horizon,
        edges[-1].guard,
        avoid,
        automaton.stay,
        sum(stops, task.visit),
        task.threshold,
        task.lift,
        whole=task,
        path=path,
        legs=np.array(legs) if any(unsafe) else None,
        obstacle_names=tuple(names),
    )
    return replace(problem, task=on_path)


def stages_passed(task: Task) -> list[int]:
    """Of the automaton of the task as written, from the first to the final one."""
    edges = task.as_written.automaton.edges
    taken = [edges[edge] for edge, _ in task.path] if isinstance(task, PathTask) else edges
    return [0, *(edge.target for edge in taken)]


def legs_of(task: Task) -> Ints | None:
    return task.legs if isinstance(task, PathTask) else None


def on_schedule(problem: Problem, chances: Sequence[Chances]) -> Problem:
    """With each obstacle's legs turned into its window."""
    task, legs = problem.task, legs_of(problem.task)
    if legs is None or not isinstance(task, PathTask):
        return problem
    first = np.array([0, *(own.steps[0] for own in chances)])[legs[:, 0]]
    last = np.array([*(own.steps[-1] - 1 for own in chances), np.inf])[legs[:, 1]]
    opens, closes = task.avoid.during.T
    during = np.column_stack([np.maximum(opens, first), np.minimum(closes, last)])
    return replace(problem, task=replace(task, avoid=replace(task.avoid, during=during), legs=None))
