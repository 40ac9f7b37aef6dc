"""From the safest tube to the cheapest one whose risk is allowed.

Each try minimises J + price C, and moves the price until the risk is just within what is allowed.
C is the problem's cost or, if it has none, the inputs and their changes.
"""

from dataclasses import dataclass, replace

import numpy as np

from fba.problem.rate import Rate
from fba.runtime import check_deadline
from fba.tube.optimiser import effort, settings
from fba.tube.optimiser.corridor import fit
from fba.tube.optimiser.descent import Descent
from fba.tube.optimiser.model import Model, model_of
from fba.tube.optimiser.timing import Timing, retimed
from fba.tube.optimiser.trials import Trial, judge
from fba.tube.proof.certificate import certify


@dataclass(frozen=True)
class _Priced:
    trial: Trial
    cost: float
    price: float


@np.errstate(all="ignore")  # a try that overflows is judged as diverging
def economise(model: Model, safest: Trial, risk: float) -> Trial:
    """`risk` is the certified risk of `safest`, which is returned if nothing is to spare."""
    problem = model.whole
    allowed = 1 - (problem.task.threshold or 0.0) - 1e-15
    if not problem.cost:
        allowed = min(risk + settings.GENTLE_RISK, allowed if risk <= allowed else 1)
    if risk > (allowed if problem.cost else settings.SATURATING):
        return safest
    economy = Economy(model, safest, allowed - (risk - safest.score))
    best = economy.best()
    for _ in range(3):  # a try leaves out far obstacles, and a steady law's transient
        if not best:
            break
        trial = economy.as_shipped(best.trial)
        excess = certify(problem, trial.plan, trial.witness).risk - allowed if economy.errs else 0
        if excess <= 0:
            return trial
        economy.allowed = best.trial.score - min(2 * excess, (best.trial.score - safest.score) / 2)
        best = economy.cheapest(best.trial, best.price)
    return safest


class Economy:
    def __init__(self, model: Model, safest: Trial, allowed: float) -> None:
        problem = model.whole
        self.errs = bool(problem.task.avoid or model.tail) and not model.tuning
        self._given, self.allowed, self._least = model, allowed, safest.score
        if not (problem.cost or problem.rate):  # the plan's changes need the last input as a state
            resting = model.rest[model.n :]
            remembering = replace(problem, rate=Rate(np.full(len(resting), np.inf), resting))
            model = model_of(remembering, model.problem.task.horizon, model.drifting.any())
            inputs = safest.path[:, self._given.n :]
            before = np.vstack([resting, inputs[:-1]])
            safest = replace(safest, path=np.hstack([safest.path[:, : model.m], before, inputs]))
        self.model, self._safest = model, safest

    def as_shipped(self, trial: Trial) -> Trial:
        """Without the last input, if it was only added here. No gain reads it."""
        plan, read = trial.plan, self._given.widen.shape[1]
        plan = replace(
            plan, states=plan.states[:, :read].copy(), gains=plan.gains[..., :read].copy()
        )
        path = np.delete(trial.path, range(self._given.n, self.model.n), axis=1)
        return replace(trial, plan=plan, path=path)

    def best(self) -> _Priced | None:
        """With a cost and a goal, the arrival and the stops are moved, by less and less."""
        model, task = self.model, self.model.problem.task
        best = self.cheapest(self._safest)
        if not (model.problem.cost and task.goal and best):
            return best
        tried, left = {best.trial.timing}, settings.RETIMINGS

        def is_better(timing: Timing) -> bool:
            nonlocal best, left
            assert best
            if timing in tried or left <= 0:
                return False
            tried.add(timing)
            guide = retimed(model, best.trial.path, best.trial.timing, timing)
            left -= model.work(timing.steps)
            start = replace(best.trial, timing=timing, path=fit(model, guide, timing).path)
            found, before = self.cheapest(start, best.price, best.cost), best.cost
            best = found if found and found.cost < before else best
            return best.cost < 0.998 * before

        stages, first = len(task.visit) + 1, best.trial.timing
        is_better(replace(first, windows=tuple(np.repeat(first.windows[1::2], 2).tolist())))
        is_better(best.trial.timing.scaled(model, task.horizon))
        step = max(best.trial.timing.steps // 2, 1)
        while step:
            timing = best.trial.timing
            moves = [timing.scaled(model, max(timing.steps + by, 0)) for by in (-step, step)]
            moves += [
                timing.moved(model, stage, by, by)
                for stage in range(stages if stages > 1 else 0)
                for by in (-step, step)
            ]
            moves += [timing.moved(model, stages - 1, by, 0) for by in (-step, step)]
            step = step if any(map(is_better, moves)) else step // 2
        return best

    def cheapest(
        self, start: Trial, price: float | None = None, rival: float = np.inf
    ) -> _Priced | None:
        """For one timing. It gives up early on a try that costs more than `rival`."""
        model, own, T = self.model, self.model.problem.cost, start.timing.steps
        descent = Descent(model, start.timing.chances(model, start.held), start.path)
        descent.resume(start.progress, self._least + (self.allowed - self._least) / 10)
        total = effort.gentleness(model, T, descent.variances, bool(self._given.problem.rate))
        if own and (size := descent.effort_of(squares := effort.cost(model))) > 1e-200:
            total = squares + total.times(1e-7 * size / descent.effort_of(total))
        elif own:
            total = total.times(1e-3 * max(own.time, 1e-200) / descent.effort_of(total))
        descent.take_up(total)
        slack, size = self.allowed - self._least, descent.effort_of(total)
        price, found, bias, costs = price or 3 * slack / size, list[_Priced](), 1.0, [np.inf]
        for _ in range(settings.COST_ROUNDS if own else settings.GENTLE_ROUNDS):
            floor, target = bias * (self._least - slack / 20), bias * (self.allowed - slack / 40)
            for count in range(10):
                check_deadline()
                descent.step(price)
                if count % 3 == 2:
                    descent.separate_again()
                ratio = (target - floor) / max(descent.risk - floor, 1e-300)
                highest = 1e5 * self.allowed / descent.effort_of(total)
                price = min(price * float(np.clip(ratio**0.5, 0.4, 2.5)), highest)
            trial = judge(descent, start.timing)
            bias = float(np.clip(descent.risk / trial.score, 0.2, 1.5))
            costs.append(descent.effort_of(total) + (own.time * T if own else 0))
            if trial.score <= self.allowed:
                found.append(_Priced(trial, costs[-1], price))
            is_settled = abs(costs[-2] - costs[-1]) < (1e-3 if own else 0.03) * costs[-1]
            if is_settled and trial.score <= self.allowed:
                break
            if len(costs) > 2 and costs[-1] - 3 * abs(costs[-2] - costs[-1]) > rival:
                break
            if not trial.score < self.allowed + 30 * slack and len(costs) > 3:
                break
        return min(found, key=lambda priced: priced.cost, default=None)
