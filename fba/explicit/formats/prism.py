"""PRISM's explicit files: .tra with its .lab, .sta, .srew and .trew, or all in one .pexp."""

import itertools
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fba.explicit.formats import rows
from fba.explicit.formats.blocks import Block, blocks, remembering
from fba.explicit.formats.builder import UNREAD, Builder, believable, interval
from fba.explicit.formats.findings import Findings, unsupported
from fba.explicit.formats.model import Model, Reward, with_variables
from fba.explicit.formats.names import IDENTIFIER, beside, model_suffix, unpacked
from fba.text import marked_encoding, raw_lines

_COUNTS = re.compile(r"[0-9]{1,18}(\s+[0-9]{1,18}){1,3}")
_HEADINGS = {"# Transitions": "tra", "# States": "sta", "# Labels": "lab", "# Observations": "obs"}
_HEADINGS |= {"# State rewards": "srew", "# Transition rewards": "trew"}
_AT_ONCE = 4096  # rows of a .sta file
_PROBED = 6  # rows from which PRISM guesses the type of a model that does not name it


@dataclass(frozen=True)
class Section:
    """A file, or its lines from `first` to `last`."""

    path: Path
    first: int = 0
    last: int | None = None

    def _lines(self) -> Iterator[tuple[int, str]]:
        return itertools.islice(raw_lines(self.path), self.first, self.last)

    def heading(self, pattern: str) -> str:
        """What a group of the pattern matches in the opening comments."""
        comments = itertools.takewhile(lambda line: line[1].startswith("#"), self._lines())
        return next((found[1] for _, line in comments if (found := re.match(pattern, line))), "")

    def rows(
        self,
        findings: Findings | None = None,
        lines: Iterator[tuple[int, str]] | None = None,
        *,
        table: bool = True,
    ) -> Iterator[tuple[int, str]]:
        """With `findings`, what PRISM cannot read is pointed out: comments, and the spacing of a
        `table`. With `lines`, which come after the header, only those are looked at."""
        started, suffix = lines is not None, model_suffix(self.path)
        for at, raw in self._lines() if lines is None else lines:
            if not (line := raw.strip()):
                if findings and not started:
                    findings.refusal(self.path, at, "a blank line comes before the header")
            elif line.startswith("#"):
                if findings and suffix in (".tra", ".sta", ".lab"):
                    findings.too_new(self.path, at, "a comment here")
                    one_word = re.fullmatch(r"# [A-Za-z()]+", line)
                    if one_word and not started and _HEADINGS.get(line) != suffix[1:]:
                        findings.refusal(
                            self.path, at, f"{line!r:.40} is taken for a wrong heading"
                        )
            else:
                if findings and table and (raw[0] == " " or "\t" in raw or "  " in line):
                    findings.refusal(
                        self.path,
                        at,
                        "entries must be parted by single spaces, with no tab or indent",
                    )
                started = True
                yield at, line


def _sections(path: Path) -> dict[str, list[Section]]:
    found: dict[str, list[Section]] = {kind: [] for kind in _HEADINGS.values()}
    if model_suffix(path) == ".tra":
        for kind in found:
            numbered = (beside(path, f"{index}.{kind}") for index in itertools.count(1))
            series = itertools.takewhile(bool, numbered) if kind.endswith("rew") else ()
            single = beside(path, f".{kind}")
            found[kind] = [Section(file) for file in ([single] if single else series) if file]
        return found | {"tra": [Section(path)]}
    starts, named = [(0, "tra")], 0
    for block in (block for block in blocks(path) if "#" in block.text):
        for at, line in block.lines(np.ones(block.count, bool)):
            if line.startswith("# Reward structure"):
                named = at
            elif line.startswith("#"):
                kind = _HEADINGS.get(line.partition(" (")[0].strip(), "tra")
                if kind != "tra":
                    starts.append((named - 1 if named and named == at - 1 else at - 1, kind))
    for (first, kind), last in itertools.zip_longest(starts, [at for at, _ in starts[1:]]):
        found[kind].append(Section(path, first, last))
    return found


def read_prism(path: Path) -> tuple[Model, Findings]:
    try:
        return _read(path, 0)
    except rows.OutOfOrderError as error:
        return _read(path, error.line)


def _read(path: Path, late: int) -> tuple[Model, Findings]:
    """`late` is the line of the first row that is out of order, or 0. They are then all sorted."""
    findings, sections = Findings(("PRISM",)), _sections(path)
    for file in dict.fromkeys(section.path for listed in sections.values() for section in listed):
        with file.open("rb") as raw:
            if file.suffix not in (".gz", ".xz") and marked_encoding(raw.read(4096)):
                findings.refusal(file, 1, "it has a byte-order mark, or is not in UTF-8")
        if unpacked(file) != file:
            findings.too_new(file, 1, "a packed file")
    if model_suffix(path) == ".pexp":
        findings.too_new(path, 1, "a .pexp file")
    builder, chain, initial = _transitions(sections["tra"][0], findings, late)
    for section in sections["lab"] if builder.states else ():
        _labels(section, builder)
    listed = builder.labels.get("init")
    if sections["lab"] and initial and set(initial) != set(listed or ()):
        findings.fault(path, 2, "its initial states are not those of the labels")
    builder.labels["init"] = listed or initial or [0] * bool(builder.states and not sections["lab"])
    if builder.states and not builder.labels["init"]:
        findings.refusal(sections["lab"][0].path, 1, 'no initial state: none is labelled "init"')
    pairs = list(itertools.zip_longest(sections["srew"], sections["trew"])) * bool(builder.states)
    names = [{s.heading('# Reward structure "(.*)"') for s in pair if s} for pair in pairs]
    model = builder.model([Reward(max(name)) for name in names], chain=chain)
    for index, pair in enumerate(pairs):
        if len(names[index]) > 1:
            findings.refusal(pair[1].path, 1, "its name is not that of its state rewards")
        for section, columns, attach in zip(
            pair,
            (2, 4 - chain),
            (rows.with_state_rewards, rows.with_transition_rewards),
            strict=True,
        ):
            if section:
                found = _rewards(section, findings, columns)
                model = attach(model, index, section.path, findings, found)
    for section in sections["sta"] if builder.states else ():
        model = _with_values(section, model, findings)
    return model, findings


def _kind(section: Section, counts: list[int]) -> str:
    """The type that the file names, or else that which PRISM would guess."""
    if named := section.heading(r"# Transitions \((.*)\)"):
        return named.upper()
    if len(counts) == 4:
        return "POMDP"
    plain = "DTMC" if len(counts) == 2 else "MDP"
    table = (
        line.split() for _, line in itertools.islice(section.rows(), 1, None) if line[0] != "-"
    )
    for words in itertools.islice(table, _PROBED):
        value = words[len(counts)] if len(words) > len(counts) else ""
        if (
            plain == "MDP"
            and counts[1] == counts[2]
            and len(words) >= 3
            and IDENTIFIER.fullmatch(value or "_")
        ):
            return "LTS"
        if re.match("[0-9./e-]+:[0-9]", words[-1]) or re.match("[0-9./e-]+:[0-9]", words[-2:][0]):
            return "rows"
        if value.startswith("["):
            return "I" + plain
        if re.search(r"(?<![0-9.])[a-z]", value) and re.search("[-+*/^]", value):
            return "parametric"
        with suppress(ValueError):
            if plain == "DTMC" and interval(value)[0] > 1:
                return "CTMC"
    return plain


def _transitions(
    section: Section, findings: Findings, late: int
) -> tuple[Builder, bool, list[int]]:
    path = section.path
    first, header = next(section.rows(findings), (1, ""))
    counts = [int(word) for word in header.split()] if _COUNTS.fullmatch(header) else [0, 0, 0]
    kind, chain = _kind(section, counts) if counts[0] else "MDP", len(counts) == 2
    if re.match(r"\w+ = sparse\(", header):
        raise unsupported(path, "MATLAB")
    if kind not in ("DTMC", "IDTMC", "MDP", "IMDP"):
        raise unsupported(path, kind)
    if not counts[0] or chain != kind.endswith("DTMC") or len(counts) > 3:
        findings.fault(path, first, "the first line should be: states choices transitions")
        return Builder(path, findings, 0), chain, []
    builder = Builder(path, findings, believable(path, findings, first, counts[0]))
    builder.intervals = kind.startswith("I")
    builder.zeros_count = not builder.intervals
    reader = _Rows(section, builder, chain)
    if builder.states:
        tables: Any = map(reader.table, blocks(path, first, section.last))
        if late:
            add = findings.note if builder.intervals else findings.refusal
            add(path, late, "the rows do not ascend")
            tables = [rows.in_order(rows.concatenated(tables))]
        rows.add_transitions(builder, tables)
        found = {"transitions": reader.listed, "choices": builder.choices - len(builder.deadlocks)}
        for (name, count), announced in zip(found.items(), counts[:0:-1], strict=False):
            if count != announced:
                findings.fault(
                    path,
                    first,
                    f"the header announces {announced} {name}, and {count} could be read",
                )
    return builder, chain, reader.initial


class _Rows:
    """Reads the rows of a .tra file."""

    def __init__(self, section: Section, builder: Builder, chain: bool) -> None:
        self._section, self._builder, self._chain = section, builder, chain
        self._intervals = builder.intervals  # as the first rows have it
        self.initial: list[int] = []
        self.listed = 0
        self._bounds = remembering(self._plain_bounds, UNREAD)

    def table(self, block: Block) -> rows.Table:
        words = block.words(value := 2 if self._chain else 3)
        lower, upper = words.read(value, self._bounds).T
        plain = words.begin_with_numbers & (words.counts > value) & (words.counts <= value + 2)
        plain &= ~np.isnan(lower)
        action = words.read(value + 1, self._plain_action, plain)
        plain &= action >= 0
        others = self._one_by_one(block.lines(~plain))
        table = rows.table_of(
            block, plain, words.numbers[:, :value], [lower, upper, action], others
        )
        self.listed += len(table[rows.LINE])
        return table

    def _plain_bounds(self, text: str) -> tuple[float, float]:
        return (
            interval(text)
            if text.startswith("[") == self._intervals and "/" not in text
            else UNREAD
        )

    def _plain_action(self, name: str) -> int:
        return self._builder.action(name) if IDENTIFIER.fullmatch(name or "_") else -1

    def _one_by_one(self, lines: rows.Lines) -> Iterator[tuple[Any, ...]]:
        builder, chain, intervals = self._builder, self._chain, self._intervals
        path, findings = builder.path, builder.findings
        for at, line in self._section.rows(findings, lines):
            if ", " in line or "[ " in line or " ]" in line or " ," in line:
                line = re.sub(r"\[.*\]", lambda inside: "".join(inside[0].split()), line)
                findings.refusal(path, at, "an interval must have no space in it")
            words = line.split()
            if chain:
                words.insert(1, "0")
            try:
                source, choice, target, value, *named = words
                if source == "-" and 0 <= int(target) < builder.states:
                    self.initial.append(int(target))
                    continue
                (action,), origin = (
                    named or [""],
                    (rows.whole_number(source), rows.whole_number(choice)),
                )
            except ValueError:
                findings.fault(path, at, rows.unreadable(line, chain))
                continue
            if value.startswith("[") != intervals or (intervals and "/" in value):
                spelling = (
                    "an interval of decimals" if intervals else "a number, as the first rows are"
                )
                findings.refusal(path, at, f"the value {value!r:.40} must be {spelling}")
            elif "/" in value:
                findings.note(path, at, "PRISM reads a fraction only with its option -exact")
            if action and not IDENTIFIER.fullmatch(action):
                findings.refusal(path, at, f"the action {action!r:.40} is not an identifier")
            entry = rows.entry(builder, at, target, value, chain)
            yield at, *origin, *entry, builder.action(action)


def _labels(section: Section, builder: Builder) -> None:
    path, findings = section.path, builder.findings
    table = section.rows(findings, table=False)
    first, header = next(table, (1, ""))
    names = dict(re.findall(r'([0-9]+)="([^"]*)"', header))
    if not names:
        findings.fault(path, first, 'the first line should be like: 0="init" 1="deadlock"')
    if list(names) != list(map(str, range(len(names)))) or len(set(names.values())) < len(names):
        findings.refusal(path, first, "labels must differ, and be numbered from 0 without gaps")
    for name in names.values():
        builder.labels[name] = []
        if not IDENTIFIER.fullmatch(name):
            findings.refusal(path, first, f"the label {name!r:.40} is not an identifier")
    for at, line in table:
        state, colon, indices = (part.strip() for part in line.partition(":"))
        known = re.fullmatch("[0-9]{1,18}", state) and int(state) < builder.states
        if not (colon and known and all(index in names for index in indices.split())):
            findings.fault(path, at, f"{line!r:.60} is not a state with declared labels")
            continue
        if not indices or "\t" in indices:
            findings.refusal(path, at, "a listed state must have labels, parted by spaces")
        for index in indices.split():
            builder.labels[names[index]].append(int(state))


def _point(text: str) -> float:
    low, high = interval(text)
    if low != high:
        raise ValueError(text)
    return low


def _rewards(section: Section, findings: Findings, columns: int) -> Iterator[rows.Table]:
    path, count = section.path, 0
    first, header = next(section.rows(findings), (1, ""))
    rest, among = blocks(path, first, section.last), partial(section.rows, findings)
    for table in rows.amounts(path, findings, rest if header else (), among, columns, _point):
        count += len(table[rows.LINE])
        yield table
    if header.split()[-1:] != [str(count)]:
        findings.fault(path, first, f"the header does not announce the {count} rows read")


def _with_values(section: Section, model: Model, findings: Findings) -> Model:
    path, table = section.path, section.rows(findings, table=False)
    first, header = next(table, (1, ""))
    names, value = header.strip("()").split(","), "(?:-?[0-9]{1,10}|true|false)"
    readable = re.compile(rf"([0-9]{{1,18}}):\(((?:{value},){{{len(names) - 1}}}{value})\)")
    values, seen = np.zeros((model.states, len(names)), np.int64), np.zeros(model.states, bool)
    words, whole = names, True
    while some := list(itertools.islice(table, _AT_ONCE)):
        states, texts = list[int](), list[str]()
        for at, line in some:
            if (found := readable.fullmatch(line)) and (number := int(found[1])) < model.states:
                states.append(number)
                texts.append(found[2])
                continue
            state, _, inside = line.partition(":(")
            known = re.fullmatch("[0-9]{1,18}", state) and int(state) < model.states
            if known and inside.endswith(")") and inside.count(",") == len(names) - 1:
                message = f"the values {inside[:-1]!r:.40} are not all integers or booleans"
                findings.refusal(path, at, message)
                seen[int(state)], whole = True, False
            else:
                findings.fault(path, at, f"{line!r:.60} is not the values of a state")
        if states:
            digits = ",".join(texts).replace("true", "1").replace("false", "0")
            values[states] = np.fromstring(digits, np.int64, sep=",").reshape(len(states), -1)
            seen[states], words = True, texts[-1].split(",")
    if not seen.all():
        findings.fault(path, first, f"it lists {seen.sum()} of {model.states} states")
    if not (whole and seen.all() and len(words) == len(names) == len(set(names))):
        return replace(model, has_unread_variables=True)
    kinds: dict[str, type] = {
        name: bool if word.isalpha() else int for name, word in zip(names, words, strict=True)
    }
    return with_variables(model, kinds, lambda index: values[:, index].copy())
