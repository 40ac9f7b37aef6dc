"""What each state number of an export means."""

import bisect
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fba.arrays import Ints
from fba.task.automaton import MOST_STAGES, Automaton

# A state's `kind` variable is its position here.
KINDS = {
    "end": "index 0: the task is done; 1: it has failed; 2: it has failed, and is yet to pay",
    "cell": "the belief mean is in cell `index` (row-major) at this decision",
    "action": "cell `index` was chosen as the target at this decision (not in the flat layout)",
    "offer": "after this decision, the belief mean is where a region may be claimed",
    "start": "the belief mean is the initial mean itself",
    "initial": "step 0, before anything is charged or claimed",
}
VARIABLES = ("kind", "decision", "stage", "index")
ACTIONS = {
    "a<N>": "aim at the centre of cell N; costs the chance of colliding up to the next decision",
    "f<N>": "aim at the centre of cell N and end there; costs the chance of not succeeding",
    "draw": "take the next measurement",
    "claim": "claim the stage's region; costs the chance that the true state is outside it",
    "claim<S>": "likewise, where the stage has several edges: claim the one that leads to stage S",
    "carry_on": "do not claim the region",
    "give_up": "fail; costs 1",
    "rest": "stay in an end state",
}
GOAL, FAILED, LOST = range(3)

# The numbers of the actions' names. From CLAIM_TO on, claim<S> is CLAIM_TO + S. From AIM on, a<N>
# is AIM + 2 N, and f<N> is one more.
_PLAIN = ("draw", "claim", "carry_on", "give_up", "rest")
DRAW, CLAIM, CARRY_ON, GIVE_UP, REST, CLAIM_TO = range(len(_PLAIN) + 1)
AIM = CLAIM_TO + MOST_STAGES


def action_name(number: int) -> str:
    if number < AIM:
        return _PLAIN[number] if number < CLAIM_TO else f"claim{number - CLAIM_TO}"
    cell, finishes = divmod(number - AIM, 2)
    return f"{'af'[finishes]}{cell}"


def claim_action(automaton: Automaton, stage: int, to: ArrayLike) -> Ints:
    """The action of going from a stage to each of these, which may be itself."""
    claim = CLAIM_TO + np.asarray(to) if len(automaton.out[stage]) > 1 else CLAIM
    return np.where(np.equal(to, stage), CARRY_ON, claim)


class Block(NamedTuple):
    """States `first` to `first + size - 1` share a kind, a decision and a stage."""

    first: int
    size: int
    kind: str
    decision: int
    stage: int


@dataclass(frozen=True, eq=False)
class Numbering:
    blocks: tuple[Block, ...]
    indices: Ints | None = (
        None  # in the policy layout, each state's `index`; they ascend in a block
    )

    @property
    def states(self) -> int:
        return self.blocks[-1].first + self.blocks[-1].size

    @cached_property
    def _by_name(self) -> dict[tuple[str, int, int], Block]:
        return {block[2:]: block for block in self.blocks}

    def block(self, kind: str, decision: int = 0, stage: int = 0) -> Block:
        return self._by_name[kind, decision, stage]

    def locate(self, state: int) -> tuple[Block, int]:
        """A state's block, and its index there."""
        block = self.blocks[bisect.bisect_right(self.blocks, state, key=lambda b: b.first) - 1]
        return block, state - block.first if self.indices is None else int(self.indices[state])

    def valuation(self, state: int) -> tuple[int, int, int, int]:
        block, index = self.locate(state)
        return list(KINDS).index(block.kind), block.decision, block.stage, index

    def number(self, kind: int, decision: int, stage: int, index: int) -> int:
        """The state with these values of `VARIABLES`; LookupError if there is none."""
        block = self.block(list(KINDS)[kind], decision, stage)
        at = index if self.indices is None else int(self.within(block).searchsorted(index))
        if not 0 <= at < block.size or self.locate(block.first + at)[1] != index:
            raise IndexError(index)
        return block.first + at

    def within(self, block: Block) -> Ints:
        """The indices of a block's states."""
        if self.indices is None:
            return np.arange(block.size)
        return self.indices[block.first : block.first + block.size]

    @property
    def largest_index(self) -> int:
        return max(int(self.within(block)[-1]) for block in self.blocks)

    def values(self, states: Ints) -> Ints:
        """(states, 4): the values of `VARIABLES`."""
        table = np.array(
            [(list(KINDS).index(b.kind), b.decision, b.stage, b.first) for b in self.blocks]
        )
        values = table[np.searchsorted(table[:, 3], states, "right") - 1]
        values[:, 3] = states - values[:, 3] if self.indices is None else self.indices[states]
        return values


def numbered(sizes: Iterable[tuple[str, int, int, int]], indices: Ints | None = None) -> Numbering:
    """From each block's kind, decision, stage and size, in order. Empty ones are left out."""
    blocks, first = [], 0
    for kind, decision, stage, size in sizes:
        blocks += [Block(first, int(size), kind, decision, stage)] * bool(size)
        first += size
    return Numbering(tuple(blocks), indices)
