"""A query that the native engine does not support, put to a checker as it was written.

The checker gets the model as fba read it. Storm knows no variables there, and neither knows the
property file. So conditions on states come as labels, and constants as their values.
"""

import json
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fba.arrays import Ints
from fba.errors import InputError, InputWarning
from fba.explicit.formats import convert
from fba.explicit.formats.model import Model
from fba.explicit.formats.umb import write_umb
from fba.explicit.queries.values import Value, exact
from fba.explicit.tools import container, prism, storm
from fba.explicit.tools.tool import CheckerOptions, ComplaintError, workspace
from fba.text import number, numbered_lines

PRECISION = "1e-12"

_TOKEN = re.compile(r'"[^"]*"|[0-9.]+(?:[eE][-+]?[0-9]+)?|\w+|<=>|=>|=\s*\?|[<>!]=|\S')
_SEPARATORS = {*",[]{}FGXUWR"}
_CONNECTIVES = {*"&|!?:", "=>", "<=>"}
_TWO_AIMS = re.compile(r"(?<=[PRT}])(min|max)(min|max)\b")

Meaning = Callable[[str], Value | None]  # of an expression, if it has one that is exact


def forward(
    engine: str, model: Model, text: str, meaning: Meaning, options: CheckerOptions, part: bool
) -> Value:
    """The value in every state, of a `part` of a query; or else that in the initial states."""
    text, labels = _with_labels(text, meaning, model.states)
    model = _for_checkers(model, text, labels)
    ask = _ask_storm if engine == "storm" else _ask_prism
    name = "Storm" if engine == "storm" else "PRISM"
    with workspace() as work:
        try:
            answers = ask(engine, model, text, work, options, part)
        except ComplaintError as error:
            raise InputError(f"{name} cannot answer it either: {error.complaint}") from None
    if set(answers) <= {"true", "false"}:
        values: Any = np.array(answers) == "true"
    elif np.isnan(values := np.array(list(map(number, answers)), float)).any():
        raise InputError(f"{name}'s answer, unconfirmed, is no single value: {answers[0]:.2000}")
    return exact(values if part else values[0])


def _with_labels(text: str, meaning: Meaning, states: int) -> tuple[str, dict[str, Ints]]:
    tokens, labels = list(_TOKEN.finditer(text)), dict[str, Ints]()
    words = ["[", *(token[0] for token in tokens), "]"]  # a token's word is one place on

    def replacement(at: int) -> tuple[int, str] | None:
        """The place of the last word that is replaced, and by what."""
        for end in _ends_of_conditions(words, at):
            found = meaning(text[tokens[at - 1].start() : tokens[end - 1].end()])
            if found and found.is_truth:
                name = f"fba_{len(labels)}"
                labels[name] = np.flatnonzero(np.broadcast_to(found.lower, states))
                return end, f'"{name}"'
        is_a_name = words[at].isidentifier() and not re.fullmatch(r"\(|=\s*\?", words[at + 1])
        found = meaning(words[at]) if is_a_name else None
        if found and not found.is_truth and not found.lower.ndim:
            return at, np.format_float_positional(float(found.lower), trim="-")
        return None

    pieces, at, done = list[str](), 1, 0
    while at <= len(tokens):
        if replaced := replacement(at):
            pieces += [text[done : tokens[at - 1].start()], f" {replaced[1]} "]
            at, done = replaced[0], tokens[replaced[0] - 1].end()
        at += 1
    return "".join([*pieces, text[done:]]).strip(), labels


def _ends_of_conditions(words: list[str], at: int) -> Iterator[int]:
    """Where a condition that begins here may end, so that nothing is regrouped by its label."""
    before, stops = words[at - 1], [_SEPARATORS | _CONNECTIVES]
    if before == "{" and words[at][0] == '"':  # the name of a reward model
        return
    if before in _SEPARATORS or before in "()" or before[-1].isalnum():  # as after F<=5
        stops.insert(0, _SEPARATORS)
    elif before not in _CONNECTIVES:
        return
    for stop in stops:
        depth = 0
        for end in range(at, len(words)):
            if words[end] == "[":  # it holds a P or an R
                break
            if not depth and (words[end] in stop or words[end] == ")"):
                if end > at:
                    yield end - 1
                break
            depth += {"(": 1, ")": -1}.get(words[end], 0)


def _for_checkers(model: Model, text: str, labels: dict[str, Ints]) -> Model:
    model = replace(model, labels={"init": model.labels["init"]} | labels)
    bounds_a_reward = re.search(r"\b[FGUC]\s*\^?\s*\{", text)
    if not (bounds_a_reward or re.search(r"\bR", text)):
        model = convert.with_batch(model, replace(model.whole, rewards=()), rewards=())
    uneven = any(reward.branches is not None for reward in model.rewards)
    if uneven and (model.intervals or bounds_a_reward):
        raise InputError("no checker is given it, as rewards differ within a choice.")
    with warnings.catch_warnings():  # on names and spellings, which the query does not see
        warnings.simplefilter("ignore", InputWarning)
        return convert.repaired(model, Path("model.tra"))


def _ask_storm(
    _: str, model: Model, text: str, work: Path, options: CheckerOptions, part: bool
) -> list[str]:
    if re.search(r"\bfilter\s*\(", text):  # which stormpy would drop without a word
        raise InputError("Storm is not given this filter. Use --engine prism.")
    if not part and len(model.labels["init"]) > 1:
        raise InputError("Storm is given it only on a model with one initial state.")
    mode, aims = "NONE", set(_TWO_AIMS.findall(text))
    if model.intervals:
        if len(aims) != 1:
            raise InputError("on intervals, Storm needs one pair of aims, as in Pmaxmin.")
        mode = "COOPERATIVE" if len(set(aims.pop())) == 1 else "ROBUST"
    write_umb(work / "model.umb", model, packed=False)
    arguments = _TWO_AIMS.sub(r"\1", text), mode, PRECISION, "all" if part else "initial"
    storm.run_script(work, *arguments, script="storm_answering.py", timeout=options.timeout)
    return list(json.loads((work / "answer.json").read_bytes()))


def _ask_prism(
    engine: str, model: Model, text: str, work: Path, options: CheckerOptions, part: bool
) -> list[str]:
    convert.write(model, work / "model.tra", "")
    asked = ["-importmodel", "model.all", "-pf", text]
    if not re.search(r"\bmulti\s*\(", text):  # which its explicit engine does not have
        asked += ["-explicit", "-epsilon", PRECISION, "-maxiters", "2000000000"]
    if part:
        asked += ["-exportvector", "values.txt"]
    tool = (container.launch if engine == "docker" else prism.launch)(asked, work, options)
    if part and (work / "values.txt").is_file():
        answers = [line for _, line in numbered_lines(work / "values.txt")]
    else:
        results = (
            re.match(r"Result: (.*?)( \([a-z+].*)?$", line) for _, line in numbered_lines(tool.log)
        )
        answers = [found[1] for found in results if found]
    if len(answers) != (model.states if part else 1):
        raise tool.failure("gave no usable answer.")
    return answers
