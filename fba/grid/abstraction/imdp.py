"""The structured iMDP: one layer per decision, built when it is first needed."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from fba.arrays import Floats, Ints
from fba.belief.kalman import Forecast
from fba.boxes import Boxes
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
    """From one decision to the next, per stage. Stages share the parts that are equal."""

    sources: tuple[Sources, ...]  # the cells
    risk: tuple[Floats, ...]  # of colliding at the next decision, per target; it broadcasts
    finish: tuple[Floats, ...]  # likewise: the value of ending the task there
    transitions: tuple[Transitions, ...]  # none in a safety task's last layer


class Claims(NamedTuple):
    """The best choice in each offer."""

    cell: Ints
    stage: Ints  # that it leads to: the same, unless an edge is claimed
    miss: Floats  # what is paid for it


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
        self.automaton, self.stages = task.automaton, task.automaton.final
        self.steady = min(method.transient or self.decisions + 1, self.decisions + 1)
        self.schedule, self.slip = filter_of(problem, self.grouping, self.decisions, gains)
        self.bound = BOUNDS[method.bound](problem, self.schedule, self.slip)
        self.every_step = method.check == "every-step"
        self.deduction = self.bound.deduction(whole * (self.length if self.every_step else 1) + 1)
        self.deduction += self.slip.charge * (not self.bound.has_costs)  # or see `start_risks`
        self.build_seconds = 0.0
        self._layers: dict[Any, Layer] = {}
        self._flattened: dict[int, tuple[Floats, Floats]] = {}  # the last two that were asked for
        self._stencils: dict[tuple[int, tuple[Boxes, ...]], Stencils] = {}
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
        bound, predicted = self.bound, [forecast.predicted for forecast in forecasts]
        sources_in = cache(lambda own: self._sources(k, own, self._centres, self._cell_geometry))
        risk_in = cache(lambda own: bound.collision(own.at(step), predicted))
        sources = tuple(map(sources_in, bound.unsafe))
        risk = tuple(map(risk_in, bound.unsafe_at_decisions))
        if ends:
            in_horizon = step <= self.problem.task.horizon
            return Layer(sources, risk, (1 - risk[0] * in_horizon,), ())
        finish, built = [np.zeros((1,) * len(self.grid.cells))] * self.stages, {}
        for stage, regions in enumerate(bound.regions):
            if self.automaton.targets(stage)[-1] == self.stages:
                finish[stage] = bound.arrival(regions[-1].at(step), predicted)
            if regions not in built:
                built[regions] = self._transitions(k, stage)
        return Layer(sources, risk, tuple(finish), tuple(built[own] for own in bound.regions))

    def _transitions(self, k: int, stage: int) -> Transitions:
        landing = self.bound.landing(stage, self.posteriors(k), (k + 1) * self.length)
        key = self.layer_key(k)[0], self.bound.regions[stage]
        if key not in self._stencils:
            jumps = [forecast.jump for forecast in self.forecasts(k)]
            self._stencils[key] = build_stencils(landing.partition, jumps)
        return Transitions(self._stencils[key], landing, self.problem.method.interval)

    def _sources(self, k: int, unsafe: Boxes, points: Floats, geometry: Geometry) -> Sources:
        steps = min(self.length - 1, self.problem.task.horizon - k * self.length) * self.every_step
        watched = [[forecast.inside[i] for forecast in self.forecasts(k)] for i in range(steps)]
        chances = tabulate(geometry, watched, self.bound.exposure, unsafe, k * self.length + 1)
        return Sources(geometry.rows, chances, self._tree, points)

    def _geometry(self, half: Floats) -> Geometry:
        steps = (self.length - 1) * self.every_step
        watched = self.bound.lift[self.bound.watched]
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
    def start(self) -> tuple[Sources, ...]:
        """Per stage."""
        point, half = self._start_box
        geometry = self._geometry(half) if self.bound.has_costs else self._cell_geometry
        return tuple(
            map(cache(lambda own: self._sources(0, own, point, geometry)), self.bound.unsafe)
        )

    def _riskless(self, points: Floats, half: Floats) -> Sources:
        """They say which actions are enabled, and need no layer and no table of risks."""
        geometry = build_geometry(self.grid, self.grouping, half, np.zeros((0, len(half))), 0)
        chances = tabulate(geometry, [], self.bound.exposure, self.bound.unsafe[0], 1)
        return Sources(geometry.rows, chances, self._tree, points)

    @cached_property
    def riskless_start(self) -> Sources:
        return self._riskless(*self._start_box)

    @cached_property
    def riskless_cells(self) -> Sources:
        return self._riskless(self._centres, self.grid.width / 2)

    @cached_property
    def is_stuck(self) -> bool:
        """Whether no action is enabled at the start."""
        anywhere = np.ones(self.grid.size, bool)
        return bool(self.decisions and not self.riskless_start.can_aim_at(anywhere)[0])

    @cached_property
    def start_risks(self) -> tuple[float, list[float]]:
        """Of going on from step 0, which is that of colliding there and the slip's charge; and of
        claiming each of the first stage's edges there."""
        risk, misses = self.bound.start(list(self.bound.lift @ self.problem.initial.mean[:, None]))
        risk = risk + self.slip.charge * self.bound.has_costs
        return risk.item(), [miss.item() for miss in misses]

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

    def claims(self, k: int, stage: int, following: Floats) -> Claims:
        """Of layer k, from the (stages, sources) values after it."""
        cell, misses = self.layer(k).transitions[stage].landing.offers()
        stages = np.array([stage, *self.automaton.targets(stage)])
        values = self._offer_values(stage, following, cell, misses)
        best = np.argmax(values, axis=0)  # the first of equals, which claims nothing
        paid = np.where(best > 0, misses[np.arange(len(cell)), best - 1], 0.0)
        return Claims(cell, stages[best], paid)

    def _offer_values(
        self, stage: int, following: Floats, cell: Ints, misses: Floats
    ) -> list[Floats]:
        """Of carrying on, and of claiming each edge."""
        edges = zip(self.automaton.targets(stage), misses.T, strict=True)
        claimed = ((following[to][cell] if to < self.stages else 1.0) - miss for to, miss in edges)
        if self.automaton.stages[stage].is_doorstep:  # it cannot carry on
            return [np.full(len(cell), -np.inf), *claimed]
        return [following[stage][cell], *claimed]

    def successor_values(self, k: int, stage: int, following: Floats) -> Floats:
        """The value of each successor of layer k, in the order of `Landing`."""
        landing = self.layer(k).transitions[stage].landing
        offers = reduce(np.maximum, self._offer_values(stage, following, *landing.offers()))
        return np.concatenate([following[stage, : self.grid.size], offers, [1.0, 0.0]])

    def q_values(self, k: int, stage: int, following: Floats) -> Floats:
        """Each action's Q-value, before its risk between decisions."""
        layer = self.layer(k)
        finish = self.per_action(layer.finish[stage])
        if not layer.transitions:
            return finish
        onward = layer.transitions[stage].expectation(self.successor_values(k, stage, following))
        return np.maximum(finish, onward - self.per_action(layer.risk[stage]))

    def first_choices(self, risk: Any, misses: Sequence[Any]) -> list[tuple[int, Any]]:
        """The stage to which each choice at step 0 leads, and its cost; first, to claim nothing."""
        edges = zip(self.automaton.targets(0), misses, strict=True)
        return [(0, risk), *((to, miss + risk * (to < self.stages)) for to, miss in edges)]

    def initial_value(self, values: Floats, risk: Any, misses: Sequence[Any]) -> Floats:
        """The value at step 0, from each stage's value at decision 0 and the start's risks."""
        after = [*values, 1.0]
        options = (after[to] - cost for to, cost in self.first_choices(risk, misses))
        return np.asarray(np.clip(reduce(np.maximum, options), 0.0, 1.0))

    def first_choice(self, values: Floats) -> tuple[int, float]:
        """The best of `first_choices`, from each stage's value at the start."""
        after = [*values, 1.0]
        return max(self.first_choices(*self.start_risks), key=lambda own: after[own[0]] - own[1])
