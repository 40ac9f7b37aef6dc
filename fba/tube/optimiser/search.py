"""The search over routes and timings. Each candidate is first fitted to its corridor, which is
cheap and says whether it can work; only those that may are descended and certified. The search
counts work, not seconds, so its result is the same on every run."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from fba.arrays import Bools, Floats
from fba.runtime import check_deadline, progress
from fba.tube.optimiser import settings
from fba.tube.optimiser.branching import branching_routes
from fba.tube.optimiser.corridor import Fit, fit
from fba.tube.optimiser.descent import Descent
from fba.tube.optimiser.model import Model
from fba.tube.optimiser.routes import routes, straight_routes
from fba.tube.optimiser.timing import Timing, arrivals, retimed
from fba.tube.optimiser.trials import Trial, all_but_worst, judge

PASSES = 150  # of Riccati's recursion, that take as long as one descent


def search(model: Model) -> Trial:
    found = Search(model)
    stages = [
        found.try_routes,
        found.try_branching,
        found.try_arrivals,
        found.try_windows,
        found.try_weak_feedback,
        found.polish,
        found.make_room,
    ]
    with np.errstate(all="ignore"):  # a try that overflows is judged as diverging
        for stage in progress(stages, "stages", len(stages)):
            stage()
    return found.best


@np.errstate(all="ignore")
def first_shortfall(model: Model) -> float:
    """By how much the likeliest route misses its margins. It takes a fraction of a search."""
    return next(Search(model).candidates()).shortfall


@np.errstate(all="ignore")
def at_rest(model: Model) -> Trial:
    """A plan that stays at the start, under the first gains. It takes no search."""
    timing = straight_routes(model)[0].timing
    path = np.tile(model.rest, (timing.steps + 1, 1))
    return judge(Descent(model, timing.chances(model), path), timing)


class Search:
    def __init__(self, model: Model) -> None:
        self.model, self.task = model, model.problem.task
        self._trials: list[Trial] = []  # the best few, in order
        self._by_route: list[Trial] = []
        self._descents: dict[Trial, Descent] = {}  # from which those trials came
        self._least_shortfall, self._spent = np.inf, 0.0
        self._budget = max(settings.LEAST_BUDGET, settings.TRIES * model.work(self.task.horizon))

    @property
    def best(self) -> Trial:
        return self._trials[0]

    @property
    def _excess(self) -> float:
        """The risk that a better plan might shed."""
        return self.best.score - 1.0001 * self.best.at_start if self._trials else np.inf

    def _may_go_on(self, share: float) -> bool:
        """Whether there is risk to shed, and less than this share of the budget is spent."""
        share *= 0.5 if self._excess < settings.SMALL else 1.0
        return self._excess > settings.SETTLED and self._spent < share * self._budget

    def _fit(
        self, guide: Floats, timing: Timing, obstacles: bool = True, rival: float = np.inf
    ) -> Fit:
        found = fit(self.model, guide, timing, obstacles=obstacles, rival=rival)
        self._spent += self.model.work(timing.steps) * found.passes / PASSES
        if obstacles:
            self._least_shortfall = min(self._least_shortfall, found.shortfall)
        return found

    def _refit(
        self, base: Fit | Trial, timing: Timing, obstacles: bool = True, rival: float = np.inf
    ) -> Fit:
        return self._fit(
            retimed(self.model, base.path, base.timing, timing), timing, obstacles, rival
        )

    def _is_promising(self, found: Fit) -> bool:
        return (
            not self._trials
            or found.shortfall <= 3 * self._least_shortfall + 0.3 * found.timing.steps + 3
        )

    def _well_timed(self, best: Fit, obstacles: bool = True) -> Fit:
        """Move the arrival and the stops, by less and less, while the margins are not kept."""
        model, tried, began = self.model, {best.timing}, self._spent

        def consider(timing: Timing) -> bool:
            nonlocal best
            if timing in tried or best.shortfall < 1 or self._spent > began + self._budget:
                return False
            tried.add(timing)
            found, before = self._refit(best, timing, obstacles, best.shortfall), best.shortfall
            best = found if found.shortfall < before else best
            return found.shortfall < 0.9 * before

        if self.task.is_safety:
            return best
        first, misses = best.timing, 0
        for arrival in arrivals(self.task.horizon):
            if (timing := first.scaled(model, arrival)) not in tried:
                misses = 0 if consider(timing) else misses + 1
            if misses > (1 if self.task.avoid and obstacles else 5):
                break
        stages = len(first.windows) // 2
        step = max(best.timing.steps // (3 * stages + 2), 1)
        while step:
            moves = [(stage, way * step) for stage in range(stages) for way in (1, -1)]
            gains = [consider(best.timing.moved(model, stage, by, by)) for stage, by in moves]
            step = step if any(gains) else step // 2
        return best

    def _judged(self, descent: Descent, timing: Timing, rounds: int) -> Trial:
        for _ in range(rounds):
            check_deadline()
            descent.run(4)
            if descent.risk < settings.ENOUGH:
                break
        trial = judge(descent, timing)
        # The sort is stable: among equals the earlier try, which arrives more slowly, is kept.
        self._trials = sorted([*self._trials, trial], key=lambda trial: trial.score)[:4]
        kept = self._descents | {trial: descent}
        self._descents = {own: kept[own] for own in self._trials}
        return trial

    def _descend(
        self, found: Fit | Trial, held: list[Bools] | None = None, input_weight: float = 1.0
    ) -> Trial:
        chances = found.timing.chances(self.model, held)
        descent = Descent(self.model, chances, found.path, input_weight=input_weight)
        self._spent += self.model.work(descent.T)
        if descent.objective.dwells:  # lambda is a guess until the certificate has spoken
            self._judged(descent, found.timing, 4)
        return self._judged(descent, found.timing, 3 if descent.objective.dwells else 7)

    def _vary_chances(self) -> None:
        """J cannot see how the gains make the chances depend on each other. They depend less if
        there is time between them to correct a miss, or if slow coordinates are held."""
        base = self.best
        choices = [base.held, all_but_worst(self.model.problem, base)]
        for index, held in enumerate(choices[: 2 - np.array_equal(choices[0], choices[1])]):
            for stride in (1, 2, 3):
                if stride <= base.timing.spare and (index or stride != base.timing.stride):
                    self._descend(replace(base, timing=replace(base.timing, stride=stride)), held)

    def candidates(self) -> Iterator[Fit]:
        """For each way that there may be, the timing that suits it."""
        straight = straight_routes(self.model)
        if not self.task.avoid:
            yield from (self._well_timed(self._fit(r.guide, r.timing)) for r in straight)
            return
        free = self._fit(straight[0].guide, straight[0].timing, obstacles=False)
        around = routes(self.model, straight, free.path[-1, : self.model.m])
        yield from (self._routed(route.guide, route.timing) for route in islice(around, 3))
        # What the plant would do with no obstacles is the only guide that knows its dynamics.
        free = self._well_timed(free, obstacles=False)
        yield self._routed(free.path, free.timing)
        yield from (self._routed(route.guide, route.timing) for route in around)

    def _routed(self, guide: Floats, timing: Timing) -> Fit:
        found = self._fit(guide, timing, rival=10 * self._least_shortfall + 100)
        hopeless = self._trials and found.shortfall > 100 * self._least_shortfall + 1000
        return found if hopeless else self._well_timed(found)

    def try_routes(self) -> None:
        for found in self.candidates():
            if self._is_promising(found):
                self._by_route.append(self._descend(found))
            if not self._may_go_on(settings.PERSISTENCE if self._excess > settings.POOR else 0.4):
                break
        self._spent = min(self._spent, 0.4 * self._budget)
        self._by_route.sort(key=lambda trial: trial.score)

    def try_branching(self) -> None:
        """Where no route of the map could be followed."""
        if self.best.score < settings.HOPELESS:
            return
        spent = self._spent
        for route in branching_routes(self.model):
            self._by_route.append(self._descend(self._fit(route.guide, route.timing)))
            if self.best.score < settings.HOPELESS:
                break
        self._spent = spent
        self._by_route.sort(key=lambda trial: trial.score)

    def try_arrivals(self) -> None:
        """Other arrivals, on the best routes, until two in a row do much worse."""
        for base in self._by_route[:2] if self.task.goal else ():
            scores, tried = [self.best.score], {base.timing}
            for arrival in arrivals(self.task.horizon):
                worse = min(scores[-2:]) > 3 * min(scores) < 1 or min(scores[-2:]) == np.inf
                if worse or not self._may_go_on(0.7):
                    break
                if (timing := base.timing.scaled(self.model, arrival)) not in tried:
                    tried.add(timing)
                    found = self._refit(base, timing, rival=self._least_shortfall + timing.steps)
                    score = self._descend(found).score if self._is_promising(found) else np.inf
                    scores += [score] if arrival < base.timing.steps else []

    def try_windows(self) -> None:
        """Move and widen the best try's windows, by less and less."""
        if self.task.is_safety:
            return
        model, stages, tried = self.model, len(self.task.visit) + 1, {self.best.timing}

        def consider(base: Trial, timing: Timing) -> None:
            if timing not in tried and self._may_go_on(1):
                tried.add(timing)
                found = self._refit(base, timing, rival=self._least_shortfall + timing.steps)
                if self._is_promising(found) or timing.spare > base.timing.spare:
                    self._descend(found, base.held)

        if self._excess > settings.POOR:  # every chance that there is
            base, horizon = self.best, self.task.horizon
            consider(base, base.timing.moved(model, stages - 1, 0, horizon))
            consider(base, base.timing.moved(model, stages - 1, -base.timing.steps // 2, horizon))
        step, varied = max(self.best.plan.steps // 3, 1), 0
        while step and self._may_go_on(1):
            often_missed = self.best.missed > 0.02 * min(self._excess, 1)
            if often_missed and self.best.timing.spare > 2 * varied:
                varied = self.best.timing.spare
                self._vary_chances()
            before = self.best.score
            for stage in reversed(range(stages)):
                base = self.best
                for early, late in ((-1, 0), (0, 1), (1, 1), (-1, -1), (1, 0), (0, -1)):
                    consider(base, base.timing.moved(model, stage, early * step, late * step))
                    if self.best.score < 0.7 * base.score:
                        break
            if self.best.score > 0.9 * before:
                step = step // 2 if often_missed or self._excess > settings.SMALL else 0

    def try_weak_feedback(self) -> None:
        """J is not convex in the gains: strong ones can settle for saturating at a few steps."""
        if self._excess > settings.SATURATING:
            self._descend(self._refit(self.best, self.best.timing), self.best.held, 1e4)

    def make_room(self) -> None:
        """With little noise, keep further from the obstacles than it asks, if that is as safe."""
        best, model = self.best, self.model
        noise = np.sqrt(np.diag(model.least_covariances(best.timing.steps)[-1])) / model.scale
        is_quiet = (noise[self.task.avoid.axes] < settings.LEAST_ROOM).any()
        if is_quiet and self._excess < 3 * settings.ENOUGH:
            descent = Descent(self.model, best.witness.chances, best.path, roomy=True)
            roomy = self._judged(descent, best.timing, 7)
            if roomy.score < best.score + 3 * settings.ENOUGH:
                self._trials = [roomy]

    def polish(self) -> None:
        """Descend further from the best two, rebalancing now and then."""
        different = {trial.timing: trial for trial in reversed(self._trials)}
        ranked = sorted(different.values(), key=lambda trial: trial.score)[:2]
        for trial, descent in [(trial, self._descents[trial]) for trial in ranked]:
            if trial.score > min(2 * self.best.score, 1e6):
                return
            if any((a != b.held).any() for a, b in zip(trial.held, descent.chances, strict=True)):
                descent = Descent(
                    self.model, trial.timing.chances(self.model, trial.held), trial.path
                )
            scores = [np.inf, np.inf]
            for _ in range(10):
                if self._excess < 0.1 * settings.SETTLED:
                    return
                scores.append(score := self._judged(descent, trial.timing, 6).score)
                moves = abs(scores[-2] - score) > max(3e-4 * score, 0.1 * settings.SETTLED)
                if not moves or min(scores[-2:]) > min(scores[:-2]):
                    break
