"""Storm's direct encoding (DRN)."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fba.arrays import Floats, Ints
from fba.explicit.formats import rows
from fba.explicit.formats.blocks import Block, blocks, remembering
from fba.explicit.formats.builder import (
    UNREAD,
    Builder,
    Choices,
    Entries,
    believable,
    finite,
    interval,
)
from fba.explicit.formats.drn_values import Values
from fba.explicit.formats.findings import UNREAD_VARIABLES, Findings, unsupported
from fba.explicit.formats.model import Model, Reward
from fba.text import raw_lines

_REWARDS = r"(?:\[((?:[^\[\]]|\[[^\[\]]*\])*)\])?"
_STATE = re.compile(r"state\s+([0-9]{1,18})(?:\s+|$)" + _REWARDS + r"(.*)")
_ACTION = re.compile(r"action\s+([^\[]*?)\s*" + _REWARDS)
_REWARD = re.compile(r"\[[^\]]*\]|[^,\s]+")
_LABEL = re.compile(r'"([^"]*)"|(\[[^\]]*\])|(\S+)')
_WITH_A_LINE = ("@parameters", "@reward_models", "@nr_states", "@nr_choices")


@dataclass
class _Header:
    line: int = 1  # of @model
    values: dict[str, str] = field(default_factory=dict)  # by section, and by placeholder

    def count(self, section: str) -> int:
        text = self.values.get(section, "")
        return int(text) if re.fullmatch("[0-9]{1,18}", text) else 0


def _header(path: Path, lines: Iterator[tuple[int, str]], findings: Findings) -> _Header:
    header, waiting = _Header(), ""
    for header.line, raw in lines:
        line = raw.strip()
        if waiting and not line.startswith("@"):
            header.values[waiting], waiting = line, ""
            continue
        if waiting:
            findings.refusal(
                path, header.line, f"{waiting} must be followed by a line, even an empty one"
            )
        name, _, value = (part.strip() for part in line.partition(":"))
        waiting = line if line in _WITH_A_LINE else ""
        if name in ("@type", "@value_type") or name.startswith("$"):
            header.values[name] = value
        elif line == "@model":
            return header
        elif line and not (waiting or line == "@placeholders" or line.startswith("//")):
            findings.fault(path, header.line, f"{line!r:.60} does not belong in the header")
            break
    header.values.pop("@nr_states", None)
    return header


@dataclass
class _Lines:
    """What the lines of a block that were read one by one hold. Each row begins with its line."""

    states: list[tuple[int, int]] = field(default_factory=list)
    actions: list[tuple[int, int, int]] = field(default_factory=list)  # its name, and its rewards
    entries: list[tuple[int, int, float, float]] = field(default_factory=list)


def _whole_states(path: Path, after: int) -> Iterator[Block]:
    """Blocks that are cut only before a state."""
    first, held = after + 1, list[str]()
    for block in blocks(path, after):
        if cut := block.text.rfind("\nstate ") + 1:
            yield (whole := Block(first, "".join([*held, block.text[:cut]])))
            first, held = first + whole.count, []
        held.append(block.text[cut:])
    yield Block(first, "".join(held))


class _Reader:
    def __init__(self, path: Path) -> None:
        self.path, self.findings = path, Findings(("Storm",))
        self.header = header = _header(path, raw_lines(path), self.findings)
        kind, where = header.values.get("@type", ""), (path, header.line)
        if header.values.get("@parameters") or header.values.get("@value_type") == "parametric":
            raise unsupported(path, "parametric")
        if kind and kind.upper() not in ("MDP", "DTMC", "IMDP", "IDTMC"):
            raise unsupported(path, kind)
        if kind.upper().startswith("I"):  # as PRISM writes it
            self.findings.note(path, 1, f"Storm knows the type {kind} only as {kind[1:]}", "Storm")
        elif not kind.isupper():
            self.findings.refusal(*where, "@type should be MDP or DTMC")
        states = believable(path, self.findings, header.line, header.count("@nr_states"))
        if not header.count("@nr_states"):
            self.findings.fault(*where, "the header should give @nr_states and end with @model")
        self.chain, self.builder = (
            kind.upper().endswith("DTMC"),
            Builder(path, self.findings, states),
        )
        self.builder.intervals = "interval" in header.values.get("@value_type", "")
        self.state_rewards: list[Floats] = []
        self._values = Values()
        self._state, self._widest, self._stopped = -1, 0, False
        self._amounts: list[list[float]] = [[]]  # the rewards of this block's actions
        self._lines = _Lines()
        self._plain_bounds = remembering(self._bounds, UNREAD)

    def model(self) -> Model:
        builder, at = self.builder, self.header.line
        for block in _whole_states(self.path, at) if builder.states else ():
            at = self._read_block(block)
            if self._stopped:
                break
        if self._state + 1 != builder.states:
            self.findings.fault(
                self.path, at, f"only {self._state + 1} of {builder.states} states could be read"
            )
        listed, announced = (
            builder.choices - len(builder.deadlocks),
            self.header.count("@nr_choices"),
        )
        names = self.header.values.get("@reward_models", "").split()
        names += [f"rew{index}" for index in range(len(names), self._widest)]
        given = dict(enumerate(self.state_rewards))
        model = builder.model(
            [Reward(name, given.get(at)) for at, name in enumerate(names)], chain=self.chain
        )
        if builder.states and announced and not self.chain and listed != announced:
            message = f"the header announces {announced} choices, and {listed} could be read"
            self.findings.fault(self.path, self.header.line, message)
        elif model.deadlocks:
            message = f"state {model.deadlocks[0]} is a deadlock: every state needs an action"
            self.findings.refusal(self.path, self.header.line, message)
        if builder.states and "init" not in builder.labels:
            self.findings.note(
                self.path, self.header.line, "no initial state: none is labelled init"
            )
        model = self._values.given_to(model)
        if model.has_unread_variables:
            self.findings.note(self.path, self.header.line, UNREAD_VARIABLES)
        return model

    def _read_block(self, block: Block) -> int:
        """Returns the number of the last line that was read."""
        self._lines, self._amounts = _Lines([(0, self._state)]), [[]]
        words, numbers = block.words(1, indented=True), block.first + np.arange(block.count)
        is_entry = words.begin_with_numbers & (words.counts == 3) & words.read(1, ":".__eq__)
        is_action = words.read(0, "action".__eq__) & (words.counts >= 2) & (words.counts <= 3)
        lower, upper = words.read(2, self._plain_bounds, is_entry).T
        action = words.read(1, self._plain_action, is_action)
        amounts = words.read(2, remembering(self._plain_rewards, -1), is_action)
        is_entry &= ~np.isnan(lower)
        is_action &= (action >= 0) & (amounts >= 0)
        last = block.first + block.count - 1
        for at, raw in block.lines(~is_entry & ~is_action):
            try:
                self._read(at, raw)
            except ValueError:
                self._unreadable(at, raw)
            if self._stopped:
                last = at
                break
        begun = [line for line, state in self._lines.states if state >= 0]
        early = numbers < (begun[0] if begun else last + 1)
        for at, raw in block.lines((is_entry | is_action) & early):
            self._unreadable(at, raw)
        kept = ~early & (numbers <= last)
        actions = rows.picked([numbers, action, amounts], is_action & kept)
        entries = rows.picked([numbers, words.numbers[:, 0], lower, upper], is_entry & kept)
        self._add(
            rows.merged(actions, self._lines.actions), rows.merged(entries, self._lines.entries)
        )
        return last

    def _unreadable(self, at: int, raw: str) -> None:
        message = f"{raw.strip()!r:.60} is not a state, an action or `target : [low, high]`"
        self.findings.fault(self.path, at, message)

    def _bounds(self, text: str) -> tuple[float, float]:
        bounds = interval(text := self.header.values.get(text, text))
        self.builder.intervals |= text.startswith("[")
        return bounds

    def _plain_action(self, name: str) -> int:
        return -1 if "[" in name else self.builder.action(name.replace("__NOLABEL__", ""))

    def _plain_rewards(self, text: str) -> int:
        """Their place in `_amounts`."""
        if text and (text[0] != "[" or text[-1] != "]"):
            raise ValueError(text)
        self._amounts.append([finite(word) for word in text[1:-1].split(",")] if text else [])
        return len(self._amounts) - 1

    def _add(self, actions: rows.Table, entries: rows.Table) -> None:
        """A transition that comes straight after its state begins a choice with no action."""
        state_lines, states = np.array(self._lines.states).T

        def last_before(starts: Ints, lines: Ints) -> Any:
            return np.searchsorted(starts, lines, "right") - 1

        lines, action_lines = entries[0], np.append(-1, actions[0])
        its_state = state_lines[last_before(state_lines, lines)]
        bare = action_lines[last_before(action_lines, lines)] < its_state
        firsts = lines[bare][np.unique(its_state[bare], return_index=True)[1]]
        choice_lines, action, amounts = rows.merged(actions, ((at, 0, 0) for at in firsts.tolist()))
        state = states[last_before(state_lines, choice_lines)]
        if self.chain:
            fault, message = self.findings.fault, "a state of a DTMC has one action only"
            self.findings.each(self.path, fault)(np.diff(state) == 0, choice_lines[1:], message)
        self._widest = max(self._widest, *map(len, self._amounts))
        table = np.array([row + [0.0] * (self._widest - len(row)) for row in self._amounts])
        self.builder.add(
            Choices(choice_lines, state, action, table[amounts]),
            Entries(lines, last_before(choice_lines, lines), *entries[1:]),
        )

    def _read(self, at: int, raw: str) -> None:
        line = raw.strip()
        if not line or line.startswith("//"):
            if raw and not raw.startswith("//"):
                self.findings.refusal(
                    self.path, at, "a comment or a blank line must not be indented"
                )
            if self._state >= 0:
                self._values.add(self._state, line[2:])
        elif line[0].isdigit() and self._state >= 0:
            target, _, value = line.partition(" : ")
            if not value or "//" in value:
                self.findings.refusal(self.path, at, "a transition must be `target : value` alone")
                target, _, value = line.partition("//")[0].partition(":")
            self._lines.entries.append(
                (at, rows.whole_number(target), *self._bounds(value.strip()))
            )
        elif (action := _ACTION.fullmatch(line)) and self._state >= 0:
            self._amounts.append(self._rewards(at, action[2]))
            name = self.builder.action(action[1].replace("__NOLABEL__", ""))
            self._lines.actions.append((at, name, len(self._amounts) - 1))
        elif state := _STATE.fullmatch(line):
            self._begin(at, state)
        else:
            raise ValueError(line)

    def _begin(self, at: int, state: re.Match[str]) -> None:
        if int(state[1]) != self._state + 1 or self._state + 1 >= self.builder.states:
            self.findings.fault(
                self.path, at, f"state {state[1]} is out of order, or beyond @nr_states"
            )
            self._stopped = True
            return
        self._state += 1
        self._lines.states.append((at, self._state))
        for index, amount in enumerate(self._rewards(at, state[2])):
            if index == len(self.state_rewards):
                self.state_rewards.append(np.zeros(self.builder.states))
            self.state_rewards[index][self._state] = amount
        labels, _, comment = state[3].partition("//")
        self._values.add(self._state, comment)
        for quoted, late, bare in _LABEL.findall(labels):
            if late:
                self.findings.fault(
                    self.path, at, f"the rewards {late!r:.30} must come before the labels"
                )
            else:
                self.builder.labels.setdefault(quoted or bare, []).append(self._state)

    def _rewards(self, at: int, text: str | None) -> list[float]:
        amounts = [
            interval(self.header.values.get(word, word)) for word in _REWARD.findall(text or "")
        ]
        if any(low != high for low, high in amounts):
            self.findings.fault(self.path, at, "rewards that are intervals are not supported")
        elif text and "[" in text:  # as Storm itself writes them
            self.findings.note(
                self.path, at, "Storm reads a reward only as a plain number", "Storm"
            )
        self._widest = max(self._widest, len(amounts))
        return [low for low, _ in amounts]


def read_drn(path: Path) -> tuple[Model, Findings]:
    reader = _Reader(path)
    return reader.model(), reader.findings
