"""The stability margins of the loop that runs after the plan, broken at one input at a time.

Let T(z) lead from a disturbance on that input to the controller's own command for it. If the
plant receives k times the command, the loop has a pole at z where k = 1 + 1 / T(z). That k is
-1 / L(z), with L the loop's transfer function.
"""

from typing import NamedTuple

import numpy as np

from fba.arrays import Floats
from fba.tube.controller import TubeController

FREQUENCIES = np.append(np.geomspace(1e-6, 0.1, 700), np.linspace(0.1, np.pi, 601)[1:])  # a step
OPEN = 1e-3  # a loop whose gain is under this at every frequency feeds nothing back


class Margins(NamedTuple):
    least_gain: float  # the loop is stable for gains between these; 0 and inf where it has none
    most_gain: float
    phase: float  # degrees, either way
    delay: float  # steps


def margins(tube: TubeController) -> list[Margins | str]:
    """For each input; or why it has none."""
    settling, loop = tube.settling, tube.settling.loop
    if tube.hold.covariance is not None:
        return ["none, as the sensors change with time"] * len(loop.U)
    identity, found = np.eye(len(loop.F)), list[Margins | str]()
    responses = np.array(
        [
            np.diag(loop.U @ np.linalg.solve(z * identity - loop.F, loop.J))
            for z in np.exp(1j * FREQUENCIES)
        ]
    )
    rows = np.vstack([loop.on_loop(settling.watched.rows), loop.U])
    names = [*settling.watched.names, *tube.problem.system.inputs]
    pushed = loop.after_pushes(rows, np.ptp(tube.problem.input.window, axis=0))
    pushed[(pushed > 1) & np.isin(names, list(settling.unheld))] = np.inf  # it moves what is let go
    for steps, response in zip(pushed, responses.T, strict=True):
        if np.abs(response).max() < OPEN:
            found.append("none, as the loop is open")
        elif steps.max() > settling.slowest:
            found.append(f"none, as the loop is not stable in {names[steps.argmax()]}")
        elif loop.growing.any():
            found.append("none, as the loop is not stable")
        else:
            with np.errstate(all="ignore"):
                found.append(_margins(response / (1 + response)))
    return found


def _margins(loop: Floats) -> Margins:
    """From -L at each frequency."""
    real = np.append(_where_zero(loop.imag[:-1], loop.real[:-1]), loop.real[-1])
    if abs(loop[0].imag) < 0.1 * abs(loop[0]):
        real = np.append(real, loop[0].real)
    gains, size = 1 / real[real > 0], np.log(np.abs(loop))
    lag = _where_zero(size, np.unwrap(np.angle(loop))) % (2 * np.pi)
    return Margins(
        float(gains[gains < 1].max(initial=0.0)),
        float(gains[gains > 1].min(initial=np.inf)),
        float(np.degrees(np.minimum(lag, 2 * np.pi - lag).min(initial=np.inf))),
        float((lag / _where_zero(size, FREQUENCIES)).min(initial=np.inf)),
    )


def _where_zero(curve: Floats, other: Floats) -> Floats:
    at = np.flatnonzero(curve[:-1] * curve[1:] < 0)
    share = curve[at] / (curve[at] - curve[at + 1])
    return np.asarray(other[at] + share * (other[at + 1] - other[at]))
