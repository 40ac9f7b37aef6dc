"""The choices of some states, as tables in which a successor may be listed many times."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fba.arrays import Bools, Floats, Ints
from fba.explicit.formats.model import Batch
from fba.grid.export.numbering import DRAW

# The checkers refuse a lower limit of 0, so nature must give each successor this much. That lets a
# run escape a loop in which nature could hold it. But every decision fails with the chance
# `transition.LEAK`, 1e-10, so the value gains at most 1e-14 for each successor of a decision.
LEAST = 1e-24


class Rows(NamedTuple):
    counts: Ints  # (states,), of their choices
    action: Ints  # (choices,)
    cost: Floats  # (choices,)
    target: Ints  # (choices, width)
    lower: Floats  # (choices, width)
    upper: Floats  # (choices, width); 0 where there is no transition


def drawn(target: Ints, lower: ArrayLike, upper: ArrayLike) -> Rows:
    """States that have one choice each."""
    count, limits = len(target), (np.broadcast_to(x, target.shape) for x in (lower, upper))
    return Rows(np.ones(count, int), np.full(count, DRAW), np.zeros(count), target, *limits)


def by_nature(target: Ints) -> Rows:
    """States from which nature may go to any of these."""
    return drawn(target, LEAST, 1.0)


def menu(listed: Bools, action: ArrayLike, cost: ArrayLike, target: Ints, chance: Floats) -> Rows:
    """The `listed` ones of (states, options) choices. Each has (..., width) targets and chances."""
    chances = np.broadcast_to(chance, target.shape)[listed]
    actions, costs = (np.broadcast_to(x, listed.shape)[listed] for x in (action, cost))
    return Rows(listed.sum(axis=1), actions, costs, target[listed], chances, chances)


def as_batch(rows: Rows, first: int, failure: int, *, has_costs: bool) -> Batch:
    """With each successor once, in order. Where nature may fail for certain, it does."""
    may_fail = ((rows.target == failure) & (rows.upper >= 1)).any(axis=1)
    target = np.where(may_fail[:, None], failure, rows.target)
    order = target.argsort(axis=1, kind="stable")
    target, lower, upper = (np.take_along_axis(x, order, 1) for x in (target, *rows[-2:]))
    is_there = upper > 0
    choice, target = np.nonzero(is_there)[0], target[is_there]
    starts = np.flatnonzero(np.diff(choice, prepend=-1) | np.diff(target, prepend=-1))
    lower, upper = (np.add.reduceat(x[is_there], starts).clip(max=1) for x in (lower, upper))
    first_branch = np.searchsorted(choice[starts], np.arange(len(rows.action) + 1))
    alone = first_branch[:-1][np.diff(first_branch) == 1]
    lower[alone] = upper[alone] = 1.0
    first_choice = np.append(0, rows.counts.cumsum())
    costs = (rows.cost.astype(float),) if has_costs else ()
    return Batch(
        first, first_choice, first_branch, rows.action, target[starts], lower, upper, costs
    )
