"""The search over routes, arrival times and dwelling. It counts work, not seconds, so its result
is the same on every run."""

import numpy as np

from fba.arrays import Bools, Floats
from fba.boxes import Boxes
from fba.runtime import check_deadline, progress
from fba.tube.optimiser import timing
from fba.tube.optimiser.descent import ENOUGH, Descent
from fba.tube.optimiser.model import Model
from fba.tube.optimiser.routes import Route, routes
from fba.tube.optimiser.timing import Windows
from fba.tube.optimiser.trials import Trial, begin, judge

LEAST_BUDGET, TRIES = 3000, 7  # the budget: this many steps of a small plant, or whole tries
POLISHED = 2


def search(model: Model) -> Trial:
    found = Search(model)
    stages = [found.try_routes, found.try_times, found.try_windows, found.polish]
    with np.errstate(all="ignore"):  # a try that overflows is judged as diverging
        for stage in progress(stages, "stages", len(stages)):
            stage()
    return found.best


class Search:
    def __init__(self, model: Model) -> None:
        self.model, self.task = model, model.problem.task
        self.trials: list[Trial] = []
        self._routes: list[Route] = []
        self._free = [np.zeros(model.m, bool)] * (len(self.task.visit) + bool(self.task.goal))
        self._budget = max(LEAST_BUDGET, TRIES * self._work(self.task.horizon))

    @property
    def best(self) -> Trial:
        return self.trials[0]

    @property
    def _settled(self) -> bool:
        """Whether all but a trace of the risk is that of step 0, which nothing can change."""
        if not self.trials:
            return False
        fixed = self.best.certificate.stay[:1].sum() + self.best.certificate.obstacles[:1].sum()
        return bool(self.best.score - fixed < max(3 * ENOUGH, 1e-4 * fixed))

    def _work(self, T: int) -> float:
        return (T + 15) * (1 + (self.model.n / 16) ** 2 + len(self.task.avoid) / 20)

    def _keep(self, trial: Trial) -> Trial:
        # The sort is stable: among equals the earlier try, which arrives more slowly, is kept.
        self.trials = sorted([*self.trials, trial], key=lambda trial: trial.score)[:6]
        return trial

    def _descend(self, descent: Descent, rounds: int) -> None:
        for _ in range(rounds):
            check_deadline()
            descent.run(4)

    def _try(self, path: Floats, windows: Windows, box: int, held: list[Bools]) -> Trial:
        descent = begin(self.model, path, windows, box, held)
        self._budget -= self._work(descent.T)
        self._descend(descent, 4)
        if descent.objective.dwells:  # lambda was a guess so far
            self._keep(judge(descent, windows))
        self._descend(descent, 3)
        return self._keep(judge(descent, windows))

    def _try_route(self, route: Route, arrival: int) -> Trial:
        model, windows = self.model, timing.passing(self.model, route, arrival)
        path = np.tile(model.rest, (windows[-1] + 1, 1))
        path[:, : model.m] = timing.paced(model, route, windows)
        return self._try(path, windows, route.box, self._free)

    def try_routes(self) -> None:
        """Each route, with all the time that there is."""
        model, N, goals = self.model, self.task.horizon, self.task.safe_parts
        if self.task.is_safety:  # rest; or else go round the obstacles to where the plant drifts
            end = self._try(np.tile(model.rest, (N + 1, 1)), (N, N), 0, []).path[-1, : model.m]
            if self._settled or not self.task.avoid:
                return
            scale = model.scale[: model.m]
            reach = np.minimum(model.authority[-1, : model.m], scale) + scale / 20
            goals = [Boxes((end - reach)[None], (end + reach)[None])]
        scored = []
        for route in routes(model, goals):
            scored.append((self._try_route(route, N).score, route))
            if self._settled or self._budget < 4 * self._work(N):
                break
        self._routes = [route for _, route in sorted(scored, key=lambda pair: pair[0])]

    def try_times(self) -> None:
        """Earlier arrivals, on the best routes, until two in a row do much worse."""
        for route in self._routes[: 2 * bool(self.task.goal)]:
            scores = [self.best.score]
            tried = {timing.passing(self.model, route, self.task.horizon)}
            for arrival in timing.arrivals(self.task.horizon)[1:]:
                if self._settled or min(scores[-2:]) > 3 * min(scores) < 1:
                    break
                if (windows := timing.passing(self.model, route, arrival)) not in tried:
                    tried.add(windows)
                    scores.append(self._try_route(route, arrival).score)
            if self._budget < 6 * self._work(self.best.plan.steps):
                break

    def try_windows(self) -> None:
        """Move the ends of the best try's windows, by less and less."""
        step = max(self.best.plan.steps // 3, 1) * bool(self.task.goal)
        tried = {self.best.windows}
        while step:
            before = self.best.score
            for index in range(len(self.best.windows) - 2, -1, -2):
                base = self.best
                regions = self.task.visit + self.task.goal.where([base.box])
                for windows in timing.nearby(base.windows, index, step, regions, self.task.horizon):
                    if self._settled or self._budget < 0:
                        return
                    if windows not in tried:
                        tried.add(windows)
                        path = timing.retimed(base.path, base.windows, windows)
                        self._try(path, windows, base.box, base.held)
                    if self.best.score < 0.7 * base.score:
                        break
            step = step if self.best.score < 0.9 * before else step // 2

    def polish(self) -> None:
        """Descend further from the best few, rebalancing now and then."""
        different = {trial.windows: trial for trial in reversed(self.trials)}
        ranked = sorted(different.values(), key=lambda trial: trial.score)
        for trial in ranked[:POLISHED]:
            if self._settled or trial.score > min(2 * self.best.score, 1e6):
                return
            descent, last = (
                begin(self.model, trial.path, trial.windows, trial.box, trial.held),
                np.inf,
            )
            for _ in range(10):
                self._descend(descent, 6)
                score = self._keep(judge(descent, trial.windows)).score
                if self._settled or not abs(last - score) > max(3e-4 * score, 3 * ENOUGH):
                    break
                last = score
