"""Kernels of the optimiser: linear-quadratic steps, covariances, and the risk -log Phi(z).

AB holds [A B] for each step, the last being for all later ones.
A path holds (x_t, u_t) for t = 0, ..., T. Half-space i is `normals[i] . path[steps[i]]`.
"""

import math

import numpy as np

from fba.arrays import Floats, Ints
from fba.compiling import kernel

NEGLIGIBLE = 12.0  # deviations; a half-space further off costs under 1e-32
SPARSE_FROM = 64  # states; most of more are parameters or inputs in transit, with sparse rows


@kernel
def _product(left: Floats, right: Floats, out: Floats) -> None:
    """out <- left right. Plain loops are quicker than BLAS at these sizes, and skip zeros."""
    for i in range(left.shape[0]):
        for j in range(right.shape[1]):
            out[i, j] = 0.0
        for k in range(left.shape[1]):
            factor = left[i, k]
            if factor != 0:
                for j in range(right.shape[1]):
                    out[i, j] += factor * right[k, j]


@kernel
def _congruence(M: Floats, S: Floats, work: Floats, out: Floats) -> None:
    """out <- M S M', for a symmetric S. `work` has the shape of M."""
    _product(M, S, work)
    if len(S) > SPARSE_FROM:
        turned = np.empty((work.shape[1], len(work)))
        for i in range(len(work)):
            for j in range(work.shape[1]):
                turned[j, i] = work[i, j]
        _product(M, turned, out)
        for i in range(len(out)):
            for j in range(i):
                out[i, j] = out[j, i]
        return
    for i in range(M.shape[0]):
        for j in range(i + 1):
            total = 0.0
            for k in range(M.shape[1]):
                total += work[i, k] * M[j, k]
            out[i, j], out[j, i] = total, total


@kernel
def gather(
    steps: Ints, normals: Floats, weights: Floats, slopes: Floats, Q: Floats, q: Floats
) -> None:
    """Q_t += the sum of weight h h', and q_t += the sum of slope h, over step t's half-spaces."""
    for row in range(len(steps)):
        t = steps[row]
        for i in range(normals.shape[1] if weights[row] > 0 else 0):
            if normals[row, i] != 0:
                q[t, i] += slopes[row] * normals[row, i]
                for j in range(normals.shape[1]):
                    Q[t, i, j] += weights[row] * normals[row, i] * normals[row, j]


@kernel
def riccati(AB: Floats, Q: Floats, q: Floats, gap: Floats, K: Floats, k: Floats) -> None:
    """The law u_t = K_t x_t + k_t that minimises the sum of s' Q_t s / 2 + q_t' s, where
    s = (x_t, u_t) and x_{t+1} = [A B] s + gap_t."""
    n, size = AB.shape[1:]
    turned, work = np.empty((size, n)), np.empty((size, n))
    M, m = np.empty((size, size)), np.empty(size)
    P, slope = np.zeros((n, n)), np.zeros(n)  # of the cost to go
    closed, wide = np.zeros((n, size)), np.empty((n, size))  # [I K']
    for i in range(n):
        closed[i, i] = 1.0
    solved = np.empty((size - n, size + 1))
    for t in range(len(Q) - 1, -1, -1):
        for i in range(n if t < len(AB) or t == len(Q) - 1 else 0):
            for j in range(size):
                turned[j, i] = AB[min(t, len(AB) - 1), i, j]
        _congruence(turned, P, work, M)
        for i in range(size):
            m[i] = q[t, i]
            for j in range(n):
                m[i] += turned[i, j] * slope[j] + work[i, j] * gap[t, j]
            for j in range(size):
                M[i, j] += Q[t, i, j]
        for i in range(size - n):
            for j in range(size):
                solved[i, j] = M[n + i, j]
            solved[i, n + i] *= 1 + 1e-11  # keeps inputs that act alike from making it singular
            solved[i, size] = m[n + i]
        _eliminate(solved, n)
        for i in range(size - n):
            k[t, i] = -solved[i, size]
            for j in range(n):
                K[t, i, j] = closed[j, n + i] = -solved[i, j]
        _congruence(closed, M, wide, P)  # Joseph's form, which rounding cannot make indefinite
        for i in range(n):
            slope[i] = 0.0
            for j in range(size):
                slope[i] += closed[i, j] * m[j]
            for j in range(size - n):
                slope[i] += wide[i, n + j] * k[t, j]


@kernel
def _eliminate(rows: Floats, first: int) -> None:
    """Gauss-Jordan elimination on the positive definite block that starts at column `first`."""
    for i in range(len(rows)):
        pivot = rows[i, first + i]
        inverse = 1 / pivot if pivot > 1e-290 else 0.0
        for j in range(rows.shape[1]):
            rows[i, j] *= inverse
        for other in range(len(rows)):
            factor = rows[other, first + i]
            for j in range(rows.shape[1] if other != i else 0):
                rows[other, j] -= factor * rows[i, j]


@kernel
def roll_out(AB: Floats, K: Floats, k: Floats, gap: Floats, path: Floats) -> None:
    """The path from x_0 = 0 under the law. Without feedback, an unstable one would diverge."""
    n, size = AB.shape[1:]
    for t in range(len(path)):
        for i in range(n):
            path[t, i] = gap[t - 1, i] if t else 0.0
            for j in range(size if t else 0):
                path[t, i] += AB[min(t, len(AB)) - 1, i, j] * path[t - 1, j]
        for i in range(size - n):
            path[t, n + i] = k[t, i]
            for j in range(n):
                path[t, n + i] += K[t, i, j] * path[t, j]


@kernel
def covariances(AB: Floats, K: Floats, jumps: Floats, out: Floats) -> None:
    """Of (d_t, K_t d_t), where d = mu - xbar moves by A + B K_t and jumps by D_t = jumps[t]."""
    n, size = AB.shape[1:]
    lift, tall, wide = np.zeros((size, n)), np.empty((size, n)), np.empty((n, size))
    spread = np.zeros((n, n))
    for t in range(len(out)):
        if t:
            _congruence(AB[min(t, len(AB)) - 1], out[t - 1], wide, spread)
        for i in range(n):
            lift[i, i] = 1.0
            for j in range(n):
                spread[i, j] += jumps[t, i, j]
            for j in range(size - n):
                lift[n + j, i] = K[t, j, i]
        _congruence(lift, spread, tall, out[t])


@kernel
def kalman(A: Floats, C: Floats, W: Floats, V: Floats, P: Floats, G: Floats, S: Floats) -> None:
    """The gains G_t, with the covariances P_t before each measurement and S_t after it, in Joseph's
    form. P_0 is given."""
    q, n = C.shape[1:]
    solved, seen = np.empty((q, q + n)), np.empty((q, n))
    forget, work, noise = np.empty((n, n)), np.empty((n, n)), np.empty((n, n))
    innovation, narrow = np.empty((q, q)), np.empty((n, q))
    for t in range(len(G)):
        if t:
            _congruence(A[t - 1], S[t - 1], work, P[t])
            for i in range(n):
                for j in range(n):
                    P[t, i, j] += W[t - 1, i, j]
        _congruence(C[t], P[t], seen, innovation)
        for i in range(q):
            for j in range(q + n):
                solved[i, j] = innovation[i, j] + V[t, i, j] if j < q else seen[i, j - q]
            solved[i, i] *= 1 + 1e-11  # keeps sensors that read alike from making it singular
        _eliminate(solved, t - t)  # no literal, for which it would be compiled again
        for i in range(n):
            for j in range(q):
                G[t, i, j] = solved[j, q + i]
        _product(G[t], C[t], forget)
        for i in range(n):
            forget[i, i] -= 1.0
        _congruence(forget, P[t], work, S[t])
        _congruence(G[t], V[t], narrow, noise)
        for i in range(n):
            for j in range(n):
                S[t, i, j] += noise[i, j]


@kernel
def along(steps: Ints, normals: Floats, path: Floats, out: Floats) -> None:
    """h . path, for each half-space."""
    for row in range(len(steps)):
        out[row] = 0.0
        for i in range(normals.shape[1]):
            out[row] += normals[row, i] * path[steps[row], i]


@kernel
def variances(steps: Ints, normals: Floats, covariance: Floats, out: Floats) -> None:
    """h' covariance h, for each half-space."""
    for row in range(len(steps)):
        total = 0.0
        for i in range(normals.shape[1]):
            for j in range(normals.shape[1] if normals[row, i] != 0 else 0):
                total += normals[row, i] * covariance[steps[row], i, j] * normals[row, j]
        out[row] = max(total, 0.0)


@kernel
def risk(z: Floats, shares: Floats) -> float:
    """The sum of -share log Phi(z)."""
    total = 0.0
    for i in range(len(z)):
        if z[i] > NEGLIGIBLE:
            continue
        if z[i] > 0:
            total -= shares[i] * math.log1p(-0.5 * math.erfc(z[i] / math.sqrt(2.0)))
        elif z[i] > -30:
            total -= shares[i] * math.log(0.5 * math.erfc(-z[i] / math.sqrt(2.0)))
        else:
            total += shares[i] * (z[i] ** 2 / 2 + math.log(-z[i] * math.sqrt(2 * math.pi)))
    return total


@kernel
def hazard(z: Floats, r: Floats, curvature: Floats) -> None:
    """r = phi(z) / Phi(z) and r (r + z): -log Phi falls by the first, and bends by the second."""
    for i in range(len(z)):
        if z[i] > NEGLIGIBLE:
            r[i], curvature[i] = 0.0, 0.0
        elif z[i] > -30:
            density = math.exp(-(z[i] ** 2) / 2) * math.sqrt(2 / math.pi)
            r[i] = density / math.erfc(-z[i] / math.sqrt(2.0))
            curvature[i] = r[i] * (r[i] + z[i])
        else:
            r[i], curvature[i] = -z[i] - 1 / z[i], 1.0
