"""Rewrites an exported model for the other checker, from the files themselves."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fba.errors import InvalidModelError
from fba.formats.records import Option
from fba.formats.render import render
from fba.formats.stream import Choice, Distribution, Size, State, Stream
from fba.formats.survey import Survey, open_model


def convert(source: Path, destinations: list[Path]) -> None:
    model = open_model(source)
    with tempfile.TemporaryFile() as scratch:
        survey = Survey(model, scratch)
        for fault in model.faults.listed:
            raise InvalidModelError(
                f"{fault['file']}, line {fault['line']}: {fault['message']}. "
                "`fba inspect` lists every fault; export the problem again."
            )
        labels: dict[int, tuple[str, ...]] = {}
        for name, members in model.labels.items():
            labels |= {state: (*labels.get(state, ()), name) for state in members}

        def states() -> Iterator[State]:
            for state in range(survey.states):
                yield State(state, labels.get(state, ()), list(map(_choice, survey.options(state))))

        size = Size(survey.states, survey.choices, survey.transitions, survey.costed)
        for destination in destinations:
            render(destination, Stream(size, model.has_costs, labels, states), title=source.name)


def _choice(option: Option) -> Choice:
    name, cost, row = option
    if len(row) == 1:
        return name, cost, row[0][0], None
    return name, cost, -1, Distribution(*(np.array(column) for column in zip(*row, strict=True)))
