"""An LQG loop about a plan, a task for it, and its risk by the union bound.

Nothing here comes from fba, so that a fault in fba cannot make a planted problem easier.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag, solve_discrete_are
from scipy.special import ndtr

Array = NDArray[np.float64]
Item = TypeVar("Item")


class Redraw(Exception):
    """What was drawn does not make a good problem."""


@dataclass(frozen=True)
class Dice:
    """The random choices of one attempt at a problem.

    `pick` and `chance` decide the kind of problem. They repeat when an attempt is redrawn, so that
    kinds that are often redrawn keep their share.
    """

    kinds: np.random.Generator
    rng: np.random.Generator
    margin: float  # from the plan to each limit, in deviations

    def pick(self, *options: Item) -> Item:
        return options[int(self.kinds.integers(len(options)))]

    def chance(self, probability: float) -> bool:
        return bool(self.kinds.random() < probability)

    def real(self, low: float, high: float) -> float:
        return float(self.rng.uniform(low, high))

    def log(self, low: float, high: float) -> float:
        return math.exp(self.real(math.log(low), math.log(high)))

    def whole(self, low: int, high: int) -> int:
        return int(self.rng.integers(low, high + 1))

    def sign(self) -> int:
        return 2 * self.whole(0, 1) - 1


@dataclass(frozen=True)
class Plant:
    """x' = A x + B u + offset + w and y = C x + v, with covariances W, V and, at step 0, P0."""

    A: Array
    B: Array
    C: Array
    W: Array
    V: Array
    P0: Array
    offset: Array
    names: list[str]
    outputs: dict[str, Array] = field(default_factory=dict)

    @cached_property
    def coordinates(self) -> Array:
        """The rows that a box may limit: the states, then the outputs."""
        return np.vstack([np.eye(len(self.A)), *self.outputs.values()])


@dataclass(frozen=True)
class Box:
    """Limits on some of a plant's coordinates, from step `first` to step `last`."""

    axes: list[int]
    low: Array
    high: Array
    first: int = 0
    last: float = math.inf

    def grown(self, by: float) -> "Box":
        return replace(self, low=self.low - by, high=self.high + by)

    def active(self, steps: NDArray[Any]) -> NDArray[np.bool_]:
        return np.asarray((self.first <= steps) & (steps <= self.last))


@dataclass(frozen=True)
class Loop:
    """A plan, the law u = inputs + gain (estimate - states), and the deviations that it leaves."""

    plant: Plant
    states: Array
    inputs: Array
    gain: Array
    filter_gains: Array
    deviations: Array  # of each coordinate, by step
    input_deviations: Array
    change_deviations: Array  # of an input less the one before it

    @property
    def steps(self) -> int:
        return len(self.inputs)

    @cached_property
    def means(self) -> Array:
        return self.states @ self.plant.coordinates.T

    def with_noise(self, factor: float) -> "Loop":
        """Scale every deviation. The optimal gains do not change."""
        plant, square = self.plant, factor**2
        return replace(
            self,
            plant=replace(plant, W=plant.W * square, V=plant.V * square, P0=plant.P0 * square),
            deviations=self.deviations * factor,
            input_deviations=self.input_deviations * factor,
            change_deviations=self.change_deviations * factor,
        )

    def beyond(self, box: Box) -> tuple[Array, Array]:
        """How far the plan is outside each face, and the deviation across it: steps by faces."""
        means, deviations = self.means[:, box.axes], self.deviations[:, box.axes]
        return np.hstack([box.low - means, means - box.high]), np.hstack([deviations, deviations])

    def _by_pair(self, box: Box, values: Array) -> Array:
        """For each pair of steps, the value of the one face that is best for both."""
        values = np.where(box.active(np.arange(self.steps + 1))[:, None], values, np.inf)
        return np.asarray(np.minimum(values[:-1], values[1:]).max(axis=1))

    def clearances(self, obstacle: Box) -> Array:
        """How many deviations each pair of steps keeps from an obstacle."""
        distances, deviations = self.beyond(obstacle)
        return self._by_pair(obstacle, distances / deviations)

    def room(self, obstacle: Box, margin: float) -> float:
        """How far an obstacle may grow, or must shrink, to be `margin` deviations from the plan."""
        distances, deviations = self.beyond(obstacle)
        return float(self._by_pair(obstacle, distances - margin * deviations).min())

    def around(self, axes: list[int], steps: slice, margin: float | Array) -> Box:
        """The least box that holds these steps of the plan with a margin."""
        means, reach = self.means[steps, axes], margin * self.deviations[steps, axes]
        return Box(axes, (means - reach).min(axis=0), (means + reach).max(axis=0))


def lqr(A: Array, B: Array, Q: Array, R: Array) -> Array:
    try:
        cost = solve_discrete_are(A, B, Q, R)
    except (np.linalg.LinAlgError, ValueError) as error:
        raise Redraw from error
    return np.asarray(-np.linalg.solve(R + B.T @ cost @ B, B.T @ cost @ A))


def track(plant: Plant, start: Array, inputs: Array, gain: Array) -> Loop:
    """Close the loop, through a Kalman filter, about the plan that these inputs give."""
    A, B, C = plant.A, plant.B, plant.C
    n, p = B.shape
    states = [start]
    for planned in inputs:
        states.append(A @ states[-1] + B @ planned + plant.offset)

    # The covariance of (state, predicted state, previous input), each less its plan.
    joint = block_diag(plant.P0, np.zeros((n + p, n + p)))
    state, predicted, previous = np.split(np.eye(2 * n + p + len(C)), [n, 2 * n, 2 * n + p])[:3]
    reading_noise = np.eye(2 * n + p + len(C))[2 * n + p :]
    filter_gains, rows = [], []
    for _ in states:
        both, miss = block_diag(joint, plant.V), state - predicted
        error = miss @ both @ miss.T
        G = np.linalg.solve(C @ error @ C.T + plant.V, C @ error).T
        estimate = predicted + G @ (C @ miss + reading_noise)
        u = gain @ estimate
        watched = np.vstack([plant.coordinates @ state, u, u - previous])
        rows.append(((watched @ both) * watched).sum(axis=1))
        filter_gains.append(G)
        step = np.vstack([A @ state + B @ u, A @ estimate + B @ u, u])
        joint = step @ both @ step.T
        joint = (joint + joint.T) / 2
        joint[:n, :n] += plant.W
    own, of_inputs, of_changes = np.split(np.sqrt(np.maximum(rows, 1e-300)), [-2 * p, -p], axis=1)
    gains = np.array(filter_gains[:-1])
    return Loop(plant, np.array(states), inputs, gain, gains, own, of_inputs[:-1], of_changes[:-1])


@dataclass(frozen=True)
class Limits:
    """The box of inputs and, if they are limited in rate, the rate and the input before step 0."""

    lower: Array
    upper: Array
    rate: Array | None = None
    before: Array | None = None


@dataclass(frozen=True)
class Task:
    """A loop and what is asked of it. The plan is in `goal` at its last step."""

    loop: Loop
    limits: Limits
    horizon: int
    goal: Box | None = None
    stay: list[Box] = field(default_factory=list)
    avoid: list[Box] = field(default_factory=list)
    visit: list[tuple[Box, int]] = field(default_factory=list)  # each with the step of its visit
    other_goals: list[Box] = field(default_factory=list)

    def risk(self) -> float:
        """The union bound on saturating, on being unsafe, and on missing a stop or the goal."""
        loop, limits, steps = self.loop, self.limits, np.arange(self.loop.steps + 1)
        total = ndtr((limits.lower - loop.inputs) / loop.input_deviations).sum()
        total += ndtr((loop.inputs - limits.upper) / loop.input_deviations).sum()
        if limits.rate is not None and limits.before is not None:
            changes = np.diff(loop.inputs, axis=0, prepend=limits.before[None])
            for sign in (-1, 1):
                total += ndtr((sign * changes - limits.rate) / loop.change_deviations).sum()
        for box in self.stay:
            total += ndtr(np.divide(*loop.beyond(box)))[box.active(steps)].sum()
        for box in self.avoid:
            inside = ndtr(-np.divide(*loop.beyond(box))) * box.active(steps)[:, None]
            total += (inside[:-1] + inside[1:]).min(axis=1).sum()  # one face for each pair
        for box, step in self.visit + ([(self.goal, loop.steps)] if self.goal else []):
            total += ndtr(np.divide(*loop.beyond(box)))[step].sum() + ~box.active(steps)[step]
        return float(total)


def tight_limits(loop: Loop, margin: float, symmetric: bool, alike: bool = False) -> Limits:
    """The least box of inputs with this margin; `alike` gives all inputs the same limits."""
    reach = margin * loop.input_deviations
    lower, upper = (loop.inputs - reach).min(axis=0), (loop.inputs + reach).max(axis=0)
    if alike:
        lower, upper = np.full_like(lower, lower.min()), np.full_like(upper, upper.max())
    if symmetric:
        upper = np.maximum(upper, -lower)
        lower = -upper
    return Limits(lower, upper)


def region(dice: Dice, loop: Loop, axes: list[int], step: int) -> Box:
    """A small box that holds the plan at one step, not always at its centre."""
    low, high = (
        loop.around(axes, slice(step, step + 1), dice.margin * dice.rng.uniform(1, 1.5, len(axes)))
        for _ in range(2)
    )
    return Box(axes, low.low, high.high)


def deadline(dice: Dice, loop: Loop) -> int:
    return int(loop.steps * dice.real(1, 1.3))
