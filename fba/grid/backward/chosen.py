"""The policy layout: the iMDP under one policy, cut to the states that matter.

A successor that is dropped goes to failure, so the value can only fall. With q an upper bound on
the chance of taking an action, dropping its successor s loses at most

    q * upper(s) * value(s)

The smallest of these are dropped, decision by decision, as long as they add up to under `LOSS`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fba.arrays import Floats, Ints
from fba.explicit.formats.model import BATCH, Batch, Size, counts
from fba.grid.abstraction.imdp import Imdp
from fba.grid.backward.names import AIM, KINDS, VOCABULARY, claim_action
from fba.grid.export.layout import Layout
from fba.grid.export.numbering import FAILED, GIVE_UP, GOAL, numbered
from fba.grid.induction import Solution
from fba.runtime import in_order, progress

LOSS = 9e-8  # in all; it errs low

Columns = tuple[Any, ...]  # per transition: its action, successor, lower and upper bound
Key = tuple[str, int, int]  # a block's kind, decision and stage


@dataclass(frozen=True, eq=False)
class Taken:
    """The policy's choice in some states. `next` is the index of a cell or an action."""

    action: Ints
    cost: Floats
    next: Ints
    stage: Ints | None = None  # after an offer


def at_sources(imdp: Imdp, solution: Solution, key: Key, indices: Ints) -> Taken:
    """For cells, or for the start."""
    kind, k, stage = key
    places = indices if kind == "cell" else indices - 1
    if k == imdp.decisions:
        return Taken(0 * indices + GIVE_UP, np.ones(len(indices)), indices)
    layer, targets = imdp.layer(k), solution.actions[k, stage, places].astype(np.int64)
    between = (
        (layer.sources if kind == "cell" else imdp.start)[stage].subset(indices).risks(targets)
    )
    finish = imdp.per_action(layer.finish[stage])[targets]
    ends = finish - between >= solution.values[k, stage, places]
    cost = between + np.where(ends, 1 - finish, imdp.per_action(layer.risk[stage])[targets])
    idle = targets < 0
    return Taken(
        np.where(idle, GIVE_UP, AIM + 2 * targets + ends), np.where(idle, 1.0, cost), targets
    )


def at_offers(imdp: Imdp, solution: Solution, key: Key, indices: Ints) -> Taken:
    _, k, stage = key
    cell, to, miss = imdp.claims(k, stage, solution.values[k + 1])
    to = to[indices]
    return Taken(claim_action(imdp.automaton, stage, to), miss[indices], cell[indices], to)


def at_step_0(imdp: Imdp, solution: Solution) -> tuple[int, float, int]:
    """The action, its cost, and the stage after it."""
    if solution.value <= 0:
        return GIVE_UP, 1.0, 0
    stage, cost = imdp.first_choice(solution.values[0, :, -1])
    return int(claim_action(imdp.automaton, 0, stage)), cost, stage


def taken(imdp: Imdp, solution: Solution, key: Key, index: int) -> int | None:
    """The policy's action in one state, if that has a choice."""
    if key[0] == "initial":
        return at_step_0(imdp, solution)[0]
    lookup = {"cell": at_sources, "start": at_sources, "offer": at_offers}.get(key[0])
    return lookup and int(lookup(imdp, solution, key, np.array([index])).action[0])


class PolicyModel(Layout):
    name, steps_per_decision = "policy", 2

    def __init__(self, imdp: Imdp, solution: Solution) -> None:
        super().__init__(imdp.problem, VOCABULARY, imdp.decisions, has_costs=imdp.bound.has_costs)
        self.imdp, self.policy = imdp, solution.actions
        self.solution, self._spent = solution, 0.0
        self._indices: dict[Key, Ints] = {}
        self._taken: dict[Key, Taken] = {}
        self._rows: dict[Key, tuple[Ints, Ints, Floats, Floats]] = {}
        self._first = at_step_0(imdp, solution)
        origin = self._follow()
        # Late decisions come first, so that one Gauss-Seidel sweep solves the model.
        listed = {
            ("end", 0, 0): np.arange(2 + self.has_costs),
            **dict(reversed(self._indices.items())),
        }
        listed["initial", 0, 0] = np.arange(int(self.has_costs))
        sizes = ((*key, len(indices)) for key, indices in listed.items())
        self.numbering = numbered(sizes, KINDS, np.concatenate(list(listed.values())))
        self._origin = FAILED if self._first[0] == GIVE_UP else GOAL
        self._origin = self.numbering.block(*origin).first if origin else self._origin
        self.initial = self.numbering.block("initial").first if self.has_costs else self._origin

    def _follow(self) -> Key | None:
        """Find the states that are kept. Return the block of the first source, if there is one."""
        imdp, size, stage = self.imdp, self.imdp.grid.size, self._first[2]
        if self._first[0] == GIVE_UP or stage == imdp.stages:
            return None
        origin: Key = "start" if self.has_costs else "cell", 0, stage
        mass = np.zeros((imdp.stages, size))
        mass[stage, 0 if self.has_costs else imdp.grid.locate(imdp.problem.initial.mean)] = 1.0
        for k in progress(range(imdp.decisions + 1), "following", imdp.decisions + 1):
            arriving = np.zeros((imdp.stages + 1, size))
            for stage in np.flatnonzero(mass.any(axis=1)).tolist():
                key, sources = (
                    (origin[0] if k == 0 else "cell", k, stage),
                    np.flatnonzero(mass[stage]),
                )
                choice = self._keep(key, sources, at_sources(imdp, self.solution, key, sources))
                aims = (choice.action >= AIM) & ((choice.action - AIM) % 2 == 0)
                if not aims.any():
                    continue
                aimed = np.bincount(choice.next[aims], mass[stage, sources[aims]], size)
                landed = self._draw(("action", k, stage), np.minimum(aimed, 1))
                key, offers = ("offer", k, stage), np.flatnonzero(landed[size:-2])
                choice = self._keep(key, offers, at_offers(imdp, self.solution, key, offers))
                arriving[stage] += landed[:size]
                assert choice.stage is not None
                np.add.at(arriving, (choice.stage, choice.next), landed[size + offers])
            mass = arriving[:-1]
        return origin

    def _keep(self, key: Key, indices: Ints, choice: Taken) -> Taken:
        self._indices[key], self._taken[key] = indices, choice
        return choice

    def _draw(self, key: Key, mass: Floats) -> Floats:
        """Keep the rows of the actions that have mass; return the most that each successor gets."""
        imdp, (_, k, stage) = self.imdp, key
        transitions, actions = imdp.layer(k).transitions[stage], np.flatnonzero(mass)
        values, read = (
            imdp.successor_values(k, stage, self.solution.values[k + 1]),
            transitions.rows_reader(),
        )
        allowed = (LOSS - self._spent) / ((imdp.decisions - k) * imdp.stages - stage)
        longest = min(transitions.stencils.longest, len(values))

        def cut(rows: Columns, least: float) -> tuple[Columns, Floats, float]:
            """Rows without the successors that are worth `least` or less; what the rest are worth,
            and what was lost. Failure comes last in a row, and takes what is dropped."""
            action, successor, lower, upper = rows
            failure, losses = successor == len(values) - 1, mass[action] * upper * values[successor]
            kept, starts = (
                (losses > least) | failure,
                np.append(0, np.flatnonzero(failure)[:-1] + 1),
            )
            for bound in (lower, upper):
                bound[failure] = np.minimum(np.add.reduceat(bound * (failure | ~kept), starts), 1)
            return tuple(column[kept] for column in rows), losses[kept], float(losses[~kept].sum())

        def first_cut(some: Ints) -> tuple[Columns, Floats, float]:
            starts, *columns = read(some)
            return cut(
                (np.repeat(some, np.diff(starts)), *columns),
                0.1 * allowed / (len(actions) * longest),
            )

        parts = np.array_split(
            actions, min(len(actions) * longest // (5 * BATCH) + 1, len(actions))
        )
        found, losses, lost = zip(*in_order(first_cut, parts), strict=True)
        ascending = np.append(0, np.sort(np.concatenate(losses)))
        over = np.searchsorted(ascending.cumsum(), allowed - sum(lost))  # the first that is kept
        least = np.nextafter(ascending[over], 0) if over < len(ascending) else np.inf
        (action, successor, lower, upper), _, more = cut(
            tuple(map(np.concatenate, zip(*found, strict=True))), least
        )
        self._spent += sum(lost) + more
        self._indices[key] = actions
        self._rows[key] = (
            np.searchsorted(action, np.append(actions, len(mass))),
            successor,
            lower,
            upper,
        )
        return np.bincount(successor, mass[action] * upper, len(values)).astype(float)

    def _numbers(self, key: Key, indices: Ints) -> Ints:
        """Of the kept states with these indices; the numbers of any others mean nothing."""
        if not len(self._indices.get(key, ())):
            return 0 * indices + GOAL
        return self.numbering.block(*key).first + np.searchsorted(self._indices[key], indices)

    def batches(self) -> Iterator[Batch]:
        size = self.imdp.grid.size
        for first, count, kind, k, stage in self.numbering.blocks:
            if kind == "end":
                yield self.ends()
            elif kind == "initial":
                yield self.certain(first, [1], *self._first[:2], self._origin)
            elif kind == "action":
                starts, to, lower, upper = self._rows[kind, k, stage]
                goal = self.imdp.layer(k).transitions[stage].landing.goal
                cell, offer = (
                    self._numbers(("cell", k + 1, stage), to),
                    self._numbers(("offer", k, stage), to - size),
                )
                target = np.select(
                    [to < size, to < goal, to == goal], [cell, offer, GOAL], self.failure
                )
                yield self.drawing(first, starts, target, lower, upper)
            else:
                choice = self._taken[kind, k, stage]
                action = choice.action
                target = np.where(action == GIVE_UP, FAILED, GOAL)
                if choice.stage is None:
                    aims = (action >= AIM) & ((action - AIM) % 2 == 0)
                    target[aims] = self._numbers(("action", k, stage), choice.next[aims])
                for after in () if choice.stage is None else np.unique(choice.stage).tolist():
                    own = choice.stage == after
                    target[own] = self._numbers(("cell", k + 1, after), choice.next[own])
                yield self.certain(first, np.ones(count, int), action, choice.cost, target)

    def size(self, sample: bool = False) -> Size:
        choices, transitions, *costed = np.sum(list(map(counts, self.batches())), axis=0).tolist()
        return Size(self.numbering.states, choices, transitions, tuple(costed))
