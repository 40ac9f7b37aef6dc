"""Exact sampling of a stiff plant that is linear in x: dx/dt = A(theta) x + b(theta, u) + w.

The exponential and the noise's covariance are built as expressions in the parameters, by Taylor
series over a short period, which is then doubled. So each run gets those of its own parameters.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fba.plant.equations import Equations
from fba.plant.graph import Graph
from fba.runtime import notice

STIFF = 16  # time constants in a step, beyond which Runge and Kutta's method is the dearer
TERMS, SHORT = 8, 0.25  # the series are cut at 1e-11, for a period of this many time constants
LONG_WAIT = 500_000  # operations, which take about five seconds to build
MOST_OPERATIONS = 5_000_000  # beyond which the expressions take gigabytes, and each run seconds


@dataclass(frozen=True)
class _Entry:
    """An expression that NumPy can hold in a matrix. Constants stay floats, for speed."""

    graph: Graph
    root: int

    def __add__(self, other: Any) -> Any:
        return _entry(self.graph, self.graph.apply("+", self.root, _root(self.graph, other)))

    def __mul__(self, other: Any) -> Any:
        return _entry(self.graph, self.graph.apply("*", self.root, _root(self.graph, other)))

    __radd__, __rmul__ = __add__, __mul__


def _entry(graph: Graph, root: int) -> Any:
    constant = graph.constant(root)
    return _Entry(graph, root) if constant is None else constant


def _root(graph: Graph, entry: Any) -> int:
    return entry.root if isinstance(entry, _Entry) else graph.number(entry)


def _operations(A: Any, doublings: int) -> int:
    """About how many the expressions will have, going by which states act on which."""
    reach = np.linalg.matrix_power((A != 0) | np.eye(len(A), dtype=bool), len(A))
    is_uncertain = np.vectorize(lambda entry: isinstance(entry, _Entry))(A)
    uncertain = reach @ is_uncertain @ reach
    return 6 * doublings * int((uncertain.astype(int) @ reach).sum())  # three products a doubling


def exactly_stepped(eq: Equations) -> Equations | None:
    """In discrete time; or None, if the plant is not of this kind, not stiff, or too large."""
    graph, n = eq.graph, len(eq.states)
    forms = [graph.affine(root, range(n)) or [] for root in eq.dynamics]
    slopes = [root for form in forms for root in form[:-1]]
    if not all(forms) or max(graph.variables(slopes), default=0) >= eq.known:
        return None
    rng = np.random.default_rng(0)
    sides = rng.choice([-1.5, 0, 1.5], (len(eq.random), 200))
    corners = [  # and values that are drawn, as the plant may be fastest between its corners
        np.append(np.clip(law.mean + side * np.ptp(law.ends), *law.support), law.draw(1000, rng))
        for law, side in zip(eq.random, sides, strict=True)
    ]
    sizes = [np.abs(own).max() for own in graph.evaluate(slopes, dict(enumerate(corners, n)))]
    if not np.isfinite(sizes).all():
        return None
    rate = np.abs(np.linalg.eigvals(np.reshape(sizes, (n, n)))).max() * eq.tick
    if rate < STIFF:
        return None
    rows = np.array([[_entry(graph, root) for root in form] for form in forms], object)
    doublings = int(np.ceil(np.log2(rate / SHORT)))
    if (operations := _operations(rows[:, :n], doublings)) > MOST_OPERATIONS:
        return None
    if operations > LONG_WAIT:
        notice(f"The plant is stiff, and its exact step takes about {operations:,} operations.")
    short = eq.tick / 2**doublings
    term, A = rows * short, rows[:, :n] * short
    spread = (eq.process_covariance * short).astype(object)
    change, noise = term, spread  # [exp(A t) - I, the push of b], and the covariance
    for order in range(2, TERMS + 1):
        term, half = A @ term * (1 / order), A @ spread
        spread = _symmetric((half + half.T) * (1 / order))
        change, noise = change + term, noise + spread
    for _ in range(doublings):
        step = change[:, :n] + np.eye(n)
        change, noise = change + step @ change, _symmetric(noise + step @ noise @ step.T)
    x = np.array([*(_Entry(graph, graph.variable(i)) for i in range(n)), 1.0], object)
    covariance = [[_root(graph, entry) for entry in row] for row in noise]
    typical = {index: own.mean for index, own in enumerate(eq.random, n)}
    return replace(
        eq,
        dynamics=[_root(graph, entry) for entry in x[:n] + change @ x],
        is_continuous=False,
        process_covariance=np.reshape(
            graph.evaluate([root for row in covariance for root in row], typical), (n, n)
        ),
        process_factor=_cholesky(graph, covariance),
    )


def _symmetric(matrix: Any) -> Any:
    """Its lower triangle twice, so that the other is never worked out."""
    return np.where(np.tri(len(matrix), dtype=bool), matrix, matrix.T)


def _cholesky(graph: Graph, S: list[list[int]]) -> list[list[int]]:
    """A variance that has cancelled is kept at 1e-12 of what it was, which errs high."""
    apply, L = graph.apply, [[graph.number(0)] * len(S) for _ in S]
    for i, j in zip(*np.tril_indices(len(S)), strict=True):
        products = (apply("*", L[i][k], L[j][k]) for k in range(j))
        rest = graph.sum([1, *[-1] * j], [S[i][j], *products])
        least = graph.sum([1e-12, 1e-300], [S[i][i], graph.number(1)])
        L[i][j] = apply("sqrt", apply("max", rest, least)) if i == j else apply("/", rest, L[j][j])
    return L
