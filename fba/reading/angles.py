"""`system.angles`, read and checked."""

import math
import warnings

import numpy as np

from fba.errors import InputError, InputWarning
from fba.plant.equations import Equations
from fba.plant.periodic import gains
from fba.problem.definition import System
from fba.task.angles import TURN
from fba.text import same_spelling, suggestion

NEARLY_A_TURN = 0.005  # a range within this of 2 pi, as -3.14 to 3.14 is, may be meant as one


def read_angles(given: list[str] | None, states: tuple[str, ...]) -> tuple[int, ...]:
    names = [same_spelling(name) for name in given or ()]
    for name in names:
        if name not in states:
            hint = suggestion(name, list(states))
            raise InputError(f"system.angles: {name!r} is not a state. {hint}")
        if names.count(name) > 1:
            raise InputError(f"system.angles: has {name!r} twice. Keep one of them.")
    return tuple(sorted(map(states.index, names)))


def read_arc(where: str, low: float, high: float) -> tuple[float, float]:
    """From `low` upwards to `high`. A whole turn or more limits nothing."""
    if math.isinf(low) != math.isinf(high):
        raise InputError(f"{where}: is an angle, so its limits are an arc. Give both of its ends.")
    if 0 < low - high < TURN:  # it crosses the seam
        return low, high + TURN
    if 0 < TURN - (high - low) < NEARLY_A_TURN:
        message = (
            f"{where}: [{low:g}, {high:g}] leaves a gap of {TURN - (high - low):.2g} in the "
            "circle, and is taken so. For the whole circle, leave that angle out of the box."
        )
        warnings.warn(message, InputWarning, stacklevel=2)
    return (-np.inf, np.inf) if high - low >= TURN else (low, high)


def check_periodic(eq: Equations, angles: tuple[int, ...]) -> None:
    """A turn of an angle may only add whole turns to the next angles, and to its own reading."""
    for angle in angles:
        name = eq.states[angle]
        for state, gain in enumerate(gains(eq.graph, eq.dynamics, angle)):
            may_turn = state in angles and not eq.is_continuous
            if gain is None or (gain % 1 if may_turn else gain):
                raise _not_periodic(name, f"the equation of {eq.states[state]}")
        for index, gain in enumerate(gains(eq.graph, eq.sensors, angle)):
            if gain != 0 and eq.sensors[index] != eq.graph.variable(angle):
                raise _not_periodic(name, f"sensor {index + 1}")
        for output, root in eq.outputs.items():
            if gains(eq.graph, [root], angle) != [0]:
                raise _not_periodic(name, f"the output {output}")


def check_periodic_matrices(system: System, is_continuous: bool, angles: tuple[int, ...]) -> None:
    """The same, for a plant as its matrices were given."""
    for angle in angles:
        name = system.states[angle]
        for state, gain in enumerate(system.A[:, angle]):
            may_turn = state in angles and not is_continuous
            if gain % 1 if may_turn else gain:
                raise _not_periodic(name, f"the row of system.A for {system.states[state]}")
        for index, row in enumerate(system.C):
            if row[angle] and not np.array_equal(row, np.eye(len(row))[angle]):
                raise _not_periodic(name, f"row {index + 1} of system.C")
        for output, terms in system.outputs.items():
            if name in terms:
                raise _not_periodic(name, f"the output {output}")


def _not_periodic(angle: str, part: str) -> InputError:
    return InputError(
        f"system.angles: as it is written, {part} is not periodic in {angle}. Apart from its own "
        f"next value and its own reading, use {angle} only inside sin, cos or tan, and do not wrap "
        "it yourself; or take it out of system.angles."
    )
