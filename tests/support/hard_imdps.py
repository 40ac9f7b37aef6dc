"""Small iMDPs that are hard on purpose, and `check` against their exact values."""

import math
import random
from collections import Counter
from collections.abc import Callable
from fractions import Fraction
from pathlib import Path

import fba
from tests.support.exact_values import exact_value
from tests.support.random_imdps import AIMS, Imdp, write_drn

Weights = list[tuple[int, float]]  # the goal is -1, and the bad state is -2
Sketch = list[list[Weights]]  # by state and choice


def _tiny(rng: random.Random) -> float:
    return 10 ** -rng.uniform(1, 12)


def slow_chain(rng: random.Random) -> Sketch:
    """Two arms, each of whose steps may fall back to the start, after Haddad and Monmege."""
    length, on, left = rng.randint(10, 60), rng.choice([0.5, 0.25, 0.1]), rng.uniform(0.1, 0.9)
    sketch = [[[(1, left), (length + 1, 1 - left)]]]
    for state in range(1, 2 * length + 1):
        ahead = {length: -1, 2 * length: -2}.get(state, state + 1)
        speeds = [on, on * rng.uniform(0.5, 1.5)][: 1 + (rng.random() < 0.1)]
        sketch.append([[(ahead, p), (0, 1 - p)] for p in speeds])
    return sketch


def well(rng: random.Random) -> Sketch:
    """A walk between the two ends, which drifts to the middle."""
    n, drift = rng.randint(8, 40), rng.choice([0.6, 0.9, 0.999, 1 - 1e-6])
    sketch = []
    for state in range(n):
        place = (state + n // 2) % n
        down, up = (state - 1) % n if place else -2, (state + 1) % n if place < n - 1 else -1
        pulls = [drift, rng.choice([0.5, drift, 0.8])][: rng.choice([1, 1, 2])]
        sketch.append(
            [[(up, p), (down, 1 - p)] for p in (q if place < n // 2 else 1 - q for q in pulls)]
        )
    return sketch


def corridor(rng: random.Random) -> Sketch:
    """Each step may slip the other way, and the first choice is the wrong one."""
    n, slip, fall = rng.randint(10, 40), rng.choice([0.3, 0.1, 0.01, 1e-6]), _tiny(rng)
    sketch = []
    for state in range(n):
        back, ahead = max(state - 1, 0), state + 1 if state < n - 1 else -1
        hole = [(-2, fall)] if rng.random() < 0.05 else []
        sketch.append([[(back, 1 - p), (ahead, p), *hole] for p in (slip, 1 - slip)])
    return sketch


def grid(rng: random.Random) -> Sketch:
    side, slip = rng.randint(3, 4), rng.choice([0.05, 1e-3, _tiny(rng), 0])
    ends = {side * side - 1: -1, rng.randrange(1, side * side - 1): -2}
    sketch = []
    for y, x in (divmod(state, side) for state in range(side * side)):
        near = [(x - 1, y), (x, y - 1), (x + 1, y), (x, y + 1)]
        cells = [min(max(b, 0), side - 1) * side + min(max(a, 0), side - 1) for a, b in near]
        cells = [ends.get(cell, cell) for cell in cells]
        sketch.append(
            [[(cells[a], 1), (cells[a - 1], slip), (cells[a - 3], slip)] for a in range(4)]
        )
    return sketch


def tangle(rng: random.Random) -> Sketch:
    """Any graph, with rare transitions, ties and end components."""
    n, sketch = rng.randint(3, 12), Sketch()
    for _ in range(n):
        own = []
        for _ in range(rng.randint(1, 3)):
            successors = rng.sample(range(-2, n), rng.randint(1, 3))
            own.append([(t, _tiny(rng) if t < 0 or rng.random() < 0.4 else 1) for t in successors])
        if rng.random() < 0.4:
            own.insert(0, [(rng.randrange(n), 1)])
        sketch.append(own + own[-1:] if rng.random() < 0.2 else own)
    return sketch


FAMILIES: tuple[Callable[[random.Random], Sketch], ...] = (
    slow_chain,
    well,
    corridor,
    grid,
    tangle,
    tangle,
)
PATHS = (
    'P F "goal"',
    'P !"bad" U "goal"',
    'P G !"goal"',
    'R F "goal" | "bad"',
    'R F "goal" | "bad"',
)


def hard_imdp(seed: int) -> tuple[Imdp, str]:
    """A model and a query."""
    rng = random.Random(seed)
    sketch, path = FAMILIES[seed % len(FAMILIES)](rng), rng.choice(PATHS)
    n, width = len(sketch) + 2, rng.choice([0, 0, 0, 1e-9, 0.01, 0.3])
    zeros = 0.15 if width and path[0] == "P" and rng.random() < 0.5 else 0
    costs = rng.choice([[1.0], [0.0, 1], [0, 0, 0, 2.5], [1e-9, 1, 1e6]])
    imdp = Imdp()
    for choices in sketch:
        imdp.append([])
        for weights in choices:
            p, total = Counter[int](), sum(weight for _, weight in weights)
            for to, weight in weights:
                p[to % n] += weight / total  # type: ignore[assignment]
            row = [
                (
                    to,
                    0 if rng.random() < zeros else min(q * (1 - width), 1),
                    min(q * (1 + width), 1),
                )
                for to, q in sorted(p.items())
                if q
            ]
            imdp[-1].append((rng.choice(costs), row))
    imdp += [[(0, [(end, 1, 1)])] for end in (n - 2, n - 1)]
    return imdp, f"{path[0]}{rng.choice(AIMS)}=? [ {path[2:]} ]"


def verdict(seed: int, folder: Path) -> str:
    """ "right" if the bounds hold the exact value, and the policy and the value are within 1e-9."""
    imdp, query = hard_imdp(seed)
    write_drn(imdp, folder / "m.drn")
    try:
        (found,) = fba.check(folder / "m.drn", query, policy=folder / "policy.csv").results
    except fba.InputError:
        return "refused"
    if found.value is None or found.lower is None or found.upper is None:
        return "refused"
    lines = (folder / "policy.csv").read_text().split()[1:]
    fixed = [[own[int(line.split(",")[1])]] for own, line in zip(imdp, lines, strict=True)]
    value, achieved = exact_value(imdp, query), exact_value(fixed, query)
    if value < found.lower or value > found.upper:
        return "wrong"
    if math.inf in (value, achieved):
        return "right" if value == achieved == found.value else "wrong"
    errors = (abs(Fraction(other) - Fraction(value)) for other in (found.value, achieved))
    return "right" if max(errors) <= Fraction(value) / 10**9 + Fraction(1e-290) else "wrong"
