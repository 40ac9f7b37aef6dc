"""The policy layout: the model under one policy, cut to the states that matter.

A cell that is dropped counts as failure, so the value can only fall. A path's likelihood is the
product of its chances, each over the largest in its row; nature's moves are free. A cell is kept if
some path to it is likely enough. That is a guess, so the cut policy is then evaluated, and more is
kept until it has lost under `LOSS`.
"""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from fba.arrays import Bools, Floats, Ints
from fba.boxes import Boxes
from fba.errors import TooLargeError
from fba.explicit.formats.model import Batch, Size, counts
from fba.grid.export.layout import Layout
from fba.grid.export.numbering import Block, numbered
from fba.grid.forward.decision import decider_for
from fba.grid.forward.export.rows import as_batch
from fba.grid.forward.export.whole import WholeModel, sampled
from fba.grid.forward.induction import MOST_SWEEPS, SETTLED, Solution
from fba.grid.forward.model import Model
from fba.memory import memory_limit
from fba.runtime import check_deadline, progress

LOSS = 9e-8
LIKELY = (1e-8, 1e-11, 1e-15, 0.0)  # the least likelihoods that are tried, in turn
WORTHLESS = 1e-9  # a cell with a lower value is dropped, which a run can pay only once
AGAIN = 3.0  # a state is followed again once a path to it is so many times as likely
BYTES_PER_STATE = 400  # in a checker, at the least

# From a decision and its (stages, cells) risks, to the risks that the decision before it sees.
Seen = Callable[[int, Floats], Floats]


class PolicyModel(Layout):
    name = "policy"

    def __init__(self, model: Model, solution: Solution) -> None:
        whole = self._whole = WholeModel(model, solution.actions)
        super().__init__(
            model.problem, whole.vocabulary, whole.decisions, has_costs=whole.has_costs
        )
        self.has_deadline, self.steps_per_decision = whole.has_deadline, whole.steps_per_decision
        self.first_steps, self.last_steps = whole.first_steps, whole.last_steps
        self._kept = _cut(whole, solution.actions)
        sizes = ((*block[2:], len(indices)) for block, indices in self._kept.items())
        indices = np.concatenate(list(self._kept.values()))
        self.numbering = numbered(sizes, self.vocabulary.kinds, indices)
        self.initial = self.numbering.block("initial").first
        self._addresses = np.concatenate([b.first + kept for b, kept in self._kept.items()])
        tables = [model.timing.table_of(k, len(solution.actions)) for k in range(self.last + 1)]
        self.policy = solution.actions[tables]

    def _batches(self, block: Block, indices: Ints, first: int) -> Iterator[Batch]:
        if block.kind == "end":
            yield self.ends()
            return
        for rows in self._whole.rows(block, indices):
            target = np.searchsorted(self._addresses, rows.target)  # the initial state is the last
            target = np.where(self._addresses[target] == rows.target, target, self.failure)
            renumbered = rows._replace(target=target)
            yield as_batch(renumbered, first, self.failure, has_costs=self.has_costs)
            first += len(rows.counts)

    def batches(self) -> Iterator[Batch]:
        pairs = zip(self._kept.items(), self.numbering.blocks, strict=True)
        for (block, indices), here in progress(pairs, "writing", len(self._kept)):
            yield from self._batches(block, indices, here.first)

    def size(self, sample: bool = False) -> Size:
        total = np.zeros(3 if self.has_costs else 2)
        for block, indices in self._kept.items():
            some = indices[sampled(len(indices))] if sample else indices
            total += sum(map(counts, self._batches(block, some, 0))) * (len(indices) / len(some))
        choices, transitions, *costed = np.rint(total).astype(int).tolist()
        return Size(self.numbering.states, choices, transitions, tuple(costed))

    def cells_inside(self, boxes: Boxes) -> Bools:
        return self._whole.cells_inside(boxes)


def _cut(whole: WholeModel, actions: Ints) -> dict[Block, Ints]:
    """The indices that are kept of each block that keeps any, in the order of the blocks."""
    worth: dict[int, Ints] = {}

    def note(k: int, risk: Floats) -> Floats:
        worth[k] = np.packbits(risk < 1 - WORTHLESS, axis=1)
        return risk

    def without_the_rest(k: int, risk: Floats) -> Floats:
        cut = np.ones(risk.shape)
        for stage in range(len(risk)):
            cells = kept.get(whole.numbering.block("cell", k, stage), np.zeros(0, int))
            cut[stage, cells] = risk[stage, cells]
        return cut

    uncut = _risk(whole, actions, note)
    for least in LIKELY:
        kept = _followed(whole, worth, least)
        if not least or _risk(whole, actions, without_the_rest) - uncut < LOSS:
            break
    return kept


def _risk(whole: WholeModel, actions: Ints, seen: Seen) -> float:
    """As `induction.evaluate`. No bound rests on it."""
    model, timing = whole.model, whole.model.timing
    decider, last = decider_for(model), timing.decisions
    if timing.has_deadline:
        risk = seen(last, decider.under(last, None, actions[-1]))
    else:
        risk = np.ones(actions.shape[1:])
        for _ in range(MOST_SWEEPS):
            check_deadline()
            found = np.where(whole.haven, 0.0, decider.under(last, risk, actions[-1]))
            before, risk = risk, seen(last, found)
            if (before - risk).max() < SETTLED:
                break
    for k in reversed(range(last)):
        check_deadline()
        risk = seen(k, decider.under(k, risk, actions[timing.table_of(k, len(actions))]))
    return model.risk_at_start(risk[0])


def _followed(whole: WholeModel, worth: dict[int, Ints], least: float) -> dict[Block, Ints]:
    """From the initial state on, decision by decision. The last may lead back to itself."""
    ends, *blocks = whole.numbering.blocks
    firsts, found = np.array([block.first for block in blocks]), dict[Block, Ints]()
    likelihood = {blocks[-1]: np.ones(1)}

    def follow(block: Block, followed: Floats) -> bool:
        """Pass the likelihoods that have grown on to the successors; say if any had."""
        now = likelihood[block]
        is_new = now > AGAIN * followed
        if block.kind == "cell":
            has_worth = np.unpackbits(worth[block.decision][block.stage], count=block.size) > 0
            is_new &= (now >= least) & has_worth
        indices, done = np.flatnonzero(is_new), 0
        followed[indices] = now[indices]
        for rows in whole.rows(block, indices) if len(indices) else ():
            sources, done = (
                followed[indices[done : done + len(rows.counts)]],
                done + len(rows.counts),
            )
            shares = rows.upper * (sources / rows.upper.max(axis=1))[:, None]
            goes_on = (rows.target >= ends.size) & (rows.upper > 0)
            target, shares = rows.target[goes_on], np.maximum(shares[goes_on], 1e-300)
            places = np.searchsorted(firsts, target, "right") - 1
            for at in np.flatnonzero(np.bincount(places)).tolist():
                if (to := blocks[at]) not in likelihood:
                    likelihood[to] = np.zeros(to.size)
                np.maximum.at(likelihood[to], target[places == at] - to.first, shares[places == at])
        return bool(len(indices))

    by_decision = itertools.groupby(reversed(blocks), lambda block: block.decision)
    for _, group in progress(by_decision, "following", whole.last + 1):
        followed, has_grown = {block: np.zeros(block.size) for block in group}, True
        while has_grown:
            check_deadline()
            grown = [follow(b, seen) for b, seen in followed.items() if b in likelihood]
            has_grown = any(grown)
        for block, seen in followed.items():
            likelihood.pop(block, None)
            if seen.any():
                found[block] = np.flatnonzero(seen)
        _require_room(sum(map(len, found.values())))
    return dict(sorted((found | {ends: np.arange(ends.size)}).items()))


def _require_room(states: int) -> None:
    if BYTES_PER_STATE * states > memory_limit():
        raise TooLargeError(
            f"The policy reaches over {states:,} states, which is more than a checker can hold "
            "here. Use fewer grid.cells, or leave them to fba."
        )
