"""Files with a row per transition, which PRISM's and Storm's explicit formats both are."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from fba.explicit.formats.builder import Builder
from fba.explicit.formats.findings import Findings
from fba.explicit.formats.model import Model, Reward, Row

# Its line, source and choice; then its target, probability and action as they were written.
Transition = tuple[int, int, int, str, str, str]
Amount = tuple[int, int, int, int, float]  # line, source, choice, target, reward


def first_out_of_order(rows: Iterable[tuple[int, str]], chain: bool) -> int:
    """The line at which sources and choices first fail to ascend, or 0."""
    last, key = [""], [-1]
    for at, line in rows:
        words = line.split(None, 2)[: 2 - chain]
        if words != last and all(word.isdecimal() and len(word) < 19 for word in words):
            last, before, key = words, key, list(map(int, words))
            if key < before:
                return at
    return 0


def add_transitions(builder: Builder, transitions: Iterable[Transition], chain: bool) -> None:
    """They must be in the order of their sources and choices."""
    path, findings, last = builder.path, builder.findings, (-1, 0)
    for (state, choice), group in itertools.groupby(transitions, lambda row: row[1:3]):
        row: Row = []
        listed = list(group)
        began, action = listed[0][0], listed[0][5]
        if not 0 <= state < builder.states or (state, choice) < last:
            findings.fault(path, began, f"its source, state {state}, does not exist")
            continue
        if choice != (last[1] + 1 if state == last[0] else 0):
            findings.fault(path, began, "a state's choices should be numbered from 0 without gaps")
        for at, _, _, target, probability, name in listed:
            try:
                builder.entry(at, target, probability, row)
            except ValueError:
                findings.fault(path, at, unreadable(f"{target} {probability}", chain))
            if name != action:
                findings.note(
                    path, at, "its action differs from the first of its choice, which is kept"
                )
        builder.add(began, state, action, row)
        last = state, choice


def unreadable(text: str, chain: bool) -> str:
    return f"{text!r:.60} is not: source {'choice ' * (not chain)}target [low,high] action"


def amounts(
    path: Path,
    findings: Findings,
    rows: Iterable[tuple[int, str]],
    columns: int,
    number: Callable[[str], float],
) -> Iterator[Amount]:
    """Rewards, on rows of this many columns: 2 for states, 3 for a chain's transitions, else 4."""
    for at, line in rows:
        try:
            *places, amount = line.split()
            if len(places) != columns - 1:
                raise ValueError(line)
            first, last = int(places[0]), int(places[-1])
            yield at, first, int(places[1]) if columns == 4 else 0, last, number(amount)
        except ValueError:
            shape = {2: "state", 3: "source target", 4: "source choice target"}[columns]
            findings.fault(path, at, f"{line!r:.60} is not: {shape} reward")


def with_state_rewards(
    model: Model, index: int, path: Path, findings: Findings, found: Iterable[Amount]
) -> Model:
    values = np.zeros(model.states)
    for at, state, _, _, amount in found:
        if 0 <= state < model.states:
            values[state] = amount
        else:
            findings.fault(path, at, f"state {state} does not exist")
    return _with_reward(model, index, replace(model.rewards[index], states=values))


def with_transition_rewards(
    model: Model, index: int, path: Path, findings: Findings, found: Iterable[Amount]
) -> Model:
    """A reward that is the same on all the transitions of a choice becomes the choice's."""
    whole, branches = model.whole, None
    for (state, choice), group in itertools.groupby(found, lambda row: row[1:3]):
        given = {target: (at, amount) for at, _, _, target, amount in group}
        at, amount = next(iter(given.values()))
        number = whole.first_choice[state] + choice if 0 <= state < model.states else -1
        if min(number, choice) < 0 or number >= whole.first_choice[state + 1]:
            findings.fault(path, at, "it belongs to no choice")
            continue
        first, last = whole.first_branch[number : number + 2]
        targets = whole.target[first:last].tolist()
        if not given.keys() <= set(targets):
            findings.fault(path, at, "it belongs to no transition")
        elif len(given) == len(targets) and all(a == amount for _, a in given.values()):
            whole.rewards[index][number] = amount
        else:
            if not model.chain:
                findings.refusal(
                    path, at, "its reward differs from the rest of its choice", "PRISM"
                )
            branches = np.zeros(len(whole.target)) if branches is None else branches
            branches[first:last] += [given.get(target, (0, 0.0))[1] for target in targets]
    return _with_reward(model, index, replace(model.rewards[index], branches=branches))


def _with_reward(model: Model, index: int, reward: Reward) -> Model:
    return replace(model, rewards=(*model.rewards[:index], reward, *model.rewards[index + 1 :]))
