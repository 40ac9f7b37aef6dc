"""The soundness campaign: no bound may exceed the upper 99.99% limit of an every-step simulation.

python scripts/soundness.py [CAMPAIGN...] [--problems N] [--runs N] [--workers N]
"""

import argparse
import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat
from multiprocessing import get_context

from tests.support.campaigns import CAMPAIGNS
from tests.support.tables import table

FAULTS = ("contradicted", "inputs outside their limits", "simulators differ")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("campaigns", nargs="*", help=", ".join(CAMPAIGNS))
    for option in ("--problems", "--runs", "--workers"):
        parser.add_argument(option, type=int)
    arguments, faults = parser.parse_args(), 0
    os.environ.update(FBA_THREADS="1", OPENBLAS_NUM_THREADS="1")
    for name in arguments.campaigns or CAMPAIGNS:
        case, problems, runs = CAMPAIGNS[name]
        counts: dict[str, Counter[str]] = {"all": Counter()}
        with ProcessPoolExecutor(arguments.workers, get_context("spawn")) as pool:
            seeds = range(arguments.problems or problems)
            outcomes = pool.map(case, seeds, repeat(arguments.runs or runs))
            for seed, (row, outcome) in enumerate(outcomes):
                if any(outcome.get(fault) for fault in FAULTS):
                    faults += 1
                    print(f"FAULT: {name}, seed {seed}: {outcome}", flush=True)
                for key in (row, "all"):
                    counts.setdefault(key, Counter()).update(
                        {k: int(n) for k, n in outcome.items()}
                    )
        columns = list(counts["all"])
        counts["all"] = counts.pop("all")
        rows = [(row, *(count[column] for column in columns)) for row, count in counts.items()]
        print(*table([name.capitalize(), *columns], rows), "", sep="\n", flush=True)
    sys.exit(int(faults > 0))


if __name__ == "__main__":
    main()
