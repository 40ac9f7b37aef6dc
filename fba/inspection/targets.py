"""Opens whatever `fba inspect` is pointed at: a model file, an export or a run."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fba.errors import InputError, TooLargeError
from fba.formats.records import Option
from fba.formats.survey import Survey, open_model
from fba.grid.export.manifest import changed_files, is_export, read_manifest
from fba.inspection.view import View

if TYPE_CHECKING:
    from fba.results.result import Result

_EXACT_COUNT = 20_000_000  # a run with more choices has them estimated


@contextmanager
def inspected(path: Path) -> Iterator[tuple[dict[str, Any], View]]:
    if (path / "run.json").is_file():
        yield _run(path)
        return
    file = _model_file(path)
    with tempfile.TemporaryFile() as scratch:
        survey = Survey(open_model(file), scratch)
        ours: tuple[Any, ...] = ()
        if is_export(file.parent) and file.stem == "model":
            manifest = read_manifest(file.parent)
            if not survey.model.faults.count:
                for name in changed_files(file.parent, manifest):
                    message = "it is missing, or was edited after it was exported"
                    survey.model.faults.add(file.parent / name, 0, message)
            problem = manifest.load_problem()
            sizes = {b.size for b in manifest.blocks if b.kind in ("cell", "action")}
            if manifest.numbering.states == survey.states and sizes == {problem.grid.size}:
                ours = manifest.numbering, problem, manifest.decisions
        yield survey.summary(), View(survey.states, survey.options, survey.model.labels, *ours)


def _model_file(path: Path) -> Path:
    if path.is_dir():
        found = sorted([*path.glob("*.tra"), *path.glob("*.drn")])
    elif path.suffix.lower() in (".tra", ".drn"):
        found = [path] * path.exists()
    else:  # a file that goes with a .tra, PRISM's "model.all", or their common stem
        goes_with = path.suffix in (".lab", ".sta", ".trew", ".all")
        beside = path.with_suffix(".tra") if goes_with else Path(f"{path}.tra")
        found = [beside] * beside.exists()
    if len(found) > 1:
        raise InputError(f"{path} holds several models. Name one, such as {found[0]}.")
    if not found:
        raise InputError(
            f"{path}: no .tra file, .drn file or run is there. Give one of those, or a folder "
            "that was exported in the format prism or drn."
        )
    return found[0]


def _run(folder: Path) -> tuple[dict[str, Any], View]:
    """A run is valid if its controller, certified again, is still worth its bound."""
    from fba.results.recheck import AGREEMENT, value_again
    from fba.results.result import load_result

    result = load_result(folder)
    value, bound = value_again(result)
    summary = result.to_dict() | {"format": "run", "value_again": value}
    summary["valid"] = bound >= result.bound - AGREEMENT and value >= result.value - AGREEMENT
    try:
        sizes, view = _grid_run(result)
    except TooLargeError:
        raise
    except InputError:  # a tube, or a problem that the grid now refuses
        sizes, view = dict.fromkeys(["states", "choices", "transitions"]), View(0, lambda _: [], {})
    return summary | sizes, view


def _grid_run(result: "Result") -> tuple[dict[str, Any], View]:
    from fba.grid.abstraction.imdp import Imdp
    from fba.grid.abstraction.memory import require_memory
    from fba.grid.controller import on_grid
    from fba.grid.export.explicit import ExplicitModel

    imdp = Imdp(on_grid(result.controller).problem)
    require_memory(imdp)
    model = ExplicitModel(imdp, "compact")
    size = model.size(sample=True)
    exact = size.choices <= _EXACT_COUNT
    size = model.size() if exact else size

    def options(state: int) -> list[Option]:
        return [
            (name, cost, list(row) if row else [(target, 1.0, 1.0)])
            for name, cost, target, row in model.state(state).choices
        ]

    labels: dict[str, list[int]] = {}
    for state, names in model.labels.items():
        for name in names:
            labels.setdefault(name, []).append(state)
    summary = {
        "states": size.states,
        "choices": size.choices,
        "transitions": size.transitions,
        "counts_exact": exact,
    }
    return summary, View(
        size.states, options, labels, model.numbering, result.problem, imdp.decisions
    )
