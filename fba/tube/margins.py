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


class Margins(NamedTuple):
    least_gain: float  # the loop is stable for gains between these; 0 and inf where it has none
    most_gain: float
    phase: float  # degrees, either way
    delay: float  # steps


def margins(tube: TubeController) -> list[Margins]:
    hold, n, K, G = (
        tube.hold,
        len(tube.problem.system.A),
        tube.hold.gain,
        tube.plan.filter_gains[-1],
    )
    A, B, C = tube.problem.plant.linearised(hold.state[:n], hold.input, tube.problem.task.horizon)
    # The state is (x, the filter's prediction, the command before).
    X, PREDICTED, BEFORE = np.split(np.eye(n + K.shape[1]), [n, 2 * n])
    mean = PREDICTED + G @ C @ (X - PREDICTED)
    U = K @ np.vstack([mean, BEFORE])
    F = np.vstack([A @ X + B @ U, A @ mean + B @ U, U[: len(BEFORE)]])
    responses = np.array(
        [
            np.diag(U @ np.linalg.solve(z * np.eye(len(F)) - F, X.T @ B))
            for z in np.exp(1j * FREQUENCIES)
        ]
    )
    with np.errstate(all="ignore"):  # an input that feeds nothing back has no crossing
        return [_margins(own / (1 + own)) for own in responses.T]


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
