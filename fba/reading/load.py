"""Problem files: TOML, JSON and YAML, with their variants and overrides."""

import copy
import json
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fba.errors import InputError
from fba.explicit.formats.names import MODEL_SUFFIXES, model_suffix
from fba.problem.definition import Problem
from fba.reading import schema
from fba.reading.build import from_document
from fba.reading.matrices import FILE_REFERENCE, MatrixReader
from fba.resources import bundled_models
from fba.storage import PathLike
from fba.text import read_text, same_spelling, suggestion

MAX_DEPTH = 12
MAX_VALUES = 200_000

_SLIPS = (
    ("(?m)^```", "Remove the lines of backticks around it."),
    ("\u00a0", "It holds no-break spaces, as copied text often does; retype them."),
    ("[\u201c\u201d]", "It holds curly quotes; make them straight."),
    (
        r"\A\s*(?://|/\*)|(?s:\A\s*\{.*(?:,\s*[]}]|\n\s*//))",
        "JSON has no comments or trailing commas.",
    ),
)

_MERGED = ("system.dynamics", "system.sensors", "system.terms")  # by a variant, name by name
_OF_NAMES = (
    *_MERGED,
    "parameters",
    "regions",
    "system.outputs",
    "input.values",
    "cost.squares",
    "cost.changes",
)

PAPER_METHOD = {"method.bound": "margin", "method.check": "decision-steps"}


def read_problem(
    source: PathLike,
    variant: str | None,
    overrides: Mapping[str, Any] | None,
    encoding: str | None,
    *,
    only_to_show: bool = False,
) -> Problem:
    """The problem in a file, with a variant and then the overrides applied."""
    path = find_problem(source)
    document = read_document(path, encoding)
    variants = document.pop("variant", None) or {}
    if not isinstance(variants, dict) or not all(isinstance(v, dict) for v in variants.values()):
        raise InputError("variant: should hold one table per name, as in [variant.NAME].")
    if variant is not None:
        if same_spelling(variant) not in variants:
            hint = suggestion(variant, list(variants))
            raise InputError(f"variant: {path.name} has none called {variant!r}. {hint}")
        apply_overrides(document, variants[same_spelling(variant)])
    for key, value in (overrides or {}).items():
        # A file named in an override is where the caller is, not where the problem file is.
        if isinstance(value, str) and key != "name" and FILE_REFERENCE.fullmatch(value):
            value = str(Path.cwd() / value)
        apply_overrides(document, {key: value})
    if document.get("name") in (None, ""):
        document["name"] = path.stem
    problem = from_document(
        document, MatrixReader(path.parent, encoding), only_to_show=only_to_show
    )
    for name, changes in variants.items():
        _check_keys(changes, f"variant.{name}")
    return problem


def find_problem(source: PathLike) -> Path:
    path, models = Path(source), bundled_models()
    if str(source) in models and not path.is_file():
        return models[str(source)]
    if not path.exists():
        hint = suggestion(str(source), list(models))
        raise InputError(f"{source} is neither a file nor a bundled model. {hint}")
    if model_suffix(path) in MODEL_SUFFIXES:
        raise InputError(
            f"{source} is an explicit model, not a problem. Use `fba check` to ask it a query, "
            "`fba inspect` to describe it, or `fba convert` to rewrite it."
        )
    if path.is_dir():
        raise InputError(f"{source} is a folder. Give a problem file or a bundled model's name.")
    return path


def read_document(path: Path, encoding: str | None = None) -> dict[str, Any]:
    text = read_text(path, encoding)
    suffix = path.suffix.lower()
    if suffix in (".yaml", ".yml"):
        language, parser = "YAML", _yaml
    elif suffix == ".json" or text.lstrip().startswith("{"):
        language, parser = "JSON", _json
    else:
        language, parser = "TOML", _toml
    try:
        document = _tidied(parser(text), 0, [MAX_VALUES])
    except RecursionError:
        raise InputError(f"{path} is nested over the limit of {MAX_DEPTH} levels.") from None
    except ValueError as error:
        remedy = next((say for slip, say in _SLIPS if re.search(slip, text)), "Correct it there.")
        raise InputError(f"{path} is not valid {language}: {error}. {remedy}") from None
    if not isinstance(document, dict) or not document:
        raise InputError(f"{path} holds no table of keys. `fba init` writes an example.")
    document.pop("$schema", None)
    return document


def _toml(text: str) -> Any:
    return tomllib.loads(text)


def _json(text: str) -> Any:
    return json.loads(text, object_pairs_hook=_without_repeats)


def _yaml(text: str) -> Any:
    from ruamel.yaml import YAML  # YAML 1.2: 1e-3 is a number, and y is a name
    from ruamel.yaml.error import YAMLError

    try:
        return YAML(typ="safe", pure=True).load(text)
    except (YAMLError, TypeError, KeyError, AssertionError, AttributeError, IndexError) as error:
        mark = getattr(error, "problem_mark", None)
        reason = getattr(error, "problem", None) or " ".join(str(error).split())
        raise ValueError(f"{reason:.200}" + (f" (line {mark.line + 1})" if mark else "")) from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"the key {key!r} appears twice")
        table[key] = value
    return table


def _tidied(value: Any, depth: int, budget: list[int]) -> Any:
    """A copy with text keys and no shared parts. The budget stops YAML aliases that multiply."""
    budget[0] -= 1
    if depth > MAX_DEPTH:
        raise RecursionError
    if budget[0] < 0:
        raise ValueError(f"it holds over the limit of {MAX_VALUES:,} values")
    if isinstance(value, dict):
        return _without_repeats(
            [(same_spelling(str(k)), _tidied(v, depth + 1, budget)) for k, v in value.items()]
        )
    if isinstance(value, list):
        return [_tidied(item, depth + 1, budget) for item in value]
    return value


def _flattened(changes: Mapping[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in changes.items():
        if isinstance(value, Mapping) and "." not in key and key in schema.known_keys():
            flat |= {f"{key}.{name}": item for name, item in value.items()}
            for table in flat.keys() & _MERGED:
                if table.startswith(key) and isinstance(flat[table], Mapping):
                    flat |= {f"{table}.{name}": item for name, item in flat.pop(table).items()}
        else:
            flat[key] = value
    return flat


def _path(key: str) -> list[str]:
    """A table of the user's own names is followed by one of them, which may hold dots."""
    for table in _OF_NAMES:
        if key.startswith(f"{table}."):
            name = same_spelling(key[len(table) + 1 :])
            return [*table.split("."), *(name.split(".", 1) if table == "parameters" else [name])]
    return key.split(".")


def _check_keys(changes: Mapping[str, Any], where: str = "") -> None:
    for key in _flattened(changes):
        if key not in schema.known_keys() and not key.startswith(tuple(f"{t}." for t in _OF_NAMES)):
            raise InputError(f"{where}{'.' * bool(where)}{schema.unknown_key(key)}")


def apply_overrides(document: dict[str, Any], changes: Mapping[str, Any]) -> None:
    """Set keys, given dotted or as tables. A value, even a box, is replaced whole."""
    _check_keys(changes)
    flat = _flattened(changes)
    _drop_what_is_displaced(document, flat)
    for key, value in flat.items():
        (*tables, name), target = _path(key), document
        if tables == ["regions"]:
            name, value = _region(_as_table(document.get("regions")), name, value)
        for depth, table in enumerate(tables):
            if tables[:depth] == ["parameters"] and not (
                name == "each_step" or name in _as_table(target.get(table))
            ):
                kept = _as_table(target.get(table)).items()  # it becomes another kind
                target[table] = {k: v for k, v in kept if k == "each_step" and name != "over_time"}
            if not isinstance(target := target.setdefault(table, {}), dict):
                raise InputError(f"{table}: should be a table of keys and values.")
        target[name] = copy.deepcopy(value)


def _drop_what_is_displaced(document: dict[str, Any], changes: dict[str, Any]) -> None:
    """Another method has no use for the grid's abstraction, nor exact sensors for their noise."""
    words = {key: value for key, value in changes.items() if isinstance(value, str)}
    system = _as_table(document.get("system"))
    if words.get("method.bound") in ("margin", "tube"):
        _as_table(document.get("method")).pop("abstraction", None)
    if words.get("system.sensors") == "exact":
        for key in ("C", "D", "measurement_covariance"):
            system.pop(key, None)
    elif isinstance(system.get("sensors"), str) and any(
        key == "system.C" or key.startswith("system.sensors.") for key in changes
    ):
        del system["sensors"]


def _region(regions: dict[str, Any], name: str, value: Any) -> tuple[str, Any]:
    """NAME.KEY sets one limit of a region that is one box."""
    own, _, key = name.rpartition(".")
    if name in regions or own not in regions:
        return name, value
    boxes = regions[own] if isinstance(regions[own], list) else [regions[own]]
    if len(boxes) != 1:
        raise InputError(f"regions.{name}: {own} has several boxes. Set regions.{own} whole.")
    return own, _as_table(boxes[0]) | {key: value}


def _as_table(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def parse_setting(setting: str) -> tuple[str, Any]:
    """Split KEY=VALUE, where VALUE is a TOML value or a bare word."""
    key, equals, text = (part.strip() for part in setting.partition("="))
    if not (key and equals and text):
        raise InputError(f"{setting!r} is not KEY=VALUE. Write it as in task.horizon=30.")
    try:
        return key, tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return key, text
