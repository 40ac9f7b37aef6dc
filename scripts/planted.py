"""Measure whether the tube's search finds controllers that are known to exist.

    python scripts/planted.py solve COUNT FIRST_SEED [FAMILY...]
    python scripts/planted.py pairs COUNT FIRST_SEED [FAMILY...]

COUNT is the number in all: each seed in turn gives one problem of every family. `solve` counts the
problems that are certified. `pairs` loosens each problem, and counts the bounds that then fall.
Only fba's public API is used, so that an older release can be measured too.
"""

import argparse
import multiprocessing
import os
import statistics
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

import fba
from tests.support.planted_problems import FAMILIES, pair, planted

CERTIFIED = 0.99
FALL = 0.01

Case = tuple[str, int]  # a family and a seed
Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Outcome:
    bound: float
    seconds: float
    error: str = ""

    def __str__(self) -> str:
        return self.error or f"{self.bound:.4f} in {self.seconds:.1f} s"


def solved(spec: dict[str, Any]) -> Outcome:
    """A refusal or a crash counts as a bound of 0."""
    began = time.perf_counter()
    try:
        with warnings.catch_warnings(action="ignore"):
            result = fba.synthesize(fba.build_problem(**spec))
    except Exception as error:
        return Outcome(0, time.perf_counter() - began, f"{type(error).__name__}: {error}"[:200])
    return Outcome(result.bound, result.seconds)


def _solve_one(case: Case) -> Outcome:
    return solved(planted(*case).spec)


def _solve_pair(case: Case) -> tuple[str, Outcome, Outcome]:
    change, before, after = pair(*case)
    return change, solved(before), solved(after)


def _each(
    work: Callable[[Case], Answer], cases: list[Case], jobs: int
) -> Iterator[tuple[Case, Answer]]:
    """Work in new processes, which read the number of BLAS threads as they start."""
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
        yield from zip(cases, pool.map(work, cases), strict=True)


def solve(cases: list[Case], jobs: int) -> None:
    rows: dict[str, list[Outcome]] = {}
    for (family, seed), outcome in _each(_solve_one, cases, jobs):
        rows.setdefault(family, []).append(outcome)
        if outcome.bound < CERTIFIED:
            print(f"miss: {family} {seed}: {outcome}", flush=True)
    rows["all"] = [outcome for outcomes in rows.values() for outcome in outcomes]
    print(f"{'family':8} {'problems':>8} {'certified':>9} {'share':>7} {'median s':>9} greatest s")
    for family, outcomes in rows.items():
        count, seconds = len(outcomes), [outcome.seconds for outcome in outcomes]
        good = sum(outcome.bound >= CERTIFIED for outcome in outcomes)
        times = f"{statistics.median(seconds):9.2f} {max(seconds):10.2f}"
        print(f"{family:8} {count:8} {good:9} {good / count:7.1%} {times}")


def pairs(cases: list[Case], jobs: int) -> None:
    falls = between = low = errors = 0
    for (family, seed), (change, before, after) in _each(_solve_pair, cases, jobs):
        fell, failed = after.bound < before.bound - FALL, bool(before.error or after.error)
        falls, errors = falls + fell, errors + failed
        between += FALL < before.bound < CERTIFIED
        low += before.bound <= FALL
        if fell or failed:
            label = "fall" if fell else "error"
            print(f"{label}: {family} {seed}, {change}: from {before} to {after}", flush=True)
    print(f"The bound fell by more than {FALL} in {falls} of {len(cases)} pairs.")
    print(f"It began at most {FALL} in {low}, and between that and {CERTIFIED} in {between}.")
    print(f"Pairs with an error: {errors}.")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("campaign", choices=["solve", "pairs"])
    parser.add_argument("count", type=int)
    parser.add_argument("first_seed", type=int)
    parser.add_argument("families", nargs="*", metavar="family", help=", ".join(FAMILIES))
    parser.add_argument("--jobs", type=int, default=1, help="processes, of one BLAS thread each")
    options = parser.parse_intermixed_args()
    families = options.families or list(FAMILIES)
    if unknown := [family for family in families if family not in FAMILIES]:
        parser.error(f"no family {unknown[0]!r}; choose from {', '.join(FAMILIES)}")
    if options.count < 1 or options.jobs < 1:
        parser.error("count and --jobs must be at least 1")
    turns = (divmod(i, len(families)) for i in range(options.count))
    cases = [(families[family], options.first_seed + turn) for turn, family in turns]
    (solve if options.campaign == "solve" else pairs)(cases, options.jobs)


if __name__ == "__main__":
    main()
