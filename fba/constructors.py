"""The two ways to make a problem. Each also checks that the problem's method can take it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fba.problem.definition import Problem
from fba.reading.build import from_document
from fba.reading.load import read_problem
from fba.reading.matrices import MatrixReader
from fba.results.methods import prepare
from fba.storage import PathLike


def load_problem(
    source: PathLike,
    variant: str | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    encoding: str | None = None,
) -> Problem:
    """Read a problem file, or a bundled model by name.

    `variant` names a `[variant.NAME]` table. `overrides` maps dotted keys, such as
    "task.horizon", to values, and applies after it. `encoding` is for files that are neither
    UTF-8 nor marked.
    """
    return prepare(read_problem(source, variant, overrides, encoding))


def build_problem(
    *,
    system: Mapping[str, Any],
    input: Mapping[str, Any],
    initial: Mapping[str, Any],
    task: Mapping[str, Any],
    grid: Mapping[str, Any] | None = None,
    method: Mapping[str, Any] | None = None,
    cost: Mapping[str, Any] | None = None,
    parameters: Mapping[str, Any] | None = None,
    regions: Mapping[str, Any] | None = None,
    name: str = "Untitled problem",
) -> Problem:
    """Build a problem from the tables of a problem file, given as dictionaries of arrays."""
    tables = {"system": system, "input": input, "initial": initial, "task": task, "grid": grid}
    document = {"name": name, **tables, "method": method or {}, "cost": cost}
    document |= {"parameters": parameters or {}, "regions": regions or {}}
    return prepare(from_document(document, MatrixReader(Path())))
