"""A problem on a forward grid: its cells, inputs, transitions and labels.

A policy is a (tables, stages, cells) array. Its entry `claim * inputs + input` says:

- which edge the agent claims from that stage: 0 for none, and else its place among the stage's,
  from 1;
- which input it applies if it is in that stage once it has claimed.
"""

from functools import cached_property, lru_cache

import numpy as np

from fba.arrays import Bools, Floats, Ints
from fba.boxes import Boxes
from fba.grid.forward.belief import Belief
from fba.grid.forward.cells import Cells, cells_of, require_resolved
from fba.grid.forward.dynamics import Dynamics, chance_astray, doubt_for_each
from fba.grid.forward.integration import with_substeps
from fba.grid.forward.labels import (
    Extent,
    Labels,
    extent_of_mean,
    extent_of_state,
    labels_of,
    unsafe_sets,
)
from fba.grid.forward.levels import tried_inputs
from fba.grid.forward.pieces import whole_range
from fba.grid.forward.readings import Readings
from fba.grid.forward.sensing import Knowledge, sensing_of
from fba.grid.forward.start import Start, scatter_for
from fba.grid.forward.timing import Timing
from fba.grid.forward.transition import Transition
from fba.problem.definition import Problem

# For the normals that are cut at ten deviations, at no charge in any step; see docs/forward.md.
DEDUCTION = 1e-9


def start_of(problem: Problem, cells: Cells, *, of_mean: bool) -> Start:
    """The filter's first mean is certain."""
    covariance = problem.initial.covariance[: cells.n, : cells.n]
    return Start(cells, scatter_for(0 * covariance if of_mean else covariance, cells), problem.task)


def tails_drawn_once(problem: Problem) -> float:
    """The chance that a parameter which is drawn once is outside the range that stands for it."""
    laws = problem.equations.random if problem.equations else ()
    once = (whole_range(law, doubt_for_each(problem)) for law in laws if not law.each_step)
    return float(sum(1 - piece.chance for piece in once))


def deduction_of(problem: Problem) -> float:
    """The bound is the value less this. A filter estimates the parameters, and cuts none."""
    is_filtered = sensing_of(problem).knowledge is Knowledge.MEAN
    return DEDUCTION + (0.0 if is_filtered else tails_drawn_once(problem)) + chance_astray(problem)


class Model:
    def __init__(
        self, problem: Problem, inputs: Floats | None = None, gains: Floats | None = None
    ) -> None:
        """The problem has its cells, levels and group. Give a controller's inputs and filter gains
        to describe those, and not new ones."""
        self.problem = problem = with_substeps(problem)
        self.sensing, self.cells = sensing_of(problem), cells_of(problem)
        self.grid, self.timing = self.cells.grid, Timing.of(problem)
        require_resolved(self.cells)
        self.automaton, self.stages = problem.task.automaton, problem.task.automaton.final
        self.inputs = tried_inputs(problem) if inputs is None else inputs
        self.belief: Belief | None = None
        self.readings: Readings | None = None
        length, knowledge = self.timing.length, self.sensing.knowledge
        if knowledge is Knowledge.MEAN:
            self.belief = Belief.of(problem, self.cells, length, self.timing.decisions, gains)
        elif knowledge is Knowledge.READINGS:
            self.readings = Readings.of(self.sensing.covariance, self.cells)
        held = self.inputs, self.inputs
        self.dynamics = Dynamics(problem, self.cells, held, length, belief=self.belief)
        self.start = start_of(problem, self.cells, of_mean=bool(self.belief))
        self.deduction = deduction_of(problem)
        self.failing_outside = np.ones((self.cells.n, 2))
        self._labels = lru_cache(2)(self._labels_at)
        self._blocked = lru_cache(self.stages + 1)(self._blocked_by)

    @cached_property
    def is_sharp(self) -> Bools:
        """(n,): whether the labels may leave out what is within a sliver of a cell's faces."""
        (near,) = self.start.near_a_face(self.problem.initial.mean[None, : self.cells.n])
        return np.asarray(self.dynamics.is_sharp & ~near)

    def risk_at_start(self, risk: Floats) -> float:
        """From that of the first stage's cells at decision 0."""
        mean = self.problem.initial.mean[None, : self.cells.n]
        return float(self.start.worst(risk, self.failing_outside, mean)[0])

    def labels(self, decision: int) -> Labels:
        """Decisions at which the task says the same get the same object."""
        return self._labels(self.labels_like(decision))

    def labels_like(self, decision: int) -> int:
        """The first decision that has the same labels."""
        first = decision if self._outputs_vary else self.timing.first_with_same_boxes(decision)
        if self.belief and decision:
            first = max(first, self.dynamics.first_like(decision - 1) + 1)
        return first

    def transition(self, decision: int, stage: int) -> Transition:
        """A pair of a cell and an input fails if a step before the next decision may be unsafe, or
        have no value."""
        length, task = self.timing.length, self.problem.task
        if length == 1 or self.problem.method.check == "decision-steps":
            return self.dynamics.transition(decision)
        unsafe = unsafe_sets(task)[stage]
        active = unsafe.active(decision * length + np.arange(1, length)).any(axis=0)
        like = decision if self._outputs_vary else self.dynamics.first_like(decision)
        return self._blocked(like, unsafe, tuple(np.flatnonzero(active).tolist()))

    def extent(self, step: int, is_sharp: Bools | None = None) -> Extent:
        if self.belief:
            return extent_of_mean(self.problem, self.cells, self.belief.slip.state)
        is_sharp = self.is_sharp if is_sharp is None else is_sharp
        return extent_of_state(self.problem, self.cells, is_sharp, step)

    def unsafe_cells(self, boxes: Boxes, step: int) -> Bools:
        """Those that touch these boxes, with no sliver left out."""
        extent = self.extent(step, np.zeros(self.cells.n, bool))
        return extent.touching(boxes) | extent.has_no_value

    def entries(self, claims: Ints, inputs: Ints) -> Ints:
        return np.asarray(claims * len(self.inputs) + inputs, self.entry_type)

    @cached_property
    def entry_type(self) -> np.dtype[np.integer]:
        most = (max(map(len, self.automaton.out)) + 1) * len(self.inputs)
        return np.min_scalar_type(-most)

    @cached_property
    def _outputs_vary(self) -> bool:
        eq = self.problem.equations
        return bool(eq and eq.varies(eq.seen))

    def _labels_at(self, decision: int) -> Labels:
        step = decision * self.timing.length
        deviations = self.belief.deviations_at(decision) if self.belief else None
        return labels_of(self.problem, self.extent(step), step, deviations)

    def _blocked_by(self, decision: int, unsafe: Boxes, active: tuple[int, ...]) -> Transition:
        length, boxes = self.timing.length, unsafe.where(list(active))
        transition = self.dynamics.transition(decision)
        steps = decision * length + np.arange(1, length if self._outputs_vary else 2)
        is_unsafe = np.any([self.unsafe_cells(boxes, step) for step in steps.tolist()], axis=0)
        passage = self.dynamics.passage(decision)
        passage.fill(
            tables := np.zeros(passage.size), is_unsafe.astype(float), self.failing_outside
        )
        return transition.blocked(tables[passage.places[:, 0]] > 0.5)
