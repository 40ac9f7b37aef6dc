"""An explicit model as arrays: whole, or as a stream of batches of states."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from fba.arrays import Floats, Ints

BATCH = 200_000  # branches

Row = list[tuple[int, float, float]]  # successor, lower bound, upper bound
Option = tuple[str, float, Row]  # action, cost, row


@dataclass(frozen=True, eq=False)
class Batch:
    """States from `first` on. A state has choices, and a choice has branches: its transitions."""

    first: int
    first_choice: Ints  # (states + 1,)
    first_branch: Ints  # (choices + 1,)
    action: Ints  # (choices,), the number of its name
    target: Ints  # (branches,), ascending within a choice
    lower: Floats  # (branches,)
    upper: Floats  # (branches,)
    rewards: tuple[Floats, ...] = ()  # per reward model, (choices,)

    @property
    def states(self) -> int:
        return len(self.first_choice) - 1

    @property
    def source(self) -> Ints:
        """(choices,): the state of each, counted from `first`."""
        return np.repeat(np.arange(self.states), np.diff(self.first_choice))

    @property
    def choice(self) -> Ints:
        """(branches,): the choice of each."""
        return np.repeat(np.arange(len(self.action)), np.diff(self.first_branch))

    def part(self, first: int, last: int) -> "Batch":
        starts = self.first_choice[first : last + 1]
        choices, rows = slice(starts[0], starts[-1]), self.first_branch[starts[0] : starts[-1] + 1]
        at = slice(rows[0], rows[-1])
        target, lower, upper = self.target[at], self.lower[at], self.upper[at]
        own = tuple(reward[choices] for reward in self.rewards)
        action = self.action[choices]
        return Batch(
            self.first + first,
            starts - starts[0],
            rows - rows[0],
            action,
            target,
            lower,
            upper,
            own,
        )

    def parts(self, branches: int = BATCH) -> Iterator["Batch"]:
        ends = np.arange(0, len(self.target), branches)
        firsts = np.unique(
            np.append(np.searchsorted(self.first_branch[self.first_choice], ends), self.states)
        )
        return map(self.part, firsts.tolist(), firsts[1:].tolist())

    def chosen(self, choices: Ints, sources: Ints, states: int) -> "Batch":
        """A batch of these choices, given to these states, which must ascend."""
        first_branch, at = gathered(self.first_branch, choices)
        own = tuple(reward[choices] for reward in self.rewards)
        rows = self.target[at], self.lower[at], self.upper[at]
        first_choice = np.searchsorted(sources, np.arange(states + 1))
        return Batch(self.first, first_choice, first_branch, self.action[choices], *rows, own)

    def options(self, index: int, name: Callable[[int], str]) -> list[Option]:
        """One state's choices, with the costs of the first reward model."""
        own = self.part(index, index + 1)
        row = list(zip(own.target.tolist(), own.lower.tolist(), own.upper.tolist(), strict=True))
        costs, ends = own.rewards[0] if own.rewards else 0.0 * own.action, own.first_branch.tolist()
        return [
            (name(action), cost, row[ends[at] : ends[at + 1]])
            for at, (action, cost) in enumerate(
                zip(own.action.tolist(), costs.tolist(), strict=True)
            )
        ]


def gathered(starts: Ints, rows: Ints) -> tuple[Ints, Ints]:
    """Some rows of a ragged array, end to end: where each then starts, and their entries'
    places."""
    lengths = starts[rows + 1] - starts[rows]
    firsts = np.append(0, lengths.cumsum())
    return firsts, np.repeat(starts[rows] - firsts[:-1], lengths) + np.arange(firsts[-1])


def joined(batches: list[Batch]) -> Batch:
    """One batch of all their states, in order."""

    def column(name: str) -> Ints:
        return np.concatenate([getattr(batch, name) for batch in batches])

    def starts(name: str) -> Ints:
        return np.concatenate([[0], *(np.diff(getattr(batch, name)) for batch in batches)]).cumsum()

    rewards = tuple(map(np.concatenate, zip(*(batch.rewards for batch in batches), strict=True)))
    rows = column("target"), column("lower").astype(float), column("upper").astype(float)
    return Batch(
        batches[0].first,
        starts("first_choice"),
        starts("first_branch"),
        column("action"),
        *rows,
        rewards,
    )


@dataclass(frozen=True, eq=False)
class Reward:
    """A reward model. What it gives for each choice is in the batches."""

    name: str
    states: Floats | None = None
    branches: Floats | None = None  # on top of the choice's, where they differ within a choice


class Size(NamedTuple):
    states: int
    choices: int
    transitions: int
    rewarded: tuple[int, ...] = ()  # per reward model, the transitions of choices that have one

    @property
    def checker_bytes(self) -> int:
        """Roughly the memory in which Storm holds the model. PRISM needs more."""
        return 200 * self.choices + 80 * self.transitions


@dataclass(frozen=True, eq=False, kw_only=True)
class Stream:
    """What the writers need, whether it comes from an abstraction or a file."""

    states: int
    batches: Callable[[], Iterable[Batch]]  # a fresh pass
    labels: dict[str, Ints]  # the states of each, ascending; "init" marks the initial ones
    action_name: Callable[[int], str]  # "" for none
    rewards: tuple[Reward, ...] = ()
    chain: bool = False  # a Markov chain: one choice per state
    intervals: bool = True
    variables: dict[str, type] = field(default_factory=dict)  # each int or bool
    values: Callable[[Ints], Ints] | None = None  # from states to their (states, variables) values
    count: Callable[[], Size] | None = None  # quicker than a pass

    @cached_property
    def size(self) -> Size:
        if self.count:
            return self.count()
        total = sum(counts(batch) for batch in self.batches()) + np.zeros(
            2 + len(self.rewards), int
        )
        return Size(self.states, int(total[0]), int(total[1]), tuple(total[2:].tolist()))

    @property
    def rewards_states_only(self) -> bool:
        """PRISM answers no query on an interval chain that has even an empty table of others."""
        return self.chain and self.intervals and not any(self.size.rewarded)

    @property
    def kind(self) -> str:
        return "I" * self.intervals + ("DTMC" if self.chain else "MDP")


def counts(batch: Batch) -> Ints:
    """The choices, the transitions, and those that each reward model rewards."""
    lengths = np.diff(batch.first_branch)
    return np.array([len(lengths), lengths.sum(), *(lengths[r != 0].sum() for r in batch.rewards)])


@dataclass(frozen=True, eq=False, kw_only=True)
class Model(Stream):
    """A stream that is all there."""

    whole: Batch
    deadlocks: tuple[int, ...] = ()  # states that had no choice, and were given a loop
    columns: Callable[[int], Ints] | None = None  # from a variable's place to its values, by state
    has_unread_variables: bool = False  # the file has variables beyond `variables`
    definitions: dict[str, str] = field(default_factory=dict)  # constants and formulas, as in PRISM
    built: bool = False  # from a language, so that the states' numbers are Storm's

    def column(self, name: str) -> Any:
        """(states,): the values of one of `variables`, as int64 or bool. Do not write to it."""
        if not self.columns or name not in self.variables:
            raise KeyError(name)
        values = self.columns(list(self.variables).index(name))
        return values.astype(bool) if self.variables[name] is bool else values


def with_variables(
    model: Model, kinds: dict[str, type], column: Callable[[int], Ints], *, unread: bool = False
) -> Model:
    """`column` is called at most once for each variable, when that is first needed."""
    if not kinds:
        return replace(model, has_unread_variables=unread)
    columns = cache(column)

    def values(states: Ints) -> Ints:
        return np.column_stack([columns(index)[states] for index in range(len(kinds))])

    return replace(
        model, variables=kinds, values=values, columns=columns, has_unread_variables=unread
    )
