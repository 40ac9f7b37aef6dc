"""Expressions as text: for a reader, and as C."""

from collections.abc import Mapping, Sequence

from fba.plant.graph import NUMBER, SIGNAL, VARIABLE, Graph
from fba.plant.operations import OPERATIONS

_LONGEST = 2000  # characters; a part that is shared many times over could be far longer
_SUM, _PRODUCT, _POWER, _ATOM = range(4)


def in_words(graph: Graph, root: int, names: Mapping[int, str]) -> str:
    """With brackets wherever the order could be in doubt. `names` has every variable and signal,
    by node, and may name other parts."""
    texts: dict[int, tuple[str, int]] = {}

    def part(index: int, least: int) -> str:
        text, binding = texts[index]
        return text if binding >= least else f"({text})"

    for index in graph.needed([root]):
        kind, operands, value = graph.nodes[index]
        a, b = (*operands, index, index)[:2]
        if kind in (VARIABLE, SIGNAL) or (index in names and index != root and kind != NUMBER):
            text, binding = names[index], _ATOM
        elif kind == NUMBER:
            text, binding = f"{value:.10g}", _ATOM if value >= 0 else _PRODUCT
        elif kind == "*" and graph.constant(a) == -1:
            text, binding = f"-{part(b, _POWER)}", _PRODUCT
        elif kind == "pow" or (kind == "*" and a == b):
            power = part(b, _ATOM) if kind == "pow" else 2
            text, binding = f"{part(a, _ATOM)}^{power}", _POWER
        elif kind in ("+", "-", "*", "/"):
            binding = _SUM if kind in "+-" else _PRODUCT
            text = f"{part(a, binding)} {kind} {part(b, binding + 1)}"
        else:
            arguments = ", ".join(part(operand, _SUM) for operand in operands)
            text, binding = f"{'abs' if kind == 'fabs' else kind}({arguments})", _ATOM
        texts[index] = text if len(text) < _LONGEST else f"{text[:_LONGEST]}...", binding
    return texts[root][0]


def in_c(graph: Graph, roots: Sequence[int]) -> list[str]:
    """Statements that set `out` from the variables `v`. They hold no name of the user's."""
    words, lines = dict[int, str](), []
    for index in graph.needed(roots):
        kind, operands, value = graph.nodes[index]
        given = [words[operand] for operand in operands]
        if not operands:
            words[index] = f"v[{int(value)}]" if kind == VARIABLE else f"({value!r})"
            continue
        if kind == SIGNAL:
            count = graph.signals[int(value)].shape[1]
            call = f"between(signal_{int(value)}, {count}, {given[0]})"
        else:
            call = OPERATIONS[kind].in_c.format(*given)
        words[index] = f"e{index}"
        lines.append(f"const double e{index} = {call};")
    return lines + [f"out[{row}] = {words[root]};" for row, root in enumerate(roots)]
