"""What each state number of an export means."""

import bisect
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

# A state's `kind` variable is its position here.
KINDS = {
    "end": "index 0: the task is done; 1: it has failed; 2: it has failed, and is yet to pay",
    "cell": "the belief mean is in cell `index` (row-major) at this decision",
    "action": "cell `index` was chosen as the target at this decision (compact layout only)",
    "offer": "after this decision, the belief mean is where the stage's region may be claimed",
    "start": "the belief mean is the initial mean itself",
    "initial": "step 0, before anything is charged or claimed",
}
VARIABLES = ("kind", "decision", "stage", "index")
ACTIONS = {
    "a<N>": "aim at the centre of cell N; costs the chance of colliding up to the next decision",
    "f<N>": "aim at the centre of cell N and end there; costs the chance of not succeeding",
    "draw": "take the next measurement",
    "claim": "claim the stage's region; costs the chance that the true state is outside it",
    "carry_on": "do not claim the region",
    "give_up": "fail; costs 1",
    "rest": "stay in an end state",
}
GOAL, FAILED, LOST = range(3)


class Block(NamedTuple):
    """States `first` to `first + size - 1` share a kind, a decision and a stage."""

    first: int
    size: int
    kind: str
    decision: int
    stage: int


@dataclass(frozen=True)
class Numbering:
    blocks: tuple[Block, ...]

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
        return block, state - block.first

    def valuation(self, state: int) -> tuple[int, int, int, int]:
        block, index = self.locate(state)
        return list(KINDS).index(block.kind), block.decision, block.stage, index

    def number(self, kind: int, decision: int, stage: int, index: int) -> int:
        """The state with these values of `VARIABLES`; LookupError if there is none."""
        block = self.block(list(KINDS)[kind], decision, stage)
        if not 0 <= index < block.size:
            raise IndexError(index)
        return block.first + index

    def __iter__(self) -> Iterator[tuple[int, int, int, int]]:
        return map(self.valuation, range(self.states))
