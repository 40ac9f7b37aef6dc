"""Measures speed and memory. Run it on an idle machine (Linux or macOS).

python scripts/benchmark.py [SECTION...]

Without arguments it runs every section but `refine`, `tune`, `million` and `ten_million`, which
take half an hour more.
"""

import argparse
import statistics
import sys
import tempfile
import timeit
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from itertools import accumulate
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

import fba
from benchmarks.checking import queries
from benchmarks.forward import forward, forward_step
from benchmarks.measuring import FBA, Rows, Run, measure, solve
from benchmarks.nonlinear import equations, mpc, simulator
from benchmarks.tubes import PLANTS, cost, gentleness, hours, search, tube, tube_growth
from fba.controller.wording import rounded_down
from fba.explicit.tools.prism import find_prism
from fba.grid.abstraction.imdp import Imdp
from fba.grid.export.manifest import read_manifest
from tests.support.instances import BY_NAME, INSTANCES
from tests.support.tables import table

PACKAGE = ("package-delivery", "--paper", "--set", "method.transient=4")


def instances(_: Path) -> Rows:
    """Each instance in a fresh process; seconds from the loaded problem to the controller."""
    yield "Instance", "Paper's method, s", "GB", "Default method, s", "GB", "Published, s"
    totals = [0.0, 0.0]
    for instance in INSTANCES:
        chosen = instance.model, "--variant", instance.variant
        runs = (
            solve(*chosen, "--paper", "--set", f"method.transient={instance.transient}"),
            solve(*chosen),
        )
        totals = [total + run.json["seconds"] for total, run in zip(totals, runs, strict=True)]
        cells = [cell for run in runs for cell in (f"{run.json['seconds']:.2f}", run.peak)]
        yield instance, *cells, f"{instance.seconds:,}"
    yield (
        "all",
        f"{totals[0]:.1f}",
        "",
        f"{totals[1]:.1f}",
        "",
        f"{sum(i.seconds for i in INSTANCES):,.0f}",
    )


def checkers(folder: Path) -> Rows:
    """The 24x24 package delivery by the paper's method: natively, and by one query."""
    yield (
        "Engine",
        "Transitions",
        "Export, s",
        "Build or load, s",
        "Solve, s",
        "Together, s",
        "Times native",
        "GB",
    )
    problem = BY_NAME["package-delivery 24x24"].as_in_paper()
    results = sorted((fba.synthesize(problem) for _ in range(5)), key=lambda result: result.seconds)
    native, cold = results[2].seconds, solve(*PACKAGE)

    def row(
        name: str, size: str, writing: str, load: float | None, total: float, peak: str
    ) -> Sequence[object]:
        parts = ("", "") if load is None else (f"{load:.2f}", f"{total - load:.2f}")
        return name, size, writing, *parts, f"{total:.2f}", f"{total / native:.0f}", peak

    yield row("native (median of 5)", "", "", results[2].timings["abstraction"], native, "")
    yield row(
        "native, first in its process",
        "",
        "",
        cold.json["timings"]["abstraction"],
        cold.json["seconds"],
        cold.peak,
    )
    script = Path(fba.__file__).parent / "explicit" / "tools" / "storm_process.py"
    prism = find_prism(fba.CheckerOptions())
    for layout in ("compact", "flat"):
        for form in ("umb", "prism") if prism else ("umb",):
            written = measure(
                *FBA,
                "export",
                *PACKAGE,
                "--format",
                form,
                "--layout",
                layout,
                "-o",
                folder / "model",
                "--json",
            )
            manifest, size = read_manifest(folder / "model"), f"{written.json['transitions']:,}"
            if form == "umb":
                out = folder / "answer.npz"
                run = measure(
                    sys.executable,
                    "-P",
                    script,
                    folder / "model/model.umb",
                    out,
                    *("ROBUST", "1e-12", manifest.query("storm")),
                )
                seconds = np.load(out)["seconds"]
                yield row(
                    f"Storm, {layout}",
                    size,
                    f"{written.seconds:.1f}",
                    seconds[0],
                    seconds.sum(),
                    run.peak,
                )
            else:
                run = measure(
                    prism, *manifest.prism_arguments(), "-javamaxmem", "16g", cwd=folder / "model"
                )
                yield row(
                    f"PRISM, {layout}", size, f"{written.seconds:.1f}", None, run.seconds, run.peak
                )
                for name in ("values.txt", "strategy.txt"):
                    (folder / "model" / name).unlink()


def policy(folder: Path) -> Rows:
    """Whole processes of `solve --layout policy`; the gap is the checker's to the native value."""
    engines = ["storm", "prism"][: 1 + bool(find_prism(fba.CheckerOptions()))]
    yield (
        "Instance",
        "Cells",
        "Transitions",
        *(f"{e}{what}" for e in engines for what in (", s", ", gap")),
    )
    cases = [(str(i), [i.model, "--variant", i.variant]) for i in INSTANCES]
    for name, chosen in [
        *cases,
        ("uav-2d, refined", ["uav-2d", "--set", "grid.cells=[36,11,36,11]"]),
    ]:
        chosen += ["--layout", "policy"]
        size = measure(*FBA, "export", *chosen, "-o", folder / "model", "--json").json
        runs = [solve(*chosen, "--engine", engine) for engine in engines]
        cells = [
            c
            for r in runs
            for c in (f"{r.seconds:.1f}", f"{r.json['value'] - r.json['checker_value']:.0e}")
        ]
        yield name, f"{runs[0].json['cells']:,}", f"{size['transitions']:,}", *cells


def export(folder: Path) -> Rows:
    """The package delivery by the paper's method; whole processes, start-up included."""
    yield "Grid", "Format", "Layout", "Transitions", "s", "Millions a second", "GB"
    for grid, form, layout in [
        ("24x24", "prism", "flat"),
        ("24x24", "drn", "flat"),
        ("48x48", "drn", "compact"),
        ("48x48", "umb", "compact"),
    ]:
        chosen = *PACKAGE, "--variant", grid, "--format", form, "--layout", layout
        run = measure(*FBA, "export", *chosen, "-o", folder / "model", "--json")
        count = run.json["transitions"]
        yield (
            grid,
            form,
            layout,
            f"{count:,}",
            f"{run.seconds:.1f}",
            f"{count / run.seconds / 1e6:.1f}",
            run.peak,
        )


def _stencil_seconds(model: str, cells: list[int]) -> float:
    """One pass over the stencils per decision, which no solve can do without."""
    imdp = Imdp(fba.load_problem(model, overrides={"grid.cells": cells}))
    values, last = np.ones((1, imdp.grid.size + 1)), imdp.decisions - 1
    return min(timeit.repeat(lambda: imdp.q_values(last, 0, values), number=1, repeat=3)) * (
        last + 1
    )


def _sized(cases: Sequence[tuple[str, list[int]]]) -> Rows:
    yield (
        "Model",
        "Grid",
        "Cells",
        "Bound",
        "Abstraction, s",
        "Induction, s",
        "In all, s",
        "Stencils alone, s",
        "GB",
    )
    for model, cells in cases:
        run = solve(model, "--set", f"grid.cells={cells}")
        found = run.json
        times = found["timings"]["abstraction"], found["timings"]["induction"], found["seconds"]
        grid = "x".join(map(str, cells))
        # Apart, as the memory that this process has used would count for its later children.
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            stencils = pool.submit(_stencil_seconds, model, cells).result()
        yield (
            model,
            grid,
            f"{found['cells']:,}",
            rounded_down(found["bound"]),
            *(f"{t:.1f}" for t in times),
            f"{stencils:.2f}",
            run.peak,
        )


def growth(_: Path) -> Rows:
    """The default method at high noise, on ever finer grids."""
    grids = [(11, 5), (16, 7), (22, 9), (36, 11)]
    yield from _sized(
        [("uav-2d", [a, b, a, b]) for a, b in grids]
        + [("spacecraft", [a, a, b, b]) for a, b in grids]
    )


def million(_: Path) -> Rows:
    """The default method at high noise, on a million cells."""
    yield from _sized(
        [
            ("uav-2d", [60, 17, 60, 17]),
            ("spacecraft", [60, 60, 17, 17]),
            ("uav-3d", [24, 5, 20, 5, 17, 5]),
        ]
    )


def ten_million(_: Path) -> Rows:
    """Likewise, on ten million."""
    yield from _sized([("uav-2d", [110, 29, 110, 29])])


def _searched(run: Run) -> tuple[object, ...]:
    found = run.json
    grid = "x".join(map(str, found["grid"]))
    return (
        rounded_down(found["bound"]),
        grid,
        len(found["attempts"]),
        f"{run.seconds:.0f}",
        run.peak,
    )


def refine(_: Path) -> Rows:
    """--refine with its default budgets, on the noisy instances; whole processes."""
    yield "Instance", "To 0.98, s", "Bound", "Grid", "Attempts", "s", "GB"
    for instance in (i for i in INSTANCES if "high" in i.variant):
        run = solve(instance.model, "--variant", instance.variant, "--refine")
        seconds = accumulate(attempt["seconds"] for attempt in run.json["attempts"])
        bounds = (attempt["bound"] or 0 for attempt in run.json["attempts"])
        passed = (f"{s:.1f}" for s, bound in zip(seconds, bounds, strict=True) if bound >= 0.98)
        yield instance, next(passed, "not reached"), *_searched(run)


def tune(folder: Path) -> Rows:
    """--variant domain --tune with the default budgets; whole processes."""
    yield "Plant", "Group", "Simulated", "Bound", "Grid", "Attempts", "s", "GB"
    for plant in (plant for plant in PLANTS if plant != "building-7d"):  # it is not controllable
        run = solve(plant, "--variant", "domain", "--tune", "-o", folder / "tuned")
        rate = fba.simulate(fba.load_result(folder / "tuned"), runs=20_000).success_rate
        yield plant, run.json["group"], f"{rate:.4f}", *_searched(run)


def formulas(_: Path) -> Rows:
    """The robot of key-and-door, on 60 x 60 cells. Under 5 places, the best of three solves."""
    yield "Task", "Stages", "Grid, bound", "s", "s per stage", "Tube, bound", "s"
    centres = [(5, 2), (8, 5), (2, 5), (5, 8), (8, 8), (2, 8)]
    regions = {
        f"p{i}": {"x": [x - 1, x + 1], "y": [y - 1, y + 1]} for i, (x, y) in enumerate(centres)
    }
    tables = fba.load_problem("key-and-door", overrides={"grid.cells": 60}).to_dict()
    del tables["format"]
    for count in range(1, len(regions) + 1):
        used = dict(list(regions.items())[:count])
        task = {"horizon": 40, "formula": " & ".join(f"F {name}" for name in used)}
        found = []
        for bound in ("risk", "tube"):
            own: Any = tables | {"regions": used, "task": task, "method": {"bound": bound}}
            results = [
                fba.synthesize(fba.build_problem(**own)) for _ in range(3 if count < 5 else 1)
            ]
            found.append((rounded_down(results[0].bound, 6), min(r.seconds for r in results)))
        (grid, seconds), (tube, quick), stages = *found, 2**count - 1
        times = f"{seconds:.2f}", f"{seconds / stages:.2f}"
        yield f"{count} place(s) in any order", stages, grid, *times, tube, f"{quick:.2f}"


def commands(folder: Path) -> Rows:
    """Whole processes; the median of five, but for the first run."""
    yield "Command", "s"
    solve("uav-3d", "-o", folder / "run")
    for shown, arguments in [
        ("--help", ["--help"]),
        ("solve package-delivery", ["solve", "package-delivery"]),
        ("report (uav-3d)", ["report", f"{folder}/run", "-o", f"{folder}/report.html"]),
    ]:
        yield (
            f"`fba {shown}`",
            f"{statistics.median(measure(*FBA, *arguments).seconds for _ in range(5)):.2f}",
        )
    first = measure(*FBA, "solve", "package-delivery", NUMBA_CACHE_DIR=str(folder / "empty"))
    yield "the first `fba solve package-delivery`, which compiles", f"{first.seconds:.2f}"
    yield f"(the report is {(folder / 'report.html').stat().st_size / 1e6:.2f} MB)", ""


QUICK: list[Callable[[Path], Rows]] = [
    tube,
    tube_growth,
    search,
    gentleness,
    cost,
    hours,
    equations,
    simulator,
    formulas,
    forward,
    forward_step,
    instances,
    checkers,
    queries,
    policy,
    export,
    growth,
    commands,
]
SECTIONS = {
    section.__name__: section for section in (*QUICK, mpc, refine, tune, million, ten_million)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    names = parser.parse_args().sections
    if unknown := set(names) - set(SECTIONS):
        parser.error(f"no such section: {', '.join(unknown)}")
    with tempfile.TemporaryDirectory() as scratch:
        small: list[str] = ["spacecraft", "--set", "method.transient=1", "--set", "task.horizon=6"]
        measure(*FBA, "export", *small, "-o", Path(scratch, "model"))  # fills the kernels' cache
        solve(*small)
        solve("uav-2d", "--set", "grid.cells=16", "--set", "task.horizon=4")
        solve("package-delivery", "--tube")
        for section in [SECTIONS[name] for name in names] or QUICK:
            print(f"\n## {section.__name__}\n\n{section.__doc__}\n")
            rows = section(Path(scratch))
            for line in table(list(map(str, next(rows))), rows):
                print(line, flush=True)


if __name__ == "__main__":
    main()
