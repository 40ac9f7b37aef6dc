"""What the true state must do."""

from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np

from fba.arrays import Bools, Floats, Ints
from fba.boxes import Boxes
from fba.polytopes import is_empty
from fba.task import angles as arcs
from fba.task.automaton import Automaton, chain
from fba.task.crossings import crossable, with_crossings
from fba.task.formula import Formula, split
from fba.task.translation import translate

MOST_PARTS = 32  # of a box of the goal, at one step; dropping the rest only lowers a bound


@dataclass(frozen=True, eq=False)
class Task:
    """Enter the `visit` boxes in order and then the goal, safely, within `horizon` plant steps.

    Without a goal: be safe at every step up to the horizon. Each box counts during its window.
    A formula over the `named` regions takes the place of `visit` and the goal.

    The limits of an angle are an arc, at every turn. The task's own boxes have it at any one turn,
    so ask `contains`. Those of its automaton are for angles that `wrapped` has put into one turn,
    unless the task is `unrolled`.
    """

    horizon: int  # with no deadline, the steps that a simulation covers
    goal: Boxes
    avoid: Boxes
    stay: Boxes
    visit: Boxes
    threshold: float | None
    lift: Floats  # (m, n), E: the boxes limit E x, which is the states and then the outputs
    formula: Formula | None = None
    named: dict[str, Boxes] = field(default_factory=dict)
    crossings: bool | None = None  # whether the automaton has them; None leaves it to the method
    has_deadline: bool = True
    turn_start: dict[int, float] = field(default_factory=dict)  # by each state that is an angle
    # For a tube: the automaton has each arc only where it is written, as if on a line. That serves
    # to plan, but misses the other turns of what is unsafe; see `forbids_an_arc`.
    unrolled: bool = False

    @property
    def angles(self) -> tuple[int, ...]:
        """The states that live on a circle."""
        return tuple(self.turn_start)

    def wrapped(self, z: Floats) -> Floats:
        """(..., m) points, with each angle in the turn from its `turn_start`."""
        z = np.array(z, dtype=float)
        for axis, start in self.turn_start.items():
            z[..., axis] -= arcs.TURN * np.floor((z[..., axis] - start) / arcs.TURN)
        return z

    def contains(self, boxes: Boxes, z: Floats) -> Bools:
        """Whether each point is in one of these boxes of the task as written, at any turn."""
        return arcs.contain(boxes, z, self.angles) if self.angles else boxes.contain(z)

    @property
    def forbids_an_arc(self) -> bool:
        """Whether an obstacle limits an angle, or a region that the formula negates does."""
        literals = self.formula.literals() if self.formula else ()
        forbidden = sum((self.named[name] for name, truth in literals if not truth), self.avoid)
        return bool(forbidden.bounded[:, list(self.angles)].any())

    def unrolled_from(self, start: Floats) -> "Task":
        """The same task, with each arc at the turn where a plan from there would meet it."""
        task = replace(self, unrolled=True)
        for axis in self.angles:
            here = start[axis]
            stay, visit = arcs.nearest_turn(task.stay, axis, here), task.visit.where([])
            low, high = (limits[axis] for limits in stay.where(~stay.timed).common)
            is_confined = np.isfinite(low)
            first = here = (low + high) / 2 if is_confined else here
            for stop in task.visit.each():
                visit += (stop := arcs.nearest_turn(stop, axis, here))
                if stop.bounded[0, axis] and not is_confined:
                    here = (stop.lower[0, axis] + stop.upper[0, axis]) / 2
            goal = arcs.nearest_turn(task.goal, axis, here)
            for box in goal.where(goal.bounded[:, axis]).each()[:1] if not is_confined else ():
                here = (box.lower[0, axis] + box.upper[0, axis]) / 2
            task = replace(
                task,
                stay=stay,
                visit=visit,
                goal=goal,
                avoid=arcs.nearest_turn(task.avoid, axis, (first + here) / 2),
                named={n: arcs.nearest_turn(boxes, axis, first) for n, boxes in task.named.items()},
            )
        return task

    def _pieces(self, boxes: Boxes) -> Boxes:
        return boxes if self.unrolled else arcs.pieces(boxes, self.turn_start)

    @cached_property
    def free(self) -> Ints:
        """The states, and the outputs that are no sums of them. Those have rows of 0 in E."""
        return np.append(np.arange(self.lift.shape[1]), np.flatnonzero(~self.lift.any(axis=1)))

    @cached_property
    def basis(self) -> Floats:
        """From the free coordinates to all of them."""
        return np.hstack([self.lift, np.eye(len(self.lift))[:, self.free[self.lift.shape[1] :]]])

    @cached_property
    def automaton(self) -> Automaton:
        return with_crossings(self.plain_automaton) if self.crossings else self.plain_automaton

    @cached_property
    def plain_automaton(self) -> Automaton:
        """Without crossings."""
        avoid, stay = self._pieces(self.avoid), self.stay
        if self.angles and not self.unrolled:
            stay, off_the_arcs = arcs.stay_and_obstacles(stay, self.turn_start)
            avoid += off_the_arcs
        if self.formula:
            regions = {name: self._pieces(boxes) for name, boxes in self.mentioned.items()}
            return translate(self.formula, regions, avoid, stay, self.horizon, self.basis)
        stops = [self._pieces(stop) for stop in self.visit.each()]
        return chain(stops, self._pieces(self.goal), avoid, stay)

    def choose_crossings(self, wanted: bool) -> "Task":
        """The same task, whose automaton has the crossings that it needs, or has none."""
        if self.crossings == wanted or not crossable(self.plain_automaton):
            return self
        return replace(self, crossings=wanted)

    @property
    def is_safety(self) -> bool:
        return not (split(self.formula)[1] if self.formula else self.goal)

    @property
    def unsafe(self) -> Boxes:
        """In every stage."""
        return self.automaton.avoid + self.automaton.stay.outside()

    @cached_property
    def unsafe_by_stage(self) -> list[Boxes]:
        """X^q. Equal sets are one object."""
        joined = cache(lambda *parts: sum(parts, self.unsafe))
        return [joined(*stage.unsafe.values()) for stage in self.automaton.stages]

    @cached_property
    def unsafe_at_decisions(self) -> list[Boxes]:
        """Per stage, at the last step of a group. It is X^q, unless the stage is a doorstep."""
        return [
            usual if stage.unsafe_on_leaving is None else self.unsafe + stage.unsafe_on_leaving
            for stage, usual in zip(self.automaton.stages, self.unsafe_by_stage, strict=True)
        ]

    @property
    def ever_unsafe(self) -> Boxes:
        """In some stage."""
        parts = (own for stage in self.automaton.stages for own in stage.unsafe.values())
        return sum(dict.fromkeys(parts), self.unsafe)

    @cached_property
    def wanted(self) -> Boxes:
        """The boxes that are there to be entered."""
        if not self.formula:
            return self._pieces(self.goal + self.visit)
        return sum(dict.fromkeys(edge.guard for edge in self.automaton.edges), self.goal)

    @cached_property
    def mentioned(self) -> dict[str, Boxes]:
        """The regions that the formula names."""
        return (
            {name: self.named[name] for name, _ in self.formula.literals()} if self.formula else {}
        )

    @property
    def boxes(self) -> Boxes:
        """All that were given, and are used."""
        return sum(self.mentioned.values(), self.goal + self.avoid + self.stay + self.visit)

    @property
    def as_written(self) -> "Task":
        """The task by which runs are judged, where this one is only a way to do it."""
        return self

    def region_name(self, stage: int) -> str:
        """Of a stop or the goal."""
        return self.automaton.edges[stage].name

    def obstacle_name(self, index: int) -> str:
        return f"task.avoid[{index}]"

    @property
    def last_change(self) -> int:
        """The step from which the same boxes apply until the horizon."""
        changes = self.boxes.during + np.array([0, 1])
        return int(changes[changes <= self.horizon].max(initial=0))

    @property
    def goal_overlaps(self) -> bool:
        """Whether a box of the goal does more than touch an obstacle, going by their limits."""
        avoid = self.avoid
        return any(
            ((low < avoid.upper) & (high > avoid.lower)).all(1).any() for low, high in self.goal
        )

    def states_in(self, boxes: Boxes) -> Ints:
        """The states on which it depends whether one is in these boxes."""
        return np.flatnonzero(self.lift[boxes.axes].any(axis=0))

    def coordinates(self, x: Floats) -> Floats:
        """E x, for (..., n) states."""
        outputs = self.lift[x.shape[-1] :]
        return np.concatenate([x, x @ outputs.T], axis=-1) if len(outputs) else x

    def is_unsafe(self, z: Floats, step: int) -> Bools:
        """By `avoid` and `stay` alone."""
        if self.angles:
            unsafe = self.contains(self.avoid.at(step), z)
            for box in self.stay.at(step).each():
                unsafe |= ~self.contains(box, z)
            return unsafe
        lower, upper = self.stay.at(step).common
        unsafe = self.avoid.at(step).contain(z)
        for axis in np.flatnonzero((lower > -np.inf) | (upper < np.inf)):
            unsafe |= (z[..., axis] < lower[axis]) | (z[..., axis] > upper[axis])
        return unsafe

    @cached_property
    def regions(self) -> list[Boxes]:
        """Per edge, where it may be claimed. Equal sets are one object.

        No stage after the last would charge for being unsafe, so its regions are cut to be safe.
        A free edge is taken just after a step, so it pays for nothing at that step.
        """
        safe = cache(lambda goal: sum(map(self._safe_parts, goal.each()), goal.where([])))
        anywhere = Boxes(*np.multiply.outer([[-np.inf], [np.inf]], np.ones(len(self.lift))))
        return [
            safe(e.guard)
            if e.target == self.automaton.final
            else anywhere
            if e.is_free
            else e.guard
            for e in self.automaton.edges
        ]

    def _safe_parts(self, box: Boxes) -> Boxes:
        """What is left of a box at each step, without the active obstacles and cut to the active
        `stay`. The parts overlap, and each may touch an obstacle."""
        (lower,), (upper,), ((first, last),) = *self._implied(box), box.during
        avoid, stay = self.automaton.avoid, self.automaton.stay
        avoid = avoid.where(((lower < avoid.upper) & (upper > avoid.lower)).all(axis=1))
        stay = stay.where(((lower < stay.lower) | (upper > stay.upper)).any(axis=1))
        changes = np.append((avoid + stay).during + np.array([0, 1]), first)
        starts = np.unique(changes[(first <= changes) & (changes <= min(last, self.horizon))])
        found = box.where([])
        for start, end in zip(starts, [*starts[1:] - 1, last], strict=False):
            parts = self._clear_of(self._not_empty(box.cut_to(stay.at(start))), avoid.at(start))
            found += replace(parts, during=np.array([start, end]))
        return found

    def _clear_of(self, parts: Boxes, obstacles: Boxes) -> Boxes:
        """The parts without each obstacle in turn. One that meets no part costs next to nothing."""
        while True:
            lower, upper = (limits[:, None] for limits in self._implied(parts))
            meets = np.asarray(((lower < obstacles.upper) & (upper > obstacles.lower)).all(axis=2))
            if not len(met := np.flatnonzero(meets.any(axis=0))):
                return parts
            obstacle, obstacles = obstacles.where(met[:1]), obstacles.where(met[1:])
            left = (
                self._without(part, obstacle) if is_met else part
                for part, is_met in zip(parts.each(), meets[:, met[0]], strict=True)
            )
            parts = sum(left, parts.where([]))
            parts = parts.where(np.arange(len(parts)) < MOST_PARTS)

    def _implied(self, boxes: Boxes) -> tuple[Floats, Floats]:
        """Their limits, with those that the states' put on the outputs. They are rounded by less
        than the guard that the grid takes off every region."""
        free, E = self.free, self.basis
        with np.errstate(invalid="ignore"):
            ends = np.nan_to_num(
                [boxes.lower[:, None, free] * E, boxes.upper[:, None, free] * E],
                True,
                0,
                np.inf,
                -np.inf,
            )
        least, most = ends.min(axis=0).sum(axis=2), ends.max(axis=0).sum(axis=2)
        return np.maximum(boxes.lower, least), np.minimum(boxes.upper, most)

    def _not_empty(self, boxes: Boxes) -> Boxes:
        return boxes.where(np.array([not is_empty(*box, self.basis) for box in boxes], bool))

    def _without(self, part: Boxes, obstacle: Boxes) -> Boxes:
        """The part beyond each face. If they do not meet, one face that it is beyond will do."""
        beyond = obstacle.outside()
        for face in beyond.each():
            if not self._not_empty(part.cut_to(face.outside())):
                return part.cut_to(face)
        parts = beyond.cut_to(part)
        return self._not_empty(parts.where((parts.lower < parts.upper).all(axis=1)))
