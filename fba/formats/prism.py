"""PRISM's explicit files: .tra, with the .lab, .sta and .trew of the same name if they exist."""

import re
from collections.abc import Iterator
from pathlib import Path

from fba.formats.records import ModelFile, Option, interval
from fba.text import numbered_lines

_IDENTIFIER = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
_COUNTS = re.compile(r"[0-9]{1,18}(\s+[0-9]{1,18}){1,2}")

Key = tuple[int, int]  # state, choice


class PrismFiles(ModelFile):
    format = "prism"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        at, header = next(numbered_lines(path), (1, ""))
        counts = [int(word) for word in header.split()] if _COUNTS.fullmatch(header) else [0, 0, 0]
        if not counts[0]:
            self.fault(at, "the first line should be: states choices transitions")
        self._chain = len(counts) == 2  # a Markov chain has no column of choices
        self.declare(at, states=counts[0], transitions=counts[-1])
        if not self._chain:
            self.declare(at, choices=counts[1])
        self.has_costs = path.with_suffix(".trew").is_file() and not self._chain
        if self.declared["states"]:
            self._read_labels(path.with_suffix(".lab"))
            self._check_valuations(path.with_suffix(".sta"))

    def states(self) -> Iterator[tuple[int, list[Option]]]:
        state, options = -1, list[Option]()
        for (source, _), option in self._with_costs():
            if source != state and options:
                yield state, options
                options = []
            state = source
            options.append(option)
        if options:
            yield state, options

    def _choices(self) -> Iterator[tuple[Key, Option]]:
        rows, key, began = numbered_lines(self.path), (-1, 0), 0
        option: Option = ("", 0.0, [])
        if not (next(rows, None) and self.declared["states"]):
            return
        for at, line in rows:
            words = (re.sub(r"\s*,\s*", ",", line) if ", " in line else line).split()
            if self._chain:
                words.insert(1, "0")
            try:
                source, choice, target, probability, *named = words
                here, (action,) = (int(source), int(choice)), named or [""]
                if here != key:
                    if here < key or not 0 <= here[0] < self.declared["states"]:
                        self.fault(at, "its source does not exist, or rows do not ascend")
                        continue
                    if here[1] != (key[1] + 1 if here[0] == key[0] else 0):
                        self.fault(at, "a state's choices should be numbered from 0 without gaps")
                    if action and not _IDENTIFIER.fullmatch(action):
                        self.fault(at, f"the action {action!r:.40} is not an identifier")
                    if began:
                        self.check_row(began, option[2])
                        yield key, option
                    key, began, option = here, at, (action, 0.0, [])
                elif action != option[0] and not self._chain:
                    self.fault(at, "its action differs from the rest of its choice")
                self.transition(at, target, probability, option[2])
            except ValueError:
                self.fault(at, f"{line!r:.60} is not: source choice target [low,high] action")
        if began:
            self.check_row(began, option[2])
            yield key, option

    def _with_costs(self) -> Iterator[tuple[Key, Option]]:
        path = self.path.with_suffix(".trew")
        costs = self._costs(path) if self.has_costs else iter(())
        pending = next(costs, None)
        for key, (action, cost, row) in self._choices():
            while pending and pending[1] <= key:
                at, where, amount = pending
                if where < key:
                    self.faults.add(path, at, "it belongs to no choice, or rows do not ascend")
                elif cost and amount != cost:
                    self.faults.add(path, at, "its reward differs from the rest of its choice")
                else:
                    cost = amount
                pending = next(costs, None)
            yield key, (action, cost, row)
        if pending:
            self.faults.add(path, pending[0], "it belongs to no choice")

    def _costs(self, path: Path) -> Iterator[tuple[int, Key, float]]:
        rows, count = numbered_lines(path), 0
        first, header = next(rows, (1, ""))
        for at, line in rows:
            count += 1
            try:
                source, choice, _, amount = line.split()
                yield at, (int(source), int(choice)), interval(amount)[0]
            except ValueError:
                self.faults.add(path, at, f"{line!r:.60} is not: source choice target reward")
        if header.split()[2:] != [str(count)]:
            self.faults.add(path, first, f"the header does not announce the {count} rows found")

    def _read_labels(self, path: Path) -> None:
        if not path.is_file():
            return
        rows = numbered_lines(path)
        first, header = next(rows, (1, ""))
        names = dict(re.findall(r'([0-9]+)="([^"]*)"', header))
        if not names:
            self.faults.add(path, first, 'the first line should be like: 0="init" 1="deadlock"')
        self.labels = {name: [] for name in names.values()}
        for at, line in rows:
            state, colon, indices = line.partition(":")
            known = re.fullmatch("[0-9]{1,18}", state) and int(state) < self.declared["states"]
            if colon and known and all(index in names for index in indices.split()):
                for index in indices.split():
                    self.labels[names[index]].append(int(state))
            else:
                self.faults.add(path, at, f"{line!r:.60} is not a state with declared labels")

    def _check_valuations(self, path: Path) -> None:
        if not path.is_file():
            return
        rows, count = numbered_lines(path), 0
        first, header = next(rows, (1, ""))
        for at, line in rows:
            shaped = line.endswith(")") and line.count(",") == header.count(",")
            if not (shaped and line.startswith(f"{count}:(")):
                self.faults.add(path, at, f"{line!r:.60} is not the values of state {count}")
            count += 1
        if count != self.declared["states"]:
            self.faults.add(path, first, f"it lists {count} of {self.declared['states']} states")
