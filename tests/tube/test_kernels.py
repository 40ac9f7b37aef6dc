"""The optimiser's kernels, each against a short and obvious version."""

import numpy as np
import pytest
from scipy import linalg, special, stats

from fba.tube.optimiser import kernels

T = 4
SIZES = [(1, 1, 1), (3, 2, 1), (4, 2, T + 1), (kernels.SPARSE_FROM + 1, 1, 2)]  # n, p, matrices


def definite(rng, count, size):
    factors = rng.normal(size=(count, size, size))
    return factors @ factors.mT / size + 0.1 * np.eye(size)


def plant(rng, n, p, count):
    AB = rng.normal(size=(count, n, n + p)) * (rng.random((count, n, n + p)) < 0.7) / n**0.5
    return AB, [AB[min(t, count - 1)] for t in range(T + 1)]


@pytest.mark.parametrize(("n", "p", "count"), SIZES)
def test_riccatis_law_gives_the_path_of_least_cost(n, p, count):
    rng = np.random.default_rng(n)
    (AB, by_step), Q = plant(rng, n, p, count), definite(rng, T + 1, n + p)
    q, gap = rng.normal(size=(T + 1, n + p)), rng.normal(size=(T + 1, n))
    K, k, path = np.empty((T + 1, p, n)), np.empty((T + 1, p)), np.empty((T + 1, n + p))
    kernels.riccati(AB, Q, q, gap, K, k)
    kernels.roll_out(AB, K, k, gap, path)
    moves = np.kron(np.eye(T + 1), np.eye(n, n + p))
    moves[n:, : -(n + p)] -= linalg.block_diag(*by_step[:-1])
    optimality = np.block([[linalg.block_diag(*Q), moves.T], [moves, np.zeros((len(moves),) * 2)]])
    best = np.linalg.solve(optimality, np.concatenate([-q.ravel(), np.zeros(n), gap[:-1].ravel()]))
    assert path.ravel() == pytest.approx(best[: path.size], abs=1e-8)


@pytest.mark.parametrize(("n", "p", "count"), SIZES)
def test_covariances(n, p, count):
    rng = np.random.default_rng(n)
    (AB, by_step), jumps = plant(rng, n, p, count), definite(rng, T + 1, n)
    K, found, spread = rng.normal(size=(T + 1, p, n)), np.empty((T + 1, n + p, n + p)), 0
    kernels.covariances(AB, K, jumps, found)
    for t in range(T + 1):
        lift = np.vstack([np.eye(n), K[t]])
        expected = lift @ (spread + jumps[t]) @ lift.T
        np.testing.assert_allclose(found[t], expected, atol=1e-9)
        spread = by_step[t] @ expected @ by_step[t].T


@pytest.mark.parametrize(("n", "q"), [(1, 1), (3, 2), (2, 4)])
def test_the_kalman_filter(n, q):
    rng = np.random.default_rng(n)
    A, C = rng.normal(size=(T, n, n)), rng.normal(size=(T, q, n))
    W, V, P = definite(rng, T, n), definite(rng, T, q), definite(rng, T, n)
    G, S, prior = np.empty((T, n, q)), np.empty((T, n, n)), P[0].copy()
    kernels.kalman(A, C, W, V, P, G, S)
    for t in range(T):
        posterior = np.linalg.inv(np.linalg.inv(prior) + C[t].T @ np.linalg.solve(V[t], C[t]))
        gain = posterior @ C[t].T @ np.linalg.inv(V[t])
        for found, expected in ((P, prior), (S, posterior), (G, gain)):
            assert found[t] == pytest.approx(expected, abs=1e-8)
        prior = A[t] @ posterior @ A[t].T + W[t]


def test_sums_over_half_spaces():
    rng = np.random.default_rng(0)
    steps, normals = (
        rng.integers(T, size=30),
        rng.normal(size=(30, 3)) * (rng.random((30, 3)) < 0.6),
    )
    (weights, slopes), at_step = rng.random((2, 30)), np.eye(T)[steps]
    path, covariance, found = rng.normal(size=(T, 3)), definite(rng, T, 3), np.empty(30)
    kernels.along(steps, normals, path, found)
    assert found == pytest.approx((normals * path[steps]).sum(axis=1))
    kernels.variances(steps, normals, covariance, found)
    assert found == pytest.approx(np.einsum("ri,rij,rj->r", normals, covariance[steps], normals))
    Q, q = covariance.copy(), path.copy()
    kernels.gather(steps, normals, weights, slopes, Q, q)
    added = np.einsum("rt,r,ri,rj->tij", at_step, weights, normals, normals)
    np.testing.assert_allclose(Q, covariance + added)
    np.testing.assert_allclose(q, path + at_step.T @ (slopes[:, None] * normals))


@pytest.mark.parametrize("z", [-100, -31, -29, -3, 0, 0.5, 5, 11, 13])
def test_the_risk_and_its_derivatives(z):
    slope, bend, close = np.empty(1), np.empty(1), {"rel": 2e-3 if z < -30 else 1e-9, "abs": 1e-32}
    assert kernels.risk(np.array([z], float), np.array([0.5])) == pytest.approx(
        -0.5 * special.log_ndtr(z), **close
    )
    kernels.hazard(np.array([z], float), slope, bend)
    hazard = np.exp(stats.norm.logpdf(z) - special.log_ndtr(z))
    assert [*slope, *bend] == pytest.approx([hazard, hazard * (hazard + z)], **close)
