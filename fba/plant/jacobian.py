"""The derivatives of expressions at many points: exact wherever they exist.

At a kink a derivative is the mean of the two slopes. A difference over a short move stands in
where there is no finite slope, and within that move of a jump or of a root's zero, where plants
often rest. There the chain rule would give sign(u) abs(u) a slope of 0, hide from the optimiser
that a relay sign(u) acts at all, and give a tank that is all but empty any slope.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from fba.arrays import Floats
from fba.plant.graph import Graph
from fba.plant.tape import Tape

MOVE = 1e-5  # of a variable's scale; differences do best near the cube root of rounding error
# Nodes times variables, which take up to a second to differentiate. Beyond it, as in the exact
# step of a large stiff plant, differences serve throughout.
MOST_WORK = 100_000


class Jacobian:
    """In the first `count` variables. It adds their derivatives to the graph."""

    def __init__(self, graph: Graph, roots: Sequence[int], count: int) -> None:
        self._graph, self._roots, self._count = graph, roots, count

    @cached_property
    def _values(self) -> Tape:
        return Tape(self._graph, self._roots)

    @cached_property
    def _with_slopes(self) -> Tape | None:
        """The roots and the distances to edges, and then the slopes of each."""
        graph, roots, parts = self._graph, self._roots, self._graph.needed(self._roots)
        if len(parts) * self._count > MOST_WORK:
            return None
        roots, variables = [*roots], range(self._count)
        for distance in _distances_to_edges(graph, parts):
            if any(graph.constant(graph.derivative(distance, at)) != 0 for at in variables):
                roots.append(distance)
        slopes = [graph.derivative(root, at) for root in roots for at in variables]
        return Tape(graph, [*roots, *slopes])

    @np.errstate(all="ignore")
    def __call__(self, points: Floats, scale: Floats) -> tuple[Floats, Floats]:
        """At (points, variables): the (points, roots) values and the (points, roots, count) slopes,
        which are finite. `scale` begins with a large move of each of those variables."""
        if self._with_slopes is None:
            return self._values(points.T).T, self._differences(points, scale)
        found, size, count = self._with_slopes(points.T).T, len(self._roots), self._count
        rows = found.shape[1] // (count + 1)
        every = found[:, rows:].reshape(len(points), rows, count)
        slopes = np.ascontiguousarray(every[:, :size])
        is_exact = np.isfinite(slopes)
        if rows > size:
            reach = np.abs(every[:, size:]) @ (MOVE * scale[:count])
            is_exact[(np.abs(found[:, size:rows]) <= reach).any(axis=1)] = False
        if not is_exact.all():
            odd = ~is_exact.all(axis=(1, 2))
            nearby = self._differences(points[odd], scale)
            slopes[odd] = np.where(is_exact[odd], slopes[odd], nearby)
        return found[:, :size], slopes

    def _differences(self, points: Floats, scale: Floats) -> Floats:
        """Central. At the edge of a domain one side serves, and beyond it they are 0."""
        count, lengths = self._count, MOVE * scale[: self._count]
        moves = np.eye(points.shape[1], count) * lengths
        moves = np.hstack([np.zeros((len(moves), 1)), moves, -moves])
        variables = (points.T[:, None] + moves[..., None]).reshape(len(moves), -1)
        found = self._values(variables).reshape(-1, 2 * count + 1, len(points))
        up, down = found[:, 1 : count + 1] - found[:, :1], found[:, :1] - found[:, count + 1 :]
        change = (up + down) / 2
        for side in (up, down, 0):
            change = np.where(np.isfinite(change), change, side)
        return np.ascontiguousarray(change.transpose(2, 0, 1)) / lengths


def _distances_to_edges(graph: Graph, parts: Sequence[int]) -> Iterator[int]:
    """Expressions that are 0 where one of these nodes jumps, or is a root of 0."""
    for index in parts:
        kind, operands, _ = graph.nodes[index]
        is_root = kind == "pow" and 0 < (graph.constant(operands[1]) or 0) < 1
        if kind in ("sign", "sqrt") or is_root:
            yield operands[0]
        elif kind == "floor":
            nearest = graph.apply("floor", graph.apply("+", operands[0], graph.number(0.5)))
            yield graph.apply("-", operands[0], nearest)
