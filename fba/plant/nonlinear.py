"""Any plant that is given by equations, integrated by the classical Runge-Kutta method.

The process noise is constant over each substep, with the variance that white noise would give it.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fba.arrays import Floats
from fba.gaussian.exact import factor_of
from fba.plant.equations import Equations
from fba.plant.graph import Graph
from fba.plant.interface import Plant, noise
from fba.plant.tape import Tape


@dataclass(frozen=True, eq=False)
class NonlinearPlant(Plant):
    equations: Equations
    substeps: int = 1  # of a prediction
    true_substeps: int = 1  # of the true plant
    loudness: float = 1.0  # times the deviations of its noises

    @cached_property
    def n(self) -> int:
        return len(self.equations.names)

    @cached_property
    def _factors(self) -> list[Floats]:
        own = self.equations.process_covariance, self.equations.measurement_covariance
        W, V = (self.loudness * factor[:, factor.any(axis=0)] for factor in map(factor_of, own))
        return [np.eye(len(W)) if self.equations.process_factor else W, V]

    def stepped(self, graph: Graph, given: list[int], normals: int | None = None) -> list[int]:
        """The expressions for the next s, from those for (s, u, the step). The true plant's noise
        is made of the variables from `normals` on."""
        eq, factor = self.equations, self._factors[0]
        x, theta = given[: len(eq.states)], given[len(eq.states) : eq.known]
        count = self.substeps if normals is None else self.true_substeps
        for index, piece in enumerate(eq.pieces(count if eq.is_continuous else 1)):
            h, w = piece.length * eq.tick, [graph.number(0)] * len(x)
            if normals is not None:
                first = normals + index * factor.shape[1]
                drawn = [graph.variable(first + i) for i in range(factor.shape[1])]
                w = [graph.sum(row / h ** (eq.is_continuous / 2), drawn) for row in factor]
                for i, row in enumerate(eq.process_factor or ()):
                    pairs = zip(graph.take(eq.graph, row, given), drawn, strict=True)
                    terms = (graph.apply("*", *pair) for pair in pairs)
                    w[i] = graph.sum([self.loudness] * len(row), terms)
            held, stages = [*theta, *(given[at] for at in piece.sources)], list[list[int]]()
            for share in (0, 0.5, 0.5, 1) if eq.is_continuous else (0,):
                offset = graph.number(piece.start + share * piece.length)
                t = graph.sum([eq.tick], [graph.apply("+", given[-1], offset)])
                at = _moved(graph, x, [share * h], stages[-1:]) if stages else x
                rates = graph.take(eq.graph, eq.dynamics, [*at, *held, t])
                stages.append(_moved(graph, rates, [1], [w]))
            weights = [h / 6, h / 3, h / 3, h / 6]
            x = _moved(graph, x, weights, stages) if eq.is_continuous else stages[0]
        for index, own in enumerate(eq.random):
            theta[index] = graph.number(own.mean) if own.each_step else theta[index]
        return [*x, *theta, *(given[eq.place(j, age - 1)] for j, age in eq.transit)]

    def seen(self, graph: Graph, roots: list[int], s: list[int], step: int) -> list[int]:
        """The expressions for sensors or outputs, from those for s and the step."""
        eq = self.equations
        acted = [s[at] if at < len(s) else step for at in eq.acted]
        return graph.take(eq.graph, roots, [*s[: eq.known], *acted, graph.sum([eq.tick], [step])])

    def _variables(self, count: int) -> tuple[Graph, list[int]]:
        graph = Graph(self.equations.graph.signals)
        return graph, [graph.variable(index) for index in range(count)]

    @cached_property
    def _prediction(self) -> Tape:
        graph, given = self._variables(self.n + len(self.equations.inputs) + 1)
        return Tape(graph, self.stepped(graph, given))

    @cached_property
    def _truth(self) -> tuple[Tape, int]:
        """With the number of normals that it takes."""
        eq = self.equations
        graph, given = self._variables(self.n + len(eq.inputs) + 1)
        pieces = len(eq.pieces(self.true_substeps if eq.is_continuous else 1))
        tape = Tape(graph, self.stepped(graph, given, len(given)))
        return tape, pieces * self._factors[0].shape[1]

    def _seeing(self, roots: list[int]) -> Tape:
        graph, given = self._variables(self.n + 1)
        return Tape(graph, self.seen(graph, roots, given[:-1], given[-1]))

    @cached_property
    def sensors(self) -> Tape:
        """From (s, the step)."""
        return self._seeing(self.equations.sensors)

    @cached_property
    def outputs(self) -> Tape:
        return self._seeing(list(self.equations.outputs.values()))

    @cached_property
    def rates(self) -> Tape:
        """dx/dt, from the variables of the equations."""
        return Tape(self.equations.graph, self.equations.dynamics)

    def rate_jacobians(self, points: Floats, scale: Floats) -> Floats:
        """(points, x, x): of dx/dt, at rows of (s, u, the step)."""
        eq = self.equations
        acting = points[:, eq.pieces()[-1].sources]
        variables = np.column_stack([points[:, : eq.known], acting, points[:, -1] * eq.tick])
        return jacobians(self.rates, variables, scale[: len(eq.states)])[1]

    def predict(self, x: Floats, u: Floats, t: int | Floats) -> Floats:
        return self._prediction(_stacked(x, u, t)).T

    def measure(self, x: Floats, t: int) -> Floats:
        return self.sensors(_stacked(x, x[:, :0], t)).T

    def coordinates(self, x: Floats, t: int | Floats) -> Floats:
        if not self.equations.outputs:
            return x
        return np.vstack([x.T, self.outputs(_stacked(x, x[:, :0], t))]).T

    def linearised(self, x: Floats, u: Floats, t: int) -> tuple[Floats, Floats, Floats]:
        point = np.concatenate([x, u, [t]])
        scale = np.abs(point[:-1]) + 1e-2
        (AB,) = jacobians(self._prediction, point[None], scale)[1]
        (C,) = jacobians(self.sensors, np.append(x, t)[None], scale[: self.n])[1]
        return AB[:, : self.n], AB[:, self.n :], C

    def advance(self, x: Floats, u: Floats, t: int, rng: np.random.Generator) -> Floats:
        tape, normals = self._truth
        variables = _stacked(x, u, t, normals)
        rng.standard_normal(out=variables[len(variables) - normals :])
        return self._drawn(tape(variables).T, rng, only_each_step=True)

    def read(self, x: Floats, t: int, rng: np.random.Generator) -> Floats:
        return self.measure(x, t) + noise(self._factors[1], len(x), rng)

    def noisier(self, factor: float) -> "NonlinearPlant":
        return replace(self, loudness=factor * self.loudness)

    def with_parameters(self, x: Floats, rng: np.random.Generator) -> Floats:
        return self._drawn(np.asfortranarray(x), rng, only_each_step=False)

    def _drawn(self, x: Floats, rng: np.random.Generator, only_each_step: bool) -> Floats:
        for index, own in enumerate(self.equations.random, len(self.equations.states)):
            if own.each_step or not only_each_step:
                x[:, index] = own.draw(len(x), rng)
        return x

    @cached_property
    def estimate_limits(self) -> tuple[Floats, Floats]:
        """An estimate may leave its parameter's range, but that of a mass must not near zero."""
        limits = np.outer([-1e150, 1e150], np.ones(self.n))
        for index, own in enumerate(self.equations.random, len(self.equations.states)):
            (low, high), reach = own.ends, 2 * np.ptp(own.ends)
            limits[0, index] = max(low - reach, low / 2) if low > 0 else low - reach
            limits[1, index] = min(high + reach, high / 2) if high < 0 else high + reach
        return limits[0], limits[1]


def _moved(graph: Graph, x: list[int], weights: list[float], rates: list[list[int]]) -> list[int]:
    return [graph.sum([1, *weights], terms) for terms in zip(x, *rates, strict=True)]


def _stacked(x: Floats, u: Floats, t: int | Floats, spare: int = 0) -> Floats:
    n, size = x.shape[1], x.shape[1] + u.shape[1]
    variables = np.empty((size + 1 + spare, len(x)))
    variables[:n], variables[n:size], variables[size] = x.T, u.T, t
    return variables


@np.errstate(all="ignore")
def jacobians(
    tape: Tape, points: Floats, scale: Floats, step: float = 1e-5
) -> tuple[Floats, Floats]:
    """The (points, results) values, and their (points, results, scale) derivatives in the first
    variables, by central differences. At the edge of a function's domain, one side serves."""
    count, moves = len(scale), np.eye(points.shape[1], len(scale)) * step * scale
    moves = np.hstack([0 * moves[:, :1], moves, -moves])
    variables = points.T[:, None] + moves[..., None]
    found = tape(variables.reshape(len(moves), -1)).reshape(-1, 2 * count + 1, len(points))
    middle = found[:, :1]
    up, down = found[:, 1 : count + 1] - middle, middle - found[:, count + 1 :]
    slopes = (up + down) / 2
    if not np.isfinite(slopes).all():
        slopes = np.where(np.isfinite(slopes), slopes, np.where(np.isfinite(up), up, down))
        slopes[~np.isfinite(slopes)] = 0
    return middle[:, 0].T, np.ascontiguousarray(slopes.transpose(2, 0, 1)) / (step * scale)
