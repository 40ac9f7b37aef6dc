"""Writes an export folder in one of the model formats, if it will fit."""

import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

from fba import storage
from fba.checkers.umb import convert_to_umb
from fba.errors import TooLargeError
from fba.formats.render import render
from fba.formats.stream import Size
from fba.grid.export.explicit import ExplicitModel
from fba.grid.export.manifest import Manifest
from fba.grid.export.numbering import KINDS
from fba.memory import available_memory, gigabytes

MODEL_FILES = {
    "prism": ("model.tra", "model.sta", "model.lab", "model.trew", "model.props"),
    "drn": ("model.drn", "model.props"),
    "prism-language": ("model.prism", "model.props"),
    "umb": ("model.drn", "model.props"),  # which Storm then converts
}
MOST_TRANSITIONS = 2**31 - 1  # PRISM counts them in a Java int
LANGUAGE_CHOICES, LANGUAGE_TRANSITIONS = 50_000, 500_000
_BYTES_PER_TRANSITION, _BYTES_PER_COST = 75, 45


def require_room(model: ExplicitModel, model_format: str, folder: Path) -> Size:
    """Estimate the model's size, and refuse it if it cannot be written or read."""
    size = model.size(sample=True)
    what = f"This model has about {size.choices:,} choices and {size.transitions:,} transitions"
    remedy = "Use fewer grid.cells" + (" or the compact layout." if not model.compact else ".")
    if model_format == "prism-language" and (
        size.choices > LANGUAGE_CHOICES or size.transitions > LANGUAGE_TRANSITIONS
    ):
        raise TooLargeError(
            f"{what}. PRISM tests every command in every state, so prism-language is limited to "
            f"{LANGUAGE_CHOICES:,} choices and {LANGUAGE_TRANSITIONS:,} transitions. Use the "
            "format prism, which has no such cost, or fewer grid.cells."
        )
    # Storm holds the whole model to convert it, with one bit per choice for each action's name.
    held = size.checker_bytes + size.choices * model.imdp.grid.size / 4
    if model_format == "umb" and held > available_memory():
        raise TooLargeError(
            f"{what}; as umb it needs {gigabytes(held)} of memory. Use the format drn."
        )
    needed = _BYTES_PER_TRANSITION * size.transitions + _BYTES_PER_COST * size.costed
    free = shutil.disk_usage(folder).free
    if needed > free:
        raise TooLargeError(
            f"{what}: {gigabytes(needed)}, with {gigabytes(free)} of disk free. {remedy}"
        )
    if size.transitions > MOST_TRANSITIONS:
        raise TooLargeError(f"{what}, over the limit of {MOST_TRANSITIONS:,}. {remedy}")
    return size


def write_model(
    model: ExplicitModel, model_format: str, folder: Path, native_value: float | None
) -> tuple[Manifest, Size]:
    """Fill an empty folder with the model's files and their manifest."""
    manifest, stream = _manifest(model, model_format, native_value), model.stream()
    names = [name for name in MODEL_FILES[model_format] if stream.has_costs or name != "model.trew"]
    problem = model.imdp.problem
    query = manifest.query("storm" if model_format == "drn" else "prism")
    context = {"numbering": model.numbering, "kinds": KINDS, "initial": model.initial}
    context |= {"problem": problem, "title": problem.name, "query": query}
    files = {name: render(folder / name, stream, **context) for name in names}
    if model_format == "umb":
        convert_to_umb(folder / "model.drn", folder / "model.umb")
        (folder / "model.drn").unlink()
        del files["model.drn"]
        files = {"model.umb": storage.checksum(folder / "model.umb"), **files}
    manifest = replace(manifest, files=files)
    size = stream.size
    sizes = {"states": size.states, "choices": size.choices, "transitions": size.transitions}
    manifest.write(folder, sizes, model.imdp.deduction)
    return manifest, size


def _manifest(model: ExplicitModel, model_format: Any, native_value: float | None) -> Manifest:
    return Manifest(
        model_format,
        "compact" if model.compact else "flat",
        "cost" if model.has_costs else "probability",
        model.imdp.decisions,
        model.last,
        model.initial,
        model.numbering.blocks,
        native_value,
        {},
        model.imdp.problem.to_dict(),
    )
