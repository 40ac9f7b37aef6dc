"""The paper's baseline: a rapidly-exploring random belief tree (Bry and Roy, ICRA 2011).

A graph of nominal trajectories grows by sampling. Beliefs are pushed along its edges under a
Kalman filter and an LQR tracker, and dropped if a step's chance of collision is over the limit.
The planner keeps the nominal inputs within their limits; the tracker knows nothing of them.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_discrete_are

import fba
from fba.arrays import Floats
from fba.boxes import Boxes
from fba.controller.wording import rounded_down
from fba.gaussian.marginals import in_interval
from fba.method.referee import Referee
from fba.method.runs import Rig
from tests.support.tables import table

RISK = 0.01  # of collision per step, and of missing the goal at the end
NEIGHBOURS = 8
LONGEST_EDGE = 6  # steps
GOAL_BIAS = 0.05


class Path(NamedTuple):
    states: Floats  # (steps, n), after each step
    inputs: Floats  # (steps, p)


class Belief(NamedTuple):
    """The sensors work alike everywhere, so a belief's covariances follow from its time alone. Of
    two at one vertex and time, the cheaper dominates."""

    cost: float  # length of the nominal path
    edges: tuple[Path, ...]


@dataclass(frozen=True)
class Tracker:
    feedback: Floats  # (p, n), LQR with Q = I and R = I
    gains: Floats  # (horizon, n, q), a Kalman filter that reads every step
    deviations: Floats  # (horizon + 1, n), of the true state about the nominal one

    @staticmethod
    def of(problem: fba.Problem) -> "Tracker":
        system = problem.system
        A, B, C = system.A, system.B, system.C
        cost = solve_discrete_are(A, B, np.eye(len(A)), np.eye(B.shape[1]))
        feedback = np.linalg.solve(np.eye(B.shape[1]) + B.T @ cost @ B, B.T @ cost @ A)
        error, spread = problem.initial.covariance, np.zeros_like(A)  # Sigma and Lambda
        gains, variances = [], [np.diag(error)]
        for _ in range(problem.task.horizon):
            predicted = A @ error @ A.T + system.process_covariance
            gain = (
                predicted @ C.T @ np.linalg.inv(C @ predicted @ C.T + system.measurement_covariance)
            )
            error = predicted - gain @ C @ predicted
            spread = (A - B @ feedback) @ spread @ (A - B @ feedback).T + gain @ C @ predicted
            gains.append(gain)
            variances.append(np.diag(error + spread))
        return Tracker(feedback, np.array(gains), np.sqrt(variances))

    def chance(self, boxes: Boxes, states: Floats, first: int) -> Floats:
        """Per nominal state, the first being at step `first`. The UAV's axes are independent."""
        deviations = self.deviations[first : first + len(states), None]
        within = in_interval(states[:, None], deviations, boxes.lower, boxes.upper)
        return np.asarray(within.prod(axis=2).sum(axis=1))


class Planner:
    def __init__(self, problem: fba.Problem) -> None:
        self.problem, self.tracker = problem, Tracker.of(problem)
        A, B = problem.system.A, problem.system.B
        self._powers = [np.linalg.matrix_power(A, i) for i in range(LONGEST_EDGE + 1)]
        self._steering = {
            steps: np.linalg.pinv(np.hstack([power @ B for power in self._powers[steps - 1 :: -1]]))
            for steps in range(2, LONGEST_EDGE + 1)
        }
        self._vertices = [problem.initial.mean]
        self._edges: list[list[tuple[int, Path, float]]] = [[]]
        self._beliefs = [{0: Belief(0.0, ())}]  # per vertex, by time

    def connect(self, start: Floats, end: Floats) -> Path | None:
        """The least-energy path in the fewest steps whose inputs are within the limits."""
        system, limits = self.problem.system, self.problem.input
        for steps, steering in self._steering.items():
            inputs = (steering @ (end - self._powers[steps] @ start)).reshape(steps, -1)
            if ((limits.lower <= inputs) & (inputs <= limits.upper)).all():
                states = [start]
                for u in inputs:
                    states.append(system.A @ states[-1] + system.B @ u)
                return Path(np.array(states[1:]), inputs)
        return None

    def _survives(self, path: Path, time: int) -> bool:
        task = self.problem.task
        in_time = time + len(path.states) <= task.horizon
        return in_time and bool(self.tracker.chance(task.avoid, path.states, time + 1).max() < RISK)

    def _link(self, start: int, end: int) -> None:
        if path := self.connect(self._vertices[start], self._vertices[end]):
            points = np.vstack([self._vertices[start], path.states])[
                :, self.problem.task.boxes.axes
            ]
            length = np.linalg.norm(np.diff(points, axis=0), axis=1).sum()
            self._edges[start].append((end, path, float(length)))

    def add(self, state: Floats) -> None:
        """One iteration: join a sampled state to the graph, if some belief gets there."""
        near = (
            np.linalg.norm(np.array(self._vertices) - state, axis=1).argsort()[:NEIGHBOURS].tolist()
        )
        path = self.connect(self._vertices[near[0]], state)
        if not (path and any(self._survives(path, time) for time in self._beliefs[near[0]])):
            return
        new = len(self._vertices)
        self._vertices.append(state)
        self._edges.append([])
        self._beliefs.append({})
        for vertex in near:
            self._link(vertex, new)
            self._link(new, vertex)
        queue = deque((v, time, self._edges[v][-1:]) for v in near for time in self._beliefs[v])
        while queue:
            vertex, time, edges = queue.popleft()
            belief = self._beliefs[vertex][time]
            for end, path, length in edges:
                arrival = time + len(path.states)
                rival = self._beliefs[end].get(arrival)
                if (rival is None or belief.cost + length < rival.cost) and self._survives(
                    path, time
                ):
                    self._beliefs[end][arrival] = Belief(
                        belief.cost + length, (*belief.edges, path)
                    )
                    queue.append((end, arrival, self._edges[end]))

    def best(self) -> Path | None:
        arrived = [
            belief
            for state, beliefs in zip(self._vertices, self._beliefs, strict=True)
            for time, belief in beliefs.items()
            if self.tracker.chance(self.problem.task.goal, state[None], time)[0] > 1 - RISK
        ]
        if not arrived:
            return None
        edges = min(arrived, key=lambda belief: belief.cost).edges
        return Path(*(np.vstack(part) for part in zip(*edges, strict=True)))


def plan(problem: fba.Problem, iterations: int, seed: int) -> Path | None:
    rng, planner, grid = np.random.default_rng(seed), Planner(problem), problem.grid
    goal = problem.task.goal.cut_to(Boxes(grid.lower[None], grid.upper[None]))
    for _ in range(iterations):
        box = (
            (goal.lower[0], goal.upper[0]) if rng.random() < GOAL_BIAS else (grid.lower, grid.upper)
        )
        planner.add(rng.uniform(*box))
    return planner.best()


def track(problem: fba.Problem, path: Path, runs: int, *, limited: bool) -> Floats:
    """(steps + 1, runs, n) true states. The filter is told the input that was really applied."""
    system, tracker, rng = problem.system, Tracker.of(problem), np.random.default_rng(0)

    def noise(covariance: Floats) -> Floats:
        return rng.multivariate_normal(np.zeros(len(covariance)), covariance, runs)

    states = [problem.initial.mean + noise(problem.initial.covariance)]
    mean, nominal = np.tile(problem.initial.mean, (runs, 1)), problem.initial.mean
    for following, planned, gain in zip(path.states, path.inputs, tracker.gains, strict=False):
        u = planned - (mean - nominal) @ tracker.feedback.T
        u = np.clip(u, problem.input.lower, problem.input.upper) if limited else u
        states.append(states[-1] @ system.A.T + u @ system.B.T + noise(system.process_covariance))
        y = states[-1] @ system.C.T + noise(system.measurement_covariance)
        mean, nominal = mean @ system.A.T + u @ system.B.T, following
        mean += (y - mean @ system.C.T) @ gain.T
    return np.array(states)


def outcome(problem: fba.Problem, states: Floats) -> tuple[str, str]:
    """The worst step's rate of collisions before arrival, and the rate of success."""
    referee, worst = Referee(problem.task, states.shape[1]), 0.0
    for step, x in enumerate(states):
        worst = max(worst, (problem.task.avoid.contain(x) & ~referee.verdict().succeeded).mean())
        referee.see(step, x)
    return f"{worst:.4f}", f"{referee.verdict().succeeded.mean():.4f}"


def comparison(problem: fba.Problem, paths: list[Path | None], runs: int = 50_000) -> Iterator[str]:
    rows: list[tuple[object, ...]] = []
    for seed, path in enumerate(paths):
        if path is None:
            rows.append((f"RRBT, seed {seed}", "no plan found", *[""] * 4))
            continue
        free, limited = (
            outcome(problem, track(problem, path, runs, limited=on)) for on in (False, True)
        )
        rows.append((f"RRBT, seed {seed}", len(path.states), *free, *limited))
    wanted = replace(problem, task=replace(problem.task, threshold=1 - RISK))
    for result in (fba.synthesize(problem), fba.synthesize(wanted, refine=True)):
        steps = Rig.of(result.controller).steps(runs, np.random.default_rng(0))
        name = f"fba, {result.problem.grid}, bound {rounded_down(result.bound)}"
        found = outcome(problem, np.array([step.state for step in steps]))
        rows.append((name, f"up to {problem.task.horizon}", "", "", *found))
    columns = [
        f"{what}, {how}" for how in ("unlimited", "limited") for what in ("Worst step", "Success")
    ]
    return table(["Controller", "Steps", *columns], rows)
