"""What the task says of each cell at one step."""

from dataclasses import dataclass, field, replace
from functools import cache, cached_property, lru_cache, reduce

import numpy as np
from scipy.special import ndtr

from fba.arrays import Bools, Floats
from fba.boxes import Boxes
from fba.grid.abstraction.slip import TAIL
from fba.grid.forward.cells import Cells
from fba.grid.forward.enclosure import images
from fba.grid.forward.pieces import whole_range
from fba.method.referee import LARGEST
from fba.plant.graph import Graph
from fba.plant.intervals import Interval
from fba.problem.definition import Problem
from fba.task.definition import Task

LEAST_DEVIATION = 1e-200  # stands for 0; it is far under any margin
NDTR_UP = 1 + 1e-12  # more than the relative error of a normal tail and of its argument


@dataclass(frozen=True, eq=False)
class Labels:
    """Chances, at most, from any point of a cell. Of the true state's cells they are 0 or 1."""

    unsafe: list[Floats]  # per stage, and then for the final one: of being unsafe
    miss: list[Floats]  # per edge: of being outside its region, or unsafe if it ends the task
    done: list[Bools]  # per stage: where the task is done, whether or not that is claimed


@dataclass(frozen=True, eq=False)
class Extent:
    """The range of each coordinate over each cell. The arrays broadcast; NaN is for no value."""

    shape: tuple[int, ...]
    ranges: dict[int, Interval]  # by the coordinates that the task limits
    # (m,). Of the state: a box is taken to be at least so thick, so that it meets a cell. Of the
    # mean: the slip, by which each face is moved to the worse side.
    margin: Floats
    # By each angle whose end cells reach over the seam: its ranges, with theirs at the far end.
    seams: dict[int, Interval] = field(default_factory=dict)

    @cached_property
    def has_no_value(self) -> Bools:
        return self._flat(
            reduce(np.logical_or, (np.isnan(a) for a, _ in self.ranges.values()), np.array(False))
        )

    def inside(self, boxes: Boxes) -> Bools:
        """Where the whole cell lies in one of the boxes."""
        return reduce(np.logical_and, (side._inside(boxes) for side in self._sides))

    def strictly_inside(self, boxes: Boxes) -> Bools:
        """For boxes that may be the closure of an open set. An output can be flat on a face."""
        return self.inside(Boxes(*_inwards(boxes.lower, boxes.upper)))

    def touching(self, boxes: Boxes) -> Bools:
        """Where some of the cell may lie in one of the boxes."""
        return reduce(np.logical_or, (side._touching(boxes) for side in self._sides))

    @cached_property
    def _sides(self) -> list["Extent"]:
        found = [self]
        for axis, beyond in self.seams.items():
            found += [replace(side, ranges=side.ranges | {axis: beyond}) for side in found]
        return found

    def _inside(self, boxes: Boxes) -> Bools:
        found = np.zeros(self.shape, bool)
        for (lower, upper), limited in zip(boxes, boxes.bounded, strict=True):
            sides = ((axis, *self.ranges[axis]) for axis in np.flatnonzero(limited).tolist())
            within = ((low >= lower[i]) & (high <= upper[i]) for i, low, high in sides)
            found |= reduce(np.logical_and, within, np.True_)
        return found.ravel()

    def _touching(self, boxes: Boxes) -> Bools:
        found = np.zeros(self.shape, bool)
        for (lower, upper), limited in zip(boxes, boxes.bounded, strict=True):
            spare = np.where(upper - lower < self.margin, self.margin, 0)
            lower, upper = lower - spare, upper + spare
            sides = ((axis, *self.ranges[axis]) for axis in np.flatnonzero(limited).tolist())
            apart = ((high < lower[i]) | (low > upper[i]) for i, low, high in sides)
            found |= ~reduce(np.logical_or, apart, np.False_)
        return found.ravel()

    @np.errstate(all="ignore")
    def chance_in(self, boxes: Boxes, deviations: Floats) -> Floats:
        """That a Gaussian about a point of the cell is in some box: for each, by its least likely
        axis, from the point that is nearest to the middle."""
        total = np.zeros(self.shape)
        for (lower, upper), limited in zip(boxes.grown(self.margin), boxes.bounded, strict=True):
            least = np.ones(())
            for i in np.flatnonzero(limited).tolist():
                mean, scale = np.clip((lower[i] + upper[i]) / 2, *self.ranges[i]), deviations[i]
                a, b = (lower[i] - mean) / scale, (upper[i] - mean) / scale
                near, far = ndtr(np.where(a > 0, -a, b)), ndtr(np.where(a > 0, -b, a))
                least = np.minimum(least, near * NDTR_UP - far / NDTR_UP)
            total += least
        return np.minimum(total, 1).ravel()

    @np.errstate(all="ignore")
    def chance_outside(self, boxes: Boxes, deviations: Floats) -> Floats:
        """That it is outside every box: for the best, the sum over its axes at their worse ends."""
        least, boxes = np.ones(self.shape), boxes.grown(-self.margin)
        for (lower, upper), limited in zip(boxes, boxes.bounded, strict=True):
            total = np.zeros(())
            for i in np.flatnonzero(limited).tolist():
                ends = ((lower[i] - end, end - upper[i]) for end in self.ranges[i])
                tails = (ndtr(a / deviations[i]) + ndtr(b / deviations[i]) for a, b in ends)
                total = total + NDTR_UP * np.maximum(*tails)
            least = np.minimum(least, total)
        return least.ravel()

    def _flat(self, array: Bools) -> Bools:
        return np.broadcast_to(array, self.shape).ravel()


def _inwards(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Boxes without their faces."""
    return (
        np.where(np.isinf(lower), lower, np.nextafter(lower, np.inf)),
        np.where(np.isinf(upper), upper, np.nextafter(upper, -np.inf)),
    )


@lru_cache(1)
def unsafe_sets(task: Task) -> list[Boxes]:
    """Per stage, and then for the final one. The faces of `stay` are safe. Equal sets are one
    object."""
    automaton, outside = task.automaton, task.automaton.stay.outside()
    beyond = Boxes(*_inwards(outside.lower, outside.upper), outside.during)
    joined = cache(lambda *parts: sum(parts, automaton.avoid + beyond))
    return [*(joined(*stage.unsafe.values()) for stage in automaton.stages), joined()]


def extent_of_state(problem: Problem, cells: Cells, is_sharp: Bools, step: int) -> Extent:
    """Of the true state. It is never near a face of its cell on a sharp axis."""
    eq, task, n = problem.equations, problem.task, cells.n
    margin, hidden = 2 * cells.fuzz, len(problem.system.states)
    ranges = dict(enumerate(cells.ranges(np.where(is_sharp, -margin, margin))))
    outputs = [axis for axis in task.boxes.axes.tolist() if axis >= n]
    graph, given = Graph(), dict(enumerate(cells.ranges(margin)))
    if eq:
        graph, named = eq.graph, list(eq.outputs.values())
        roots = [named[i - hidden] if i >= hidden else graph.variable(i) for i in outputs]
        for at, law in enumerate(eq.random, n):
            least, most = whole_range(law, problem.method.doubt)[1:]
            if law.each_step and law.kind in ("normal", "samples"):  # no tail is charged here
                half = TAIL * law.deviation if law.kind == "normal" else np.nan
                least, most = law.mean - half, law.mean + half
            given[at] = np.array(least), np.array(most)
        given[eq.time] = (np.array(step * eq.tick),) * 2
    else:
        roots = [graph.sum(task.lift[i], map(graph.variable, range(n))) for i in outputs]
    if eq:  # a run fails if any sensor has no value; they go after the task's coordinates
        computed = [root for root in eq.sensors if graph.nodes[root].operands]
        outputs, roots = (
            outputs + [len(task.lift) + at for at in range(len(computed))],
            roots + computed,
        )
    read = graph.variables(roots)
    given = {at: (low[None], high[None]) for at, (low, high) in given.items() if at in read}
    for axis, ends in zip(outputs, images(graph, roots, given), strict=True):
        low, high = (end[0] if np.ndim(end) else end for end in ends)
        has_value = (low > -LARGEST) & (high < LARGEST)
        ranges[axis] = np.where(has_value, low, np.nan), np.where(has_value, high, np.nan)
    thickness = np.pad(4 * margin * cells.grid.width, (0, len(task.lift) - n))
    seams = {i: _over_the_seam(cells, i, ranges[i]) for i in cells.angles if not is_sharp[i]}
    return Extent(cells.grid.cells, ranges, thickness, seams)


def _over_the_seam(cells: Cells, axis: int, ends: Interval) -> Interval:
    grid, (low, high) = cells.grid, (end.copy() for end in ends)
    margin = 2 * cells.fuzz[axis] * grid.width[axis]
    for at, seam in ((0, grid.upper[axis]), (-1, grid.lower[axis])):
        low.flat[at], high.flat[at] = seam - margin, seam + margin
    return low, high


def extent_of_mean(problem: Problem, cells: Cells, slip: Floats) -> Extent:
    """Of the filter's mean. `slip` is (n,), of the true state from its model."""
    lift, ranges = problem.task.lift, {}
    states = cells.ranges(2 * cells.n * cells.fuzz)
    for axis in problem.task.boxes.axes.tolist():
        terms = [(w * a, w * b) for w, (a, b) in zip(lift[axis], states, strict=True) if w]
        lows, highs = (np.minimum(*term) for term in terms), (np.maximum(*term) for term in terms)
        ranges[axis] = sum(lows, np.zeros(())), sum(highs, np.zeros(()))
    return Extent(cells.grid.cells, ranges, np.abs(lift) @ (slip + cells.fuzz * cells.grid.width))


def labels_of(problem: Problem, extent: Extent, step: int, deviations: Floats | None) -> Labels:
    """`deviations` are those of the (m,) coordinates about the mean; None for the true state."""
    task, automaton = problem.task, problem.task.automaton
    known: dict[tuple[Boxes, bool], Floats] = {}

    def chance(boxes: Boxes, outside: bool) -> Floats:
        """Stages and edges that have the same boxes share one array."""
        if (boxes, outside) not in known:
            active = boxes.at(step)
            if deviations is not None:
                measure = extent.chance_outside if outside else extent.chance_in
                found = measure(active, np.maximum(deviations, LEAST_DEVIATION))
            else:
                inside = extent.strictly_inside if task.formula else extent.inside
                is_bad = ~inside(active) if outside else extent.touching(active)
                found = (is_bad | extent.has_no_value).astype(float)
            known[boxes, outside] = found
        return known[boxes, outside]

    unsafe = [chance(boxes, False) for boxes in unsafe_sets(task)]
    miss, done = [], [np.zeros(len(unsafe[0]), bool)] * automaton.final
    for edge in automaton.edges:
        miss.append(chance(edge.guard, True))
        if edge.target == automaton.final:
            miss[-1] = np.minimum(miss[-1] + unsafe[-1], 1)
            if deviations is None:
                done[edge.source] = miss[-1] == 0
    return Labels(unsafe, miss, done)
