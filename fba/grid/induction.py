"""Robust backward induction. Whoever picks the actions, the values are computed here."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fba.arrays import Floats, Ints
from fba.grid.abstraction.actions import Sources
from fba.grid.abstraction.imdp import Imdp
from fba.grid.abstraction.nearby import good_actions
from fba.runtime import progress

# The price, over the horizon, of treating near-equal actions as equal. It errs low: the value is
# that of the action chosen.
SUBOPTIMALITY = 2e-7


@dataclass(frozen=True, eq=False)
class Solution:
    """A policy and its own robust values. The last source is the start, used at decision 0."""

    actions: Ints  # (decisions, stages, cells + 1), a target cell or -1
    values: Floats  # (decisions + 1, stages, cells + 1)
    value: float  # of the initial state


# (decision, stage, the actions' Q-values, the policy of the decision after) -> an action per source
Picker = Callable[[int, int, Floats, Ints], Ints]
# By decision and stage, the actions that the cells last had, and their risks.
Memo = dict[tuple[int, int], tuple[Ints, Floats]]


def optimise(imdp: Imdp) -> Solution:
    """The best policy."""
    return _induct(imdp, lambda k, stage, q_values, later: _best(imdp, k, stage, q_values, later))


def approximate(imdp: Imdp, quick: bool, memo: Memo | None = None) -> Solution:
    """A good policy, at a cost per cell that does not grow with the cells."""

    def pick(k: int, stage: int, q_values: Floats, later: Ints) -> Ints:
        sources, tolerance = imdp.layer(k).sources[stage], SUBOPTIMALITY / imdp.decisions
        actions = good_actions(imdp, sources, q_values, later[:-1], tolerance, quick)
        return _with_start(imdp, k, stage, q_values, actions, actions)

    return _induct(imdp, pick, memo)


def improve(imdp: Imdp, actions: Ints, cells: list[list[Ints]], memo: Memo) -> Solution:
    """The policy with the best actions in the given cells of each decision and stage."""

    def pick(k: int, stage: int, q_values: Floats, later: Ints) -> Ints:
        chosen, own = actions[k, stage, :-1].copy(), cells[k][stage]
        sources = imdp.layer(k).sources[stage].subset(own)
        chosen[own] = sources.best(q_values, chosen[own], SUBOPTIMALITY / imdp.decisions)
        return _with_start(imdp, k, stage, q_values, chosen, chosen)

    return _induct(imdp, pick, memo)


def give_up(imdp: Imdp) -> Solution:
    """The policy that takes no action anywhere."""
    shape = (imdp.decisions + 1, imdp.stages, imdp.grid.size + 1)
    return _solution(imdp, np.full(shape, -1, np.int32), np.zeros(shape))


def evaluate(imdp: Imdp, actions: Ints) -> Solution:
    """The value of someone else's policy. An action that is not enabled counts as none."""
    return _induct(imdp, lambda k, stage, q_values, later: actions[k, stage])


def follow_values(imdp: Imdp, values: Floats) -> Solution:
    """The value of the policy that is greedy for someone else's values."""

    def pick(k: int, stage: int, q_values: Floats, later: Ints) -> Ints:
        return _best(imdp, k, stage, imdp.q_values(k, stage, values[k + 1]), later)

    return _induct(imdp, pick)


def sources_at(imdp: Imdp, k: int, stage: int) -> list[tuple[slice, Sources]]:
    """The sources of a decision, with their places in an array over cells and the start."""
    cells = (slice(0, -1), imdp.layer(k).sources[stage])
    return [cells, (slice(-1, None), imdp.start[stage])] if k == 0 else [cells]


def _best(imdp: Imdp, k: int, stage: int, q_values: Floats, later: Ints) -> Ints:
    # Among equals, keep the action of the decision after. It did as well with less time left,
    # so it arrives sooner.
    actions = (
        imdp.layer(k).sources[stage].best(q_values, later[:-1], SUBOPTIMALITY / imdp.decisions)
    )
    return _with_start(imdp, k, stage, q_values, actions, later)


def _with_start(
    imdp: Imdp, k: int, stage: int, q_values: Floats, actions: Ints, guesses: Ints
) -> Ints:
    """The cells' actions, and then the start's."""
    if k:
        return np.append(actions, -1)
    guess = guesses[imdp.grid.locate(imdp.problem.initial.mean[None])]
    return np.append(
        actions, imdp.start[stage].best(q_values, guess, SUBOPTIMALITY / imdp.decisions)
    )


def _risks(sources: Sources, actions: Ints, memo: Memo, key: tuple[int, int]) -> Floats:
    """As `sources.risks`, but only the actions that have changed are worked out again."""
    if key in memo:
        before, risks = memo[key]
        changed = np.flatnonzero(actions != before)
        risks[changed] = sources.subset(changed).risks(actions[changed])
    else:
        risks = sources.risks(actions)
    memo[key] = actions.astype(np.int32), risks
    return risks


def _induct(imdp: Imdp, pick: Picker, memo: Memo | None = None) -> Solution:
    shape = (imdp.decisions + 1, imdp.stages, imdp.grid.size + 1)
    values, actions = np.zeros(shape), np.full(shape, -1, np.int32)
    for k in progress(reversed(range(imdp.decisions)), "decisions", imdp.decisions):
        for stage in range(imdp.stages):
            q_values = imdp.q_values(k, stage, values[k + 1])
            chosen = pick(k, stage, q_values, actions[k + 1, stage])
            for place, sources in sources_at(imdp, k, stage):
                own = memo if memo is not None and place.start == 0 else {}
                value = q_values[chosen[place]] - _risks(sources, chosen[place], own, (k, stage))
                values[k, stage, place] = np.where(value > 0, value, 0.0)  # a NaN counts as 0
                actions[k, stage, place] = np.where(value > 0, chosen[place], -1)
    return _solution(imdp, actions, values)


def _solution(imdp: Imdp, actions: Ints, values: Floats) -> Solution:
    value = imdp.initial_value(values[0, :, -1], *imdp.start_risks)
    return Solution(actions[:-1], values, float(value) if value > 0 else 0.0)
