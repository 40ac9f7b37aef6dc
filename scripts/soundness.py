"""The soundness campaign: no bound may exceed the upper 99.99% limit of an every-step simulation.

python scripts/soundness.py [--problems 350] [--runs 50000]
"""

import argparse
import sys
from collections import Counter
from collections.abc import Iterator

from instances import INSTANCES
from random_problems import TASKS, telling_result
from tables import table

import fba

VARIATIONS: list[dict[str, object]] = [{}, {}, {}, {"transient": 2}, {"interval": 1e-4}]


def results(problems: int) -> Iterator[tuple[str, fba.Result]]:
    for instance in INSTANCES:
        yield "paper's models", fba.synthesize(instance.problem())
    for name in ("thermostat", "uav-stops"):
        yield "other models", fba.synthesize(fba.load_problem(name))
    for seed in range(problems):
        kind = TASKS[seed % len(TASKS)]
        yield kind, telling_result(seed, kind, **VARIATIONS[seed % len(VARIATIONS)])
        if seed % len(TASKS) == 0:
            yield "reach, margin bound", telling_result(seed, kind, bound="margin", confidence=0.99)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=350)
    parser.add_argument("--runs", type=int, default=50_000)
    arguments = parser.parse_args()
    counts: dict[str, Counter[str]] = {}
    for seed, (kind, result) in enumerate(results(arguments.problems)):
        simulation = fba.simulate(result, runs=arguments.runs, seed=seed)
        if simulation.contradicted:
            print(
                f"CONTRADICTED: {result.problem.name}: {result.bound} > {simulation.success_rate}"
            )
        telling = 0.2 <= result.bound <= 0.99
        outcome = {
            "problems": 1,
            "bound in [0.2, 0.99]": telling,
            "of those, within 0.02 of the rate": telling
            and simulation.success_rate - result.bound < 0.02,
            "L = 2": result.controller.group == 2,
            "L = 3": result.controller.group == 3,
            "L does not divide the horizon": result.problem.task.horizon % result.controller.group
            > 0,
            "rank 3 or more": result.estimated,
            "contradicted": simulation.contradicted,
        }
        for row in (kind, "all"):
            counts.setdefault(row, Counter()).update({key: int(n) for key, n in outcome.items()})
    counts["all"] = counts.pop("all")
    rows = [(kind, *count.values()) for kind, count in counts.items()]
    print(*table(["Task", *counts["all"]], rows), sep="\n")
    sys.exit(int(counts["all"]["contradicted"] > 0))


if __name__ == "__main__":
    main()
