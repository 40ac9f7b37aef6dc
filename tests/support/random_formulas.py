"""Seeded formulas, and their meaning by the quantifiers of its definition. Nothing here is fba's.

A formula is a name, or a tuple of an operator and its operands.
"""

from typing import Any

import numpy as np

Tree = Any
_BINDING = {"U": 0, "|": 1, "&": 2}


def boolean(rng: np.random.Generator, names: str, depth: int = 2) -> Tree:
    kind = rng.choice(["", "!", "&", "|"], p=[0.5, 0.2, 0.15, 0.15]) if depth else ""
    if not kind:
        return names[rng.integers(len(names))]
    return (str(kind), *(boolean(rng, names, depth - 1) for _ in range(1 + (kind != "!"))))


def temporal(rng: np.random.Generator, names: str, depth: int = 3) -> Tree:
    kind = str(
        rng.choice(
            ["F", "U", "&", "|"], p=[0.3, 0.3, 0.25, 0.15] if depth > 1 else [0.5, 0.5, 0, 0]
        )
    )

    def operand(chance: float) -> Tree:
        deeper = depth > 1 and rng.random() < chance
        return temporal(rng, names, depth - 1) if deeper else boolean(rng, names)

    if kind == "F":
        return "F", operand(0.6)
    if kind == "U":
        left = boolean(rng, names)
        return "U", ("!", left) if rng.random() < 0.5 else left, operand(0.5)
    return kind, operand(0.6), operand(1)


def random_formula(rng: np.random.Generator, names: str, depth: int = 3) -> Tree:
    always, draw = ("G", ("!", boolean(rng, names, 1))), rng.random()
    rest = temporal(rng, names, depth)
    return always if draw < 0.04 else ("&", rest, always) if draw < 0.35 else rest


def written(formula: Tree, within: str = "") -> str:
    """With no more brackets than the manual asks for."""
    if isinstance(formula, str):
        return formula
    operator, *parts = formula
    texts = [written(part, operator) for part in parts]
    if len(parts) == 1:
        return f"{operator} {texts[0]}"
    is_bare = not within or (within in "&|" and _BINDING[operator] >= _BINDING[within])
    return f" {operator} ".join(texts) if is_bare else f"({f' {operator} '.join(texts)})"


def _truth(formula: Tree, inside: dict[str, Any]) -> Any:
    """(steps, runs): whether it holds from each step, on a trace that ends at the last."""
    if isinstance(formula, str):
        return inside[formula]
    operator, parts = formula[0], [_truth(part, inside) for part in formula[1:]]
    if operator in "!&|":
        return ~parts[0] if operator == "!" else (np.all if operator == "&" else np.any)(parts, 0)
    found = np.zeros_like(parts[0])
    for t in range(len(found)):
        so_far = (
            np.logical_and.accumulate(parts[0][t:]) if operator != "F" else np.ones_like(found[t:])
        )
        before = np.vstack([np.ones_like(so_far[:1]), so_far[:-1]])
        found[t] = so_far[-1] if operator == "G" else (before & parts[-1][t:]).any(axis=0)
    return found


def _has_rest(formula: Tree) -> bool:
    return any(map(_has_rest, formula[1:])) if formula[0] == "&" else formula[0] != "G"


def satisfied(formula: Tree, inside: dict[str, Any], safe: Any) -> Any:
    """Per run: whether some safe beginning of the trace satisfies it; with only G's, all of it.
    The arrays are (steps, runs)."""
    ends = range(1, len(safe) + 1) if _has_rest(formula) else [len(safe)]
    beginnings = (({name: own[:end] for name, own in inside.items()}, safe[:end]) for end in ends)
    return np.any([_truth(formula, own)[0] & ok.all(axis=0) for own, ok in beginnings], axis=0)
