"""`fba check` against Storm, each reading the same UMB file."""

import os
import statistics
import sys
from pathlib import Path

import numpy as np

import fba
from benchmarks.measuring import Rows, measure

GRID = Path(__file__).parents[2] / "tests" / "data" / "queries" / "grid.prism"
ONES, WLAN = '"finished" & "all_coins_equal_1"', {"TRANS_TIME_MAX": 10}
CASES: list[tuple[str | Path, dict[str, float], str, str]] = [  # the last is Storm's mode
    ("mdps/consensus/coin4.nm", {"K": 4}, f"Pmin=? [ F {ONES} ]", "NONE"),
    ("imdps/consensus/coin4.prism", {"K": 4, "bias1": 0.01}, f"Pminmax=? [ F {ONES} ]", "ROBUST"),
    ("mdps/wlan/wlan4.nm", {**WLAN}, 'R{"cost"}max=? [ F s1=12 & s2=12 ]', "NONE"),
    ("mdps/csma/csma3_4.nm", {}, 'Pmax=? [ !"collision_max_backoff" U "all_delivered" ]', "NONE"),
    ("mdps/csma/csma3_4.nm", {}, 'R{"time"}max=? [ F "all_delivered" ]', "NONE"),
    (GRID, {"N": 300}, 'Rmin=? [ F "se" ]', "NONE"),
]


def queries(folder: Path) -> Rows:
    """Seconds to load and solve, the median of five. PRISM_EXAMPLES names that folder of PRISM."""
    yield "Model", "Query", "States", "fba, s", "Storm at 1e-12, s", "Storm's relative error"
    script, examples = (
        Path(fba.__file__).parent / "explicit" / "tools" / "storm_process.py",
        os.environ.get("PRISM_EXAMPLES"),
    )
    for source, constants, query, mode in CASES if examples else CASES[-1:]:
        model, copy, file = Path(examples or "", source), folder / "model.prism", folder / "m.umb"
        # Storm takes no variables in a query on a UMB file, so both are given a label.
        labelled = query.replace("s1=12 & s2=12", '"sent"')
        label = b'\nlabel "sent" = s1=12 & s2=12;\n' if labelled != query else b""
        copy.write_bytes(model.read_bytes() + label)
        fba.convert(copy, file, constants=constants, force=True)
        ours = [fba.check(file, labelled) for _ in range(6)][1:]  # the first loads the kernels
        theirs, out = [], folder / "answer.npz"
        for _ in range(5):
            measure(
                sys.executable,
                "-P",
                script,
                file,
                out,
                mode,
                "1e-12",
                labelled.replace("minmax", "min"),
            )
            theirs.append(np.load(out)["seconds"].sum())
        error = abs(np.load(out)["vectors"][0, 0] / ours[0].value - 1)
        seconds = (statistics.median(each) for each in ([found.seconds for found in ours], theirs))
        name = ", ".join([model.name, *(f"{key}={value}" for key, value in constants.items())])
        yield (
            name,
            f"`{query}`",
            f"{ours[0].states:,}",
            *(f"{s:.2f}" for s in seconds),
            f"{error:.0e}",
        )
