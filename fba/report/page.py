"""The report: one HTML page with no scripts, and nothing to fetch."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from fba import storage
from fba.controller.wording import rounded_down
from fba.errors import InputError
from fba.grid.abstraction.imdp import Imdp
from fba.report import charts, maps, paths
from fba.report.drawing import States, pick_axes
from fba.results.result import Result
from fba.results.simulation import FAILURES, simulate
from fba.text import printable
from fba.version import __version__


class Panel(NamedTuple):
    name: str
    title: str
    caption: str
    draw: Callable[..., None]


def _panels(result: Result, axes: States, seed: int) -> Iterator[Panel]:
    problem = result.problem
    shown = pick_axes(problem, axes, 2)
    states = zip(problem.system.states, problem.initial.mean, strict=True)
    held = ", ".join(f"{name} = {x:g}" for at, (name, x) in enumerate(states) if at not in shown)
    held = f" Shown for {printable(held)}." * bool(held)
    yield Panel(
        "trajectories",
        "Simulated runs",
        "The true state until each run ends, and one run's belief at two deviations. Boxes are "
        "projected, so a run may pass over one.",
        partial(paths.trajectories, axes=axes, seed=seed),
    )
    if len(axes or ()) == 3 or len(problem.task.boxes.axes) >= 3:
        draw = partial(paths.trajectories_3d, axes=axes, seed=seed)
        yield Panel("trajectories-3d", "In three dimensions", "Runs among the boxes.", draw)
    yield Panel(
        "losses",
        "Where the probability is lost",
        "The parts of one less the bound. Finer cells help with most.",
        charts.losses,
    )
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
    decisions, stages = result.controller.decisions, len(problem.task.regions)
    for stage in range(stages if decisions else 0):
        # Not decision 0, which mostly waits somewhere safe for the first measurement.
        decision = min(1 + stage * decisions // stages, decisions - 1)
        yield Panel(
            "policy" + f"-{stage}" * bool(stage),
            "The policy" + f" after {stage} stop(s)" * bool(stage),
            f"Where decision {decision} sends the belief mean; arrows are shortened alike.{held}",
            partial(maps.policy, axes=axes, decision=decision, stage=stage),
        )
    yield Panel(
        "inputs",
        "Inputs and their limits",
        "Thirty runs, one of them in full colour. The limits are dashed.",
        partial(paths.inputs, seed=seed),
    )
    yield Panel(
        "filter",
        "The filter's convergence",
        "How far the true state is from the belief mean, just after each measurement.",
        charts.filter_convergence,
    )
    yield Panel(
        "timings", "Time by stage", "Of the solve that found this controller.", charts.timings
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
) -> None:
    """Write the page. `axes` names two or three states to plot; `runs` are simulated for the rate.

    With `figures`, each plot is also saved in that folder as "png", "svg" or "pdf".
    """
    if figure_format not in ("png", "svg", "pdf"):
        raise InputError(f"figure_format: is {figure_format!r}. Choose png, svg or pdf.")
    panels, images = list(_panels(result, axes, seed)), []
    simulation = simulate(result, runs=runs, seed=seed)
    with any_script():
        for panel in panels:
            figure, image = Figure((5.8, 4.7), layout="constrained"), io.BytesIO()
            panel.draw(result, figure.add_subplot(projection="3d" if "3d" in panel.name else None))
            figure.savefig(image, format="svg", dpi=120, metadata={"Date": None})
            images.append(base64.b64encode(image.getvalue()).decode())
            if figures:
                with storage.new_file(Path(figures, f"{panel.name}.{figure_format}")) as draft:
                    figure.savefig(draft, dpi=150)
    environment = Environment(
        loader=PackageLoader("fba"), autoescape=True, undefined=StrictUndefined
    )
    environment.filters |= {"down": rounded_down, "printable": printable}
    page = environment.get_template("report.html.j2").render(
        result=result,
        simulation=simulation,
        failures=FAILURES,
        panels=zip(panels, images, strict=True),
        facts=_facts(result),
        version=__version__,
    )
    with storage.new_file(file) as draft:
        draft.write_text(page, encoding="utf-8")


def _facts(result: Result) -> dict[str, Any]:
    problem, controller, imdp = result.problem, result.controller, Imdp(result.problem)
    method = problem.method
    return {
        "States": ", ".join(problem.system.states),
        "Inputs, sensors": f"{problem.system.B.shape[1]}, {len(problem.system.C)}",
        "Grid": f"{problem.grid} = {problem.grid.size:,} cells",
        "Decisions": f"{controller.decisions} of {controller.group} plant step(s)",
        "iMDP": f"{problem.grid.size * imdp.stages * (imdp.decisions + 1):,} cell states, "
        f"{problem.grid.size:,} actions",
        "Method": f"{method.bound} bound, {method.check}"
        + f", transient {method.transient}" * bool(method.transient),
        "Value, deduction": f"{rounded_down(result.value, 6)}, {imdp.deduction:g}",
        "Engine, time": f"{result.engine}, {result.seconds:.2f} s",
    }
