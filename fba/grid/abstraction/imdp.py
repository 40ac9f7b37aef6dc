"""The structured iMDP: one layer per decision, built when it is first needed."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fba.arrays import Floats
from fba.belief.kalman import Forecast
from fba.grid.abstraction.actions import Geometry, Sources, action_tree, build_geometry, tabulate
from fba.grid.abstraction.bound import Bound
from fba.grid.abstraction.margin import MarginBound
from fba.grid.abstraction.risk import RiskBound
from fba.grid.abstraction.slip import filter_of
from fba.grid.abstraction.stencils import Stencils, build_stencils
from fba.grid.abstraction.transitions import Transitions
from fba.grid.abstraction.tree import Tree
from fba.grid.grouping import Grouping, group_steps
from fba.problem.definition import Problem

BOUNDS: dict[str, type[Bound]] = {"risk": RiskBound, "margin": MarginBound}


@dataclass(frozen=True, eq=False)
class Layer:
    """From one decision to the next."""

    sources: Sources  # the cells
    risk: Floats  # per target, broadcast over the grid: the risk of colliding at the next decision
    finish: Floats  # likewise: the value, in the last stage, of ending the task there
    transitions: tuple[Transitions, ...]  # per stage; none in a safety task's last layer


class Imdp:
    """States are (decision, stage, cell), and actions are target cells.

    Arrays over sources have one entry per cell and then one for the start.
    """

    def __init__(
        self, problem: Problem, grouping: Grouping | None = None, gains: Floats | None = None
    ) -> None:
        """Give a controller's law and filter gains to describe those, not new ones."""
        grid, task, method = problem.grid, problem.task, problem.method
        self.problem, self.grid = problem, grid
        self.grouping = grouping or group_steps(problem)
        self.length = self.grouping.length
        whole, left_over = divmod(task.horizon, self.length)
        # A safety task must also get through a last, partial group.
        self.decisions = whole + bool(task.is_safety and left_over)
        self.stages = len(task.regions)
        self.steady = min(method.transient or self.decisions + 1, self.decisions + 1)
        self.schedule, self.slip = filter_of(problem, self.grouping, self.decisions, gains)
        self.bound = BOUNDS[method.bound](problem, self.schedule, self.slip)
        self.every_step = method.check == "every-step"
        self.deduction = self.bound.deduction(whole * (self.length if self.every_step else 1) + 1)
        self.deduction += self.slip.charge * (not self.bound.has_costs)  # or see `start_risks`
        self.build_seconds = 0.0
        self._layers: dict[Any, Layer] = {}
        self._flattened: dict[int, tuple[Floats, Floats]] = {}  # the last two that were asked for
        self._stencils: dict[tuple[int, int], Stencils] = {}
        self._timed = task.boxes.where(task.boxes.timed)

    @cached_property
    def _tree(self) -> Tree:
        return action_tree(self.grid, self.grouping)

    @cached_property
    def _centres(self) -> Floats:
        return self.grid.centre(np.arange(self.grid.size))

    @cached_property
    def _steady_forecasts(self) -> list[Forecast]:
        return list(dict.fromkeys(self.schedule.forecasts[self.steady :]))

    def forecasts(self, k: int) -> list[Forecast]:
        """Those for which layer k must hold: its own, or all of the steady phase's."""
        return [self.schedule.forecasts[k]] if k < self.steady else self._steady_forecasts

    def posteriors(self, k: int) -> list[Floats]:
        """The beliefs in which layer k may end."""
        return [forecast.posterior for forecast in self.forecasts(k)]

    def layer_key(self, k: int) -> tuple[int, bytes, bool]:
        """Equal for decisions that share a layer: their forecasts and active boxes are."""
        ends = self.problem.task.is_safety and k == self.decisions - 1
        own = id(self.schedule.forecasts[k]) if k < self.steady else 0
        return own, self._timed.active(k * self.length + np.arange(self.length) + 1).tobytes(), ends

    def layer(self, k: int) -> Layer:
        key = self.layer_key(k)
        if key not in self._layers:
            began = time.perf_counter()
            self._layers[key] = self._build(k, ends=key[-1])
            self.build_seconds += time.perf_counter() - began
        return self._layers[key]

    def _build(self, k: int, ends: bool) -> Layer:
        forecasts, step = self.forecasts(k), (k + 1) * self.length
        sources = self._sources(k, self._centres, self._cell_geometry)
        risk, finish = self.bound.outlook([forecast.predicted for forecast in forecasts], step)
        if ends:
            in_horizon = step <= self.problem.task.horizon
            return Layer(sources, risk, 1 - risk * in_horizon, ())
        transitions = []
        for stage in range(self.stages):
            landing = self.bound.landing(stage, self.posteriors(k), step)
            key, jumps = (self.layer_key(k)[0], stage), [forecast.jump for forecast in forecasts]
            if key not in self._stencils:
                self._stencils[key] = build_stencils(landing.partition, jumps)
            transitions.append(
                Transitions(self._stencils[key], landing, self.problem.method.interval)
            )
        return Layer(sources, risk, finish, tuple(transitions))

    def _sources(self, k: int, points: Floats, geometry: Geometry) -> Sources:
        steps = min(self.length - 1, self.problem.task.horizon - k * self.length) * self.every_step
        watched = [[forecast.inside[i] for forecast in self.forecasts(k)] for i in range(steps)]
        chances = tabulate(
            geometry, watched, self.bound.exposure, self.bound.unsafe, k * self.length + 1
        )
        return Sources(geometry.rows, chances, self._tree, points)

    def _geometry(self, half: Floats) -> Geometry:
        steps = (self.length - 1) * self.every_step
        watched = self.bound.lift[self.bound.unsafe.axes]
        return build_geometry(self.grid, self.grouping, half, watched, steps)

    @cached_property
    def _cell_geometry(self) -> Geometry:
        return self._geometry(self.grid.width / 2)

    @cached_property
    def _start_box(self) -> tuple[Floats, Floats]:
        """The centre and half-width of the start: the initial mean itself under the risk bound; its
        cell, as in the paper, otherwise."""
        mean = self.problem.initial.mean[None].copy()
        if self.bound.has_costs:
            return mean, np.zeros(mean.size)
        return self.grid.centre(self.grid.locate(mean)), self.grid.width / 2

    @cached_property
    def start(self) -> Sources:
        point, half = self._start_box
        return self._sources(
            0, point, self._geometry(half) if self.bound.has_costs else self._cell_geometry
        )

    @cached_property
    def is_stuck(self) -> bool:
        """Whether no action is enabled at the start. It needs no layer, and no table of risks."""
        point, half = self._start_box
        geometry = build_geometry(self.grid, self.grouping, half, np.zeros((0, len(half))), 0)
        chances = tabulate(geometry, [], self.bound.exposure, self.bound.unsafe, 1)
        sources = Sources(geometry.rows, chances, self._tree, point)
        return bool(
            self.decisions and sources.best(np.ones(self.grid.size), np.array([-1]), 0.5)[0] < 0
        )

    @cached_property
    def start_risks(self) -> tuple[float, float]:
        """Of going on from step 0, which is that of colliding there and the slip's charge; and of
        claiming the first stage's region there."""
        risk, miss = self.bound.start(list(self.bound.lift @ self.problem.initial.mean[:, None]))
        return risk.item() + self.slip.charge * self.bound.has_costs, miss.item()

    @property
    def estimated(self) -> bool:
        """Whether an interval built so far rests on an estimate of the integration error."""
        return any(
            t.stencils.estimated for layer in self._layers.values() for t in layer.transitions
        )

    def per_action(self, array: Floats) -> Floats:
        """A layer's `risk` or `finish`, with one entry per action."""
        last = self._flattened.get(id(array))
        if last is None or last[0] is not array:
            last = array, np.broadcast_to(array, self.grid.cells).flatten()
            self._flattened = dict(list(self._flattened.items())[-1:]) | {id(array): last}
        return last[1]

    def successor_values(self, k: int, stage: int, following: Floats) -> Floats:
        """The value of each successor of layer k, from the (stages, sources) values after it."""
        cells = following[:, : self.grid.size]
        next_stage = cells[stage + 1] if stage + 1 < self.stages else np.ones(self.grid.size)
        return self.layer(k).transitions[stage].landing.values(cells[stage], next_stage)

    def q_values(self, k: int, stage: int, following: Floats) -> Floats:
        """Each action's Q-value, before its risk between decisions."""
        layer = self.layer(k)
        finish = self.per_action(layer.finish) * (stage == self.stages - 1)
        if not layer.transitions:
            return finish
        onward = layer.transitions[stage].expectation(self.successor_values(k, stage, following))
        return np.maximum(finish, onward - self.per_action(layer.risk))

    def initial_value(self, values: Sequence[Floats] | Floats, risk: Any, miss: Any) -> Floats:
        """The value at step 0, from each stage's value at decision 0 and the start's risks."""
        claimed = (values[1] - risk if self.stages > 1 else 1.0) - miss
        return np.asarray(np.clip(np.maximum(values[0] - risk, claimed), 0.0, 1.0))
