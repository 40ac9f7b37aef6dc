"""What the controller knows of the state, which decides what the cells are of."""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from fba.arrays import Floats, Ints
from fba.errors import InputError
from fba.plant.graph import VARIABLE
from fba.problem.definition import Problem


class Knowledge(Enum):
    EXACT = "the state"
    READINGS = "a noisy reading of each state"
    MEAN = "the Kalman filter's mean"


@dataclass(frozen=True, eq=False)
class Sensing:
    knowledge: Knowledge
    sensors: Ints  # (n,): the one that reads each state; empty for the filter's mean
    covariance: Floats  # (n, n), of those readings


def sensing_of(problem: Problem) -> Sensing:
    """The filter is preferred to bare readings, wherever its proof applies."""
    eq, V = problem.equations, problem.system.measurement_covariance
    sensors = _sensor_of_each_state(problem)
    has_delay = bool(eq and eq.transit)
    if not has_delay and None not in sensors:
        chosen = np.array(sensors, int)
        read = V[np.ix_(chosen, chosen)]
        if not read.any():
            return Sensing(Knowledge.EXACT, chosen, read)
        if _why_no_filter(problem):
            return Sensing(Knowledge.READINGS, chosen, read)
    if not (why := _why_no_filter(problem)):
        return Sensing(Knowledge.MEAN, np.zeros(0, int), np.zeros((0, 0)))
    if has_delay:
        raise InputError(
            "system.delay: the forward grid takes inputs in transit only through a Kalman filter, "
            f"and has none here, as {why}.",
            hint="Use --tube, or make the delayed input a state.",
        )
    hidden = problem.system.states[sensors.index(None)]
    raise InputError(
        f"system.sensors: none reads {hidden} as it is. The forward grid then needs a Kalman "
        f"filter, and has none here, as {why}.",
        hint=f'Add the sensor "{hidden}", or use --tube.',
    )


def _sensor_of_each_state(problem: Problem) -> list[int | None]:
    """Of the sensors whose value is the state itself, the one with the least noise."""
    system, eq = problem.system, problem.equations
    reads: list[int | None] = []
    if eq:
        nodes = (eq.graph.nodes[root] for root in eq.sensors)
        reads = [int(node.value) if node.kind == VARIABLE else None for node in nodes]
    else:
        for row in system.C:
            is_one_state = np.count_nonzero(row) == 1 and row.sum() == 1
            reads.append(int(row.argmax()) if is_one_state else None)
    quietest_first = np.argsort(np.diag(system.measurement_covariance), kind="stable").tolist()
    return [
        next((sensor for sensor in quietest_first if reads[sensor] == state), None)
        for state in range(len(system.own_states))
    ]


def _why_no_filter(problem: Problem) -> str | None:
    eq = problem.equations
    if eq and eq.why_not_gaussian:
        return eq.why_not_gaussian
    if problem.varying:
        return "the plant changes with time"
    if eq and len(problem.system.states) > len(eq.names):
        return "a sensor or an output has a constant term"
    if problem.task.angles:
        return "a state is an angle"
    return None if problem.task.has_deadline else "the task has no deadline"
