"""A group and a grid with one target at a chosen point, the anchor."""

from dataclasses import dataclass, replace

import numpy as np

from fba.arrays import Floats, Ints
from fba.gaussian.factors import deviations
from fba.grid.abstraction.imdp import Imdp
from fba.grid.controller import on_grid
from fba.grid.induction import Solution
from fba.grid.losses import visited
from fba.grid.tuning.waypoints import Waypoints
from fba.method.result import Result
from fba.problem.definition import Problem
from fba.problem.grid import Grid

REACH = 4.5  # deviations of the jump that the domain leaves about a waypoint
VISITED = 1e-6  # the mass on a cell for which the domain keeps it


@dataclass(frozen=True, eq=False)
class Mesh:
    given: Problem  # whose domain holds this one
    group: int
    anchor: Floats  # (n,)
    lower: Floats  # (n,): the grid covers as much of this box as it can
    upper: Floats  # (n,)
    width: Floats  # (n,), of a cell, at most

    def _axis(self, d: int) -> tuple[float, float, int]:
        """Of the widths down to half, the one that leaves least uncovered, then the largest."""
        domain, anchor, start = self.given.grid, self.anchor[d], self.given.initial.mean[d]
        room = np.array([[anchor - domain.lower[d]], [domain.upper[d] - anchor]])
        wanted = np.array([[anchor - self.lower[d]], [self.upper[d] - anchor]]).clip(0, room)
        needed = np.array([[anchor - start], [start - anchor]])
        most = min(self.width[d], 2 * room.min(), 2.0001 * max(wanted.max(), needed.max()))
        exact = room / (np.ceil(room / most - 0.5) + 0.5)  # a side ends on the domain's
        widths = np.append(most * np.linspace(1, 0.5, 26), exact)
        counts = np.minimum(
            np.ceil(np.maximum(wanted, needed * 1.000001) / widths - 0.5),
            np.floor(room / widths - 0.5 + 1e-9),
        )
        covered = (counts + 0.5) * widths
        cost = 8 * (wanted - covered).clip(0).sum(axis=0) / max(wanted.sum(), most) - np.log(widths)
        best = np.where((covered >= needed * (1 - 1e-9)).all(axis=0), cost, np.inf).argmin()
        low, high = (
            max(anchor - covered[0, best], domain.lower[d]),
            min(anchor + covered[1, best], domain.upper[d]),
        )
        return min(low, start), max(high, start), int(counts[:, best].sum()) + 1

    @staticmethod
    def of(problem: Problem, group: int) -> "Mesh":
        """The problem's own grid."""
        grid = problem.grid
        return Mesh(
            problem,
            group,
            grid.centre(grid.size // 2),
            grid.lower,
            grid.upper,
            grid.width * 1.000001,
        )

    @property
    def problem(self) -> Problem:
        lower, upper, cells = zip(*map(self._axis, range(len(self.anchor))), strict=True)
        method = replace(self.given.method, group=self.group)
        return replace(
            self.given.with_domain(Grid(np.array(lower), np.array(upper), cells)), method=method
        )

    def finer(self, blame: Floats, cells: float) -> "Mesh":
        """With about this many cells. Each axis's (n,) loss is taken to shrink with its width."""
        span = np.maximum(self.upper - self.lower, self.width)
        width = self.width.copy()
        while np.prod(span / width + (width < span) / 2) < cells:
            width[(blame * width / self.width).argmax()] /= 1.06
        return replace(self, width=width)

    def cropped(self, result: Result) -> "Mesh":
        """To the cells that the policy visits, and more where it visits the rim."""
        controller, grid = on_grid(result.controller), result.problem.grid
        policy = Solution(controller.actions, controller.values, result.value)
        cells: Ints = np.concatenate(
            [own for stages in visited(Imdp(result.problem), policy, VISITED) for own in stages]
        )
        targets = controller.actions[0, :, -1]
        points = np.vstack(
            [
                grid.centre(np.append(cells, targets[targets >= 0])),
                self.anchor,
                self.given.initial.mean,
            ]
        )
        lower, upper = points.min(axis=0) - grid.width / 2, points.max(axis=0) + grid.width / 2
        more = (upper - lower) / 5 * (result.losses["left_grid"] > 0.05 * (1 - result.bound))
        lower -= more * (lower < grid.lower + grid.width / 2)
        upper += more * (upper > grid.upper - grid.width / 2)
        domain = self.given.grid
        return replace(
            self,
            lower=lower.clip(domain.lower),
            upper=upper.clip(max=domain.upper),
            width=grid.width * 1.000001,
        )


def first_mesh(imdp: Imdp, way: Waypoints, least: float, most: float) -> Mesh:
    """Around the waypoints, with cells enough to leave half of each input's range for steering."""
    problem, grouping, task, domain = imdp.problem, imdp.grouping, imdp.problem.task, imdp.grid
    span = domain.upper - domain.lower
    automaton = task.automaton  # a way round, or through stops, may need any place and speed
    free = bool(automaton.avoid or automaton.final > 1 or automaton.stages[0].unsafe)
    margin = np.where(free, span, np.maximum(REACH * way.jump, 1e-3 * span))
    lower = np.maximum(way.points.min(axis=0) - margin, domain.lower)
    upper = np.minimum(way.points.max(axis=0) + margin, domain.upper)
    anchor = way.points[-1].clip(domain.lower + span / 200, domain.upper - span / 200)
    mesh = Mesh(problem, imdp.length, anchor, lower, upper, 2 * (upper - lower))
    if not (way.jump.any() or free):  # only the start acts
        return mesh
    gain = grouping.facets @ grouping.steer
    use = np.abs(gain @ grouping.A[-1]).max(axis=0) / 2 + np.abs(gain).max(axis=0) / 8
    rows, uncertainty = task.lift[task.ever_unsafe.axes], 0 * span
    for i, inside in enumerate(imdp.schedule.forecasts[-1].inside[:-1], 1):
        spread = np.maximum(deviations(rows @ inside), 1e-2 * np.abs(rows) @ span)
        uncertainty = np.maximum(
            uncertainty,
            (np.abs(rows @ grouping.mean_after(i)[0]) / spread[:, None]).max(axis=0, initial=0),
        )
    blame, cells = (use + uncertainty / 10) * mesh.width, least
    while (
        use @ (finer := mesh.finer(blame, cells)).width.clip(max=upper - lower) > 0.6
        and cells < most
    ):
        cells = min(2 * cells, most)
    return finer
