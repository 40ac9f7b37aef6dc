"""The values of variables in UMB: a record of bits for each state."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fba.arrays import Ints
from fba.explicit.formats.model import Model, with_variables

FILE = "valuations/states/valuations.bin"
_CLASSES = "valuations/states/valuation-to-class.bin"
_SIZES = {"bool": 1, "rational": 128}  # where none is given; for the others, 64


class _Field(NamedTuple):
    kind: str
    first: int  # bit
    size: int
    offset: int


def _layout(variables: list[dict[str, Any]]) -> tuple[dict[str, _Field | None], int]:
    """Where each variable is, or None if it cannot be read; and the bytes of a record."""
    fields, at = dict[str, _Field | None](), 0
    for variable in variables:
        if "name" not in variable:
            at += int(variable["padding"])
            continue
        kind, optional = variable["type"]["type"], bool(variable.get("is-optional"))
        size = int(variable["type"].get("size", _SIZES.get(kind, 64)))
        name, offset = str(variable["name"]), int(variable.get("offset") or 0)
        readable = kind in ("bool", "int", "uint") and 0 <= size <= 64 and not optional
        fields[name] = _Field(kind, at, size, offset) if readable and name not in fields else None
        at += size + optional
    if at % 8:
        raise ValueError(FILE)
    return fields, at // 8


def _unpacked(data: Any, starts: Ints | slice, count: int, field: _Field) -> Ints:
    """One field of the `count` records that begin at these bytes."""
    bits, shift = np.zeros(count, np.uint64), field.first % 8
    for byte in range((shift + field.size + 7) // 8):
        part = data[field.first // 8 + byte :][starts].astype(np.uint64)
        bits |= part << np.uint64(8 * byte - shift) if byte else part >> np.uint64(shift)
    if field.kind == "int" and field.size:
        spare = 64 - field.size
        return ((bits << np.uint64(spare)).view(np.int64) >> spare) + field.offset
    bits &= np.uint64((1 << field.size) - 1)
    if field.kind == "bool":
        return np.where(bits, 1, 0)
    return bits.view(np.int64) + field.offset


def with_valuations(model: Model, about: dict[str, Any], files: dict[str, Any]) -> Model:
    """A variable is unpacked when it is asked for. It is read if it is an integer or a boolean, and
    every state has it."""
    layouts = [_layout(described["variables"]) for described in about["classes"]]
    groups: list[tuple[Any, Any, int, dict[str, _Field | None]]] = []
    if _CLASSES in files and len(layouts) > 1:
        classes = files[_CLASSES].view("<u4").reshape(model.states)
        widths = np.array([width for _, width in layouts])[classes]
        starts, length = widths.cumsum() - widths, widths.sum()
        for index in np.unique(classes).tolist():
            states = np.flatnonzero(classes == index)
            groups.append((states, starts[states], len(states), layouts[index][0]))
    else:
        fields, width = layouts[0]
        length = width * model.states
        groups.append((slice(None), slice(None, None, width or 1), model.states, fields))
    if FILE not in files:
        return replace(model, has_unread_variables=any(fields for *_, fields in groups))
    data = files[FILE].reshape(length)
    kinds: dict[str, type] = {}
    listed = dict.fromkeys(name for *_, fields in groups for name in fields)
    for name in listed:
        found = {(own := fields.get(name)) and own.kind for *_, fields in groups}
        if found == {"bool"} or found <= {"int", "uint"}:
            kinds[name] = bool if "bool" in found else int
    names = list(kinds)

    def column(index: int) -> Ints:
        values = np.empty(model.states, np.int64)
        for states, starts, count, fields in groups:
            if field := fields[names[index]]:
                values[states] = _unpacked(data, starts, count, field)
        return values

    return with_variables(model, kinds, column, unread=len(kinds) < len(listed))


def packed(model: Model) -> tuple[dict[str, Any], Any]:
    """The index's description of the variables, and the records. Each takes whole bytes, and has no
    offset, which PRISM would ignore."""
    variables, parts = list[dict[str, Any]](), []
    for name, kind in model.variables.items():
        values = model.column(name).astype(np.int64)
        largest = max(int(values.max()), -1 - int(values.min()))
        width = largest.bit_length() // 8 + 1
        parts.append(values.astype("<i8").view("u1").reshape(-1, 8)[:, :width].copy())
        if kind is bool:
            variables += [{"name": name, "type": {"type": "bool", "size": 1}}, {"padding": 7}]
        else:
            variables.append({"name": name, "type": {"type": "int", "size": 8 * width}})
    return {"unique": False, "classes": [{"variables": variables}]}, np.hstack(parts)
