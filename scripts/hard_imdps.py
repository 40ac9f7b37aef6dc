"""Hold `check` against the exact values of small iMDPs that are hard on purpose.

python scripts/hard_imdps.py [COUNT [FIRST_SEED]]
"""

import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

from tests.support.hard_imdps import verdict


def main() -> None:
    count, first = [*map(int, sys.argv[1:]), 0][:2] if sys.argv[1:] else (1000, 0)
    warnings.simplefilter("ignore")
    tally = Counter[str]()
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(first, first + count):
            tally[said := verdict(seed, Path(folder))] += 1
            if said != "right":
                print(f"Seed {seed}: {said}", flush=True)
    print(dict(tally))
    sys.exit(int(tally["wrong"] > 0 or tally["refused"] >= count / 100))


if __name__ == "__main__":
    main()
