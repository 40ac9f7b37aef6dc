"""Hold `check` and `convert` against brute force, on 200 random iMDPs.

python scripts/random_imdps.py [ENGINE...]     holds `check` and `convert` against those values
"""

import sys
import tempfile
from pathlib import Path

import fba
from tests.support.random_imdps import QUERIES, brute_force, random_imdp, write_drn


def main() -> None:
    worst = dict.fromkeys([*(sys.argv[1:] or ["storm"]), "native", "converted"], 0.0)
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(200):
            imdp, query, file = (
                random_imdp(seed),
                QUERIES[seed // 2 % len(QUERIES)],
                Path(folder, f"m{seed}_.drn"),
            )
            write_drn(imdp, file)
            there = fba.convert(file, file.with_suffix((".tra", ".pexp", ".umb")[seed % 3]))[0]
            back, exact = (
                fba.convert(there, Path(folder, f"back{seed}.drn"))[0],
                brute_force(imdp, query),
            )
            for name in worst:
                found = (
                    fba.check(back, query)
                    if name == "converted"
                    else fba.check(file, query, engine=name)
                )
                assert found.value is not None and not found.disagreement, (seed, name, found)
                worst[name] = max(
                    worst[name], 0 if found.value == exact else abs(found.value - exact)
                )
    print(f"The largest difference from brute force: {worst}")
    sys.exit(int(max(worst.values()) > 1e-6))


if __name__ == "__main__":
    main()
