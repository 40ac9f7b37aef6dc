"""Solve the benchmarks of the field's other tools, and print the table of docs/field.md.

python scripts/field.py [NAME ...] [--refine] [--set KEY=VALUE]

A NAME is a file of scripts/field/ or a bundled model, with :VARIANT if it has one.
"""

import argparse
import sys
import time
import tomllib
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import fba
from fba.controller.wording import rounded_down
from fba.errors import InputError
from fba.grid.forward.remedies import narrowing_of
from fba.reading.load import read_document
from fba.resources import bundled_models

FILES = bundled_models() | {
    path.stem: path for path in Path(__file__).with_suffix("").glob("*.toml")
}
RUNS = 10_000
LONGEST_RUN = 1000  # steps of a simulated run with no deadline; one that is still going fails


@dataclass(frozen=True)
class Benchmark:
    name: str
    known_rate: float = 0  # that some other controller reaches from the same start
    counts: bool = True  # False for a further variant of a benchmark that has a row already


BENCHMARKS = [
    Benchmark("car-park-1d"),
    Benchmark("car-park-2d"),
    Benchmark("delivery"),
    Benchmark("delivery-leg"),
    Benchmark("integrator-on-time"),
    Benchmark("integrator-reach"),
    Benchmark("integrator-stay"),
    Benchmark("building-4d"),
    Benchmark("anaesthesia-stay"),
    Benchmark("anaesthesia-reach"),
    Benchmark("building-7d-exact"),
    Benchmark("building-7d-no-input"),
    Benchmark("decay-2d"),
    Benchmark("decay-14d", counts=False),
    Benchmark("almost-identity-6d"),
    Benchmark("almost-identity-2d", counts=False),
    Benchmark("patrol-arch", known_rate=1),
    Benchmark("patrol-impact", counts=False),
    Benchmark("patrol"),
    Benchmark("van-der-pol", known_rate=0.787),
    Benchmark("van-der-pol-no-input"),
    Benchmark("vehicle-3d", known_rate=0.528),
    Benchmark("vehicle-6d"),
    Benchmark("vehicle-7d"),
    Benchmark("rooms-3d", known_rate=0.939),
    Benchmark("rooms-5d", known_rate=0.816),
    Benchmark("pendulum"),
    Benchmark("mountain-car"),
    Benchmark("dubins-3d"),
    Benchmark("dubins-4d", known_rate=0.99986),
    Benchmark("dubins-4d:narrow", counts=False),
    Benchmark("dubins-4d:wide", counts=False),
    Benchmark("switched"),
    Benchmark("triangular"),
    Benchmark("drone"),
]


def load(name: str, overrides: dict[str, object]) -> fba.Problem:
    file, _, variant = name.partition(":")
    return fba.load_problem(FILES[file], variant or None, overrides=overrides)


def simulated_rate(result: fba.Result) -> float:
    steps = None if result.problem.task.has_deadline else LONGEST_RUN
    simulation = fba.simulate(result, runs=RUNS, steps=steps)
    if simulation.contradicted:
        sys.exit(f"{result.problem.name}: the runs contradict the bound.\n{simulation}")
    return simulation.success_rate


def rate_of_a_tube(name: str) -> float:
    """0 for a problem that no tube takes."""
    try:
        problem = load(name, {"method.bound": "tube", "method.runs": 1000})
        return simulated_rate(fba.synthesize(problem))
    except InputError:
        return 0


def over_the_cells(result: fba.Result) -> list[str]:
    """The mean over all cells; then the least, mean and largest outside the goal and obstacles."""
    task, grid = result.problem.task, result.controller.grid
    centres, n = grid.centre(np.arange(grid.size)), len(grid.cells)
    bounds, is_open = result.bound_from(centres), np.ones(grid.size, dtype=bool)
    for lower, upper in task.goal + task.avoid:
        is_open &= ~((lower[:n] <= centres) & (centres <= upper[:n])).all(axis=1)
    rest = bounds[is_open]
    spread = " / ".join(figure(x) for x in (rest.min(), rest.mean(), rest.max()))
    return [figure(bounds.mean()), spread]


def figure(bound: float) -> str:
    return rounded_down(bound, 6 if bound > 0.99 else 4)


def row(benchmark: Benchmark, refine: bool, overrides: dict[str, object]) -> tuple[list[str], bool]:
    """The table's entries, and whether the bound is above 0 and at least half the best rate."""
    name = benchmark.name
    states = len(read_document(FILES[name.partition(":")[0]])["initial"]["mean"])
    started = time.process_time()
    try:
        result = fba.synthesize(given := load(name, overrides), refine=refine)
    except InputError as error:
        print(f"{name}: {error}", file=sys.stderr)
        return [name, str(states), "refused", *[""] * 6, "no"], False
    print(f"{name}: {time.process_time() - started:.1f} CPU s", file=sys.stderr)
    rate = max(simulated_rate(result), benchmark.known_rate)
    # A tube is cheap on a linear plant. Elsewhere, it is tried if it could change the verdict.
    upper = 1 if result.upper_bound is None else result.upper_bound
    if result.problem.equations is None or result.bound < upper / 2:
        rate = max(rate, rate_of_a_tube(name))
    passes = result.bound > 0 and result.bound >= rate / 2
    narrowed = ", narrowed" if narrowing_of(result.problem, given) else ""
    entries = [
        name,
        str(states),
        result.abstraction,
        "x".join(map(str, result.controller.grid.cells)) + narrowed,
        figure(result.bound),
        "" if result.upper_bound is None else f"{np.ceil(upper * 1e4) / 1e4:g}",
        *over_the_cells(result),
        f"{rate:.4f}",
        "yes" if passes else "no",
    ]
    return entries, passes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME")
    parser.add_argument("--refine", action="store_true")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    listed = {benchmark.name: benchmark for benchmark in BENCHMARKS}
    if unknown := set(arguments.names) - listed.keys():
        parser.error(f"no benchmark is named {', '.join(sorted(unknown))}")
    overrides = {
        key: tomllib.loads(f"value = {value}")["value"]
        for key, _, value in (setting.partition("=") for setting in arguments.set)
    }
    warnings.simplefilter("ignore")
    print(
        "| Problem | States | Abstraction | Cells | Bound | Upper bound | Mean, all cells "
        "| Least / mean / largest, open cells | Best rate | Half of it |"
    )
    print("|---" * 10 + "|")
    verdicts = []
    for name in arguments.names or listed:
        entries, passes = row(listed[name], arguments.refine, overrides)
        if listed[name].counts:
            verdicts.append(passes)
        else:
            entries[-1] = f"({entries[-1]})"
        print("|", " | ".join(entries), "|", flush=True)
    print(f"\n{sum(verdicts)} of these {len(verdicts)} benchmarks get half the best rate.")


if __name__ == "__main__":
    main()
