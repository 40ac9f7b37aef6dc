"""The search for a long safety task: a short plan, and then one steady law."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from fba.problem.definition import LONGEST_PLAN, Problem
from fba.tube.optimiser import settings
from fba.tube.optimiser.model import Model, drifting_states, filter_of, model_of
from fba.tube.proof.steady import constant_states


def is_long(problem: Problem) -> bool:
    task = problem.task
    is_regulator = task.is_safety and not problem.varying
    return is_regulator and task.horizon > max(settings.LONG_HORIZON, 1.9 * task.last_change)


def steady_models(problem: Problem) -> Iterator[Iterator[Model]]:
    """Ever longer plans. If the task leaves states free, each is also tried with those adrift; and
    if some are constant, with a filter that stops learning them."""
    drifts = sorted({False, bool(drifting_states(problem).any())})
    learns = sorted({True, not constant_states(problem).any()}, reverse=True)
    last = min(problem.task.horizon - 2, LONGEST_PLAN - 1)
    shortest = max(settings.SHORTEST_PLAN, _filter_settles(problem))
    for times in (1, 4, 16):
        T = min(problem.task.last_change + times * shortest, last)
        yield (model_of(problem, T, *kind) for kind in product(drifts, learns))
        if T > settings.LONG_HORIZON:
            return


def _filter_settles(problem: Problem) -> int:
    """The step from which a constant gain is about as good. That of a constant tends to 0, and can
    be kept as it is at any step."""
    gains = filter_of(problem, settings.LONG_HORIZON).gains
    gains[:, constant_states(problem)] = 0
    low = np.abs(gains) < 0.97 * np.abs(gains[-1]) - 1e-3 * np.abs(gains).max(axis=(0, 2))[:, None]
    high = np.abs(gains) > 1.5 * np.abs(gains[-1]) + 0.05 * np.abs(gains).max(axis=0) + 1e-12
    return int(np.flatnonzero((low | high).any(axis=(1, 2))).max(initial=0))
