"""Plots over a slice of the grid. States that are not shown stay at the initial mean."""

from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fba.arrays import Bools, Floats, Ints
from fba.controller.interface import Targets
from fba.controller.wording import NEEDS_GRID
from fba.errors import InputError
from fba.method.referee import Referee
from fba.method.result import Result
from fba.method.runs import BATCH, Rig
from fba.problem.grid import Grid
from fba.report import drawing
from fba.report.curves import draw_curved
from fba.report.drawing import States
from fba.report.span import shown_steps
from fba.text import same_spelling, suggestion

_SIMULATED_STEPS = 3_000_000  # the default budget of a tightness map
_LONGER = 3  # with no deadline, runs from other starts get so many times the steps that are shown


def _grid_of(result: Result) -> Grid:
    """The controller's, which may have no axes for the states that fba added."""
    if result.controller.grid is None:
        raise InputError("A tube has no map of cells.", hint=NEEDS_GRID)
    return result.controller.grid


def _steps_of(result: Result) -> int:
    """Of a run from another start."""
    return min(_LONGER * shown_steps(result), result.problem.task.horizon)


@dataclass(frozen=True, eq=False)
class Slice:
    result: Result
    axes: list[int]
    ticks: list[Floats]  # per shown coordinate; for a state, they are centres of cells
    points: Floats  # (*ticks, n)

    @staticmethod
    def of(result: Result, axes: States, most: int) -> "Slice":
        _grid_of(result)
        problem = result.problem
        grid, shown, ticks = problem.grid, drawing.pick_axes(problem, axes, 2), []
        rows, start = problem.task.lift[shown], problem.task.wrapped(problem.initial.mean)
        if not rows.any(axis=1).all():
            raise InputError("axes: a map needs states, or outputs that are sums of states.")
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
        grid = _grid_of(self.result)
        return grid.locate(self.points[..., : len(grid.cells)])

    @property
    def is_inside(self) -> Bools:
        grid = _grid_of(self.result)
        return grid.contains(self.points[..., : len(grid.cells)])

    def bounds(self) -> Floats:
        """The guarantee for each point as the initial mean, under the policy of its cell."""
        return np.asarray(self.result.bound_from(self.points))

    def rates(self, runs: int, seed: int) -> Floats:
        """The simulated rate from each point, checked at the steps that the bound is for. With no
        deadline, runs that are still going do not count against the bound."""
        controller, problem = self.result.controller, self.result.problem
        every = 1 if problem.method.check == "every-step" else controller.group
        means = np.repeat(self.points.reshape(self.cells.size, -1), runs, axis=0)
        rng, outcomes = np.random.default_rng(seed), []
        for batch in np.split(means, range(BATCH, len(means), BATCH)):
            referee = Referee(problem.task, len(batch))
            steps = Rig.of(controller).steps(len(batch), rng, (controller.start_at(batch), batch))
            for time, step in enumerate(islice(steps, _steps_of(self.result) + 1)):
                if time % every == 0:
                    referee.see(time, step.state)
                if not referee.open.any():
                    break
            verdict = referee.verdict()
            outcomes.append([verdict.succeeded, verdict.failed_at < 0])
        succeeded, not_failed = np.hstack(outcomes).reshape(2, *self.cells.shape, runs).mean(-1)
        if problem.task.has_deadline:
            return np.asarray(succeeded)
        return np.asarray(np.clip(self.bounds(), succeeded, not_failed))

    def paint(self, ax: Axes, values: Floats, name: str, **style: Any) -> None:
        ticks = self.ticks
        plane = np.where(self.is_inside, values, np.nan)
        if len(ticks) == 1:
            ax.plot(ticks[0], plane, color=drawing.PATH, drawstyle="steps-mid")
            ax.set_ylabel(name)
        else:
            image = plane.T
            mesh = ax.pcolormesh(*ticks, image, shading="nearest", rasterized=True, **style)
            ax.figure.colorbar(mesh, ax=ax, label=name)
        self.outline(ax)

    def outline(self, ax: Axes) -> None:
        problem = self.result.problem
        start = problem.task.wrapped(problem.initial.mean)
        for name, colour, boxes in drawing.task_boxes(problem):
            style = {"color": colour, "fill": False, "linewidth": 1.6}
            drawing.draw_boxes(ax, problem, self.axes, boxes, name, start, **style)
        if len(self.axes) == 2:
            draw_curved(problem, drawing.framed(self.result), start[None], ax, self.axes)
            ax.plot(
                *problem.task.lift[self.axes] @ start,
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
    affordable = _SIMULATED_STEPS // (plane.cells.size * _steps_of(result))
    runs = runs or min(max(affordable, 10), 400)
    gap = plane.rates(runs, seed) - plane.bounds()
    widest = max(float(np.abs(gap).max()), 0.05)
    name = f"simulated rate less bound ({runs} runs each)"
    plane.paint(ax, gap, name, cmap="RdBu", vmin=-widest, vmax=widest)


def policy(
    result: Result,
    ax: Axes,
    *,
    axes: States = None,
    decision: int = 0,
    stage: int = 0,
    input: str | int = 0,
) -> None:
    """What each cell does at this `decision` and `stage`.

    On a backward grid, an arrow points towards the cell's target, and is coloured by the cell's
    value. A dot is a cell with no target. On a forward grid, the colour is the cell's `input`,
    which is given by name or by index.
    """
    controller, names = result.controller, result.problem.system.inputs
    plane = Slice.of(result, axes, 400 if controller.is_table else 24)
    if not (
        0 <= decision < controller.decisions and 0 <= stage < result.problem.task.automaton.final
    ):
        raise InputError(f"The controller has no decision {decision} in stage {stage}.")
    if not names:
        raise InputError("The plant has no inputs, so there is no policy to plot.")
    name = same_spelling(input) if isinstance(input, str) else dict(enumerate(names)).get(input)
    if name is None or name not in names:
        raise InputError(f"input: {input!r} is unknown. {suggestion(str(input), list(names))}")
    actions = controller.actions_at(plane.cells.ravel(), decision, stage)
    if isinstance(actions, Targets):
        _draw_arrows(plane, ax, actions)
        return
    index = names.index(name)
    low, high = result.problem.input.window[:, index]
    inputs = actions[:, index].reshape(plane.cells.shape)
    plane.paint(ax, inputs, drawing.label(name), cmap="PuOr_r", vmin=low, vmax=high)


def _draw_arrows(plane: Slice, ax: Axes, actions: Targets) -> None:
    grid, rows = _grid_of(plane.result), plane.result.problem.task.lift[plane.axes]
    is_inside = plane.is_inside.ravel()
    sources = grid.centre(plane.cells.ravel()[is_inside]) @ rows.T
    acting = ~np.isnan(actions.points[is_inside, 0])
    targets = actions.points[is_inside][acting] @ rows.T
    if len(plane.axes) == 1:
        ax.plot(sources[acting], targets, ".-", color=drawing.PATH)
        ax.set_ylabel("target")
    else:
        ax.plot(*sources[~acting].T, ".", color="0.6", markersize=3)
        moves = targets - sources[acting]
        spacing = np.ptp(grid.range_of(rows), axis=0) / list(map(len, plane.ticks))
        longest = np.linalg.norm(moves / spacing, axis=1).max(initial=1.0)
        values = actions.values[is_inside][acting]
        style: dict[str, Any] = {
            "angles": "xy",
            "scale_units": "xy",
            "cmap": "cividis_r",
            "clim": (0, 1),
        }
        arrows = ax.quiver(*sources[acting].T, *moves.T, values, scale=longest / 1.2, **style)
        ax.figure.colorbar(arrows, ax=ax, label="value")
    plane.outline(ax)
