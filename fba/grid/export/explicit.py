"""The structured iMDP, unfolded into numbered states with their choices.

Under the margin bound the question is the greatest probability of reaching "goal". Under the
risk bound it is the least expected cost until "done", which is 1 - value.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np

from fba.arrays import Floats, Ints
from fba.formats.stream import Choice, Distribution, Size, State, Stream
from fba.grid.abstraction.actions import Sources
from fba.grid.abstraction.imdp import Imdp
from fba.grid.export.numbering import FAILED, GOAL, LOST, Block, Numbering
from fba.runtime import progress

LEAST_FINISH = 1e-9  # a smaller chance of finishing gets no choice, which can only lower the value
_CACHED_TRANSITIONS = 1_500_000
_SAMPLE = 48


class ExplicitModel:
    def __init__(self, imdp: Imdp, layout: str) -> None:
        self.imdp, self.compact = imdp, layout == "compact"
        self.has_costs = imdp.bound.has_costs
        # The steady layer can loop on itself only under a step-bounded query, and neither checker
        # has one for expected costs. Otherwise every decision gets its own states.
        self.folded = not self.has_costs and imdp.steady < imdp.decisions
        self.last = imdp.steady if self.folded else imdp.decisions
        self.numbering = self._number()
        self.initial = self._initial()
        self.labels: dict[int, tuple[str, ...]] = {
            GOAL: ("goal", "done"),
            FAILED: ("failed", "done"),
        }
        self.labels[self.initial] = ("init", *self.labels.get(self.initial, ()))

    def _number(self) -> Numbering:
        """Late decisions come first, so that one Gauss-Seidel sweep solves an unrolled model."""
        imdp, blocks = self.imdp, [Block(0, 2 + self.has_costs, "end", 0, 0)]

        def add(kind: str, decision: int, stage: int, size: int) -> None:
            if size:
                blocks.append(
                    Block(blocks[-1].first + blocks[-1].size, size, kind, decision, stage)
                )

        for k in reversed(range(self.last + 1)):
            for stage in range(imdp.stages):
                if k < imdp.decisions and imdp.layer(k).transitions:
                    add("offer", k, stage, imdp.layer(k).transitions[stage].landing.offer_count)
                    add("action", k, stage, imdp.grid.size * self.compact)
                add("cell", k, stage, imdp.grid.size)
        for stage in range(min(imdp.stages, 2)):
            add("start", 0, stage, self.has_costs)
        add("initial", 0, 0, self.has_costs)
        return Numbering(tuple(blocks))

    def _initial(self) -> int:
        if self.has_costs:
            return self.numbering.block("initial").first
        risk, miss = self.imdp.start_costs
        cell = int(self.imdp.grid.locate(self.imdp.problem.initial.mean))
        return GOAL if miss == 0 else FAILED if risk else self.numbering.block("cell").first + cell

    def stream(self) -> Stream:
        return Stream(self.size(), self.has_costs, self.labels, self.states)

    def states(self) -> Iterator[State]:
        blocks = self.numbering.blocks
        for block in progress(blocks, "writing", len(blocks)):
            choices = self._chooser(block)
            for index in range(block.size):
                number = block.first + index
                yield State(number, self.labels.get(number, ()), choices(index))

    def state(self, number: int) -> State:
        block, index = self.numbering.locate(number)
        return State(number, self.labels.get(number, ()), self._chooser(block)(index))

    def size(self, sample: bool = False) -> Size:
        """Count everything, or estimate quickly from a seeded sample of each block."""
        total, counted = np.zeros(3), dict[object, Floats]()
        for block in self.numbering.blocks:
            layer = (
                self.imdp.layer(block.decision) if block.decision < self.imdp.decisions else None
            )
            key = block.kind, block.stage, layer
            if key not in counted:
                counted[key] = self._count(block, sample)
            total += counted[key]
        return Size(self.numbering.states, *(round(count) for count in total))

    def _count(self, block: Block, sample: bool) -> Floats:
        indices: Ints = np.arange(block.size)
        if sample and block.size > _SAMPLE:
            indices = np.random.default_rng(0).choice(block.size, _SAMPLE, replace=False)
        total = np.zeros(3)
        if block.kind == "cell" and block.decision < self.imdp.decisions:  # too many to list twice
            menu, lengths = self._menu(block), self._lengths(block, sample)
            for index in indices.tolist():
                moves, costs, finishes, finish_costs = menu(index)
                surrender = self.has_costs or not len(moves)
                sure, paid = (
                    len(finishes) + surrender,
                    np.count_nonzero(finish_costs) + self.has_costs,
                )
                rows = lengths[moves]
                total += len(moves) + sure, rows.sum() + sure, rows[costs > 0].sum() + paid
        else:
            choices = self._chooser(block)
            for _, cost, _, row in (c for index in indices.tolist() for c in choices(index)):
                length = len(row) if row else 1
                total += 1, length, length * (cost > 0)
        return total * block.size / len(indices)

    def _lengths(self, block: Block, sample: bool) -> Floats:
        """The number of transitions that choosing each action writes."""
        size, transitions = self.imdp.grid.size, self.imdp.layer(block.decision).transitions
        if self.compact or not transitions:
            return np.ones(size)
        read = transitions[block.stage].row_reader()
        if sample:
            actions = np.random.default_rng(1).integers(size, size=_SAMPLE).tolist()
            return np.full(size, np.mean([len(read(action)[0]) for action in actions]))
        return np.array([len(read(action)[0]) for action in range(size)], dtype=float)

    def _chooser(self, block: Block) -> Callable[[int], list[Choice]]:
        """A function from an index in the block to that state's choices."""
        if block.kind == "end":
            return lambda i: [self._give_up if i == LOST else ("rest", 0.0, i, None)]
        if block.kind == "initial":
            return lambda _: self._first_choices()
        if block.kind == "offer":
            return self._offers(block)
        if block.kind == "action":
            row = self._rows(block)
            return lambda action: [("draw", 0.0, -1, row(action))]
        if block.decision == self.imdp.decisions:
            return lambda _: [self._give_up]
        return self._moves(block)

    @property
    def _give_up(self) -> Choice:
        return "give_up", float(self.has_costs), FAILED, None

    def _first_choices(self) -> list[Choice]:
        risk, miss = self.imdp.start_costs
        claim: Choice = ("claim", miss, GOAL, None)
        if self.imdp.stages > 1:
            claim = ("claim", risk + miss, self.numbering.block("start", 0, 1).first, None)
        carry_on = ("carry_on", risk, self.numbering.block("start").first, None)
        return [carry_on, *[claim] * (miss < 1), self._give_up]

    def _next_cells(self, block: Block, stage: int) -> int:
        return self.numbering.block("cell", min(block.decision + 1, self.last), stage).first

    def _offers(self, block: Block) -> Callable[[int], list[Choice]]:
        cells, misses = self.imdp.layer(block.decision).transitions[block.stage].landing.offers()
        onward, claimed = cells + self._next_cells(block, block.stage), np.full(block.size, GOAL)
        if block.stage + 1 < self.imdp.stages:
            claimed = cells + self._next_cells(block, block.stage + 1)
        return lambda i: [
            ("claim", float(misses[i]), int(claimed[i]), None),
            ("carry_on", 0.0, int(onward[i]), None),
        ]

    def _rows(self, block: Block) -> Callable[[int], Distribution]:
        transitions = self.imdp.layer(block.decision).transitions[block.stage]
        read, offers = transitions.row_reader(), transitions.landing.offer_count
        first_offer = offers and self.numbering.block("offer", block.decision, block.stage).first
        number = np.concatenate(
            [
                self._next_cells(block, block.stage) + np.arange(self.imdp.grid.size),
                first_offer + np.arange(offers),
                [GOAL, LOST if self.has_costs else FAILED],
            ]
        )

        def row(action: int) -> Distribution:
            successors, lower, upper = read(action)
            return Distribution(number[successors], lower, upper)

        longest = min(transitions.stencils.longest, len(number))
        return lru_cache(0 if self.compact else _CACHED_TRANSITIONS // (longest + 8))(row)

    def _menu(self, block: Block) -> Callable[[int], tuple[Ints, Floats, Ints, Floats]]:
        """Per source: targets to move to and their costs, then those to finish at and theirs."""
        imdp, layer = self.imdp, self.imdp.layer(block.decision)
        sources: Sources = imdp.start if block.kind == "start" else layer.sources
        risk = imdp.per_action(layer.risk)
        finish = imdp.per_action(layer.finish) * (block.stage == imdp.stages - 1)

        def menu(source: int) -> tuple[Ints, Floats, Ints, Floats]:
            actions, between = sources.enabled(source)
            moving, finishing = between + risk[actions], between + (1 - finish[actions])
            # A choice that costs 1 or more is no better than giving up.
            moves, ends = (moving < 1) & bool(layer.transitions), finishing < 1 - LEAST_FINISH
            return actions[moves], moving[moves], actions[ends], finishing[ends]

        return menu

    def _moves(self, block: Block) -> Callable[[int], list[Choice]]:
        menu, first, row = self._menu(block), -1, None
        if self.imdp.layer(block.decision).transitions:
            if self.compact:
                first = self.numbering.block("action", block.decision, block.stage).first
            else:
                row = self._rows(block)

        def choices(source: int) -> list[Choice]:
            moves, costs, finishes, finish_costs = menu(source)
            listed: list[Choice] = [
                (f"f{action}", cost, GOAL, None)
                for action, cost in zip(finishes.tolist(), finish_costs.tolist(), strict=True)
            ]
            listed += [
                (f"a{action}", cost, first + action, row(action) if row else None)
                for action, cost in zip(moves.tolist(), costs.tolist(), strict=True)
            ]
            return [*listed, self._give_up] if self.has_costs or not listed else listed

        return choices
