"""Regenerates the evidence of Badings et al., arXiv:2103.02398: its tables, figures and baseline.

python scripts/reproduce.py [-o paper]
"""

import argparse
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

import fba
from fba import plots
from fba.controller.wording import rounded_down
from fba.report import drawing
from tests.support import rrbt
from tests.support.instances import BY_NAME, INSTANCES, TABLE_II
from tests.support.tables import table

RUNS = 20_000
Results = dict[str, fba.Result]


def table_one(as_in_paper: Results, default: Results) -> Iterator[str]:
    def row(name: str) -> Sequence[object]:
        instance, ours = BY_NAME[name], as_in_paper[name]
        unshared = fba.synthesize(instance.as_in_paper({"method.transient": "off"}))
        lenient = fba.synthesize(
            instance.as_in_paper({"method.confidence": 0.99, "method.interval": 0.001})
        )
        figures = [f"{instance.bound:.3f}", f"{instance.rate:.3f}"]
        figures += [rounded_down(x, 3) for x in (lenient.value, unshared.bound)]
        for result in (ours, default[name]):
            simulation = fba.simulate(result, runs=RUNS)
            rates = simulation.decision_step_rate, simulation.success_rate
            figures += [f"**{rounded_down(result.bound, 3)}**", *(f"{rate:.3f}" for rate in rates)]
        return name, *figures

    header = ["Instance", "Published", "its rate", "Value, as its authors ran", "No transient"]
    header += [
        cell
        for method in ("Paper's method", "Default")
        for cell in (method, "at decisions", "every step")
    ]
    return table(header, map(row, BY_NAME))


def table_two() -> Iterator[str]:
    def rows() -> Iterator[Sequence[object]]:
        for variant, published in TABLE_II.items():
            instance, lengths = BY_NAME[f"spacecraft {variant}"], range(1, len(published) + 1)
            yield variant, "published", *(f"{bound:.3f}" for bound in published), ""
            for name, make in (
                ("paper's method", instance.as_in_paper),
                ("default", instance.problem),
            ):
                results = [fba.synthesize(make({"method.transient": n})) for n in (*lengths, "off")]
                yield "", name, *(rounded_down(result.bound, 3) for result in results)
                simulations = [fba.simulate(result, runs=RUNS) for result in results]
                rates = (f"{s.decision_step_rate:.3f} / {s.success_rate:.3f}" for s in simulations)
                yield "", "at decisions / every step", *rates

    return table(["Noise", "Transient", "1", "2", "3", "4", "5", "off"], rows())


def draw(
    path: Path, plot: Callable[..., None], names: list[str], methods: dict[str, Results]
) -> None:
    """One column per instance, one row per method."""
    figure = Figure((5.2 * len(names), 4.9 * len(methods)), layout="constrained")
    projection = "3d" if plot is plots.trajectories_3d else None
    axes = figure.subplots(
        len(methods), len(names), squeeze=False, subplot_kw={"projection": projection}
    )
    for row, (method, results) in zip(axes, methods.items(), strict=True):
        for ax, name in zip(row, names, strict=True):
            plot(results[name], ax)
            ax.set_title(
                f"{name}, {method}: {rounded_down(results[name].bound, 3)}", pad=34, fontsize=11
            )
    figure.savefig(path, dpi=110)


def draw_rrbt(path: Path, problem: fba.Problem, plan: rrbt.Path) -> None:
    figure, shown = Figure((10.4, 4.9), layout="constrained"), problem.task.boxes.axes.tolist()
    for ax, limited in zip(figure.subplots(1, 2), (False, True), strict=True):
        for name, colour, boxes in drawing.task_boxes(problem):
            drawing.draw_boxes(
                ax, problem, shown, boxes, name, color=colour, alpha=0.3, linewidth=0
            )
        x, y = rrbt.track(problem, plan, 25, limited=limited)[:, :, shown].transpose(2, 0, 1)
        ax.plot(x, y, color=drawing.PATH, alpha=0.45, linewidth=0.8)
        ax.plot(*plan.states[:, shown].T, "k.--")
        ax.set_title(f"RRBT, {'with' if limited else 'without'} input limits")
        drawing.frame(ax, problem, shown)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=Path("paper"))
    folder, began = parser.parse_args().output, time.perf_counter()
    folder.mkdir(parents=True, exist_ok=True)
    as_in_paper = {str(instance): fba.synthesize(instance.as_in_paper()) for instance in INSTANCES}
    default = {str(instance): fba.synthesize(instance.problem()) for instance in INSTANCES}
    uav = BY_NAME["uav-2d high-noise"].problem()
    plans = [rrbt.plan(uav, 1000, seed) for seed in range(5)]
    with (folder / "tables.md").open("w", encoding="utf-8") as file:
        for title, lines in (
            ("Table I", table_one(as_in_paper, default)),
            ("Table II", table_two()),
            ("RRBT", rrbt.comparison(uav, plans)),
        ):
            for line in (f"## {title}", "", *lines, ""):
                print(line)
                print(line, file=file)
    both = partial(draw, methods={"paper's method": as_in_paper, "default": default})
    named = {
        model: [name for name in BY_NAME if name.startswith(model)]
        for model in ("uav-2d", "uav-3d")
    }
    packages = ["package-delivery 16x16", "package-delivery 48x48"]
    both(folder / "uav-2d.png", plots.trajectories, named["uav-2d"])
    both(folder / "uav-3d.png", plots.trajectories_3d, named["uav-3d"])
    both(folder / "heat-maps.png", plots.bound_map, packages)
    both(folder / "tightness-maps.png", partial(plots.tightness_map, runs=1000), packages)
    if found := [plan for plan in plans if plan]:
        draw_rrbt(folder / "rrbt.png", uav, found[0])
    print(f"Wrote {folder} in {time.perf_counter() - began:.0f} s.")


if __name__ == "__main__":
    main()
