"""A problem as it was understood, for `fba show`."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fba.arrays import Floats
from fba.boxes import Boxes
from fba.controller.wording import time_allowed
from fba.grid.first_grid import task_on_grid
from fba.inspection.automaton import automaton_lines
from fba.inspection.equations import applicable, equations_of, in_lines
from fba.problem.definition import Problem, System
from fba.task.wording import in_sentences
from fba.text import printable


def described(problem: Problem) -> tuple[dict[str, Any], str]:
    """As JSON, and as text."""
    system, task, eq = problem.system, list(_task(problem)), problem.equations
    data: dict[str, Any] = {
        "problem": problem.to_dict(),
        "task": task,
        "poles": None,
        **applicable(problem),
    }
    lines, states, n = [problem.name], system.own_states, len(system.own_states)
    sensors = [f"y{index + 1}" for index in range(problem.plant.q)]
    if eq:
        data["equations"] = equations_of(eq)
        lines += in_lines(problem, eq)
    if not problem.varying:
        data["poles"] = [[z.real, z.imag] for z in _poles(system.A[:n, :n])]
    if problem.sampled_from:
        given, period = problem.sampled_from
        data["continuous"] = {"sample_period": period, "A": given.A.tolist(), "B": given.B.tolist()}
    if eq and (problem.varying or system.hidden):
        noise = "process intensity" if eq.is_continuous else "process_covariance"
        lines += _matrix(noise, eq.process_covariance, states, states)
    else:
        lines += _matrices(problem, sensors)
    if system.has_exact_sensors:
        lines += ["", "The sensors are exact: the controller knows the state."]
    else:
        lines += _matrix("measurement_covariance", system.measurement_covariance, sensors, sensors)
    if angles := [states[axis] for axis in problem.task.angles]:
        lines += ["", f"Angles: {', '.join(angles)}. The limits of each are an arc, at every turn."]
    if not problem.varying:
        poles = _poles(system.A[:n, :n])
        unstable = f"{sum(abs(pole) > 1 + 1e-9 for pole in poles)} outside the unit circle"
        lines += ["", f"Poles per step: {', '.join(map(_complex, poles))} ({unstable})"]
    lines += _matrix("initial.mean", problem.initial.mean[None, :n], [""], states)
    lines += _matrix("initial.covariance", problem.initial.covariance[:n, :n], states, states)
    lines += ["", "Inputs:", *(f"  {line}" for line in _inputs(problem)), "", "Task:"]
    lines += [f"  {line}" for line in task]
    if problem.task.formula and not problem.task.is_safety:
        is_backward = problem.method.bound == "risk" and problem.method.abstraction != "forward"
        solved = task_on_grid(problem.task) if is_backward else problem.task
        data["automaton"] = solved.automaton.described()
        lines += ["", *automaton_lines(data["automaton"])]
    method = problem.method
    lines += ["", f"Method: {method.bound}"]
    if method.abstraction and method.bound != "tube":
        lines.append(f"Abstraction: {method.abstraction}")
    kind = "from samples, and no proof" if method.certificate == "samples" else "a proof"
    lines.append(f"Certificate: {kind}, as {data['reason']}.")
    lines.append(_what_applies(data["methods"]))
    if domain := problem.domain:
        ranges = zip(states, domain.lower, domain.upper, strict=False)
        cells = f"; {problem.shown_grid} cells" * bool(domain.cells)
        lines.append(f"Domain: {', '.join(_between(*limits) for limits in ranges)}{cells}")
    return data, "\n".join(map(printable, lines))


def _what_applies(refusals: dict[str, str | None]) -> str:
    tube, grid = refusals["tube"], refusals["grid"]
    first = f"The tube does not apply: {tube}" if tube else "The tube applies."
    if not grid:
        return f"{first} The grid does{'' if tube else ' too'}."
    other = "" if refusals["forward"] else " The forward grid does: use --forward."
    return f"{first} The grid does not: {grid}{other}"


def _matrices(problem: Problem, sensors: list[str]) -> Iterator[str]:
    form = "x' = A x + B u + offset + w, y = C x + v"
    if problem.sampled_from:
        given, period = problem.sampled_from
        yield from ("", "The plant as given: dx/dt = A x + B u + offset + w")
        yield from _plant(given, "process intensity")
        yield from ("", f"Its poles: {', '.join(map(_complex, _poles(given.A)))}")
        yield from ("", f"Sampled every {period:g}: {form}")
    else:
        every = f", with a step of {problem.sample_period:g}" if problem.sample_period else ""
        yield from ("", f"The plant{every}: {form}")
    yield from _plant(problem.system, "process_covariance")
    if not problem.system.has_exact_sensors:
        yield from _matrix("C", problem.system.C, sensors, problem.system.states)


def _poles(A: Floats) -> list[complex]:
    return sorted(map(complex, np.linalg.eigvals(A)), key=lambda z: (-abs(z), -z.imag))


def _complex(z: complex) -> str:
    return f"{z.real:.6g}" + f"{z.imag:+.6g}i" * bool(z.imag)


def _plant(system: System, noise: str) -> Iterator[str]:
    yield from _matrix("A", system.A, system.states, system.states)
    if system.inputs:
        yield from _matrix("B", system.B, system.states, system.inputs)
    if system.offset.any():
        yield from _matrix("offset", system.offset[None], [""], system.states)
    yield from _matrix(noise, system.process_covariance, system.states, system.states)


def _matrix(name: str, matrix: Floats, rows: Sequence[str], columns: Sequence[str]) -> list[str]:
    table = [
        ["", *columns],
        *([row, *(f"{x + 0:.8g}" for x in own)] for row, own in zip(rows, matrix, strict=True)),
    ]
    widths = [max(map(len, column)) + 2 for column in zip(*table, strict=True)]
    return ["", f"{name}:", *("".join(map(str.rjust, line, widths)) for line in table)]


def _sum(terms: dict[str, float]) -> str:
    words = (
        f"{'-' if weight < 0 else '+'} {abs(weight):.8g} {name}"
        for name, weight in terms.items()
        if weight
    )
    return " ".join(words).removeprefix("+ ") or "0"


def _between(name: str, low: float, high: float) -> str:
    if np.isfinite(low) and np.isfinite(high):
        return f"{low:.8g} <= {name} <= {high:.8g}"
    return f"{name} >= {low:.8g}" if np.isfinite(low) else f"{name} <= {high:.8g}"


def _inputs(problem: Problem) -> Iterator[str]:
    limits, names = problem.input, problem.system.inputs
    if not names:
        yield "none"
    for index, (name, low, high) in enumerate(zip(names, limits.lower, limits.upper, strict=True)):
        if index in limits.values:
            yield f"{name} is one of {', '.join(f'{value:.8g}' for value in limits.values[index])}"
        elif np.isfinite([low, high]).any():
            yield _between(name, low, high)
    for row, limit in zip(limits.H, limits.h, strict=True):
        yield f"{_sum(dict(zip(names, row, strict=True)))} <= {limit:.8g}"
    if rate := problem.rate:
        for name, most, first in zip(names, rate.most, rate.initial, strict=True):
            limit = f", and changes by at most {most:.8g} a step" * bool(most < np.inf)
            yield f"{name} starts from {first:.8g}{limit}"


def _task(problem: Problem) -> Iterator[str]:
    task, names = problem.task, problem.system.coordinates

    def each(boxes: Boxes) -> Iterator[str]:
        for box in boxes.each():
            limits = ", ".join(
                _between(names[d], box.lower[0, d], box.upper[0, d]) for d in box.axes
            )
            first, last = box.during[0]
            if not box.timed[0]:
                yield limits
            elif task.has_deadline or last < np.inf:
                yield f"{limits}, at steps {first:g} to {min(last, task.horizon):g}"
            else:
                yield f"{limits}, from step {first:g} on"

    outputs = {name: _sum(terms) for name, terms in problem.system.outputs.items()}
    outputs = equations_of(problem.equations)["outputs"] if problem.equations else outputs
    yield from (f"Let {name} = {text}." for name, text in outputs.items())
    yield from (f"Visit stop {index}: {box}." for index, box in enumerate(each(task.visit), 1))
    time = time_allowed(task)
    if task.goal:
        yield f"Reach the goal {time}: {'; or '.join(each(task.goal))}."
    for name, boxes in task.mentioned.items():
        yield f"The region {name} is where {'; or '.join(each(boxes))}."
    if task.formula:
        yield f"{time.capitalize()}, satisfy {task.formula}."
        yield from (f"  {sentence}" for sentence in in_sentences(task.formula))
    until = time.capitalize() if task.is_safety else "Until then"
    yield from (f"{until}, stay within {box}." for box in each(task.stay))
    yield from (f"{until}, avoid {box}." for box in each(task.avoid))
    if task.threshold is not None:
        yield f"The probability wanted is {task.threshold}."
    if cost := problem.cost:
        inputs = problem.system.inputs
        terms = [
            *(f"{name}^2" for name in (*names, *inputs)),
            *(f"(change in {u})^2" for u in inputs),
        ]
        weights = np.concatenate([cost.coordinates, cost.inputs, cost.changes])
        parts = [f"{w:.8g} {term}" for term, w in zip(terms, weights, strict=True) if w]
        parts += [f"{cost.time:.8g}"] * bool(cost.time)
        yield f"Subject to that, minimise the expected sum over the steps of {' + '.join(parts)}."
