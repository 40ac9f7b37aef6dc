"""The plant's steps under one held input, as expressions.

Their variables are the states, the inputs, and then everything that is drawn or not known.
"""

from dataclasses import dataclass, field, replace

from fba.gaussian.exact import factor_of
from fba.plant.distributions import Random
from fba.plant.graph import Graph
from fba.plant.linear import LinearPlant, at
from fba.plant.nonlinear import NonlinearPlant
from fba.problem.definition import Problem

PROCESS = Random("the process noise", "normal", (0.0, 1.0), True)


@dataclass(frozen=True, eq=False)
class Unrolled:
    graph: Graph
    known: int  # the states and the inputs
    laws: dict[int, Random] = field(default_factory=dict)  # by variable, of all the others
    states: list[list[int]] = field(default_factory=list)  # after each step

    def draw(self, law: Random) -> int:
        """The expression for a new variable."""
        low, high = law.support if law.kind != "normal" else law.ends
        if low == high and law.kind != "samples":
            law = replace(law, kind="within", numbers=(low, high))
        self.laws[variable := self.known + len(self.laws)] = law
        return self.graph.variable(variable)


def unrolled(problem: Problem, first: int, length: int) -> Unrolled:
    """`length` steps of the plant's own states, from the step `first`."""
    eq, n, p = problem.equations, len(problem.system.own_states), len(problem.system.inputs)
    found = Unrolled(graph := Graph(eq.graph.signals if eq else ()), n + p)
    x, u = [graph.variable(i) for i in range(n)], [graph.variable(n + j) for j in range(p)]
    random = eq.random if eq else ()
    once = {law.name: found.draw(law) for law in random if not law.each_step}
    for step in range(first, first + length):
        theta = [found.draw(law) if law.each_step else once[law.name] for law in random]
        if isinstance(plant := problem.plant, NonlinearPlant):
            normals = [found.draw(PROCESS) for _ in range(plant.noises * len(plant.true_pieces))]
            x = plant.truly_stepped(graph, [*x, *theta, *u, graph.number(step)], normals)
        else:
            assert isinstance(plant, LinearPlant)
            x = _linear_step(found, plant, step, [*x, *theta], u, n)
        found.states.append(x)
    return found


def unrolled_mean(problem: Problem, length: int) -> Unrolled:
    """Of the filter's prediction, which has every state of the sampled plant, and no noise."""
    system = problem.system
    n, p = system.B.shape
    found = Unrolled(graph := Graph(), n + p)
    x, u = [graph.variable(i) for i in range(n)], [graph.variable(n + j) for j in range(p)]
    for _ in range(length):
        rows = zip(system.A, system.B, system.offset, strict=True)
        x = [graph.sum([*a, *b, offset], [*x, *u, graph.number(1)]) for a, b, offset in rows]
        found.states.append(x)
    return found


def _linear_step(
    found: Unrolled, plant: LinearPlant, step: int, s: list[int], u: list[int], n: int
) -> list[int]:
    """After the states and the parameters, the plant's matrices may have a constant 1."""
    graph, factor = found.graph, factor_of(at(plant.W, step)[:n, :n])
    factor = factor[:, factor.any(axis=0)]
    ones = [graph.number(1)] * (plant.A.shape[-1] - len(s))
    terms = [*s, *ones, *u, graph.number(1), *(found.draw(PROCESS) for _ in factor.T)]
    A, B, offset = (at(matrices, step)[:n] for matrices in (plant.A, plant.B, plant.offset))
    rows = zip(A, B, offset, factor, strict=True)
    return [graph.sum([*a, *b, constant, *f], terms) for a, b, constant, f in rows]
