"""Plots over a slice of the grid. States that are not shown stay at the initial mean."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fba.arrays import Floats, Ints
from fba.errors import InputError
from fba.grid.agent import GridAgent
from fba.grid.controller import on_grid
from fba.method.referee import Referee
from fba.method.result import Result
from fba.method.runs import BATCH, Rig
from fba.report import drawing
from fba.report.drawing import States

_SIMULATED_STEPS = 3_000_000  # the default budget of a tightness map


@dataclass(frozen=True, eq=False)
class Slice:
    result: Result
    axes: list[int]
    ticks: list[Floats]  # per shown coordinate; for a state, they are centres of cells
    points: Floats  # (*ticks, n)

    @staticmethod
    def of(result: Result, axes: States, most: int) -> "Slice":
        problem = on_grid(result.controller).problem
        grid, shown, ticks = problem.grid, drawing.pick_axes(problem, axes, 2), []
        rows, start = problem.task.lift[shown], problem.initial.mean
        for axis, (low, high) in zip(shown, grid.range_of(rows).T, strict=True):
            if axis < len(start):
                step = -(-grid.cells[axis] // most)
                ticks.append(grid.ticks(axis)[step // 2 :: step])
            else:
                ticks.append(np.linspace(low, high, min(most, 2 * max(grid.cells)) + 2)[1:-1])
        moves = np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1) - rows @ start
        points = start + moves @ np.linalg.pinv(rows * grid.width).T * grid.width
        return Slice(result, shown, ticks, points)

    @property
    def cells(self) -> Ints:
        return self.result.problem.grid.locate(self.points)

    def bounds(self) -> Floats:
        """The guarantee for each point as the initial mean, under the policy of its cell."""
        return np.asarray(self.result.bound_from(self.points))

    def rates(self, runs: int, seed: int) -> Floats:
        """The simulated rate from each point, checked at the steps that the bound is for."""
        controller, problem = on_grid(self.result.controller), self.result.problem
        every = 1 if problem.method.check == "every-step" else controller.group
        means = np.repeat(self.points.reshape(self.cells.size, -1), runs, axis=0)
        rng, succeeded = np.random.default_rng(seed), []
        for batch in np.split(means, range(BATCH, len(means), BATCH)):
            referee = Referee(problem.task, len(batch))
            agent = GridAgent(controller, len(batch), batch)
            for time, step in enumerate(Rig.of(controller).steps(len(batch), rng, (agent, batch))):
                if time % every == 0:
                    referee.see(time, step.state)
            succeeded.append(referee.verdict().succeeded)
        return np.asarray(np.concatenate(succeeded).reshape(*self.cells.shape, runs).mean(axis=-1))

    def paint(self, ax: Axes, values: Floats, name: str, **style: Any) -> None:
        ticks = self.ticks
        plane = np.where(self.result.problem.grid.contains(self.points), values, np.nan)
        if len(ticks) == 1:
            ax.plot(ticks[0], plane, color=drawing.PATH)
            ax.set_ylabel(name)
        else:
            image = plane.T
            mesh = ax.pcolormesh(*ticks, image, shading="nearest", rasterized=True, **style)
            ax.figure.colorbar(mesh, ax=ax, label=name)
        self.outline(ax)

    def outline(self, ax: Axes) -> None:
        problem = self.result.problem
        for name, colour, boxes in drawing.task_boxes(problem):
            style = {"color": colour, "fill": False, "linewidth": 1.6}
            drawing.draw_boxes(ax, problem, self.axes, boxes, name, problem.initial.mean, **style)
        if len(self.axes) == 2:
            ax.plot(
                *problem.task.lift[self.axes] @ problem.initial.mean,
                "*",
                color=drawing.BELIEF,
                mec="black",
                ms=12,
                label="start",
            )
        drawing.frame(ax, problem, self.axes)
        drawing.legend(ax)


def bound_map(result: Result, ax: Axes, *, axes: States = None) -> None:
    """The guarantee, had the initial mean been at each cell's centre."""
    plane = Slice.of(result, axes, 400)
    plane.paint(ax, plane.bounds(), "bound", cmap="cividis", vmin=0, vmax=1)


def tightness_map(
    result: Result, ax: Axes, *, axes: States = None, runs: int | None = None, seed: int = 0
) -> None:
    """The simulated rate less the bound, from `runs` runs per cell. Sampling noise can make it
    slightly negative where the bound is tight."""
    plane = Slice.of(result, axes, 48)
    affordable = _SIMULATED_STEPS // (plane.cells.size * result.problem.task.horizon)
    runs = runs or min(max(affordable, 10), 400)
    gap = plane.rates(runs, seed) - plane.bounds()
    widest = max(float(np.abs(gap).max()), 0.05)
    name = f"simulated rate less bound ({runs} runs each)"
    plane.paint(ax, gap, name, cmap="RdBu", vmin=-widest, vmax=widest)


def policy(
    result: Result, ax: Axes, *, axes: States = None, decision: int = 0, stage: int = 0
) -> None:
    """An arrow from each cell towards its target, coloured by the cell's value, at this
    `decision` and `stage`. A dot is a cell with no target."""
    controller, grid = on_grid(result.controller), result.problem.grid
    if not (0 <= decision < controller.decisions and 0 <= stage < controller.values.shape[1]):
        raise InputError(f"The controller has no decision {decision} in stage {stage}.")
    plane = Slice.of(result, axes, 24)
    cells, rows = plane.cells[grid.contains(plane.points)], result.problem.task.lift[plane.axes]
    actions = controller.actions[decision, stage, cells]
    sources, acting = grid.centre(cells) @ rows.T, actions >= 0
    targets = grid.centre(actions[acting]) @ rows.T
    if len(plane.axes) == 1:
        ax.plot(sources[acting], targets, ".-", color=drawing.PATH)
        ax.set_ylabel("target")
    else:
        ax.plot(*sources[~acting].T, ".", color="0.6", markersize=3)
        moves = targets - sources[acting]
        spacing = np.ptp(grid.range_of(rows), axis=0) / list(map(len, plane.ticks))
        longest = np.linalg.norm(moves / spacing, axis=1).max(initial=1.0)
        values = controller.values[decision, stage, cells[acting]]
        style: dict[str, Any] = {
            "angles": "xy",
            "scale_units": "xy",
            "cmap": "cividis_r",
            "clim": (0, 1),
        }
        arrows = ax.quiver(*sources[acting].T, *moves.T, values, scale=longest / 1.2, **style)
        ax.figure.colorbar(arrows, ax=ax, label="value")
    plane.outline(ax)
