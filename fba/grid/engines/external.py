"""Solving through a model checker: export, ask, and evaluate the policy that comes back."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from fba.arrays import Ints
from fba.errors import CheckerError, InputError, TooLargeError
from fba.explicit.tools import container
from fba.explicit.tools.tool import CheckerOptions, workspace
from fba.grid.engines import prism, storm
from fba.grid.engines.answer import Answer
from fba.grid.engines.prism_output import read_answer
from fba.grid.export.manifest import Manifest, changed_files, policy_array, read_manifest
from fba.grid.export.writer import LONG_WAIT, require_room, write_model
from fba.grid.interface import Abstraction, Solved
from fba.memory import available_memory, gigabytes
from fba.method.result import Result
from fba.problem.definition import Problem
from fba.runtime import notice

AGREEMENT = 1e-6

Asker = Callable[[Abstraction[Any], Path, Manifest, Path, CheckerOptions], Answer]
# Each checker's function, and the format that it reads best.
CHECKERS: dict[str, tuple[Asker, str]] = {
    "storm": (storm.ask, "umb"),
    "prism": (prism.ask, "prism"),
    "docker": (partial(prism.ask, launcher=container.launch), "prism"),
}


def solve(
    abstraction: Abstraction[Solved],
    engine: str,
    layout: str,
    options: CheckerOptions,
    began: float,
    actions: Ints | None,
) -> Result:
    """`actions` is a policy that has been found already, for the policy layout."""
    solution, layout = None, abstraction.layout_for(layout)
    if layout == "policy":
        solution = abstraction.find_policy() if actions is None else abstraction.evaluate(actions)
    writing = time.perf_counter()
    model, model_format = abstraction.laid_out(layout, solution), CHECKERS[engine][1]
    with workspace() as work:
        size = require_room(model, model_format, work)
        needed = size.checker_bytes
        if needed > available_memory():
            raise TooLargeError(
                f"A checker needs about {gigabytes(needed)} for these {size.transitions:,} "
                "transitions, which is more than is free. Use --layout policy, or fewer grid.cells."
            )
        if size.transitions > LONG_WAIT and (why := abstraction.why_hopeless()):
            notice(f"Warning: the bound is likely to be 0. {why}")
        manifest, _ = write_model(
            model, model_format, work, None, abstraction.deduction, packed=False
        )
        timings = {"export": time.perf_counter() - writing}
        answer = _ask(engine, abstraction, work, manifest, work, options)
    return _judge(
        abstraction,
        replace(answer, timings=timings | answer.timings),
        engine,
        began,
        None,
        solution,
    )


def verify(
    abstraction_of: Callable[[Problem], Abstraction[Solved]],
    folder: Path,
    engine: str,
    options: CheckerOptions,
    files: tuple[Path | None, Path] | None,
) -> Result:
    """The bound comes from the manifest's problem, abstracted anew, and never from the files."""
    began, manifest = time.perf_counter(), read_manifest(folder)
    abstraction = abstraction_of(manifest.load_problem())
    _require_fit(manifest, abstraction, folder)
    changed = []
    if files:
        answer = read_answer(*files, manifest, folder, abstraction)
    else:
        changed = changed_files(folder, manifest)
        if missing := [name for name in changed if not (folder / name).is_file()]:
            raise InputError(f"{folder / missing[0]} is missing. Export the problem again.")
        with workspace() as work:
            answer = _ask(engine, abstraction, folder, manifest, work, options)
    solution = None
    if manifest.layout == "policy" and answer.actions is None:
        solution = abstraction.evaluate(policy_array(folder, "actions", abstraction.table_shape))
    result = _judge(abstraction, answer, engine, began, manifest.native_value, solution)
    if changed and not result.disagreement:
        return replace(result, disagreement=f"{changed[0]} was edited after it was exported.")
    return result


def _require_fit(manifest: Manifest, abstraction: Abstraction[Solved], folder: Path) -> None:
    decisions, stages = abstraction.decisions, abstraction.table_shape[1]
    cells = {(b.decision, b.stage): b.size for b in manifest.blocks if b.kind == "cell"}
    places = [(k, stage) for k in range(manifest.last_layer + 1) for stage in range(stages)]
    has_every_cell = cells == dict.fromkeys(places, abstraction.problem.grid.size)
    if manifest.decisions != decisions or not (has_every_cell or manifest.layout == "policy"):
        raise InputError(f"{folder}: the manifest's states do not fit its problem. Export again.")


def _ask(
    engine: str,
    abstraction: Abstraction[Solved],
    folder: Path,
    manifest: Manifest,
    work: Path,
    options: CheckerOptions,
) -> Answer:
    try:
        return CHECKERS[engine][0](abstraction, folder, manifest, work, options)
    except CheckerError as error:
        raise CheckerError(f"{error}\nThe exported files are kept in {folder}") from None


def _judge(
    abstraction: Abstraction[Solved],
    answer: Answer,
    engine: str,
    began: float,
    native: float | None,
    solution: Solved | None,
) -> Result:
    """`solution` is given where the checker had no choices to make."""
    if solution is None and answer.values is not None:
        solution = abstraction.follow(answer.values)
    elif solution is None:
        assert answer.actions is not None
        solution = abstraction.evaluate(answer.actions)
    disagreement = None
    for name, value in (("the recorded native value", native), ("its policy's", solution.value)):
        if value is None or answer.value is None:
            continue
        if not abs(answer.value - value) <= AGREEMENT:
            disagreement = (
                f"The checker's value, {answer.value:.7f}, differs from {name}, {value:.7f}. Its "
                "files may be stale or edited. The bound given is that of its policy, and holds."
            )
    result = abstraction.certify(solution, engine, began, answer.timings)
    return replace(result, checker_value=answer.value, disagreement=disagreement)
