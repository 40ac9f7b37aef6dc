"""The whole iMDP, with every choice, in the compact or the flat layout."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from fba.arrays import Floats, Ints
from fba.explicit.formats.model import BATCH, Batch, Option, Size, counts, joined
from fba.grid.abstraction.imdp import Imdp
from fba.grid.backward.names import AIM, KINDS, VOCABULARY, action_name, claim_action
from fba.grid.export.layout import Layout
from fba.grid.export.numbering import FAILED, GIVE_UP, GOAL, Block, numbered
from fba.runtime import in_order, progress

LEAST_FINISH = 1e-9  # a smaller chance of finishing gets no choice, which can only lower the value
_SAMPLE = 48


class ExplicitModel(Layout):
    def __init__(self, imdp: Imdp, layout: str) -> None:
        super().__init__(imdp.problem, VOCABULARY, imdp.decisions, has_costs=imdp.bound.has_costs)
        self.imdp, self.name, self.compact = imdp, layout, layout == "compact"
        self.steps_per_decision = 2 if self.compact else 1
        # The steady layer can loop on itself only under a step-bounded query, and neither checker
        # has one for expected costs. Otherwise every decision gets its own states.
        if not self.has_costs:
            self.last = min(imdp.steady, imdp.decisions)
        self.numbering = numbered(self._blocks(), KINDS)
        self.initial = self._initial()
        self._draws = lru_cache(1)(self._drawer)

    def _blocks(self) -> Iterator[tuple[str, int, int, int]]:
        """Late decisions come first, so that one Gauss-Seidel sweep solves an unrolled model."""
        imdp = self.imdp
        yield "end", 0, 0, 2 + self.has_costs
        for k in reversed(range(self.last + 1)):
            for stage in range(imdp.stages):
                if k < imdp.decisions and imdp.layer(k).transitions:
                    yield "offer", k, stage, imdp.layer(k).transitions[stage].landing.offer_count
                    yield "action", k, stage, imdp.grid.size * self.compact
                yield "cell", k, stage, imdp.grid.size
        for stage in sorted({0, *imdp.automaton.targets(0)} - {imdp.stages}):
            yield "start", 0, stage, self.has_costs
        yield "initial", 0, 0, self.has_costs

    def _initial(self) -> int:
        if self.has_costs:
            return self.numbering.block("initial").first
        risk, (miss,) = self.imdp.start_risks
        cell = int(self.imdp.grid.locate(self.imdp.problem.initial.mean))
        return GOAL if miss == 0 else FAILED if risk else self.numbering.block("cell").first + cell

    def batches(self) -> Iterator[Batch]:
        blocks = self.numbering.blocks
        for block in progress(blocks, "writing", len(blocks)):
            each = max(self._counts(block, self._sample(block))[1] / len(self._sample(block)), 1)
            parts = np.array_split(
                np.arange(block.size), min(int(block.size * each / BATCH) + 1, block.size)
            )
            yield from in_order(partial(self._batch, block), parts)

    def options(self, state: int) -> list[Option]:
        block, index = self.numbering.locate(state)
        if block.kind == "end":
            return self.ends().options(index, action_name)
        return self._batch(block, np.array([index])).options(0, action_name)

    def size(self, sample: bool = False) -> Size:
        total, counted = np.zeros(2 + self.has_costs), dict[object, Floats]()
        for block in self.numbering.blocks:
            k = block.decision
            key = block.kind, block.stage, k < self.imdp.decisions and self.imdp.layer(k)
            if key not in counted:
                chosen = self._sample(block) if sample else np.arange(block.size)
                parts = np.array_split(chosen, len(chosen) // 256 + 1)
                found = in_order(partial(self._counts, block, sample=sample), parts)
                counted[key] = sum(found, 0.0 * total) * block.size / len(chosen)
            total += counted[key]
        choices, transitions, *costed = np.rint(total).astype(int).tolist()
        return Size(self.numbering.states, choices, transitions, tuple(costed))

    def _sample(self, block: Block) -> Ints:
        return np.sort(
            np.random.default_rng(0).choice(block.size, min(block.size, _SAMPLE), replace=False)
        )

    def _counts(self, block: Block, indices: Ints, sample: bool = True) -> Floats:
        if (
            self.compact
            or block.kind not in ("cell", "start")
            or block.decision == self.imdp.decisions
        ):
            return counts(self._batch(block, indices)).astype(float)
        menu = self._menu(block, indices)  # flat rows are too long to list twice
        each = np.ones(len(menu.action))
        if (aims := menu.target < 0).any():
            used, inverse = np.unique((menu.action[aims] - AIM) // 2, return_inverse=True)
            some = used[:: 1 + len(used) // _SAMPLE * sample]
            rows = np.diff(self._draws(block.decision, block.stage)(some).first_branch)
            each[aims] = rows.mean() if len(some) < len(used) else rows[inverse]
        return np.array([len(each), each.sum(), *(each[cost != 0].sum() for cost in menu.rewards)])

    def _batch(self, block: Block, indices: Ints) -> Batch:
        """The states of a block with these indices. Its `first` is right if they are a range."""
        first, ones = block.first + int(indices[0]), np.ones(len(indices), int)
        if block.kind == "end":
            return self.ends()
        if block.kind == "initial":
            return self._first_choices(block)
        if block.kind == "offer":
            return self._offers(block, indices)
        if block.kind == "action":
            return replace(self._draws(block.decision, block.stage)(indices), first=first)
        if block.decision == self.imdp.decisions:
            return self.certain(first, ones, GIVE_UP, 1.0, FAILED)
        menu = self._menu(block, indices)
        if not (aims := menu.target < 0).any():
            return menu
        if self.compact:
            drawn = self.numbering.block("action", block.decision, block.stage).first
            return replace(
                menu, target=np.where(aims, drawn + (menu.action - AIM) // 2, menu.target)
            )
        used, inverse = np.unique((menu.action[aims] - AIM) // 2, return_inverse=True)
        rows = np.arange(len(aims))
        rows[aims] = len(aims) + inverse
        both = joined([menu, self._draws(block.decision, block.stage)(used)])
        return replace(
            both.chosen(rows, menu.source, menu.states), action=menu.action, rewards=menu.rewards
        )

    def _first_choices(self, block: Block) -> Batch:
        imdp, choices = self.imdp, []
        misses = [0.0, *imdp.start_risks[1]]
        for (to, cost), miss in zip(imdp.first_choices(*imdp.start_risks), misses, strict=True):
            state = self.numbering.block("start", 0, to).first if to < imdp.stages else GOAL
            choices += [(int(claim_action(imdp.automaton, 0, to)), cost, state)] * (miss < 1)
        choices.append((GIVE_UP, 1.0, FAILED))
        return self.certain(block.first, [len(choices)], *zip(*choices, strict=True))

    def _next_cells(self, decision: int, stage: int) -> int:
        return self.numbering.block("cell", min(decision + 1, self.last), stage).first

    def _offers(self, block: Block, indices: Ints) -> Batch:
        """Each edge that may be claimed, and then carrying on, unless the stage is a doorstep."""
        imdp, k, stage = self.imdp, block.decision, block.stage
        landing = imdp.layer(k).transitions[stage].landing
        cells, misses = (column[indices] for column in landing.offers())
        stages, costs = [*imdp.automaton.targets(stage), stage], np.pad(misses, ((0, 0), (0, 1)))
        if imdp.automaton.stages[stage].is_doorstep:
            costs[:, -1] = np.inf
        states = [
            cells + self._next_cells(k, to) if to < imdp.stages else 0 * cells + GOAL
            for to in stages
        ]
        actions, listed = claim_action(imdp.automaton, stage, stages), np.isfinite(costs)
        columns = np.broadcast_to(actions, costs.shape), costs, np.column_stack(states)
        first = block.first + int(indices[0])
        return self.certain(first, listed.sum(axis=1), *(column[listed] for column in columns))

    def _drawer(self, decision: int, stage: int) -> Callable[[Ints], Batch]:
        """A function from actions to the states that draw their successors."""
        transitions = self.imdp.layer(decision).transitions[stage]
        read, offers = transitions.rows_reader(), transitions.landing.offer_count
        first_offer = offers and self.numbering.block("offer", decision, stage).first
        cells = self._next_cells(decision, stage) + np.arange(self.imdp.grid.size)
        number = np.concatenate([cells, first_offer + np.arange(offers), [GOAL, self.failure]])

        def draws(actions: Ints) -> Batch:
            starts, successors, lower, upper = read(actions)
            return self.drawing(0, starts, number[successors], lower, upper)

        return draws

    def _menu(self, block: Block, indices: Ints) -> Batch:
        """Per source: targets to finish at, targets to move to (with the successor -1), giving
        up."""
        imdp, layer = self.imdp, self.imdp.layer(block.decision)
        sources = (imdp.start if block.kind == "start" else layer.sources)[block.stage]
        source, actions, between = sources.subset(indices).pairs()
        finish = imdp.per_action(layer.finish[block.stage])[actions]
        moving = between + imdp.per_action(layer.risk[block.stage])[actions]
        finishing = between + (1 - finish)
        # A choice that costs 1 or more is no better than giving up.
        moves, ends = (moving < 1) & bool(layer.transitions), finishing < 1 - LEAST_FINISH
        idle = np.flatnonzero(
            self.has_costs | (np.bincount(source, moves | ends, len(indices)) == 0)
        )
        parts = [
            (source[ends], AIM + 2 * actions[ends] + 1, finishing[ends], 0 * source[ends] + GOAL),
            (source[moves], AIM + 2 * actions[moves], moving[moves], 0 * source[moves] - 1),
            (idle, 0 * idle + GIVE_UP, 0 * idle + 1.0, 0 * idle + FAILED),
        ]
        owner, *columns = map(np.concatenate, zip(*parts, strict=True))
        order = owner.argsort(kind="stable")
        first = block.first + int(indices[0])
        return self.certain(first, np.bincount(owner), *(column[order] for column in columns))
