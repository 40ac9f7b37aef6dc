"""A plant's equations as they were understood, and what can be said of it, for `fba show`."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fba.errors import InputError
from fba.plant.distributions import Random
from fba.plant.equations import Equations
from fba.plant.printing import in_words
from fba.problem.definition import Problem
from fba.results.methods import prepare


def equations_of(eq: Equations) -> dict[str, dict[str, str]]:
    """By table and name. Constants are worked out."""
    variables = (*eq.names[: eq.known], *eq.inputs, "t")
    names = {root: name for name, root in eq.terms.items()}
    names |= {root: name for name, root in list(eq.terms.items())[::-1][: len(eq.graph.signals)]}
    names |= {eq.graph.variable(index): name for index, name in enumerate(variables)}
    tables = {
        "terms": eq.terms,
        "dynamics": dict(zip(eq.states, eq.dynamics, strict=True)),
        "sensors": {f"y{index}": root for index, root in enumerate(eq.sensors, 1)},
        "outputs": eq.outputs,
    }
    return {
        key: {name: in_words(eq.graph, root, names) for name, root in table.items()}
        for key, table in tables.items()
    }


def in_lines(problem: Problem, eq: Equations) -> Iterator[str]:
    tables, period = equations_of(eq), problem.sample_period
    when = f"sampled every {period:g}" if eq.is_continuous else "in discrete time, t being the step"
    yield from ("", f"The plant, {when}:")
    for name, text in tables["dynamics"].items():
        yield f"  {f'd{name}/dt' if eq.is_continuous else f'{name}[t+1]'} = {text} + noise"
    if not problem.system.has_exact_sensors:
        yield from (f"  {name} = {text} + noise" for name, text in tables["sensors"].items())
    named = tables["terms"]
    yield from (f"  {name} = {text}" for name, text in named.items() if name != text)
    yield from (f"  {_in_words(parameter)}" for parameter in eq.random)
    for name, root in eq.terms.items():
        if name == tables["terms"][name] and eq.graph.nodes[root].operands:
            times = eq.graph.signals[int(eq.graph.nodes[root].value)][0]
            span = f"from t = {times[0]:g} to {times[-1]:g}"
            yield f"  {name} is known: {len(times)} point(s), {span}."
    for j in np.flatnonzero(eq.delay):
        yield f"  {eq.inputs[j]} acts {eq.delay[j]:g} step(s) late."
    if not eq.graph.variables(eq.seen).isdisjoint(range(eq.known, eq.time)):
        yield "  A reading sees the input that acted until then: y[t] = C x[t] + D u[t-1]."


def _in_words(parameter: Random) -> str:
    name, kind, numbers = parameter.name, parameter.kind, parameter.numbers
    span = "from {:g} to {:g}".format(*parameter.support)
    if kind == "within":
        how = "may change at each step" if parameter.each_step else "is the same throughout a run"
        return f"{name} is anywhere {span}, with no distribution, and {how}."
    if kind == "normal":
        shape = "normal with mean {:g}, deviation {:g}".format(*numbers)
    elif kind == "choice":
        outcomes = zip(*parameter.outcomes, strict=True)
        shape = " or ".join(f"{value:g} with chance {chance:g}" for value, chance in outcomes)
    elif kind == "samples":
        shape = f"known by {len(numbers):,} samples, {span} with mean {parameter.mean:g}"
    elif kind == "triangular":
        shape = f"triangular {span} with mode {numbers[1]:g}"
    else:
        shape = f"uniform {span}"
    how = "anew at each step" if parameter.each_step else "once per run"
    return f"{name} is {shape}, and is drawn {how}."


def applicable(problem: Problem) -> dict[str, Any]:
    """The certificate and why; and for each method, None or why it does not apply."""
    as_tube = problem.with_bound("tube")
    if problem.why_no_gaussian_proof:
        as_tube = replace(as_tube, method=replace(as_tube.method, certificate="samples"))
    ways = {
        "tube": as_tube,
        "grid": problem.with_bound("risk"),
        "forward": problem.on_forward_grid(),
    }
    methods: dict[str, str | None] = dict.fromkeys(ways)
    for name, way in ways.items():
        try:
            prepare(way)
        except InputError as error:
            methods[name] = error.cause.removeprefix("system: ")
    return {
        "certificate": problem.method.certificate,
        "reason": _reason(problem),
        "methods": methods,
    }


def _reason(problem: Problem) -> str:
    """For its certificate."""
    is_forward = (problem.method.bound, problem.method.abstraction) == ("risk", "forward")
    if problem.method.certificate == "proof":
        if is_forward:
            return "the forward grid encloses where each cell can go"
        return problem.why_no_gaussian_proof or "the plant is linear and Gaussian"
    if names := problem.parameters_of("samples"):
        return f"{names[0]} is known only by samples"
    if is_forward:
        return "it was asked for"
    return problem.why_no_gaussian_proof or "it was asked for"
