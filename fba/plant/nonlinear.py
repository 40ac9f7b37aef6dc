"""Any plant that is given by equations, integrated by the classical Runge-Kutta method.

The process noise is constant over each substep, with the variance that white noise would give it.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fba.arrays import Floats, Ints
from fba.gaussian.exact import factor_of
from fba.plant.equations import Equations, Piece
from fba.plant.graph import Graph
from fba.plant.guard import Guard
from fba.plant.interface import Dynamics, Plant, noise, through, timed
from fba.plant.jacobian import Jacobian
from fba.plant.tape import Tape

COPIES = 10  # of the state, that a step of a run makes


@dataclass(frozen=True, eq=False)
class NonlinearPlant(Plant):
    equations: Equations
    substeps: int = 1  # of a prediction
    true_substeps: int = 1  # of the true plant
    loudness: float = 1.0  # times the deviations of its noises
    guard: Guard | None = None  # for its integration, under one controller

    @cached_property
    def n(self) -> int:
        return len(self.equations.names)

    @property
    def p(self) -> int:
        return len(self.equations.inputs)

    @property
    def q(self) -> int:
        return len(self.equations.sensors)

    @cached_property
    def _factors(self) -> list[Floats]:
        own = self.equations.process_covariance, self.equations.measurement_covariance
        W, V = (self.loudness * factor[:, factor.any(axis=0)] for factor in map(factor_of, own))
        return [np.eye(len(W)) if self.equations.process_factor else W, V]

    @property
    def noises(self) -> int:
        """The normals that a substep of the true plant takes."""
        return int(self._factors[0].shape[1])

    @cached_property
    def _pieces(self) -> list[Piece]:
        """Of a prediction."""
        return self.equations.pieces(self.substeps if self.equations.is_continuous else 1)

    @cached_property
    def true_pieces(self) -> list[Piece]:
        return self.equations.pieces(self.true_substeps if self.equations.is_continuous else 1)

    @property
    def operations(self) -> int:
        """Roughly, in one substep of one run. A normal takes as long as twenty."""
        return self._substep(self.true_pieces[0].length, 1).operations + 20 * self.noises

    @property
    def effort(self) -> int:
        substeps = len(self.true_pieces) + self.substeps
        return super().effort + COPIES * self.n + substeps * self.operations

    def _integrated(
        self, graph: Graph, variables: list[int], start: float, length: float, w: list[int]
    ) -> list[int]:
        """x after one substep. `variables` are those of the equations, with the step for t."""
        eq, h, stages = self.equations, length * self.equations.tick, list[list[int]]()
        x, held = variables[: len(eq.states)], variables[len(eq.states) : -1]
        for share in (0, 0.5, 0.5, 1) if eq.is_continuous else (0,):
            offset = graph.number(start + share * length)
            t = graph.sum([eq.tick], [graph.apply("+", variables[-1], offset)])
            at = _moved(graph, x, [share * h], stages[-1:]) if stages else x
            rates = graph.take(eq.graph, eq.dynamics, [*at, *held, t])
            stages.append(_moved(graph, rates, [1], [w]))
        weights = [h / 6, h / 3, h / 3, h / 6]
        return _moved(graph, x, weights, stages) if eq.is_continuous else stages[0]

    def stepped(self, graph: Graph, given: list[int]) -> list[int]:
        """The expressions for the next s, without noise, from those for (s, u, the step)."""
        eq = self.equations
        x, theta = given[: len(eq.states)], given[len(eq.states) : eq.known]
        for start, length, sources in self._pieces:
            variables = [*x, *theta, *(given[at] for at in sources), given[-1]]
            x = self._integrated(graph, variables, start, length, [graph.number(0)] * len(x))
        for index, parameter in enumerate(eq.random):
            if parameter.each_step:
                theta[index] = graph.number(parameter.mean)
        return [*x, *theta, *(given[eq.place(j, age - 1)] for j, age in eq.transit)]

    def _substep(self, length: float, parts: int) -> Tape:
        """Of the true plant, cut into uneven parts. It reads the variables of `_integrated`, and
        then the normals of each part."""
        if (length, parts) in self._substeps:
            return self._substeps[length, parts]
        eq, count = self.equations, len(self.equations.states)
        graph, given = self._variables(eq.time + 1 + parts * self.noises)
        variables, normals = given[: eq.time + 1], given[eq.time + 1 :]
        shares = (length * uneven_shares(parts)).tolist()
        for part, share in enumerate(shares):
            drawn = normals[part * self.noises : (part + 1) * self.noises]
            variables[:count] = self._disturbed(graph, variables, sum(shares[:part]), share, drawn)
        return self._substeps.setdefault((length, parts), Tape(graph, variables[:count]))

    def _disturbed(
        self, graph: Graph, variables: list[int], start: float, length: float, normals: list[int]
    ) -> list[int]:
        """As `_integrated`, with the process noise that these normals give."""
        eq, factor = self.equations, self._factors[0]
        held = factor / (length * eq.tick) ** 0.5 if eq.is_continuous else factor
        w = [graph.sum(row, normals) for row in held]
        for i, row in enumerate(eq.process_factor or ()):
            pairs = zip(graph.take(eq.graph, row, variables), normals, strict=True)
            terms = (graph.apply("*", *pair) for pair in pairs)
            w[i] = graph.sum([self.loudness] * len(row), terms)
        return self._integrated(graph, variables, start, length, w)

    def truly_stepped(self, graph: Graph, given: list[int], normals: list[int]) -> list[int]:
        """The expressions for the next x of the true plant, from those for (s, u, the step) and for
        the normals of each of `true_pieces` in turn."""
        eq = self.equations
        x, theta = given[: len(eq.states)], given[len(eq.states) : eq.known]
        for index, (start, length, sources) in enumerate(self.true_pieces):
            variables = [*x, *theta, *(given[at] for at in sources), given[-1]]
            drawn = normals[index * self.noises : (index + 1) * self.noises]
            x = self._disturbed(graph, variables, start, length, drawn)
        return x

    @cached_property
    def _substeps(self) -> dict[tuple[float, int], Tape]:
        return {}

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

    @cached_property
    def _step_jacobian(self) -> Jacobian:
        graph, given = self._variables(self.n + self.p + 1)
        return Jacobian(graph, self.stepped(graph, given), self.n + self.p)

    @cached_property
    def _substep_jacobians(self) -> dict[float, Jacobian]:
        """By length: of x after a substep, in x, theta and the inputs that act."""
        eq, found = self.equations, {}
        for length in {piece.length for piece in self._pieces}:
            graph, given = self._variables(eq.time + 1)
            x = self._integrated(graph, given, 0, length, [graph.number(0)] * len(eq.states))
            found[length] = Jacobian(graph, x, eq.time)
        return found

    def _seen_jacobian(self, roots: list[int]) -> Jacobian:
        graph, given = self._variables(self.n + 1)
        return Jacobian(graph, self.seen(graph, roots, given[:-1], given[-1]), self.n)

    @cached_property
    def _sensor_jacobian(self) -> Jacobian:
        return self._seen_jacobian(self.equations.sensors)

    @cached_property
    def output_jacobian(self) -> Jacobian:
        """From (s, the step)."""
        return self._seen_jacobian(list(self.equations.outputs.values()))

    @cached_property
    def _rate_jacobian(self) -> Jacobian:
        eq, (graph, given) = self.equations, self._variables(self.equations.time + 1)
        return Jacobian(graph, graph.take(eq.graph, eq.dynamics, given), len(eq.states))

    def variables_at(self, x: Floats, u: Floats, t: int | Floats) -> Floats:
        """(variables of the equations, runs), with the inputs that act as the step ends."""
        eq, given = self.equations, _stacked(x, u, t)
        return np.vstack(
            [given[: eq.known], given[self.true_pieces[-1].sources], given[-1] * eq.tick]
        )

    def rate_jacobians(self, points: Floats, scale: Floats) -> Floats:
        """(points, x, x): of dx/dt, at rows of (s, u, the step)."""
        variables = self.variables_at(points[:, : self.n], points[:, self.n : -1], points[:, -1])
        return self._rate_jacobian(variables.T, scale)[1]

    def predict(self, x: Floats, u: Floats, t: int | Floats) -> Floats:
        return self._prediction(_stacked(x, u, t)).T

    def measure(self, x: Floats, t: int) -> Floats:
        return self.sensors(_stacked(x, x[:, :0], t)).T

    def coordinates(self, x: Floats, t: int | Floats) -> Floats:
        if not self.equations.outputs:
            return x
        return np.vstack([x.T, self.outputs(_stacked(x, x[:, :0], t))]).T

    def dynamics_along(self, path: Floats, scale: Floats, first: int = 0) -> Dynamics:
        return through(path, *self.moved_with_slopes(timed(path, first), scale))

    def moved_with_slopes(self, points: Floats, scale: Floats) -> tuple[Floats, Floats]:
        """The next s and [A B], at rows of (s, u, the step)."""
        if len(self._pieces) == 1:
            return self._step_jacobian(points, scale)
        return self._prediction(points.T).T, self._chained(points, scale)

    @np.errstate(all="ignore")
    def _chained(self, points: Floats, scale: Floats) -> Floats:
        """[A B] by the chain rule over the substeps, so that only one is ever differentiated."""
        eq, count, unit = self.equations, len(self.equations.states), np.eye(self.n + self.p)
        kept = [*range(eq.known), *(eq.place(j, age - 1) for j, age in eq.transit)]
        AB = np.tile(unit[kept], (len(points), 1, 1))
        AB[:, [at for at, random in enumerate(eq.random, count) if random.each_step]] = 0
        x, slopes = points[:, :count], unit[:count]
        for start, length, sources in self._pieces:
            held = [*range(count, eq.known), *sources]
            variables = np.hstack([x, points[:, held], points[:, -1:] + start])
            x, local = self._substep_jacobians[length](variables, scale[[*range(count), *held]])
            slopes = local[..., :count] @ slopes + local[..., count:] @ unit[held]
        AB[:, :count] = np.where(np.isfinite(slopes), slopes, 0)  # a path that has overflowed
        return AB

    def sensors_along(self, states: Floats, scale: Floats, first: int = 0) -> Floats:
        return self._sensor_jacobian(timed(states, first), scale)[1]

    def outputs_along(self, states: Floats, scale: Floats, first: int = 0) -> Floats:
        if not self.equations.outputs:
            return np.zeros((len(states), 0, self.n))
        return self.output_jacobian(timed(states, first), scale)[1]

    def moved(
        self, x: Floats, u: Floats, t: int | Ints, normals: Iterable[Floats | float], parts: int = 1
    ) -> Floats:
        """The next s of the true plant, with the parameters as they were. `normals` has an array
        (parts * noises, runs) for each of `true_pieces`."""
        eq, count, given = self.equations, len(self.equations.states), _stacked(x, u, t)
        variables = np.empty((eq.time + 1 + parts * self.noises, len(x)))
        variables[: eq.known] = given[: eq.known]
        for (start, length, sources), drawn in zip(self.true_pieces, normals, strict=False):
            variables[eq.known : eq.time], variables[eq.time] = given[sources], t + start
            variables[eq.time + 1 :] = drawn
            variables[:count] = self._substep(length, parts)(variables)
        transit = [eq.place(j, age - 1) for j, age in eq.transit]
        return np.vstack([variables[: eq.known], given[transit]]).T

    def advance(self, x: Floats, u: Floats, t: int, rng: np.random.Generator) -> Floats:
        normals = (rng.standard_normal((self.noises, len(x))) for _ in self.true_pieces)
        return self._drawn(self.moved(x, u, t, normals), rng, only_each_step=True)

    def sensor_noise(self, runs: int, rng: np.random.Generator) -> Floats:
        return noise(self._factors[1], runs, rng)

    def read(self, x: Floats, t: int, rng: np.random.Generator) -> Floats:
        return self.measure(x, t) + self.sensor_noise(len(x), rng)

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


def uneven_shares(parts: int) -> Floats:
    """Of a substep. No two are in a whole ratio, so no periodic forcing looks the same at all of
    their ends, as it may at those of even parts."""
    lengths = np.sqrt(parts + np.arange(parts) * np.pi / 2)
    return np.asarray(lengths / lengths.sum())


def _moved(graph: Graph, x: list[int], weights: list[float], rates: list[list[int]]) -> list[int]:
    return [graph.sum([1, *weights], terms) for terms in zip(x, *rates, strict=True)]


def _stacked(x: Floats, u: Floats, t: int | Ints | Floats) -> Floats:
    n, size = x.shape[1], x.shape[1] + u.shape[1]
    variables = np.empty((size + 1, len(x)))
    variables[:n], variables[n:size], variables[size] = x.T, u.T, t
    return variables
