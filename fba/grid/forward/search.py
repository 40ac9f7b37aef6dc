"""The choice of the cells, the levels and the group: ever finer grids, while they gain.

What it may spend is counted in terms of a spread's sum, so the choice is the same on any machine.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fba.arrays import Floats
from fba.errors import InputError, TooLargeError
from fba.grid.forward.cells import cells_of
from fba.grid.forward.certify import controller_of
from fba.grid.forward.induction import Solution, find_policy
from fba.grid.forward.integration import with_enough_substeps, with_substeps
from fba.grid.forward.model import Model
from fba.grid.forward.narrowing import narrowed
from fba.grid.forward.shaping import fitted, reshaped
from fba.grid.forward.size import require_memory, require_time, work_of
from fba.grid.forward.survey import survey_of, with_first_substeps
from fba.grid.forward.upper import upper_bound
from fba.method.options import Refinement
from fba.problem.definition import Problem
from fba.problem.unsafe_start import why_start_fails
from fba.runtime import OutOfTimeError, deadline, notice

FIRST_CELLS, FIRST_PER_AXIS = 2500, 300  # of the first grid: the lesser in all
GROWTH, LEAST_GROWTH = 4.0, 1.6  # of the cells, from one grid to the next
PATIENCE = 2e10  # terms for one grid, which take about five seconds on one core
POOR, FAIR, WHILE_POOR = 0.5, 0.9, 3  # from a poor bound to a fair one, so many times that
DEARER = 2  # times the patience, or the work of the last: the most for another group
MEMORY = 1e9  # bytes for a grid that was not asked for
ENOUGH = 2e-5  # of risk
CLOSED = 0.01  # of the risk: a gap between the two bounds at which a refinement stops
WORTHWHILE = 0.03  # a finer grid that gains a smaller share of the risk is the last
TRACE = 1e-5  # of the bound: from here on, the risk's changes show which axes need cells
SOME, SOME_CELLS = 0.01, 0.15  # of the bound; and of its mean, above the least of any grid
BRISK, FAST = 5.0, 16.0  # cells that the plant moves in a decision: the guess, and the most
MOST_STEPS, FEWEST_DECISIONS = 16, 6  # of a group, with their substeps; and of a task
MOST_PER_AXIS = 50_000
TIME_EXPONENT = 1.5  # the work grows about as the cells to this power, as the noise gets wider

Effort = Callable[[Model, Solution], float]


@dataclass(frozen=True, eq=False)
class Trial:
    problem: Problem  # with all its choices made
    solution: Solution
    bound: float
    work: float
    effort: float  # of a checker that is to get its model; 1 is the most
    seconds: float

    @property
    def counts(self) -> Floats:
        return np.array(cells_of(self.problem).grid.cells, float)

    @property
    def score(self) -> float:
        """While the bound is 0, the other starts show which grid is the better."""
        return self.bound + 1e-6 * self.mean

    @cached_property
    def mean(self) -> float:
        return 1 - float(self.solution.risk.mean())


class Search:
    """What the problem itself sets is kept, but a refinement goes on from its cells."""

    def __init__(
        self,
        problem: Problem,
        memory: float | None = None,
        patience: float = PATIENCE,
        effort: Effort | None = None,
    ) -> None:
        """`effort` limits a grid that is chosen for a checker."""
        self._patience, self._effort, self.was_limited = patience, effort, False
        self._least_mean, self._unasked = 1.0, min(MEMORY, memory or MEMORY)
        self._longest_group = MOST_STEPS
        self._grouped = set[tuple[int, ...]]()  # the cells on which groups have been tried
        self.problem, self._memory = with_substeps(with_first_substeps(problem)), memory
        self._survey, self.records = survey_of(self.problem), list[dict[str, Any]]()
        self._on_attempt: Callable[[dict[str, Any]], object] | None = None

    def by_default(self) -> Trial:
        problem, n = self.problem, len(cells_of(self.problem).grid.lower)
        if problem.grid.cells:
            given = self.solve(problem.grid.cells[:n], problem.method.group or 1, self._memory)
            return self._with_best_group(given, self._patience)
        best = self._ever_finer(self._first())
        if best.bound < POOR and not why_start_fails(problem):
            best = self._ever_finer(self._narrower(best), WHILE_POOR)
        return best

    def refined(self, budget: Refinement) -> Trial:
        """Until the threshold is met, the budget is spent, or the gap between the bounds closes."""
        began, self._on_attempt = time.perf_counter(), budget.on_attempt
        best = latest = self.by_default()
        most, memory = GROWTH, budget.gigabytes * 1e9
        upper = None if self._is_enough(best) else upper_bound(best.problem)
        wanted = (1 - ENOUGH) if upper is None else upper - CLOSED * (1 - upper) - ENOUGH
        if self.problem.task.threshold is not None:
            wanted = min(self.problem.task.threshold, 1.0 if upper is None else upper)
        while best.bound < wanted:
            left = max(budget.seconds - (time.perf_counter() - began), 0)
            # As much again is kept for the upper bound.
            growth = min(most, (0.45 * left / latest.seconds) ** (1 / TIME_EXPONENT))
            if growth < LEAST_GROWTH**0.5:
                break
            with deadline(left):
                finer = self._finer(latest, growth, memory)
            latest, most = (finer, most) if finer else (latest, growth**0.5)
            best = max(best, latest, key=_score)
        return best

    def solve(
        self, cells: tuple[int, ...], group: int, memory: float | None, like: Trial | None = None
    ) -> Trial:
        """It is refused if it would take far longer than the trial that it is `like`."""
        began, problem = time.perf_counter(), self.problem
        hidden = (1,) * (len(problem.grid.lower) - len(cells))
        problem = replace(
            problem.with_cells(cells + hidden), method=replace(problem.method, group=group)
        )
        levels = problem.method.levels or self._survey.levels(problem) or None
        model = Model(
            with_enough_substeps(
                replace(problem, method=replace(problem.method, levels=levels)), self._survey.noise
            )
        )
        if like:
            sweeps = like.solution.sweeps * (like.problem.method.group or 1) // group
            require_time(model, sweeps, DEARER * max(like.work, self._patience))
        record = {"grid": list(cells), "cells": model.grid.size, "bound": None, "outcome": "solved"}
        try:
            require_memory(model, memory)
            solution = find_policy(model)
            record["bound"] = bound = max(solution.value - model.deduction, 0.0)
        except (OutOfTimeError, TooLargeError) as error:
            record["outcome"] = "out of " + ("time" if type(error) is OutOfTimeError else "memory")
            raise
        finally:
            seconds = time.perf_counter() - began
            self.records.append(record | {"group": group, "seconds": seconds})
            if self._on_attempt:
                self._on_attempt(self.records[-1])
        work = work_of(model, solution.sweeps)
        effort = self._effort(model, solution) if self._effort else 0.0
        trial = Trial(model.problem, solution, bound, work, effort, seconds)
        self._least_mean = min(self._least_mean, trial.mean)
        return trial

    def _first(self) -> Trial:
        cells = cells_of(self.problem)
        proportions = 1000 * self._survey.proportions(cells)
        counts = reshaped(proportions, None, min(FIRST_CELLS, FIRST_PER_AXIS**cells.n))
        fit = fitted(self.problem, counts, np.ones(cells.n, bool))
        return self.solve(fit, self.problem.method.group or 1, self._memory)

    def _ever_finer(self, first: Trial, while_poor: float = 1) -> Trial:
        """Until the bound is fair, a grid may take `while_poor` times the patience."""
        best = latest = first
        while not (self._is_enough(best) or why_start_fails(self.problem)):
            patience = self._patience * (while_poor if best.bound < FAIR else 1)
            room = patience / (latest.work + 1)
            if latest.effort * room > 1:
                room = 1 / latest.effort
                self.was_limited = room < GROWTH**TIME_EXPONENT
            growth = min(GROWTH, room ** (1 / TIME_EXPONENT), MOST_PER_AXIS / latest.counts.max())
            if growth < LEAST_GROWTH or not (finer := self._finer(latest, growth, self._unasked)):
                break
            latest = finer
            if latest.bound < POOR or latest.problem.method.group != 1:
                latest = self._with_best_group(latest, patience)
            gain = latest.bound - best.bound
            best = max(best, latest, key=_score) if self._proves_some(best) else latest
            if best.bound > POOR and 0 <= gain < WORTHWHILE * (1 - best.bound):
                break
        return self._with_best_group(best, self._patience) if best is latest else best

    def _narrower(self, trial: Trial) -> Trial:
        """The search begins anew on a smaller domain, and stays there if that gains."""
        controller = controller_of(Model(trial.problem), trial.solution)
        if not (problem := narrowed(self.problem, controller, trial.bound, self._survey.noise)):
            return trial
        search = Search(problem, self._memory, self._patience, self._effort)
        search.records, search._on_attempt = self.records, self._on_attempt
        found = search._ever_finer(search._first())
        # A first trace of a bound is a gain too, as the next grid is then often past the cliff.
        if found.bound < min(trial.bound + SOME, 2 * trial.bound + TRACE):
            return trial
        self.problem, self._survey = search.problem, search._survey
        self.was_limited, self._grouped = search.was_limited, search._grouped
        return found

    def _proves_some(self, trial: Trial) -> bool:
        """Until then, the risk has only the shape of the task's boxes, and guides no choice."""
        return trial.bound >= SOME or trial.mean >= self._least_mean + SOME_CELLS

    def _is_enough(self, trial: Trial) -> bool:
        threshold = self.problem.task.threshold or 0
        return 1 - trial.bound <= ENOUGH and trial.bound >= threshold

    def _finer(self, trial: Trial, growth: float, memory: float) -> Trial | None:
        is_guide = self._proves_some(trial) or trial.bound >= TRACE
        variation = trial.solution.variation if is_guide else None
        counts = reshaped(trial.counts, variation, growth * trial.counts.prod())
        cells = fitted(self.problem, counts, trial.solution.is_sharp)
        if trial.work * growth**TIME_EXPONENT > PATIENCE and not self._on_attempt:
            notice(f"Trying {' x '.join(map(str, cells))} cells.")
        try:
            return self.solve(cells, trial.problem.method.group or 1, memory)
        except (OutOfTimeError, TooLargeError):
            return None

    def _with_best_group(self, trial: Trial, patience: float) -> Trial:
        """Nature gains some cells at each decision, so a slow plant should take few. But a long
        group is a coarse control. The groups either side of the best are tried, from a guess."""
        cells, task, method = cells_of(trial.problem), self.problem.task, trial.problem.method
        if self.problem.method.group or self._is_enough(trial) or cells.grid.cells in self._grouped:
            return trial
        self._grouped.add(cells.grid.cells)
        moved = self._survey.cells_per_step(cells)
        longest = min(MOST_STEPS // (method.substeps or 1), task.horizon // FEWEST_DECISIONS)
        longest = min(longest, self._longest_group)
        groups = [2**k for k in range(max(longest, 1).bit_length()) if not k or 2**k * moved < FAST]
        guess = min(groups, key=lambda group: abs(np.log(group * min(moved, FAST) / BRISK)))
        tried, spent = {method.group or 1: trial}, 0.0
        waiting = _beside(method.group or 1, groups) if self._proves_some(trial) else [guess]
        while waiting and spent + trial.work <= patience:
            if (group := waiting.pop(0)) in tried:
                continue
            try:
                found = tried[group] = self.solve(cells.grid.cells, group, self._memory, trial)
            except InputError:  # it is too large or too slow, or the plant runs away within it
                continue
            spent += found.work
            if self._is_enough(found):
                break
            if self._proves_some(found) and found is max(tried.values(), key=_score):
                waiting = _beside(group, groups)
        best = max(tried.values(), key=_score)
        if not self._proves_some(best):
            return trial
        if (group := best.problem.method.group or 1) < max(tried):  # finer cells need no longer one
            self._longest_group = group
        return best


def _beside(group: int, groups: list[int]) -> list[int]:
    return [other for other in (group // 2, 2 * group) if other in groups or 0 < other < group]


def _score(trial: Trial) -> float:
    return trial.score
