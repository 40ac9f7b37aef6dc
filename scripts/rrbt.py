"""Run the paper's baseline, a random belief tree, beside fba's controllers.

python scripts/rrbt.py [--iterations 1000] [--seeds 5]
"""

import argparse

import fba
from tests.support.rrbt import comparison, plan


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--iterations", type=int, default=1000)
    parser.add_argument("--seeds", type=int, default=5)
    arguments, problem = parser.parse_args(), fba.load_problem("uav-2d", "high-noise")
    paths = [plan(problem, arguments.iterations, seed) for seed in range(arguments.seeds)]
    print(*comparison(problem, paths), sep="\n")


if __name__ == "__main__":
    main()
