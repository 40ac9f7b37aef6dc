"""What a tube's agent does long after its horizon. The verdict shares nothing with fba's."""

from dataclasses import dataclass

import numpy as np

LONGEST = 100_000  # steps


@dataclass(frozen=True)
class After:
    names: list[str]  # the states and the linear outputs that the task limits
    away: np.ndarray  # the RMS distance of each from the plan's end, over the last tenth
    growth: np.ndarray  # that, over the same from 40% to 50% of the time
    size: np.ndarray  # what counts as near: the narrowest box, a tenth of the plan, or its spread
    is_stable: np.bool_  # whether the plant is by itself, so that what grows is only slow

    @property
    def let_go(self) -> set[str]:
        """A random walk grows by 1.45. A steady spread may be wider than a box."""
        grows = ~(self.growth < 1.25) & ~(self.away < 1e-3 * self.size) & ~self.is_stable
        is_far = ~(self.away < 3 * self.size)
        return {name for name, bad in zip(self.names, grows | is_far, strict=True) if bad}


def after_the_horizon(controller, runs=200, horizons=10):
    problem, rng = controller.problem, np.random.default_rng(0)
    plant, task, n = problem.plant, problem.task, len(problem.system.A)
    axes = [axis for axis in task.boxes.axes if task.lift[axis].any()]
    rows, plan = task.lift[axes], controller.plan.states[:, :n]
    steps, agent = min(horizons * task.horizon, LONGEST), controller.start(runs)
    x = rng.multivariate_normal(problem.initial.mean, problem.initial.covariance, runs, "ignore")
    x, squares = plant.with_parameters(x, rng), []
    with np.errstate(all="ignore"):
        for t in range(steps):
            if t == len(plan) - 1:
                spread = 3 * (x @ rows.T).std(axis=0)
            y = np.nan_to_num(plant.read(x, t, rng)).clip(-1e99, 1e99)
            x = plant.advance(x, agent.step(y), t, rng)
            squares.append(((x - plan[-1]) @ rows.T) ** 2 if t >= 0.4 * steps else None)
        middle, last = (
            np.sqrt(np.mean(squares[int(a * steps) + 1 : int(b * steps)], axis=(0, 1)))
            for a, b in ((0.4, 0.5), (0.9, 1))
        )
        widths = (task.boxes.upper - task.boxes.lower).min(axis=0)[axes]
        size = np.maximum(np.where(widths < np.inf, widths, 0), 0.1 * np.ptp(plan @ rows.T, axis=0))
    A = plant.linearised(plan[-1], controller.hold.input, task.horizon)[0]
    is_stable = np.abs(np.linalg.eigvals(A)).max() < 0.99999
    names = [problem.system.coordinates[axis] for axis in axes]
    return After(names, last, last / middle, np.maximum(size, spread), is_stable)
