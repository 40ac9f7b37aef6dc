"""Seeded random iMDPs with loops, ties and end components, and their values by brute force."""

import itertools
from pathlib import Path

import numpy as np

Choice = tuple[float, list[tuple[int, float, float]]]  # its cost, and successors with intervals
Imdp = list[list[Choice]]  # state 0 is initial, the last is the goal, the one before it is bad

AIMS = ("maxmin", "minmax", "maxmax", "minmin")
PATHS = (
    ("P", 'F "goal"'),
    ("R", 'F "goal" | "bad"'),
    ("P", '!"bad" U "goal"'),
    ("R", 'F "goal"'),
    ("P", '!"bad" U<=4 "goal"'),
)
QUERIES = [f"{letter}{aims}=? [ {path} ]" for aims in AIMS for letter, path in PATHS]


def random_imdp(seed: int, zeros: bool = False) -> Imdp:
    """With `zeros`, some lower bounds are 0, which only the native engine takes."""
    rng = np.random.default_rng(seed)
    n, imdp = int(rng.integers(4, 7)), Imdp()
    for state in range(n):
        choices: list[Choice] = []
        for _ in range(rng.integers(1, 3)):
            successors = np.sort(rng.choice(n, rng.choice([1, 2, 2, 3]), replace=False)).tolist()
            p = (
                1 + rng.multinomial(8 - len(successors), np.ones(len(successors)) / len(successors))
            ) / 8
            width = rng.choice([0, 1 / 16, 1 / 16, 0.5 * zeros], len(p)) * (len(p) > 1)
            row = list(
                zip(successors, np.maximum(p - width, 0), np.minimum(p + width, 1), strict=True)
            )
            choices.append((float(rng.choice([0, 0, 1, 2.5])), row))
        if rng.random() < 0.35:  # a free move to itself or a neighbour, which makes end components
            choices.insert(0, (0.0, [(int(rng.choice([state, state ^ 1]) % n), 1.0, 1.0)]))
        imdp.append(choices + choices[-1:] * (rng.random() < 0.2))
    if seed % 2:
        imdp[-2] = [(0.0, [(n - 2, 1.0, 1.0)])]
    return imdp


def write_drn(imdp: Imdp, path: Path) -> None:
    lines = ["@type: MDP", "@value_type: double-interval", "@reward_models", "cost", "@nr_states"]
    lines += [str(len(imdp)), "@nr_choices", str(sum(map(len, imdp))), "@model"]
    for state, choices in enumerate(imdp):
        label = {0: " init", len(imdp) - 2: " bad", len(imdp) - 1: " goal"}.get(state, "")
        lines.append(f"state {state} [0]{label}")
        for index, (cost, row) in enumerate(choices):
            lines += [f"action {index} [{cost}]", *(f"{to} : [{a}, {b}]" for to, a, b in row)]
    path.write_text("\n".join(lines) + "\n")


def _corners(row: list[tuple[int, float, float]], n: int) -> list[tuple[float, ...]]:
    found = set()
    for order in itertools.permutations(row):
        p = np.zeros(n)
        for to, low, _ in row:
            p[to] = low
        for to, low, high in order:
            p[to] += min(high - low, 1 - p.sum())
        found.add(tuple(p))
    return sorted(found)


def _of_chain(P: np.ndarray, cost: np.ndarray | None, target: list[int], stop: list[int]) -> float:
    P, goal = P.copy(), np.isin(np.arange(len(P)), target)
    P[target + stop] = 0
    paths = np.linalg.matrix_power((P > 0) | np.eye(len(P), dtype=bool), len(P))
    live = paths[:, goal].sum(axis=1) > 0
    if cost is not None and (paths[0] & ~live).any():
        return np.inf
    return float(
        np.linalg.solve(np.eye(len(P)) - P * live[:, None], goal if cost is None else cost * ~goal)[
            0
        ]
    )


def brute_force(imdp: Imdp, query: str, policy: list[int] | None = None) -> float:
    """Over all pairs of memoryless strategies, or nature's against one policy."""
    n, (outer, inner) = len(imdp), (max if query[at : at + 3] == "max" else min for at in (1, 4))
    corners = [[_corners(row, n) for _, row in choices] for choices in imdp]
    target, stop = [n - 1, n - 2][: 1 + ("|" in query)], [n - 2] * (" U" in query)
    if "<=4" in query:
        values = np.eye(n)[-1]
        for _ in range(4):
            best = [outer(inner(values @ p for p in each) for each in own) for own in corners]
            values = np.array([*best[:-2], 0, 1])
        return float(values[0])

    def value(picks: tuple[int, ...] | list[int]) -> float:
        cost = np.array([imdp[s][a][0] for s, a in enumerate(picks)]) if query[0] == "R" else None
        chains = itertools.product(
            *(corners[s][a][: 1 if s in target + stop else None] for s, a in enumerate(picks))
        )
        return inner(_of_chain(np.array(P), cost, target, stop) for P in chains)

    ranges = (range(1 if s in target + stop else len(own)) for s, own in enumerate(imdp))
    return value(policy) if policy else outer(map(value, itertools.product(*ranges)))
