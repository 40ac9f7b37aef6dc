"""A plant's equations as they were understood, and what can be said of it, for `fba show`."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fba.errors import InputError
from fba.grid.first_grid import with_grid
from fba.plant.equations import Equations
from fba.plant.printing import in_words
from fba.problem.definition import Problem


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
    yield from (f"  {name} = {text} + noise" for name, text in tables["sensors"].items())
    named = tables["terms"]
    yield from (f"  {name} = {text}" for name, text in named.items() if name != text)
    for own in eq.random:
        how = "anew at each step" if own.each_step else "once per run"
        shape = "from {:g} to {:g}" if own.kind == "uniform" else "with mean {:g}, deviation {:g}"
        yield f"  {own.name} is {own.kind} {shape.format(*own.numbers)}, and is drawn {how}."
    for name, root in eq.terms.items():
        if name == tables["terms"][name] and eq.graph.nodes[root].operands:
            times = eq.graph.signals[int(eq.graph.nodes[root].value)][0]
            span = f"from t = {times[0]:g} to {times[-1]:g}"
            yield f"  {name} is known: {len(times)} point(s), {span}."
    for j in np.flatnonzero(eq.delay):
        yield f"  {eq.inputs[j]} acts {eq.delay[j]:g} step(s) late."
    if not eq.graph.variables(eq.seen).isdisjoint(range(eq.known, eq.time)):
        yield "  A reading sees the input that acted until then: y[t] = C x[t] + D u[t-1]."


def applicable(problem: Problem) -> dict[str, Any]:
    """The certificate and why; and for each method, None or why it does not apply."""
    why = problem.equations and problem.equations.why_not_gaussian
    usual = "it was asked for" if problem.is_sampled else "the plant is linear and Gaussian"
    methods: dict[str, str | None] = {"tube": None, "grid": None}
    try:
        with_grid(problem.with_bound("risk"))
    except InputError as error:
        methods["grid"] = error.cause.removeprefix("system: ")
    return {"certificate": problem.method.certificate, "reason": why or usual, "methods": methods}
