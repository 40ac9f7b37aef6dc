"""What the agent does once the plan has ended. Unless that is the plan's own steady law, the
guarantee counts on none of it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import lsq_linear

from fba.arrays import Floats
from fba.tube.optimiser.model import Model
from fba.tube.optimiser.trials import Trial

STEPS = 2000  # of the Riccati recursion


@dataclass(frozen=True, eq=False)
class Hold:
    """u = sat(input + gain (mu - state) + bias)

    For a bumpless transfer, the bias starts as what keeps u unchanged, and then fades.
    """

    state: Floats  # as `Plan.states`, at one step
    input: Floats  # (p,)
    gain: Floats  # as `Plan.gains`
    fade: float = 0.0  # the bias's factor at each step; 0 for no bias at all


def hold_after(model: Model, trial: Trial) -> Hold:
    """A regulator keeps the feedback of the middle of its plan, if that holds the plant."""
    plan = trial.plan
    if model.tail:
        return Hold(plan.states[-2], plan.inputs[-1], plan.gains[-1])
    if len(model.AB) > 1:  # the plant is taken to stay as it is at the plan's end
        model, last = model.about(trial.path, refilter=False), [plan.steps]
        model = replace(model, AB=model.AB[last], offset=model.offset[last])
    hold = _hold_near(model, trial.path[-1, : model.n], trial.timing.box)
    radius = _radius(model, hold.gain)
    if model.problem.task.is_safety and _radius(model, plan.gains[plan.steps // 2]) < 1:
        hold = replace(hold, gain=plan.gains[plan.steps // 2])
    return replace(hold, fade=float(np.clip(radius, 0.5, 0.9)) * bool(plan.steps))


def _radius(model: Model, gain: Floats) -> float:
    """Of the closed loop, among the states that the inputs move."""
    AB, moved = model.narrowed(model.AB[0].T).T, model.narrowed(model.authority[-1]) > 0
    F = model.narrowed(AB) + AB[:, model.n :] @ gain
    F = np.nan_to_num(F[np.ix_(moved, moved)])
    return float(np.abs(np.linalg.eigvals(F)).max(initial=0))


def _hold_near(model: Model, last: Floats, box: int) -> Hold:
    """The equilibrium nearest to the plan's last state, and an LQR with Bryson's weights."""
    problem, n = model.problem, model.n
    task, (least, most) = problem.task, problem.input.extent
    region = task.goal.lower[box : box + 1], task.goal.upper[box : box + 1]
    widths = np.vstack([region[1] - region[0], task.stay.upper - task.stay.lower])
    scale = model.scale.copy()
    scale[: model.m] = np.minimum(scale[: model.m], widths.min(axis=0, initial=np.inf) / 2)
    origin, change = np.append(last, model.rest[n:]), model.AB[0] - np.eye(*model.AB[0].shape)
    # Standing still comes first, then the states that the task limits, then the rest.
    still = 1e4 * task.horizon * (model.authority[-1] > 0) / scale[:n]
    near = np.where(np.isin(np.arange(len(scale)), task.boxes.axes), 1.0, 1e-3)
    rows = np.vstack([still[:, None] * change * scale, np.diag(near)])
    wanted = np.append(-still * (change @ origin + model.offset[0]), 0 * near)
    free = np.full(n, np.inf)
    bounds = (
        (np.append(side, limit) - origin) / scale for side, limit in ((-free, least), (free, most))
    )
    point = origin + scale * lsq_linear(rows, wanted, tuple(bounds), method="bvls").x
    # A short recursion stands in where a mode that no input reaches overflows a long one.
    for steps in (min(STEPS, max(10 * task.horizon, 200)), 2 * n, 1):
        Q = np.tile(np.diag(scale**-2.0), (steps, 1, 1))
        if problem.rate:
            jump = np.kron([-1, 1], np.diag(3 / problem.rate.most))
            Q[:, model.m :, model.m :] += jump.T @ jump
        gain = model.law(Q, np.zeros(Q.shape[:2]), np.zeros((steps, n)))[0][0]
        if np.abs(gain * scale[:n] / scale[n:, None]).max() < 1e9:
            break
    return Hold(model.narrowed(point), problem.input.saturate(point[n:]), gain @ model.widen)
