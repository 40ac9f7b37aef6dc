"""The hot loops of one step. `values[index[a, b, c]]` is the worst of a box, for the input a, the
branch b and the cell c, so

    Q(c, a) = min(1, lost + the sum over b of  chances[b] values[index[a, b, c]])
"""

import numpy as np

from fba.arrays import Floats, Ints
from fba.compiling import kernel, lean_kernel

_BLOCK = 512  # cells whose sums stay in the cache


@lean_kernel
def weighted_sums(
    source: Floats, segments: Ints, offsets: Ints, chances: Floats, lost: float, out: Floats
) -> None:
    """out[i] = lost + the sum over j of chances[j] source[i + offsets[j]], along each segment.
    That is a start in `out`, one in `source`, and a length. The terms come in fours."""
    for row in range(len(segments)):
        start, length = segments[row, 1], segments[row, 2]
        into = out[segments[row, 0] :]
        for i in range(length):
            into[i] = lost
        for j in range(0, len(offsets), 4):
            a, b = source[start + offsets[j] :], source[start + offsets[j + 1] :]
            c, d = source[start + offsets[j + 2] :], source[start + offsets[j + 3] :]
            p, q, r, s = chances[j], chances[j + 1], chances[j + 2], chances[j + 3]
            for i in range(length):
                into[i] += (p * a[i] + q * b[i]) + (r * c[i] + s * d[i])


@kernel
def extremes(
    values: Floats,
    index: Ints,
    chances: Floats,
    lost: float,
    sign: float,
    first: int,
    last: int,
    out: Floats,
    inputs: Ints,
) -> None:
    """For these cells: the least Q, or with a sign of -1 the largest; and its first input. The
    inputs are held as floats until the end, so that the comparison is vectorised."""
    sums, best, chosen = np.empty(_BLOCK), np.empty(_BLOCK), np.zeros(_BLOCK)
    for start in range(first, last, _BLOCK):
        end = min(start + _BLOCK, last)
        count = end - start
        for i in range(count):
            best[i] = np.inf
        for a in range(index.shape[0]):
            places, chance = index[a, 0, start:end], chances[0]
            for i in range(count):
                sums[i] = lost + chance * values[places[i]]
            for b in range(1, index.shape[1]):
                places, chance = index[a, b, start:end], chances[b]
                for i in range(count):
                    sums[i] += chance * values[places[i]]
            for i in range(count):
                total, least, earlier = sums[i], best[i], chosen[i]
                q = sign * (total if total < 1.0 else 1.0)
                chosen[i] = float(a) if q < least else earlier
                best[i] = q if q < least else least
        found, numbers = out[start:end], inputs[start:end]
        for i in range(count):
            found[i] = sign * best[i]
        for i in range(count):
            numbers[i] = chosen[i]


@lean_kernel
def under_inputs(
    values: Floats,
    index: Ints,
    chances: Floats,
    lost: float,
    first: int,
    last: int,
    out: Floats,
    inputs: Ints,
) -> None:
    """For these cells: Q under the input of each."""
    for cell in range(np.uint64(first), np.uint64(last)):
        total = lost
        for b in range(index.shape[1]):
            total += chances[b] * values[index[inputs[cell], b, cell]]
        out[cell] = min(total, 1.0)


@kernel
def worst_means(
    risks: Floats, most: Floats, mass: float, first: int, last: int, out: Floats
) -> None:
    """For these cells: the largest sum of q[o] risks[o], where 0 <= q[o] <= most[o] and the q add
    up to `mass`. The worst options are filled first. Both arrays are (options, cells)."""
    is_left = np.empty(len(risks), np.bool_)
    for cell in range(first, last):
        left, total = mass, 0.0
        for option in range(len(risks)):
            is_left[option] = True
        for _ in range(len(risks)):
            worst, highest = 0, -1.0
            for option in range(len(risks)):
                if is_left[option] and risks[option, cell] > highest:
                    worst, highest = option, risks[option, cell]
            share = min(left, most[worst, cell])
            total, left, is_left[worst] = total + share * highest, left - share, False
            if left <= 0:
                break
        out[cell] = total + left
