"""The forward grid's speed."""

import timeit
from dataclasses import replace
from pathlib import Path

import numpy as np

import fba
from benchmarks.measuring import FBA, Rows, measure
from fba.controller.wording import rounded_down
from fba.grid.forward.model import Model

MODELS = ("pendulum", "mountain-car", "dubins-3d")


def forward(_: Path) -> Rows:
    """Bundled models with nothing set, on one thread; the least of three processes."""
    yield "Model", "Cells", "Bound", "Mean over the cells", "Solve, s", "Process, s", "GB"
    for model in MODELS:
        runs = [measure(*FBA, "solve", model, "--json", FBA_THREADS="1") for _ in range(3)]
        run = min(runs, key=lambda run: run.seconds)
        cells, mean = " x ".join(map(str, run.json["grid"])), run.json["all_starts"]["mean"]
        seconds = f"{run.json['seconds']:.2f}", f"{run.seconds:.2f}"
        yield model, cells, rounded_down(run.json["bound"]), f"{mean:.4f}", *seconds, run.peak


def forward_step(_: Path) -> Rows:
    """One step of the pendulum with 7 inputs; set FBA_THREADS=1. A unit is a cell times an input or
    a cell of the noise's width. A pass copies the values once for each array that the step writes,
    and reads the places once."""
    yield "Noise", "Cells", "Inputs + widths", "Step, ms", "ns per unit", "Pass, ms", "Step / pass"
    for is_scaled in (True, False):
        for side in (100, 316, 1000, 3162):
            yield ("as many cells" if is_scaled else "as it is", *_step(side, is_scaled))


def _step(side: int, is_scaled: bool) -> tuple[object, ...]:
    variances = np.array([0.0009, 0.01]) * ((316 / side) ** 2 if is_scaled else 1)
    overrides = {"grid.cells": side, "method.levels": 7, "system.process_covariance": variances}
    problem = fba.load_problem("pendulum", overrides=overrides)
    model = Model(replace(problem, method=replace(problem.method, group=1)))
    transition, size = model.transition(0, 0), model.grid.size
    (outcome,) = transition.outcomes
    values, tables = np.random.default_rng(0).random(size), np.zeros(transition.size)

    def step() -> None:
        transition.fill(tables, values, model.failing_outside)
        transition.extremes(tables)

    between = [np.zeros(size) for _ in outcome.spreads]
    rows = tables[1:].reshape(len(outcome.images.maxima.shapes), -1)

    def one_pass() -> None:
        for into in (*between, *rows):
            into[:size] = values
        transition.places.max()

    times = max(2_000_000 // size, 1)
    seconds, copying = (
        min(timeit.repeat(f, number=times, repeat=10)) / times for f in (step, one_pass)
    )
    units = len(model.inputs) + sum(len(spread.moves.chances) for spread in outcome.spreads)
    each = 1e9 * seconds / size / units
    return (
        f"{size:,}",
        units,
        f"{1e3 * seconds:.2f}",
        f"{each:.2f}",
        f"{1e3 * copying:.2f}",
        f"{seconds / copying:.1f}",
    )
