"""Run each bundled tube, and some planted ones, for ten times its horizon: is the plant held?

python scripts/holding.py [PLANTED [FIRST_SEED]]

It fails if something that the inputs move is let go, and the result does not warn of it.
"""

import sys
import warnings
from pathlib import Path

import fba
from fba.reading.load import read_document
from fba.tube.hold.watched import watched_of
from tests.support.holding import after_the_horizon
from tests.support.planted_problems import FAMILIES, planted

MODELS = Path(__file__).parents[1] / "models"


def problems(count, first):
    for path in sorted(MODELS.glob("*.toml")):
        if read_document(path)["format"] >= 4:  # written for the forward grid
            continue
        yield (
            path.stem,
            fba.load_problem(path, overrides={"method.bound": "tube", "method.runs": 1000}),
        )
    for index in range(count):
        turn, family = divmod(index, len(FAMILIES))
        case = list(FAMILIES)[family], first + turn
        yield "{} {}".format(*case), fba.build_problem(**planted(*case).spec)


def main():
    count, first = [*map(int, sys.argv[1:]), 0][:2] if sys.argv[1:] else (100, 0)
    warnings.simplefilter("ignore")
    held = warned = silent = 0
    for name, problem in problems(count, first):
        tube = fba.synthesize(problem).controller
        after = after_the_horizon(tube)
        let_go = after.let_go & set(watched_of(tube.way).names)
        untold = let_go - tube.unheld.keys()
        held += not (let_go or tube.unheld)
        warned, silent = warned + bool(tube.unheld), silent + bool(untold)
        if let_go or tube.unheld:
            print(f"{name}: lets go of {sorted(let_go)}; says {tube.unheld}", flush=True)
        if untold:
            print(f"  IN SILENCE: {after}", flush=True)
    print(f"{held} hold, {warned} warn, and {silent} let go in silence.")
    sys.exit(int(silent > 0))


if __name__ == "__main__":
    main()
