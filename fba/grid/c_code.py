"""The filter and the controller as C99."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from fba.arrays import Floats, Ints, along
from fba.grid.agent import INSIDE
from fba.grid.policy import EVEN_ODDS, Controller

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
    regions = controller.regions
    has_regions = bool(regions[-1])
    free = np.full((1, len(controller.problem.grid.cells)), np.inf)
    keys, limits = _claims(controller)
    context = {
        "c": controller,
        "problem": controller.problem,
        "guarantee": guarantee,
        "stages": len(regions),
        "has_regions": has_regions,
        "box_stage": np.repeat(np.arange(len(regions)), [len(rest) for rest in controller.rests]),
        "box_lower": np.vstack([region.lower for region in regions]) if has_regions else -free,
        "box_upper": np.vstack([region.upper for region in regions]) if has_regions else free,
        "rests": np.vstack(controller.rests),
        "claim_keys": keys,
        "claim_limits": limits,
        "actions": controller.actions if controller.decisions else np.array([-1]),
        "inside": INSIDE,
        "even_odds": EVEN_ODDS,
    }
    for name in FILES:
        environment.get_template(name + ".j2").stream(context).dump(str(folder / name), "ascii")


def _claims(controller: Controller) -> tuple[Ints, Floats]:
    """The claim limits of the sources near enough to a region to matter, by ascending key."""
    grid = controller.problem.grid
    n, keys, limits = len(grid.cells), [], []
    for decision in range(controller.decisions + 1):
        # Two deviations outside a face, the chance of missing is over every limit.
        reach = 2 * controller.spread[decision] + grid.width
        for stage, region in enumerate(controller.regions):
            near = np.zeros(grid.cells, dtype=bool)
            for low, high in region.grown(reach):
                within = [(grid.ticks(d) >= low[d]) & (grid.ticks(d) <= high[d]) for d in range(n)]
                near |= math.prod(along(axis, d, n) for d, axis in enumerate(within)) > 0
            sources = np.append(np.flatnonzero(near), grid.size)
            keys.append((decision * len(controller.regions) + stage) * (grid.size + 1) + sources)
            limits.append(controller.claim_limit(decision, stage, sources))
    return np.concatenate(keys), np.concatenate(limits)


def _string(text: str) -> str:
    """A string literal. Octal escapes leave no quote, trigraph or comment to end early."""
    data = text.encode("utf-8", "replace")[:1000].decode("utf-8", "ignore").encode()
    plain = frozenset(b" .,:;-_()'=+[]")
    body = (chr(b) if b in plain or bytes([b]).isalnum() else f"\\{b:03o}" for b in data)
    return '"' + "".join(body) + '"'


def _number(value: float) -> str:
    return repr(value).replace("inf", "HUGE_VAL")


def _table(array: Any) -> str:
    """The entries of an array in row-major order, a few to a line."""
    array = np.asarray(array)
    words = [_number(value) for value in array.ravel().tolist()]
    step = 4 if array.dtype.kind == "f" else 12
    lines = (", ".join(words[at : at + step]) for at in range(0, len(words), step))
    return "{\n    " + ",\n    ".join(lines) + "\n}"
