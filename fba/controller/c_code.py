"""The filter and the controller as C99."""

from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from fba.controller.interface import Controller
from fba.plant.printing import in_c

FILES = ("fba_controller.h", "fba_controller.c")


def write_c(controller: Controller, guarantee: str, folder: Path) -> None:
    environment = Environment(
        loader=PackageLoader("fba"),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {"string": _string, "number": _number, "table": _table}
    environment.globals["in_c"] = in_c
    source, context = controller.c_source()
    context |= {"c": controller, "problem": controller.problem, "guarantee": guarantee}
    for name, template in zip(FILES, ("fba_controller.h.j2", source), strict=True):
        environment.get_template(template).stream(context).dump(str(folder / name), "ascii")


def _string(text: str) -> str:
    """A string literal. Octal escapes leave no quote, trigraph or comment to end early."""
    data = text.encode("utf-8", "replace")[:1000].decode("utf-8", "ignore").encode()
    plain = frozenset(b" .,:;-_()'=+[]")
    body = (chr(b) if b in plain or bytes([b]).isalnum() else f"\\{b:03o}" for b in data)
    return '"' + "".join(body) + '"'


def _number(value: float) -> str:
    return repr(float(value) if isinstance(value, float) else value).replace("inf", "HUGE_VAL")


def _table(array: Any) -> str:
    """The entries of an array in row-major order, a few to a line."""
    array = np.asarray(array)
    words = [_number(value) for value in array.ravel().tolist()]
    step = 4 if array.dtype.kind == "f" else 12
    lines = (", ".join(words[at : at + step]) for at in range(0, len(words), step))
    return "{\n    " + ",\n    ".join(lines) + "\n}"
