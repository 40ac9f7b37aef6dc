"""Finds the model file that a path stands for, and reads it by its format."""

from pathlib import Path

from fba import storage
from fba.errors import InputError
from fba.formats.drn import read_drn
from fba.formats.findings import Findings
from fba.formats.model import Model
from fba.formats.names import MODEL_SUFFIXES, beside, model_suffix
from fba.formats.prism import read_prism
from fba.formats.storm_explicit import read_storm_explicit
from fba.formats.umb import read_umb
from fba.text import numbered_lines

_COMPANIONS = (".lab", ".sta", ".srew", ".trew", ".rew", ".obs", ".all")
_STORM_TYPES = ("DTMC", "MDP", "CTMC", "CTMDP", "MA")


def model_file(path: Path) -> Path:
    """The file itself; or that in a folder, beside a companion, or with this stem."""
    path = storage.current(path)
    if path.is_dir():
        found = sorted(file for file in path.iterdir() if model_suffix(file) in MODEL_SUFFIXES)
    elif model_suffix(path) in MODEL_SUFFIXES:
        found = [path] * path.exists()
    else:
        named = path if model_suffix(path) in _COMPANIONS else Path(f"{path}.all")
        found = [*filter(None, [beside(named, ".tra")])]
    if len(found) > 1:
        raise InputError(f"{path} holds several models. Name one, such as {found[0]}.")
    if not found:
        raise InputError(
            f"{path}: no explicit model or run is there. Give a .tra, .pexp, .drn or .umb file, or "
            "a folder with one. To use a model in the PRISM language, export it from PRISM first."
        )
    return found[0]


def read_model(path: Path) -> tuple[Model, Findings, str]:
    """The model, what is wrong with its files, and the name of its format."""
    suffix = model_suffix(path)
    if suffix == ".umb":
        return *read_umb(path), "umb"
    if suffix == ".drn":
        return *read_drn(path), "drn"
    if suffix == ".tra" and next(numbered_lines(path), (1, ""))[1].upper() in _STORM_TYPES:
        return *read_storm_explicit(path), "storm-explicit"
    return *read_prism(path), "prism"


def understood(path: Path) -> Model:
    """The model, unless a fault leaves its meaning in doubt."""
    model, findings, _ = read_model(path)
    findings.require_meaning()
    return model
