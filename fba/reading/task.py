"""The outputs and the boxes of a problem, read and checked."""

import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from fba.arrays import Floats
from fba.boxes import Boxes
from fba.errors import InputError, InputWarning
from fba.polytopes import is_empty
from fba.problem.definition import LONGEST_PLAN, System
from fba.reading import schema
from fba.reading.angles import read_arc
from fba.reading.matrices import MatrixReader
from fba.task.angles import pieces
from fba.task.definition import Task
from fba.text import same_spelling, suggestion

WINDOW = "during"  # unless a state has that name


def by_name(where: str, table: dict[Any, Any], known: list[str], among: str) -> dict[str, Any]:
    named = {same_spelling(str(name)): value for name, value in table.items()}
    if len(named) < len(table):
        raise InputError(f"{where}: has a name twice. Keep one of them.")
    for name in named:
        if name not in known:
            raise InputError(f"{where}: {name!r} is not in {among}. {suggestion(name, known)}")
    return named


def read_outputs(table: dict[str, Any] | None, reader: MatrixReader) -> dict[str, dict[str, float]]:
    outputs: dict[str, dict[str, float]] = {}
    for given, terms in (table or {}).items():
        name, states = same_spelling(given), list(reader.states)
        where = f"system.outputs.{name}"
        if name in ("", WINDOW, *states, *outputs):
            raise InputError(f"{where}: that name is taken. Choose another.")
        if not isinstance(terms, dict):
            terms = dict(zip(states, reader.vector(where, terms, len(states)), strict=True))
        terms = by_name(where, terms, states, "system.states")
        terms = {key: reader.vector(f"{where}.{key}", terms[key], 1).item() for key in terms}
        outputs[name] = {state: terms[state] for state in states if terms.get(state)}
        if not outputs[name]:
            raise InputError(f"{where}: is always zero. Map some states to their coefficients.")
    return outputs


def _window(where: str, value: Any, horizon: int | None, reader: MatrixReader) -> Floats:
    first, last = window = reader.vector(where, value, 2, infinite=True)
    if first > last:
        raise InputError(f"{where}: [{first:g}, {last:g}] is reversed. Give [first, last].")
    if not 0 <= first < np.inf or (window != np.floor(window)).any():
        raise InputError(f"{where}: give whole plant steps from 0 on; the last may be inf.")
    if horizon is None:
        if window[np.isfinite(window)].max() >= LONGEST_PLAN // 2:
            raise InputError(
                f"{where}: with no deadline, a window must open and close before step "
                f"{LONGEST_PLAN // 2:,}, or never close. Move it, or give task.horizon a number."
            )
    elif horizon < window[np.isfinite(window)].max():
        effect = "so the box never applies" if first > horizon else "where it is cut"
        message = f"{where}: [{first:g}, {last:g}] goes beyond task.horizon, {horizon}, {effect}."
        warnings.warn(message, InputWarning, stacklevel=2)
    return window


def read_task(
    file: schema.ProblemFile, system: System, angles: tuple[int, ...], reader: MatrixReader
) -> Task:
    table, names, n = file.task, list(system.coordinates), len(system.states)
    rows = [[terms.get(state, 0.0) for state in system.states] for terms in system.outputs.values()]
    lift = np.vstack([np.eye(n), np.reshape(rows, (-1, n))])
    among = "system.states" + " or system.outputs" * bool(rows)

    def box_of(where: str, given: schema.Box, solid: bool) -> Boxes:
        named, during = by_name(where, given, [*names, WINDOW], among), np.array([0, np.inf])
        if WINDOW in named and WINDOW not in names:
            during = _window(f"{where}.{WINDOW}", named.pop(WINDOW), table.horizon, reader)
        lower, upper = np.full(len(names), -np.inf), np.full(len(names), np.inf)
        for name, value in named.items():
            low, high = reader.vector(f"{where}.{name}", value, 2, infinite=True)
            if names.index(name) in angles:
                low, high = read_arc(f"{where}.{name}", low, high)
            if low > high or (low == high and (solid or np.isinf(low))):
                raise InputError(f"{where}.{name}: [{low:g}, {high:g}] is empty. Give [low, high].")
            lower[names.index(name)], upper[names.index(name)] = low, high
        if not np.isfinite([lower, upper]).any():
            hint = "An arc of 2 pi or more is the whole circle." if angles and named else ""
            raise InputError(
                f"{where}: limits no state. Map a state's name to [low, high].", hint=hint
            )
        if is_empty(lower, upper, np.hstack([lift, np.eye(len(lift))[:, ~lift.any(axis=1)]])):
            message = f"{where}: is empty, as no state meets all of its limits. Loosen one."
            if solid:
                raise InputError(message)
            warnings.warn(message, InputWarning, stacklevel=2)
        return Boxes(lower[None], upper[None], during)

    def boxes_of(key: str, given: list[schema.Box]) -> Boxes:
        found, is_listed = (
            Boxes.of([], len(names)),
            key in ("task.goal", "task.avoid", "task.visit"),
        )
        for index, box in enumerate(given):
            where = key + f"[{index}]" * (is_listed or len(given) > 1)
            found += box_of(where, box, solid=key in ("task.goal", "task.stay", "task.visit"))
        return found

    keys = "goal", "avoid", "stay", "visit"
    boxes: dict[str, Any] = {key: boxes_of(f"task.{key}", getattr(table, key)) for key in keys}
    task = Task(
        table.steps,
        threshold=table.threshold,
        lift=lift,
        has_deadline=table.horizon is not None,
        turn_start=dict.fromkeys(angles, -math.pi),  # a problem moves it to its grid's lower limit
        **boxes,
    )
    named = {
        same_spelling(key): boxes_of(f"regions.{key}", own) for key, own in file.regions.items()
    }
    if len(named) < len(file.regions):
        raise InputError("regions: has a name twice. Keep one of them.")
    if table.formula is not None:
        task = _with_formula(task, table.formula, named)
    elif named:
        message = "regions: is not used, as there is no task.formula."
        warnings.warn(message, InputWarning, stacklevel=2)
    _check(task)
    return task


def _with_formula(task: Task, text: str, named: dict[str, Boxes]) -> Task:
    from fba.reading.formula import read_formula

    if task.goal or task.visit:
        raise InputError(
            f"task.{'goal' if task.goal else 'visit'}: cannot stand beside task.formula. Name its "
            "boxes in [regions], and enter them by F in the formula."
        )
    for name in (name for name, boxes in named.items() if not boxes):
        raise InputError(f"regions.{name}: has no box. Give it one, or leave it out.")
    task = replace(task, formula=read_formula(text, list(named)), named=named)
    for name in (name for name in named if name not in task.mentioned):
        warnings.warn(f"regions.{name}: is not used in task.formula.", InputWarning, stacklevel=2)
    return task


def _check(task: Task) -> None:
    if task.is_safety and task.visit:
        raise InputError("task.goal: missing, but task.visit leads to one. Move its last box here.")
    if task.horizon > LONGEST_PLAN and not task.is_safety:
        raise InputError(
            f"task.horizon: is {task.horizon:,}, over the limit of {LONGEST_PLAN:,} for a task "
            "with a goal. Shorten it, or sample less often."
        )
    if task.horizon > LONGEST_PLAN and task.last_change > LONGEST_PLAN // 2:
        raise InputError(
            f"task.horizon: over {LONGEST_PLAN:,} steps, the boxes must stop changing by step "
            f"{LONGEST_PLAN // 2:,}, but a window `during` opens or closes at step "
            f"{task.last_change:,}. Move it, or shorten the horizon."
        )
    if not task.boxes:
        raise InputError(
            "task: asks for nothing. Give task.goal, task.stay, task.avoid or task.formula."
        )
    for step in np.unique(task.stay.during[:, 0]):
        if step <= task.horizon and not _meet(task, task.stay.at(step)):
            raise InputError(
                f"task.stay: is empty at step {step:g}, as the boxes that apply then share no "
                "state. The state must be in every one; give them windows, or widen them."
            )
    earliest = 0.0
    for index, (first, last) in enumerate(task.visit.during):
        earliest = max(earliest, first)
        if earliest > min(last, task.horizon):
            raise InputError(_too_late(f"task.visit[{index}]"))
    if not (task.automaton.goal and task.goal):  # a formula is refused here, if it cannot be met
        return
    if not task.goal.active(np.arange(int(earliest), task.horizon + 1)).any():
        raise InputError(_too_late("task.goal"))
    if not _within_all(task, task.goal, task.stay.where(~task.stay.timed)):
        raise InputError("task.goal: lies outside task.stay. Move it, or widen task.stay.")
    if not task.regions[-1]:
        raise InputError(
            "task.goal: is empty: whenever it applies, it lies outside task.stay or overlaps "
            "task.avoid entirely. Move one of them."
        )


def _within_all(task: Task, boxes: Boxes, others: Boxes) -> Boxes:
    """The parts of some boxes that are inside each of the others, with angles in one turn."""
    if not task.angles:
        return boxes.cut_to(others)
    parts = pieces(boxes, task.turn_start)
    for other in others.each():
        parts = sum(map(parts.cut_to, pieces(other, task.turn_start).each()), parts.where([]))
    return parts


def _meet(task: Task, boxes: Boxes) -> bool:
    """Whether some state is in all of them."""
    common = _within_all(task, boxes.where([0]), boxes)
    return any(not is_empty(*box, task.basis) for box in common)


def _too_late(where: str) -> str:
    return (
        f"{where}: its window `during` has no step that is within task.horizon and not before "
        "those of the stops that come first. Move it, or raise task.horizon."
    )
