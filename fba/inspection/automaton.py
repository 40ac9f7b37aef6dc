"""The automaton of a formula, as text and for Graphviz. Both take `Automaton.described()`."""

from collections.abc import Iterator
from typing import Any

from fba.inspection.view import quoted

LISTED = 16  # stages


def automaton_lines(stages: list[dict[str, Any]]) -> Iterator[str]:
    yield f"Automaton: it starts in stage 0, and the task is done in stage {len(stages) - 1}."
    for stage in stages[:-1][:LISTED]:
        claims = "; ".join(f"{own['region']} leads to {own['to']}" for own in stage["claims"])
        yield f"  In stage {stage['stage']}, {stage['pending']} is pending: {claims}."
    if (more := len(stages) - 1 - LISTED) > 0:
        yield f"  ... and {more} more; --json lists all"


def automaton_dot(stages: list[dict[str, Any]]) -> str:
    lines = ["rankdir=LR;", "node [shape=box];"]
    for stage in stages:
        at, is_final = stage["stage"], stage is stages[-1]
        label = quoted(f"stage {at}", "done" if is_final else stage["pending"])
        lines.append(f"q{at} [label={label}{', peripheries=2' * is_final}];")
        lines += [
            f"q{at} -> q{own['to']} [label={quoted(own['region'])}];" for own in stage["claims"]
        ]
    return "digraph automaton {\n  " + "\n  ".join(lines) + "\n}\n"
