"""Outputs that are named t, pi or u1. Before format 4, an expression did not mean them by that."""

from collections.abc import Iterator
from typing import Any

from fba.reading.expressions import names_in

_BOXES = ("goal", "avoid", "stay", "visit")


def hiding_outputs(system: dict[str, Any], parameters: dict[str, Any], p: int) -> list[str]:
    """Those of a table [system], as it was written, whose names mean what they did not before."""
    used = {name for text in _texts(system) for name in names_in(text)}
    used -= {*parameters, *system.get("terms", ())}
    found = []
    for name, given in system.get("outputs", {}).items():
        is_input = name in (f"u{j + 1}" for j in range(p)) and not system.get("inputs")
        is_pi = name in ("pi", "\u03c0") and not isinstance(given, str)  # an expression hid it
        if name in used and (name == "t" or is_input or is_pi):
            found.append(name)
    return found


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list | tuple):
        for part in value.values() if isinstance(value, dict) else value:
            yield from _texts(part)


def with_outputs_renamed(document: dict[str, Any]) -> dict[str, Any]:
    """An older saved problem, with the meaning that it had: such an output gets an underscore."""
    system, renamed = document["system"], {}
    for name in hiding_outputs(
        system, document.get("parameters", {}), len(document["input"]["lower"])
    ):
        taken = {*system["outputs"], *system.get("dynamics", ()), *system.get("terms", ())}
        taken |= {*document.get("parameters", ()), *map(str, _texts(system))}
        renamed[name] = name + "_"
        while renamed[name] in taken:
            renamed[name] += "_"
    if not renamed:
        return document

    def again(named: Any) -> Any:
        """A table by the names of coordinates, or a list of them."""
        if isinstance(named, list):
            return list(map(again, named))
        return {renamed.get(name, name): value for name, value in named.items()}

    places = {"system": ["outputs"], "task": _BOXES, "cost": ["squares"]}
    changed = dict(document)
    for table, keys in (places | {"regions": document.get("regions", ())}).items():
        for key in keys:
            if key in document.get(table, ()):
                changed[table] = changed[table] | {key: again(document[table][key])}
    return changed
