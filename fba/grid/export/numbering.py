"""What each state number of an export means."""

import bisect
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fba.arrays import Ints

VARIABLES = ("kind", "decision", "stage", "index")
# The kinds that have entries in a policy's table, with their steps into a decision.
CHOOSING = {"cell": 0, "start": 0, "acting": 1}
GOAL, FAILED, LOST = range(3)  # the states of the kind "end", which come first
# The numbers of the actions that any model may have. An abstraction numbers its own from SHARED on.
SHARED_ACTIONS = ("draw", "claim", "carry_on", "give_up", "rest")
DRAW, CLAIM, CARRY_ON, GIVE_UP, REST, SHARED = range(len(SHARED_ACTIONS) + 1)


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
    kinds: tuple[str, ...]  # a state's `kind` variable is a position here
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
        return self.kinds.index(block.kind), block.decision, block.stage, index

    def number(self, kind: int, decision: int, stage: int, index: int) -> int:
        """The state with these values of `VARIABLES`; LookupError if there is none."""
        block = self.block(self.kinds[kind], decision, stage)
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
            [(self.kinds.index(b.kind), b.decision, b.stage, b.first) for b in self.blocks]
        )
        values = table[np.searchsorted(table[:, 3], states, "right") - 1]
        values[:, 3] = states - values[:, 3] if self.indices is None else self.indices[states]
        return values


def numbered(
    sizes: Iterable[tuple[str, int, int, int]], kinds: Iterable[str], indices: Ints | None = None
) -> Numbering:
    """From each block's kind, decision, stage and size, in order. Empty ones are left out."""
    blocks, first = [], 0
    for kind, decision, stage, size in sizes:
        if size:
            blocks.append(Block(first, int(size), kind, decision, stage))
        first += int(size)
    return Numbering(tuple(blocks), tuple(kinds), indices)
