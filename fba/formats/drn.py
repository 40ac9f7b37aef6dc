"""Storm's direct encoding (DRN)."""

import re
from collections.abc import Iterator
from pathlib import Path

from fba.formats.records import ModelFile, Option, interval
from fba.text import numbered_lines

_TYPES = ("MDP", "IMDP", "DTMC", "IDTMC", "POMDP")
_REWARDS = r"(?:\[((?:[^\[\]]|\[[^\[\]]*\])*)\])?"
_STATE = re.compile(r"state\s+([0-9]{1,18})\s*(?:!\S+\s*)?(?:\{[0-9]+\}\s*)?" + _REWARDS + r"(.*)")
_ACTION = re.compile(r"action\s+([^\[]*?)\s*" + _REWARDS)
_FIRST_REWARD = re.compile(r"\[[^\]]*\]|[^,]+")
_LABEL = re.compile(r'"([^"]*)"|(\S+)')


class DrnFile(ModelFile):
    format = "drn"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.declared["states"], self._placeholders = 0, dict[str, str]()
        section, at, line = "", 1, ""
        for at, line in numbered_lines(self.path, "//"):
            if line == "@model":
                break
            if line.startswith("@"):
                section, _, kind = line.partition(":")
                if section == "@type" and kind.strip().upper() not in _TYPES:
                    self.fault(at, f"the type {kind.strip()!r:.30} is not an MDP or a Markov chain")
            elif section in ("@nr_states", "@nr_choices") and re.fullmatch("[0-9]{1,18}", line):
                self.declare(at, **{section.removeprefix("@nr_"): int(line)})
            elif section == "@reward_models":
                self.has_costs = True
            elif section == "@placeholders":
                name, _, value = line.partition(":")
                self._placeholders[name.strip()] = value.strip()
            else:
                self.fault(at, f"{line!r:.60} does not belong in the header of an iMDP")
                break
        self._body = at if line == "@model" and self.declared["states"] else None
        if self._body is None:
            self.fault(at, "the header should give @nr_states and end with @model")

    def states(self) -> Iterator[tuple[int, list[Option]]]:
        if self._body is None:
            return
        self.labels = {}
        state, options, began, at, state_cost = -1, list[Option](), 0, self._body, 0.0
        for at, line in numbered_lines(self.path, "//"):
            if at <= self._body:
                continue
            try:
                if line[0].isdigit() and began:
                    target, _, probability = (part.strip() for part in line.partition(":"))
                    probability = self._placeholders.get(probability, probability)
                    self.transition(at, target, probability, options[-1][2])
                    continue
                action = _ACTION.fullmatch(line) if state >= 0 else None
                header = action or _STATE.fullmatch(line)
                if not header:
                    raise ValueError(line)
                cost = self._first_reward(header[2])
            except ValueError:
                self.fault(at, f"{line!r:.60} is not a state, an action or `target : [low, high]`")
                continue
            if began:
                self.check_row(began, options[-1][2])
            began = at if action else 0
            if action:
                options.append((action[1], state_cost + cost, []))
            elif int(header[1]) != state + 1 or state + 1 >= self.declared["states"]:
                self.fault(at, f"state {header[1]} is out of order, or beyond @nr_states")
                break
            else:
                if state >= 0:
                    yield state, options
                state, options, state_cost = state + 1, [], cost
                for quoted, bare in _LABEL.findall(header[3].partition("//")[0]):
                    self.labels.setdefault(quoted or bare, []).append(state)
        if began:
            self.check_row(began, options[-1][2])
        if state >= 0:
            yield state, options
        if state + 1 != self.declared["states"]:
            self.fault(at, f"only {state + 1} of {self.declared['states']} states could be read")

    def _first_reward(self, rewards: str | None) -> float:
        first = _FIRST_REWARD.match(rewards.strip()) if rewards else None
        return interval(self._placeholders.get(first[0], first[0]))[0] if first else 0.0
