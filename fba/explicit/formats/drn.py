"""Storm's direct encoding (DRN)."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fba.arrays import Floats
from fba.explicit.formats.builder import Builder, believable, interval
from fba.explicit.formats.drn_values import Values
from fba.explicit.formats.findings import UNREAD_VARIABLES, Findings, unsupported
from fba.explicit.formats.model import Model, Reward, Row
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


class _Reader:
    def __init__(self, path: Path) -> None:
        self.path, self.findings, self._lines = path, Findings(("Storm",)), raw_lines(path)
        self.header = header = _header(path, self._lines, self.findings)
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
        self._state, self._widest = -1, 0
        self._choice: tuple[int, str, list[float], Row] | None = None

    def model(self) -> Model:
        builder, at = self.builder, self.header.line
        for at, raw in self._lines if builder.states else ():
            try:
                if not self._read(at, raw):
                    break
            except ValueError:
                message = f"{raw.strip()!r:.60} is not a state, an action or `target : [low, high]`"
                self.findings.fault(self.path, at, message)
        self._close()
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

    def _read(self, at: int, raw: str) -> bool:
        """Take in one line, and say whether to go on."""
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
            self._choice = self._choice or (at, "", [], [])
            value = value.strip()
            self.builder.entry(at, target, self.header.values.get(value, value), self._choice[3])
        elif (action := _ACTION.fullmatch(line)) and self._state >= 0:
            if self._choice and self.chain:
                self.findings.fault(self.path, at, "a state of a DTMC has one action only")
            self._close()
            self._choice = (
                at,
                action[1].replace("__NOLABEL__", ""),
                self._rewards(at, action[2]),
                [],
            )
        elif state := _STATE.fullmatch(line):
            return self._begin(at, state)
        else:
            raise ValueError(line)
        return True

    def _begin(self, at: int, state: re.Match[str]) -> bool:
        self._close()
        if int(state[1]) != self._state + 1 or self._state + 1 >= self.builder.states:
            self.findings.fault(
                self.path, at, f"state {state[1]} is out of order, or beyond @nr_states"
            )
            return False
        self._state += 1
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
        return True

    def _close(self) -> None:
        if self._choice:
            at, action, rewards, row = self._choice
            self.builder.add(at, self._state, action, row, rewards)
        self._choice = None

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
