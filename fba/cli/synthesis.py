"""Commands that make a controller and look at it: solve, simulate, report and sweep."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import fba
from fba.choices import ENGINES, LAYOUTS
from fba.cli.common import (
    PATH,
    Outcome,
    ProblemChoice,
    command,
    force_option,
    takes_checker,
    takes_problem,
)
from fba.errors import InputError

if TYPE_CHECKING:
    from collections.abc import Callable

engine_option = click.option(
    "--engine", type=click.Choice(ENGINES), default="native", show_default=True
)
layout_option = click.option(
    "--layout", type=click.Choice(LAYOUTS), default="compact", show_default=True
)
seed_option = click.option("--seed", default=0, show_default=True)
run_option = click.option("-o", "--output", type=PATH, metavar="RUN", help="Save the run here.")


def solved(
    make: "Callable[[], fba.Result]", output: Path | None, force: bool, cells: Path | None = None
) -> Outcome:
    """Check the destination before the work, then do it, save it and describe it."""
    from fba.compiling import announce_compilation
    from fba.grid.remedies import chosen_settings, was_tuned
    from fba.method.remedies import Remedy
    from fba.method.saving import INDEX, KIND
    from fba.method.starts import CELLS
    from fba.storage import check_file, check_replaceable

    if output:
        check_replaceable(output, INDEX, KIND, force)
    if cells:
        check_file(cells, CELLS, force)
    with announce_compilation():
        result = make()
    text = str(result)
    if result.checker_value is not None and not result.disagreement:
        text += f"\nThe checker's value, {result.checker_value:.7f}, agrees with its policy's."
    if was_tuned(result):
        text += f"\nTo solve this grid again: {Remedy('', chosen_settings(result))}"
    if output:
        result.save(output, force=force)
        text += f"\nSaved in {output}."
    if cells:
        result.save_cells(cells, force=force)
        text += f"\nWrote {cells}."
    data = result.to_dict() | {"run": output and str(output)}
    return Outcome(data, text, failed=result.satisfied is False or bool(result.disagreement))


def _show_attempt(attempt: dict[str, Any]) -> None:
    from fba.controller.wording import rounded_down

    grid = " x ".join(map(str, attempt["grid"]))
    found = attempt["outcome"] if attempt["bound"] is None else rounded_down(attempt["bound"])
    grid = f"group {attempt['group']:<4}{grid:>28}" if "group" in attempt else grid
    click.echo(f"{grid:>32} = {attempt['cells']:>10,} cells: {found} ({attempt['seconds']:.1f} s)")


@click.command()
@command
@takes_problem
@run_option
@force_option
@engine_option
@click.option("--refine", is_flag=True, help="Try finer grids until task.threshold is met.")
@click.option("--tune", is_flag=True, help="As --refine, and choose the group and the domain too.")
@click.option(
    "--time-budget", default=100.0, show_default=True, help="Seconds for --refine, --tune or best."
)
@click.option(
    "--memory-budget", default=4.0, show_default=True, help="GB for --refine, --tune or best."
)
@click.option(
    "--csv", "cells", type=PATH, metavar="FILE", help="Write each cell's bound and action as CSV."
)
@layout_option
@takes_checker
def solve(
    problem: ProblemChoice,
    output: Path | None,
    force: bool,
    refine: bool,
    tune: bool,
    cells: Path | None,
    time_budget: float,
    memory_budget: float,
    **options: Any,
) -> Outcome:
    """Find a controller, and a lower bound on its probability of success."""
    from fba.controller.wording import NEEDS_GRID
    from fba.grid.choice import forward_hint, require_memory_for_either

    loaded = problem.load()
    if cells and loaded.method.bound == "tube":
        raise InputError("--csv: a tube has no cells.", hint=NEEDS_GRID)
    if not tune:
        require_memory_for_either(loaded)  # at once, before the solver's libraries are imported
    show = None if click.get_current_context().params["as_json"] else _show_attempt
    budget = fba.Refinement(
        seconds=time_budget, gigabytes=memory_budget, on_attempt=show, tune=tune
    )
    outcome = solved(
        lambda: fba.synthesize(loaded, refine=refine, budget=budget, **options),
        output,
        force,
        cells,
    )
    was_asked_for = problem.overrides.get("method.bound") == "tube"
    hint = forward_hint(loaded) if outcome.data["method"] == "tube" and not was_asked_for else None
    return outcome._replace(text=f"{outcome.text}\n{hint}") if hint else outcome


@click.command()
@click.argument("run", type=PATH)
@click.option("--runs", default=10_000, show_default=True)
@seed_option
@click.option("--confidence", default=0.99, show_default=True, help="Of the interval.")
@click.option("--steps", type=int, help="Of a safety task. [default: all, unless it is very long]")
@click.option("--plant", metavar="FILE", help="Run it on this problem's plant instead.")
@click.option(
    "--set", "settings", metavar="KEY=VALUE", multiple=True, help="Change the plant. Repeatable."
)
@command
def simulate(run: Path, settings: tuple[str, ...], **options: Any) -> Outcome:
    """Run the controller on the true plant, or on another, checking every step."""
    from fba.reading.load import parse_setting

    overrides = dict(map(parse_setting, settings))
    simulation = fba.simulate(fba.load_result(run), overrides=overrides, **options)
    return Outcome(simulation.to_dict(), str(simulation), failed=simulation.contradicted)


@click.command()
@click.argument("run", type=PATH)
@click.option("-o", "--output", type=PATH, metavar="FILE", help="[default: RUN.html]")
@click.option("--axes", metavar="X,Y[,Z]", help="The states to plot against each other.")
@click.option("--runs", default=5_000, show_default=True)
@seed_option
@click.option("--figures", type=PATH, metavar="DIR", help="Also save each plot here.")
@click.option("--figure-format", type=click.Choice(["png", "svg", "pdf"]), default="png")
@force_option
@command
def report(run: Path, output: Path | None, axes: str | None, **options: Any) -> Outcome:
    """Write one self-contained HTML page about a run."""
    from fba.compiling import announce_compilation

    result = fba.load_result(run)
    output = output or Path(f"{run if run.name not in ('', '..') else run.resolve()}.html")
    with announce_compilation():
        fba.write_report(result, output, axes=axes.split(",") if axes else None, **options)
    return Outcome({"file": str(output)}, f"Wrote {output}.")


@click.command()
@command
@takes_problem
@click.option(
    "--vary",
    metavar="KEY=[...]",
    multiple=True,
    required=True,
    help="A key, or `variant`, and a TOML list of its values. Repeatable.",
)
@click.option("-o", "--output", type=PATH, metavar="DIR", required=True)
@force_option
@engine_option
@click.option("--workers", type=click.IntRange(1), help="Local processes. [default: one per core]")
@click.option("--scheduler", metavar="ADDRESS", help="Of a Dask cluster to use instead.")
def sweep(problem: ProblemChoice, vary: tuple[str, ...], output: Path, **options: Any) -> Outcome:
    """Solve every combination of the --vary lists. Run it again to resume."""
    from fba.reading.load import parse_setting
    from fba.sweeps.table import as_text

    lists = dict(map(parse_setting, vary))
    if len(lists) < len(vary):
        raise InputError("--vary: a key is given twice. Put all of its values in one list.")
    options |= {
        "variant": problem.variant,
        "overrides": problem.overrides,
        "encoding": problem.encoding,
    }
    rows = fba.sweep(problem.source, lists, output, **options)
    failed = sum(bool(row["error"]) for row in rows)
    data = {
        "rows": rows,
        "failed": failed,
        "table": str(output / "sweep.csv"),
        "plot": str(output / "sweep.png"),
    }
    return Outcome(data, f"{as_text(rows, list(lists))}\nWrote {data['table']} and {data['plot']}.")
