"""When to be where: the steps at which the stops and the goal are entered."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fba.arrays import Bools, Floats
from fba.boxes import Boxes
from fba.tube.optimiser import settings
from fba.tube.optimiser.model import Model
from fba.tube.proof.plan import Chances


@dataclass(frozen=True)
class Timing:
    windows: tuple[int, ...]  # the first and last step in each region; (N, N) for a safety task
    box: int  # of the goal
    stride: int = 1  # the least number of steps between two chances

    @property
    def steps(self) -> int:
        return self.windows[-1]

    @property
    def spare(self) -> int:
        """Chances beyond one for each region."""
        return sum(self.windows[1::2]) - sum(self.windows[::2])

    def regions(self, model: Model) -> Boxes:
        task = model.problem.task
        return task.visit + task.goal.where([self.box] if task.goal else [])

    def chances(self, model: Model, held: list[Bools] | None = None) -> tuple[Chances, ...]:
        regions, found = self.regions(model), []
        for stage, bounded in enumerate(regions.bounded):
            first, last = self.windows[2 * stage : 2 * stage + 2]
            stride = max(
                self.stride, 1 + (last - first) * int(bounded.sum()) // settings.MOST_CHANCES
            )
            own = held[stage] & (first < last) if held else np.zeros(model.m, bool)
            box = self.box if stage == len(regions) - 1 else 0
            found.append(Chances(box, np.arange(last, first - 1, -stride)[::-1], own))
        return tuple(found)

    def allowed(self, model: Model) -> "Timing":
        """The nearest that keeps the regions' order and their windows."""
        if model.problem.task.is_safety:
            return self
        horizon, regions = model.problem.task.horizon, self.regions(model)
        during, possible = regions.during, model.when_drifting_by(regions, 0.0).during
        if (np.maximum.accumulate(possible[:, 0]) <= np.minimum(possible[:, 1], horizon)).all():
            during = possible
        first = np.maximum.accumulate(during[:, 0]).repeat(2)
        last = np.minimum.accumulate(np.minimum(during[::-1, 1], horizon))[::-1].repeat(2)
        return replace(self, windows=tuple(np.clip(self.windows, first, last).astype(int).tolist()))

    def moved(self, model: Model, stage: int, early: int, late: int) -> "Timing":
        """With the ends of one region's window moved, and the others pushed aside."""
        first, last = self.windows[2 * stage] + early, self.windows[2 * stage + 1] + late
        first = min(first, last)
        before = (min(time, first) for time in self.windows[: 2 * stage])
        after = (max(time, last) for time in self.windows[2 * stage + 2 :])
        return replace(self, windows=(*before, first, last, *after)).allowed(model)

    def scaled(self, model: Model, steps: int) -> "Timing":
        windows = np.rint(np.array(self.windows) * steps / max(self.steps, 1)).astype(int)
        return replace(self, windows=tuple(windows.tolist())).allowed(model)


def arrivals(horizon: int) -> Iterator[int]:
    """From the horizon down to 0. Their sum is a few times the horizon."""
    yield horizon
    while horizon:
        yield (horizon := min(round(0.7 * horizon), horizon - 1))


def retimed(model: Model, path: Floats, old: Timing, new: Timing) -> Floats:
    """A path, stretched so that what it did in the old windows it does in the new. Among timed
    obstacles it keeps its clock, and is only cut short or prolonged."""
    times = np.arange(new.steps + 1.0)
    if not model.avoid_is_timed:
        times = np.interp(times, (0, *new.windows), (0, *old.windows))
    stretched = np.column_stack([np.interp(times, range(len(path)), column) for column in path.T])
    stretched[0] = path[0]
    return stretched
