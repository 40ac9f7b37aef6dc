"""Goes through a program again in the states that Storm found: for the faults that PRISM would
refuse, for the labels and the rewards, and to see that Storm's transitions are the program's.

For that last, each variable gets a random angle per unit, so each transition turns by an angle.
The sum over a state's transitions of probability times e^(i angle) is compared. Parties that
synchronise multiply their sums, so no product of commands need be formed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from fba.arrays import Floats, Ints
from fba.errors import InputError
from fba.explicit.formats.builder import SUM_TOLERANCE
from fba.explicit.formats.model import Batch, Reward
from fba.explicit.sources.expressions import FALSE, Evaluator, Expression
from fba.explicit.sources.program import Command, Move, Program, Update, located
from fba.explicit.sources.storm_text import GREATEST_CHANCE
from fba.runtime import check_deadline

AGREEMENT = 1e-10  # of the two sums, relative to the probabilities in them; rounding is far less


class NoDistributionError(Exception):
    """A command's probabilities are not those of a distribution."""


@dataclass
class Audit:
    program: Program
    path: Path
    column: Callable[[str], Any]
    states: Ints  # all but Storm's state for updates that leave a range

    def __post_init__(self) -> None:
        self._values = Evaluator(self.column, self._refuse, self.program.is_exact).values
        drawn = np.random.default_rng(0).integers(2**63, size=len(self.program.variables))
        self._angles = dict(zip(self.program.variables, drawn | 1, strict=True))

    def _state(self, state: int) -> str:
        values = (f"{name}={self.column(name)[state]}" for name in self.program.variables)
        return f"({', '.join(values).replace('=True', '=true').replace('=False', '=false')})"

    def _refuse(self, reason: str, states: Ints) -> NoReturn:
        raise InputError(f"{reason}, in the state {self._state(states[0])}")

    def values(self, expression: Expression, place: str, states: Ints) -> Any:
        with located(self.path, place):
            return self._values(expression, states)

    def transitions(self, whole: Batch) -> list[tuple[Ints, Floats]]:
        """Checks them. For each move with a reward, gives the states that have it, and its share
        of their choices."""
        expected, choices = np.zeros(whole.states, complex), np.zeros(whole.states)
        enabled = []
        for move in self.program.moves:
            states, counts, sums = self._move(move)
            expected[states] += sums
            choices[states] += counts
            enabled.append((states, counts) if move.rewards else (states[:0], counts[:0]))
        expected[choices == 0] = 1  # a deadlock's loop
        choices = choices.clip(1)
        enabled = [(states, counts / choices[states]) for states, counts in enabled]
        if self.program.chain:
            expected, choices = expected / choices, np.ones(whole.states)
        turns = np.zeros(whole.states, np.int64)
        for name, angle in self._angles.items():
            turns += angle * self.column(name)
        phases = _phases(turns)
        for part in whole.parts():
            starts, states = (
                part.first_branch[part.first_choice[:-1]],
                part.first + np.arange(part.states),
            )
            found = np.add.reduceat(part.upper * phases[part.target], starts) / phases[states]
            allowed = AGREEMENT * np.add.reduceat(part.upper, starts)
            same = np.abs(found - expected[states]) <= allowed
            same &= np.diff(part.first_choice) == choices[states]
            if not same.all():
                raise InputError(
                    f"{self.path}: in the state {self._state(states[same.argmin()])}, Storm builds "
                    "other transitions than the model gives. Let PRISM export the model instead."
                )
        return enabled

    def _move(self, move: Move) -> tuple[Ints, Floats, Any]:
        """The states that have it, their numbers of choices, and their sums."""
        states, guarded = self.states, list[list[tuple[Command, Ints]]]()
        for party in move.parties:
            check_deadline()
            live = (command for command in party if command.guard != FALSE)
            guarded.append([(c, states[self.values(c.guard, c.place, states)]) for c in live])
            has_one = np.zeros(self.states[-1] + 1, bool)
            for _, enabled in guarded[-1]:
                has_one[enabled] = True
            states = np.flatnonzero(has_one)
        counts, sums = np.ones(len(states)), np.ones(len(states), complex)
        for commands in guarded:
            count, summed = np.zeros(len(states)), np.zeros(len(states), complex)
            for command, enabled in commands:
                check_deadline()
                if len(enabled := enabled[has_one[enabled]]):
                    at = np.searchsorted(states, enabled)
                    count[at] += 1
                    with located(self.path, command.place):
                        summed[at] += self._command(command, enabled)
            counts, sums = counts * count, sums * summed
        return states, counts, sums

    def _command(self, command: Command, states: Ints) -> Any:
        def require(holds: Any, complaint: str, numbers: Floats) -> None:
            if not holds.all():
                at = holds.argmin()
                raise NoDistributionError(
                    f"the command at {command.place} has no distribution in the state "
                    f"{self._state(states[at])}: {complaint} {numbers[at]:.10g}"
                )

        least, most, sums = (
            np.zeros(len(states)),
            np.zeros(len(states)),
            np.zeros(len(states), complex),
        )
        for update in command.updates:
            lower = upper = self._values(update.lower, states)
            if update.upper is not update.lower:
                upper = self._values(update.upper, states)
            require(~(lower < 0), "it has the negative probability", lower)
            require(~(lower > upper), "a lower bound is above its upper bound,", upper)
            require(np.isfinite(lower + upper), "it has the probability", lower + upper)
            least, most, taken = least + lower, most + upper, upper > 0
            phases = _phases(self._turns(update, states[taken]))
            sums[taken] += np.minimum(upper[taken], GREATEST_CHANCE) * phases
        plain = all(update.lower is update.upper for update in command.updates)
        words = ("probabilities",) * 2 if plain else ("lower bounds", "upper bounds")
        require(least <= 1 + SUM_TOLERANCE, f"its {words[0]} add up to", least)
        require(most >= 1 - SUM_TOLERANCE, f"its {words[1]} add up to", most)
        return sums

    def _turns(self, update: Update, states: Ints) -> Ints:
        turns = np.zeros(len(states), np.int64)
        for assignment in update.assignments:
            name, new = assignment.name, self._values(assignment.value, states)
            declared = self.program.variables[name]
            if (outside := (new < declared.least) | (new > declared.greatest)).any():
                value = f"out-of-bounds value ({new[outside][0]:.0f})"
                self._refuse(f"an update has an {value} for the variable {name!r}", states[outside])
            turns += self._angles[name] * (new.astype(np.int64) - self.column(name)[states])
        return turns

    def reward(
        self, number: int, whole: Batch, moves: Ints, enabled: list[tuple[Ints, Floats]]
    ) -> tuple[Reward, Floats]:
        """A reward model, and what it gives each choice. `moves` has the number of each choice's
        move, and `enabled` is from `transitions`."""
        name, of_states = self.program.rewards[number]

        def amounts(expression: Expression, states: Ints) -> Any:
            with located(self.path, f'reward "{name}"' if name else f"reward {number + 1}"):
                found = self._values(expression, states)
                if not (finite := np.isfinite(found)).all():
                    self._refuse(f"it is {found[~finite][0]}, not a finite number", states[~finite])
                return found

        earned, source = np.zeros(len(whole.action)), whole.source
        for at, move in enumerate(self.program.moves):
            if number in move.rewards and self.program.chain:
                states, shares = enabled[at]
                earned[states] += shares * amounts(move.rewards[number], states)
            elif number in move.rewards:
                choices = np.flatnonzero(moves == at)
                earned[choices] = amounts(move.rewards[number], source[choices])
        return Reward(name, None if of_states is None else amounts(of_states, self.states)), earned


def _phases(turns: Ints) -> Any:
    """A full circle is 2^64, so whole numbers that wrap around lose nothing."""
    return np.exp(turns * (2j * np.pi / 2.0**64))
