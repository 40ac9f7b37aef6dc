"""Writes an export folder in one of the model formats, if it will fit."""

import math
import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fba import storage
from fba.errors import TooLargeError
from fba.explicit.formats.model import Size
from fba.explicit.formats.render import render
from fba.explicit.formats.umb import write_umb
from fba.grid.export.layout import Layout
from fba.grid.export.manifest import POLICY, Manifest
from fba.grid.export.regions import condition_on, regions_of
from fba.memory import gigabytes
from fba.runtime import notice

MODEL_FILES = {
    "prism": ("model.tra", "model.sta", "model.lab", "model.trew"),
    "drn": ("model.drn",),
    "prism-language": ("model.prism",),
    "umb": (),
}
MOST_TRANSITIONS = 2**31 - 1  # PRISM counts them in a Java int
LANGUAGE_CHOICES, LANGUAGE_TRANSITIONS = 50_000, 500_000
LONG_WAIT = 5_000_000  # transitions that a checker loads in about ten seconds
LEAST_BOUND = 1e-4  # a lower one is printed as 0.0000
_BYTES_PER_TRANSITION, _BYTES_PER_COST = 75, 45


def require_room(model: Layout, model_format: str, folder: Path) -> Size:
    """Estimate the model's size, announce a large one, and refuse one that cannot be used."""
    size = model.size(sample=True)
    what = f"This model has about {size.choices:,} choices and {size.transitions:,} transitions"
    smaller = {
        "flat": "the compact layout, the policy layout or ",
        "compact": "--layout policy or ",
    }
    remedy = f"Use {smaller.get(model.name, '')}fewer grid.cells."
    if model_format == "prism-language" and (
        size.choices > LANGUAGE_CHOICES or size.transitions > LANGUAGE_TRANSITIONS
    ):
        raise TooLargeError(
            f"{what}. PRISM tests every command in every state, so prism-language is limited to "
            f"{LANGUAGE_CHOICES:,} choices and {LANGUAGE_TRANSITIONS:,} transitions. Use the "
            "format prism, which has no such cost, or fewer grid.cells."
        )
    needed = _BYTES_PER_TRANSITION * size.transitions + _BYTES_PER_COST * sum(size.rewarded)
    free = shutil.disk_usage(folder).free
    if needed > free:
        raise TooLargeError(
            f"{what}: {gigabytes(needed)}, with {gigabytes(free)} of disk free. {remedy}"
        )
    if size.transitions > MOST_TRANSITIONS:
        raise TooLargeError(f"{what}, over the limit of {MOST_TRANSITIONS:,}. {remedy}")
    if size.transitions > LONG_WAIT:
        shorter = " --layout policy is far smaller, and confirms the bound." * (
            model.name != "policy"
        )
        notice(f"{what}, or up to {gigabytes(needed)} on disk.{shorter}")
    return size


def write_model(
    model: Layout,
    model_format: str,
    folder: Path,
    native_value: float | None,
    deduction: float,
    *,
    packed: bool = True,
) -> tuple[Manifest, Size]:
    """Fill an empty folder with the model's files and their manifest. See `write_umb` on
    `packed`."""
    manifest, stream = _manifest(model, model_format, native_value), model.stream()
    problem, reader = model.problem, "storm" if model_format == "drn" else "prism"
    context = {
        "numbering": model.numbering,
        "vocabulary": model.vocabulary,
        "initial": model.initial,
        "reward": 0,
    }
    context |= {
        "problem": problem,
        "title": problem.name,
        "query": manifest.query(reader),
        "named": False,
        "regions": model.region_cells,
        "condition_on": condition_on,
    }
    names = [name for name in MODEL_FILES[model_format] if model.has_costs or name != "model.trew"]
    files = {name: render(folder / name, name, stream, **context) for name in names}
    size = stream.size if names else write_umb(folder / "model.umb", stream, packed=packed)
    if not names:
        files["model.umb"] = storage.checksum(folder / "model.umb")
    # The same words ask the two checkers different questions, so each has its own file.
    queries = {"model.props": reader} | (
        {"storm.props": "storm"} if model_format in ("umb", "prism-language") else {}
    )
    for name, checker in queries.items():
        files[name] = render(folder / name, "model.props", stream, query=manifest.query(checker))
    if model.policy is not None:
        np.savez_compressed(
            folder / POLICY,
            actions=model.policy,
            indices=np.asarray(model.numbering.indices),
        )
        files[POLICY] = storage.checksum(folder / POLICY)
    manifest = replace(manifest, files=files)
    sizes = {"states": size.states, "choices": size.choices, "transitions": size.transitions}
    manifest.write(folder, {**sizes, "deduction": deduction, **_meanings(model)})
    return manifest, size


def _meanings(model: Layout) -> dict[str, object]:
    """What the manifest explains to a reader."""
    problem, grid = model.problem, model.problem.shown_grid
    coordinates = {
        "states": problem.system.states[: len(grid.cells)],
        "lower": grid.lower.tolist(),
        "width": grid.width.tolist(),
        "cells": grid.cells,
        "strides": [math.prod(grid.cells[axis + 1 :]) for axis in range(len(grid.cells))],
        "rule": "with i = floor(index / strides) mod cells on each axis, a state of the cell_kinds "
        "is the cell from lower + i width to lower + (i + 1) width",
    }
    return {
        "stages": problem.task.automaton.described(),
        "actions": model.vocabulary.actions,
        "coordinates": coordinates,
    }


def _manifest(model: Layout, model_format: Any, native_value: float | None) -> Manifest:
    layout: Any = model.name
    return Manifest(
        model_format=model_format,
        layout=layout,
        objective="cost" if model.has_costs else "probability",
        decisions=model.decisions,
        last_layer=model.last,
        initial_state=model.initial,
        blocks=model.numbering.blocks,
        native_value=native_value,
        files={},
        problem=model.problem.to_dict(),
        state_kinds=model.vocabulary.kinds,
        steps_per_decision=model.steps_per_decision,
        abstraction=model.vocabulary.abstraction,
        regions={label: region.key for label, region in regions_of(model.problem.task).items()},
        first_steps=model.first_steps,
        last_steps=model.last_steps,
        has_deadline=model.has_deadline,
        inputs=model.vocabulary.inputs,
        cell_kinds=model.vocabulary.on_grid,
    )
