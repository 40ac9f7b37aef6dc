"""The report: one HTML page with no scripts, and nothing to fetch."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import matplotlib
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from fba import storage
from fba.controller.wording import rounded_down, rounded_up, steady_risk, worst_corner
from fba.errors import InputError
from fba.method.result import Result
from fba.method.runs import FAILURES
from fba.method.simulation import simulate
from fba.report import bands, charts, maps, paths, tables
from fba.report.drawing import States, limited_states, pick_axes
from fba.report.sample import Sample
from fba.report.span import shown_steps
from fba.task.wording import in_sentences
from fba.text import printable
from fba.version import __version__

REPORT = storage.Output("a report", (".html", ".htm"), rb"<footer>Written by fba [0-9]")
FIGURE = storage.Output("a figure", (".png", ".svg", ".pdf"))
MOST_POLICIES = 12  # plots, of stages and inputs


class Panel(NamedTuple):
    name: str
    title: str
    caption: str
    draw: Callable[..., None]
    height: float = 4.7  # inches


def _panels(result: Result, axes: States, seed: int) -> Iterator[Panel]:
    problem = result.problem
    pick_axes(problem, axes, 2)  # refuses unknown names before any work
    is_tube, has_filter = result.controller.grid is None, result.controller.has_filter
    ellipses = ", and one run's belief at two deviations" if has_filter else ""
    if is_tube:
        ellipses = ", and the plan with three deviations"
    yield Panel(
        "trajectories",
        "Simulated runs",
        f"The true state until each run ends{ellipses}. Boxes are "
        "projected, so a run may pass over one.",
        partial(paths.trajectories, axes=axes, seed=seed),
    )
    if len(axes or ()) == 3 or len(limited_states(problem)) >= 3:
        draw = partial(paths.trajectories_3d, axes=axes, seed=seed)
        yield Panel("trajectories-3d", "In three dimensions", "Runs among the boxes.", draw)
    cure = "" if is_tube else " Finer cells help with most."
    if result.upper_bound is not None:
        cure = " Finer cells narrow what lies between the two bounds."
    yield Panel(
        "losses",
        "Where the probability is lost",
        f"The parts of one less the bound.{cure}",
        charts.losses,
    )
    if not (is_tube or result.all_starts):  # the grid now refuses what an earlier version solved
        return
    yield from _tube_panels(result, seed) if is_tube else _grid_panels(result, axes, seed)
    if has_filter:
        yield Panel(
            "filter",
            "The filter's convergence",
            "How far the true state is from the belief mean, just after each measurement.",
            charts.filter_convergence,
        )
    yield Panel(
        "timings", "Time by stage", "Of the solve that found this controller.", charts.timings
    )


def _tube_panels(result: Result, seed: int) -> Iterator[Panel]:
    sample, n = Sample.of(result, 5, seed), len(result.problem.task.lift)
    shown, horizon = shown_steps(result), result.problem.task.horizon
    after = "After the plan, the agent holds."
    if shown < horizon:
        after = f"These are the first {shown:,} of {horizon:,} steps."
    system = result.problem.system
    for index, name in enumerate(bands.signals(result)):
        if len(system.own_states) <= index < len(system.states):
            continue
        yield Panel(
            f"state-{index + 1}" if index < n else f"input-{index - n + 1}",
            f"{printable(name)} over time",
            f"The plan, three deviations about it, and five runs. {after}",
            partial(bands.draw_band, index=index, sample=sample),
            2.8,
        )


def _grid_panels(result: Result, axes: States, seed: int) -> Iterator[Panel]:
    problem = result.problem
    shown, grid = pick_axes(problem, axes, 2), result.controller.grid
    assert grid
    if not problem.task.lift[shown].any(axis=1).all():  # a map cannot show such an output
        axes, shown = None, pick_axes(problem, None, 2)
    states = zip(problem.system.states[: len(grid.cells)], problem.initial.mean, strict=False)
    moved = abs(problem.task.lift[shown]).sum(axis=0)
    held = ", ".join(f"{name} = {x:g}" for at, (name, x) in enumerate(states) if not moved[at])
    held = f" Shown for {printable(held)}." * bool(held)
    yield Panel(
        "bound-map",
        "The bound from other starts",
        f"The guarantee, had the initial mean been at each cell's centre.{held}",
        partial(maps.bound_map, axes=axes),
    )
    yield Panel(
        "tightness-map",
        "How tight the bound is",
        f"Blue: the plant does better than guaranteed. Faint red is sampling noise.{held}",
        partial(maps.tightness_map, axes=axes, seed=seed),
    )
    if not problem.system.inputs:
        return
    yield from islice(_policy_panels(result, axes, held), MOST_POLICIES)
    yield Panel(
        "inputs",
        "Inputs and their limits",
        "Thirty runs, one of them in full colour. The limits are dashed.",
        partial(paths.inputs, seed=seed),
    )


def _policy_panels(result: Result, axes: States, held: str) -> Iterator[Panel]:
    """One for each stage; of a table, one for each stage and input."""
    controller, task, names = result.controller, result.problem.task, result.problem.system.inputs
    decisions, stages = controller.decisions, task.automaton.final
    for stage in range(stages if decisions else 0):
        name, title = "policy", "The policy"
        if stage:
            pending = printable(task.automaton.stages[stage].pending)
            name += f"-{stage}"
            title += f" while {pending} is pending" if task.formula else f" after {stage} stop(s)"
        # Not decision 0, which mostly waits somewhere safe for the first measurement.
        decision = min(1 + stage * decisions // stages, decisions - 1)
        when = f"at decision {decision}"
        if not task.has_deadline:
            decision = decisions - 1
            when = "after the last window" if task.boxes.timed.any() else "at every decision"
        draw = partial(maps.policy, axes=axes, decision=decision, stage=stage)
        if not controller.is_table:
            arrows = f"Where decision {decision} sends the belief mean; arrows are shortened alike."
            yield Panel(name, title, arrows + held, draw)
            continue
        for index, input_name in enumerate(names):
            yield Panel(
                f"{name}-input-{index + 1}" if index else name,
                f"{title}: {printable(input_name)}",
                f"The input of each cell {when}.{held}",
                partial(draw, input=index),
            )


@contextmanager
def any_script() -> Iterator[None]:
    """Leave text as text in SVG, where the viewer's fonts cover scripts that matplotlib's lack."""
    with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def write_report(
    result: Result,
    file: storage.PathLike,
    *,
    axes: States = None,
    runs: int = 5_000,
    seed: int = 0,
    figures: storage.PathLike | None = None,
    figure_format: str = "png",
    force: bool = False,
) -> None:
    """Write one HTML page about a result, with nothing to fetch.

    Args:
        result: from `synthesize` or `load_result`.
        file: the page.
        axes: two or three states or outputs to plot; by default those that the task limits.
        runs, seed: of the simulation that gives the rate.
        figures: a folder in which each plot is saved too.
        figure_format: of those: "png", "svg" or "pdf".
        force: let `file` replace more than an .html file or an earlier report.
    """
    if figure_format not in ("png", "svg", "pdf"):
        raise InputError(f"figure_format: is {figure_format!r}. Choose png, svg or pdf.")
    storage.check_file(file, REPORT, force)
    panels, images = list(_panels(result, axes, seed)), []
    simulation = simulate(result, runs=runs, seed=seed)
    with any_script():
        for panel in panels:
            figure, image = Figure((5.8, panel.height), layout="constrained"), io.BytesIO()
            panel.draw(
                result, figure.add_subplot(projection="3d" if panel.name.endswith("-3d") else None)
            )
            figure.savefig(image, format="svg", dpi=120, metadata={"Date": None})
            images.append(base64.b64encode(image.getvalue()).decode())
            if figures:
                with storage.new_file(
                    Path(figures, f"{panel.name}.{figure_format}"), FIGURE, force
                ) as draft:
                    figure.savefig(draft, dpi=150)
    environment = Environment(
        loader=PackageLoader("fba"), autoescape=True, undefined=StrictUndefined
    )
    environment.filters |= {
        "down": rounded_down,
        "up": rounded_up,
        "steady_risk": steady_risk,
        "corner": lambda worst: worst_corner(**worst),
        "printable": printable,
    }
    page = environment.get_template("report.html.j2").render(
        result=result,
        simulation=simulation,
        failures=FAILURES,
        panels=zip(panels, images, strict=True),
        facts=_facts(result),
        sentences=in_sentences(formula) if (formula := result.problem.task.formula) else [],
        orders=tables.orders(result, seed),
        efforts=tables.efforts(result, seed),
        margins=tables.loop_margins(result),
        doubts=tables.doubts(result, min(runs, 2000), seed),
        version=__version__,
    )
    with storage.new_file(file, REPORT, force) as draft:
        draft.write_text(page, encoding="utf-8")


def _facts(result: Result) -> dict[str, str]:
    problem, system = result.problem, result.problem.system
    facts = {
        "States": ", ".join(system.own_states),
        "Inputs": ", ".join(system.inputs) or "none",
        "Sensors": "exact" if system.has_exact_sensors else str(problem.plant.q),
    }
    if angles := [system.states[axis] for axis in problem.task.angles]:
        facts["Angles"] = ", ".join(angles)
    if period := problem.sample_period:
        span = f"{period * problem.task.horizon:g} in time"
        facts["Sample period, horizon"] = (
            f"{period:g}, {span if problem.task.has_deadline else 'none'}"
        )
    facts |= result.controller.facts
    if result.controller.grid is None:
        return facts | {"Time to solve": f"{result.seconds:.2f} s"}
    if starts := result.all_starts:
        least, mean, most = (rounded_down(starts[key], 4) for key in ("min", "mean", "max"))
        facts["Bound over all cells"] = f"least {least}, mean {mean}, most {most}"
    facts["Value"] = rounded_down(result.value, 6)
    if result.bound > 0 and not result.runs:
        facts["Deduction"] = f"{result.value - result.bound:.3g}"
    return facts | {"Engine, time": f"{result.engine}, {result.seconds:.2f} s"}
