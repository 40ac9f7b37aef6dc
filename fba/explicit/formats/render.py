"""Streams a model through the templates of prism_templates/."""

import gzip
import hashlib
import itertools
import lzma
from collections.abc import Iterable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from fba.explicit.formats.model import BATCH, Batch, Option, Stream
from fba.resources import data_folder
from fba.runtime import in_order
from fba.text import printable


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(data_folder("prism_templates")),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["comment"] = lambda text: ascii(printable(text))[1:-1]
    return environment


def rendered(template: str, stream: Stream, **context: Any) -> Iterator[str]:
    def lines(batches: Iterable[Batch] | None = None, **patterns: Any) -> Iterator[str]:
        from fba.explicit.formats.lines import fill

        parts = (part for batch in batches or stream.batches() for part in batch.parts())
        return in_order(partial(fill, stream, **patterns), parts)

    def states_alone() -> Iterator[Batch]:
        """Batches with no transitions, for lines about states."""
        for first in range(0, stream.states, BATCH):
            count = min(BATCH, stream.states - first)
            own, none = np.arange(count + 1), np.zeros(count)
            yield Batch(first, own, own, own[1:], own[1:], none, none)

    def labelled() -> Iterator[tuple[int, list[str]]]:
        pairs = sorted(
            (int(state), at, name)
            for at, (name, states) in enumerate(stream.labels.items())
            for state in states
        )
        for state, group in itertools.groupby(pairs, lambda pair: pair[0]):
            yield state, [name for _, _, name in group]

    def each_state() -> Iterator[tuple[int, list[Option]]]:
        for batch in stream.batches():
            for index in range(batch.states):
                yield batch.first + index, batch.options(index, stream.action_name)

    helpers = {
        "lines": lines,
        "states_alone": states_alone,
        "labelled": labelled,
        "each_state": each_state,
    }
    return (
        _environment().get_template(f"{template}.j2").generate(model=stream, **helpers, **context)
    )


def render(path: Path, template: str, stream: Stream, **context: Any) -> str:
    """Write a file, packed if its name says so, and return the `storage.checksum` of its text."""
    digest, packers = (
        hashlib.sha256(),
        {".gz": partial(gzip.open, compresslevel=1), ".xz": lzma.open},
    )
    opener: Any = packers.get(path.suffix.lower(), open)
    with opener(path, "wb") as file:
        for piece in rendered(template, stream, **context):
            data = piece.encode("ascii")
            digest.update(data)
            file.write(data)
    return digest.hexdigest()
