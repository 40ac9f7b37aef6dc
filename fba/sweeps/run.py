"""The product of some lists of settings, solved point by point, resumably."""

import itertools
import json
import math
from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from fba import storage
from fba.choices import ENGINES
from fba.constructors import load_problem
from fba.errors import InputError
from fba.reading.load import apply_overrides
from fba.runtime import progress
from fba.sweeps import executors, journal, table
from fba.version import __version__

MOST_POINTS = 100_000


def sweep(
    source: storage.PathLike,
    vary: Mapping[str, Sequence[Any]],
    folder: storage.PathLike,
    *,
    variant: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    encoding: str | None = None,
    engine: str = "native",
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
) -> list[dict[str, Any]]:
    """Solve a problem at every combination of some values.

    Args:
        source, variant, overrides, encoding: as for `load_problem`.
        vary: a list of values for each dotted key, or for "variant".
        folder: gets sweep.csv and sweep.png. Points that it already holds are reused if their whole
            problem is unchanged; failed ones are tried again.
        engine: as for `synthesize`.
        workers: local processes; by default one per core.
        scheduler: the address of a Dask cluster, to use in their place.
        force: replace a table or a plot that was changed.

    Returns:
        A row per point, with the columns of sweep.csv.
    """
    if engine not in ENGINES:
        raise InputError(f"engine: is {engine!r}. Choose from: {', '.join(ENGINES)}.")
    points, folder = _points(vary), Path(folder)
    keys, requests, outcomes = [], {}, {}
    for point in points:
        changes = {**(overrides or {}), **point}
        try:
            problem = load_problem(
                source, changes.pop("variant", variant), overrides=changes, encoding=encoding
            )
        except InputError as error:
            keys.append(str(error))
            outcomes[keys[-1]] = {"error": str(error)}
            continue
        request: dict[str, Any] = {
            "problem": problem.to_dict(),
            "engine": engine,
            "fba": __version__,
        }
        if sensors := request["problem"]["system"].get("sensors"):
            request["order"] = list(sensors)  # a fingerprint sorts the keys of a table
        keys.append(storage.fingerprint(request))
        requests[keys[-1]] = request
    if not requests:
        raise InputError(keys[0])
    outcomes |= journal.resume(folder, force)
    if todo := {key: request for key, request in requests.items() if key not in outcomes}:
        finishing = (
            executors.on_dask(todo, scheduler) if scheduler else executors.locally(todo, workers)
        )
        with closing(finishing):
            for key, outcome in progress(finishing, "points", len(todo)):
                outcomes[key] = outcome
                journal.note(folder, {"key": key, **outcome})
    priced = any("cost" in request["problem"] for request in requests.values())
    sampled = any("certificate" in own["problem"]["method"] for own in requests.values())
    columns = ("certificate",) * sampled + ("cost",) * priced + table.COLUMNS
    columns += ("upper_bound",) * any(outcomes[key].get("upper_bound") is not None for key in keys)
    rows = [
        point | {column: outcomes[key].get(column) for column in columns}
        for point, key in zip(points, keys, strict=True)
    ]
    with journal.new_outputs(folder, force) as draft:
        table.write_csv(rows, draft / journal.TABLE)
        table.write_plot(rows, list(vary), draft / journal.PLOT)
    return rows


def _points(vary: Mapping[str, Any]) -> list[dict[str, Any]]:
    def plain(value: Any) -> Any:
        return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)

    apply_overrides({}, {key: None for key in vary if key != "variant"})  # refuses unknown keys
    lists = {
        key: list(values) if isinstance(values, range) else values for key, values in vary.items()
    }
    lists = json.loads(json.dumps(lists, default=plain), parse_constant=str)
    for key, values in lists.items() or [("KEY", None)]:
        if not (isinstance(values, list) and values):
            raise InputError(f'--vary: give {key} a list of values, such as [1, 2] or ["a", "b"].')
    if math.prod(map(len, lists.values())) > MOST_POINTS:
        raise InputError(f"--vary: the product is over {MOST_POINTS:,} points. Shorten the lists.")
    return [dict(zip(lists, values, strict=True)) for values in itertools.product(*lists.values())]
