"""Finds the model file that a path stands for, and reads it by its format."""

from collections.abc import Mapping
from pathlib import Path

from fba import storage
from fba.errors import InputError
from fba.explicit.formats.drn import read_drn
from fba.explicit.formats.findings import Findings
from fba.explicit.formats.model import Model
from fba.explicit.formats.names import MODEL_SUFFIXES, SOURCE_SUFFIXES, beside, model_suffix
from fba.explicit.formats.prism import read_prism
from fba.explicit.formats.storm_explicit import read_storm_explicit
from fba.explicit.formats.umb_reader import read_umb
from fba.explicit.sources.building import build
from fba.text import numbered_lines

_COMPANIONS = (".lab", ".sta", ".srew", ".trew", ".rew", ".obs", ".all")
_STORM_TYPES = ("DTMC", "MDP", "CTMC", "CTMDP", "MA")


def model_file(path: Path) -> Path:
    """The file itself; or that in a folder, beside a companion, or with this stem. In a folder, an
    explicit model comes before one that must be built."""
    path = storage.current(path)
    if path.is_dir():
        files = sorted(path.iterdir())
        found = [file for file in files if model_suffix(file) in MODEL_SUFFIXES]
        found = found or [file for file in files if model_suffix(file) in SOURCE_SUFFIXES]
    elif model_suffix(path) in MODEL_SUFFIXES + SOURCE_SUFFIXES and path.exists():
        found = [path]
    elif model_suffix(path) in MODEL_SUFFIXES:
        found = []
    else:
        named = path if model_suffix(path) in _COMPANIONS else Path(f"{path}.all")
        found = [*filter(None, [beside(named, ".tra")])]
    if len(found) > 1:
        raise InputError(f"{path} holds several models. Name one, such as {found[0]}.")
    if not found:
        raise InputError(
            f"{path}: no model or run is there. Give a .prism, .nm, .pm, .jani, .tra, .pexp, .drn "
            "or .umb file, or a folder with one."
        )
    return found[0]


def read_model(
    path: Path, constants: Mapping[str, str] = {}, timeout: float | None = None
) -> tuple[Model, Findings, str]:
    """The model, what is wrong with its files, and the name of its format."""
    suffix = model_suffix(path)
    if suffix in SOURCE_SUFFIXES:
        return *build(path, constants, timeout), "jani" if suffix == ".jani" else "prism-language"
    if suffix == ".umb":
        return *read_umb(path), "umb"
    if suffix == ".drn":
        return *read_drn(path), "drn"
    if suffix == ".tra" and next(numbered_lines(path), (1, ""))[1].upper() in _STORM_TYPES:
        return *read_storm_explicit(path), "storm-explicit"
    return *read_prism(path), "prism"


def understood(
    path: Path, constants: Mapping[str, str] = {}, timeout: float | None = None
) -> Model:
    """The model, unless a fault leaves its meaning in doubt. Constants that it does not declare are
    ignored. `timeout` is for Storm, if that builds it."""
    model, findings, _ = read_model(path, constants, timeout)
    findings.require_meaning()
    return model


def require_declared(path: Path, model: Model, constants: Mapping[str, str]) -> None:
    """Where there is no property file that could declare the others."""
    for name in constants:
        if name not in model.definitions:
            raise InputError(f"--const {name}: {path} has no such constant. Leave it out.")
