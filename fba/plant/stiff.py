"""Exact sampling of a stiff plant that is linear in x: dx/dt = A(theta) x + b(theta, u) + w.

The exponential and the noise's covariance are built as expressions in the parameters, by Taylor
series over a short period, which is then doubled. So each run gets those of its own parameters.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fba.plant.equations import Equations
from fba.plant.graph import Graph

STIFF = 16  # time constants in a step, beyond which Runge and Kutta's method is the dearer
TERMS, SHORT = 8, 0.25  # the series are cut at 1e-11, for a period of this many time constants


@dataclass(frozen=True)
class _Entry:
    """An expression that NumPy can hold in a matrix."""

    graph: Graph
    root: int

    def apply(self, kind: str, other: Any) -> "_Entry":
        root = other.root if isinstance(other, _Entry) else self.graph.number(other)
        return _Entry(self.graph, self.graph.apply(kind, self.root, root))

    def __add__(self, other: Any) -> "_Entry":
        return self.apply("+", other)

    def __mul__(self, other: Any) -> "_Entry":
        return self.apply("*", other)


def exactly_stepped(eq: Equations) -> Equations | None:
    """In discrete time; or None, if the plant is not of this kind or is not stiff."""
    graph, n = eq.graph, len(eq.states)
    forms = [graph.affine(root, range(n)) or [] for root in eq.dynamics]
    slopes = [root for form in forms for root in form[:-1]]
    if not all(forms) or max(graph.variables(slopes), default=0) >= eq.known:
        return None
    sides = np.random.default_rng(0).choice([-1.5, 0, 1.5], (len(eq.random), 200))
    corners = [
        np.clip(
            own.mean + side * np.ptp(own.ends), *own.ends if own.kind == "uniform" else (None,) * 2
        )
        for own, side in zip(eq.random, sides, strict=True)
    ]
    sizes = [np.abs(own).max() for own in graph.evaluate(slopes, dict(enumerate(corners, n)))]
    if not np.isfinite(sizes).all():
        return None
    rate = np.abs(np.linalg.eigvals(np.reshape(sizes, (n, n)))).max() * eq.tick
    if rate < STIFF:
        return None
    rows = np.array([[_Entry(graph, root) for root in form] for form in forms])
    doublings = int(np.ceil(np.log2(rate / SHORT)))
    short = eq.tick / 2**doublings
    term, A = rows * short, rows[:, :n] * short
    spread = np.array(
        [[_Entry(graph, graph.number(w * short)) for w in row] for row in eq.process_covariance]
    )
    change, noise = term, spread  # [exp(A t) - I, the push of b], and the covariance
    for order in range(2, TERMS + 1):
        term, half = A @ term * (1 / order), A @ spread
        spread = _symmetric((half + half.T) * (1 / order))
        change, noise = change + term, noise + spread
    for _ in range(doublings):
        step = change[:, :n] + np.eye(n)
        change, noise = change + step @ change, _symmetric(noise + step @ noise @ step.T)
    x = np.array(
        [*(_Entry(graph, graph.variable(i)) for i in range(n)), _Entry(graph, graph.number(1))]
    )
    typical = {index: own.mean for index, own in enumerate(eq.random, n)}
    return replace(
        eq,
        dynamics=[entry.root for entry in x[:n] + change @ x],
        is_continuous=False,
        process_covariance=np.reshape(
            graph.evaluate([e.root for e in noise.flat], typical), (n, n)
        ),
        process_factor=_cholesky(graph, [[entry.root for entry in row] for row in noise]),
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
