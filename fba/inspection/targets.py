"""Opens whatever `fba inspect` is pointed at: a model file, an export or a run."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fba import storage
from fba.controller.wording import NO_IMDP
from fba.errors import InputError, TooLargeError
from fba.explicit.formats.model import Model, Option
from fba.explicit.formats.survey import survey
from fba.explicit.sources.opening import model_file, read_model, require_declared
from fba.grid.export.manifest import changed_files, is_export, read_manifest
from fba.inspection.view import View

if TYPE_CHECKING:
    from fba.method.result import Result

_EXACT_COUNT = 20_000_000  # a run with more choices has them estimated


def inspected(path: Path, constants: Mapping[str, str] = {}) -> tuple[dict[str, Any], View]:
    if (storage.current(path) / "run.json").is_file():
        return _run(path)
    file = model_file(path)
    model, findings, form = read_model(file, constants)
    require_declared(file, model, constants)
    view = View(model.states, partial(_options, model), model.labels, partial(_rewards, model))
    about: dict[str, Any] = {"format": form}
    if is_export(file.parent) and file.stem == "model":
        manifest = read_manifest(file.parent)
        for name in changed_files(file.parent, manifest) if findings.summary()["valid"] else ():
            findings.fault(
                file.parent / name, 0, "it is missing, or was edited after it was exported"
            )
        problem, numbering = manifest.load_problem(), manifest.numbering(file.parent)
        on_grid = manifest.cell_kinds
        sizes = {int(numbering.within(b)[-1]) for b in manifest.blocks if b.kind in on_grid}
        fits = all(0 <= block.stage < problem.task.automaton.final for block in manifest.blocks)
        as_numbered = fits and numbering.states == model.states and not model.built
        if as_numbered and max(sizes, default=0) < problem.grid.size:
            view = replace(
                view,
                numbering=numbering,
                problem=problem,
                decisions=manifest.decisions,
                on_grid=on_grid,
                inputs=manifest.inputs,
                has_deadline=manifest.has_deadline,
            )
            grid = problem.shown_grid
            axes = zip(problem.system.states, grid.lower, grid.upper, grid.cells, strict=False)
            about["regions"] = manifest.regions
            about["axes"] = [
                {"state": name, "lower": float(lower), "upper": float(upper), "cells": cells}
                for name, lower, upper, cells in axes
            ]
    return about | survey(model) | findings.summary(), view


def _options(model: Model, state: int) -> list[Option]:
    """A choice's cost is what the first reward model gives for it and for its state."""
    own = model.rewards[0].states if model.rewards else None
    more = 0.0 if own is None else float(own[state])
    return [
        (name, cost + more, row)
        for name, cost, row in model.whole.options(state, model.action_name)
    ]


def _rewards(model: Model, state: int) -> list[dict[str, float]]:
    """Per choice, by reward model: its own and its state's reward, and the mean over its
    transitions at the middles of their intervals."""
    whole, found = model.whole, []
    for choice in range(*whole.first_choice[state : state + 2]):
        row, totals = slice(*whole.first_branch[choice : choice + 2]), {}
        for index, (reward, own) in enumerate(zip(model.rewards, whole.rewards, strict=True)):
            total = own[choice] + (0 if reward.states is None else reward.states[state])
            if reward.branches is not None and whole.upper[row].any():
                total += np.average(
                    reward.branches[row], weights=whole.lower[row] + whole.upper[row]
                )
            totals[reward.name or str(index + 1)] = float(total)
        found.append(totals)
    return found


def _run(folder: Path) -> tuple[dict[str, Any], View]:
    """A run is valid if its controller, certified again, is still worth its bound."""
    from fba.method.result import AGREEMENT
    from fba.results.methods import certify_again
    from fba.results.runs import load_result

    result = load_result(folder)
    value, bound = certify_again(result)
    summary = result.to_dict() | {"format": "run", "value_again": value}
    summary["valid"] = bound >= result.bound - AGREEMENT and value >= result.value - AGREEMENT
    try:
        sizes, view = _grid_run(result)
    except TooLargeError:
        raise
    except InputError:  # a tube, or a problem that the grid now refuses
        sizes = dict.fromkeys(["states", "choices", "transitions"])
        view = View(0, lambda _: [], {}, problem=result.problem)
    return summary | sizes, view


def _grid_run(result: "Result") -> tuple[dict[str, Any], View]:
    from fba.grid.abstractions import abstraction_of

    if result.problem.method.bound == "tube":
        raise InputError(NO_IMDP)
    abstraction = abstraction_of(result.problem)
    policy = abstraction.solution_of(result.controller, result.value)
    model = abstraction.laid_out("compact", policy)
    size = model.size(sample=True)
    exact = size.choices <= _EXACT_COUNT
    size = model.size() if exact else size
    chosen = partial(abstraction.action_taken, policy, model)
    summary = {
        "states": size.states,
        "choices": size.choices,
        "transitions": size.transitions,
        "counts_exact": exact,
    }
    ours = model.numbering, result.problem, model.decisions, chosen
    names = model.vocabulary.on_grid, model.vocabulary.inputs, model.has_deadline
    return summary, View(size.states, model.options, model.labels, None, *ours, *names)
