"""Streams a model through the templates of prism_templates/."""

import hashlib
import itertools
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from fba.formats.stream import Stream
from fba.resources import data_folder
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


def render(path: Path, stream: Stream, **context: Any) -> str:
    """Write a file by the template of the same name, and return its `storage.checksum`."""
    pieces = _environment().get_template(path.name + ".j2").generate(model=stream, **context)
    digest = hashlib.sha256()
    with path.open("wb", buffering=1 << 20) as file:
        while batch := list(itertools.islice(pieces, 128)):
            data = "".join(batch).encode("ascii")
            digest.update(data)
            file.write(data)
    return digest.hexdigest()
