"""Laws that may hold the plant after its plan: an equilibrium, and regulators about it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import lsq_linear

from fba.arrays import Floats
from fba.plant.linear import LinearPlant
from fba.tube.hold.law import Hold
from fba.tube.optimiser import steady
from fba.tube.optimiser.model import Model
from fba.tube.optimiser.trials import Trial

STEPS = 2000  # of the Riccati recursion
NEWTON_STEPS = 3  # towards the equilibrium of a nonlinear plant
FADES = 0.5, 0.9  # the range of the factor by which the bias of the transfer fades
PINNED = 1e9  # the weight that keeps a state that no input moves, such as a parameter, where it is
LARGEST_GAIN = 1e9  # in scales; a larger one has overflowed

# Times the inputs' weights, against Bryson's rule, in the order of preference.
INPUT_WEIGHTS = (1.0, 10.0, 0.1, 100.0, 0.01, 1e3, 1e4, 1e6)
# Of an input's scale: the noise on it that a filter imagines, so that it does not stop listening.
IMAGINED = (0.003, 0.03)


@dataclass(frozen=True, eq=False)
class Rest:
    """The equilibrium nearest to a plan's last state."""

    model: Model  # linearised there, and taken to stay so
    point: Floats  # (n + p,), widened
    scale: Floats  # as the model's, but no more than half of a box
    process: Floats  # the covariance of the process noise there, over the plant's states
    covariance: Floats  # of the filter as the plan leaves it, before a reading

    def hold(self, gain: Floats) -> Hold:
        model, radius = self.model, self._radius(gain)
        state, resting = model.narrowed(self.point), self.point[model.n :]
        return Hold(
            state, model.problem.input.saturate(resting), gain, float(np.clip(radius, *FADES))
        )

    def _radius(self, gain: Floats) -> float:
        """Of the closed loop, among the states that the inputs move."""
        model = self.model
        AB, moved = model.narrowed(model.AB[0].T).T, model.narrowed(model.authority[-1]) > 0
        F = np.nan_to_num((model.narrowed(AB) + AB[:, model.n :] @ gain)[np.ix_(moved, moved)])
        return float(np.abs(np.linalg.eigvals(F)).max(initial=0))

    def regulator(self, input_weight: float = 1.0) -> Floats:
        """The gain of an LQR with Bryson's weights."""
        model, n, scale, rate = self.model, self.model.n, self.scale, self.model.problem.rate
        weights = np.diag(np.append(scale[:n] ** -2.0, input_weight * scale[n:] ** -2.0))
        if rate:
            jump = np.kron([-1, 1], np.diag(3 / rate.most))
            weights[model.m :, model.m :] += input_weight * jump.T @ jump
        # A short recursion stands in where a mode that no input reaches overflows a long one.
        for steps in (min(STEPS, max(10 * model.problem.task.horizon, 200)), 2 * n, 1):
            Q = np.tile(weights, (steps, 1, 1))
            gain = model.law(Q, np.zeros(Q.shape[:2]), np.zeros((steps, n)))[0][0]
            if np.abs(gain * scale[:n] / scale[n:, None]).max() < LARGEST_GAIN:
                break
        return np.asarray(gain @ model.widen)

    def filter_gains(self) -> Iterator[Floats]:
        """Of steady Kalman filters here, each with more imagined noise on the inputs."""
        problem, n = self.model.problem, len(self.process)
        resting = self.point[self.model.n :]
        A, B, C = problem.plant.linearised(self.point[:n], resting, problem.task.horizon)
        V, push = problem.system.measurement_covariance, B * self.scale[self.model.n :]
        for share in IMAGINED:  # a filter is the regulator of the dual plant
            weights = np.pad(self.process + share**2 * push @ push.T, (0, len(V)))
            weights[n:, n:] = V
            P = steady.cost_to_go(np.hstack([A.T, C.T]), weights)
            if np.isfinite(P).all():
                yield P @ C.T @ np.linalg.pinv(C @ P @ C.T + V, hermitian=True)


def rest_after(model: Model, trial: Trial, newton_steps: int = NEWTON_STEPS) -> Rest:
    task, plant, path, box = model.problem.task, model.problem.plant, trial.path, trial.timing.box
    boxes = task.goal.where(np.arange(len(task.goal)) == box) + task.stay
    n = plant.n
    scale = model.scale.copy()
    widths = (boxes.upper - boxes.lower).min(axis=0, initial=np.inf)
    scale[: model.m] = np.minimum(scale[: model.m], widths / 2)
    along = model.about(path)
    covariance = along.errors[-1, :n, :n] + along.jumps[-1, :n, :n]
    if not (model.curve and model.tuning):
        assert isinstance(plant, LinearPlant)
        there = replace(model, AB=model.AB[-1:], offset=model.offset[-1:])
        point = _equilibrium(there, path[-1, : model.n], scale)
        return Rest(there, point, scale, plant.W[-1], covariance)
    point = path[-1]
    for _ in range(newton_steps):
        there = model.with_dynamics(model.curve.along(point[None], model.scale, task.horizon))
        found = _equilibrium(there, path[-1, : model.n], scale)
        point = found if np.isfinite(model.curve.at(found, task.horizon)).all() else point
    process = model.curve.process_noise(point[None], model.scale, model.tuning, task.horizon)[0]
    return Rest(there, point, scale, process, covariance)


def _equilibrium(model: Model, last: Floats, scale: Floats) -> Floats:
    """By least squares. Standing still comes first, then the states that the task limits."""
    task, n, (least, most) = model.problem.task, model.n, model.problem.input.extent
    origin, change = np.append(last, model.rest[n:]), model.AB[0] - np.eye(*model.AB[0].shape)
    still = 1e4 * task.horizon * (model.authority[-1] > 0) / scale[:n]
    near = np.where(np.isin(np.arange(len(scale)), task.boxes.axes), 1.0, 1e-3)
    near[:n][model.authority[-1] == 0] = PINNED
    rows = np.vstack([still[:, None] * change * scale, np.diag(near)])
    wanted = np.append(-still * (change @ origin + model.offset[0]), 0 * near)
    if not (np.isfinite(rows).all() and np.isfinite(wanted).all()):
        return origin
    free = np.full(n, np.inf)
    bounds = (
        (np.append(side, limit) - origin) / scale for side, limit in ((-free, least), (free, most))
    )
    return np.asarray(origin + scale * lsq_linear(rows, wanted, tuple(bounds), method="bvls").x)
