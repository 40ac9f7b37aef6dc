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
    """Read a problem, and check it.

    Args:
        source: a TOML, JSON or YAML file, or the name of a bundled model.
        variant: the NAME of a `[variant.NAME]` table to apply.
        overrides: values by dotted key, such as {"task.horizon": 20}; they apply after the variant.
        encoding: the code page of files that are neither UTF-8 nor marked.

    Returns:
        The problem, with its plant sampled. Bad input raises an `InputError` that names the key.
    """
    return prepare(read_problem(source, variant, overrides, encoding))


def build_problem(
    *,
    system: Mapping[str, Any],
    input: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any],
    task: Mapping[str, Any],
    grid: Mapping[str, Any] | None = None,
    method: Mapping[str, Any] | None = None,
    cost: Mapping[str, Any] | None = None,
    parameters: Mapping[str, Any] | None = None,
    regions: Mapping[str, Any] | None = None,
    name: str = "Untitled problem",
) -> Problem:
    """Build a problem from the tables of a problem file, given as dictionaries of arrays.

    Args:
        system: the plant and its noise, as matrices or equations; or from `system_from`.
        input: the limits of the inputs, unless the plant has none.
        initial: the mean and the covariance of the state at step 0.
        task: the horizon, and the boxes or the formula.
        grid: the domain and its cells. Without it, the problem is solved as a tube.
        method: how the bound is obtained.
        cost: what a tube minimises, subject to `task.threshold`.
        parameters: constants, random parameters and signals, for expressions to use.
        regions: the boxes that the names in `task.formula` stand for.
        name: a title.

    Returns:
        The problem, with its plant sampled. Bad input raises an `InputError` that names the key.
    """
    tables = {"system": system, "initial": initial, "task": task, "grid": grid}
    document = {"name": name, **tables, "method": method or {}, "cost": cost}
    document |= {"parameters": parameters or {}, "regions": regions or {}}
    if input is not None:
        document["input"] = input
    return prepare(from_document(document, MatrixReader(Path())))
