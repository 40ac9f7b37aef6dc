"""Time and peak memory of a whole process, for the benchmarks (Linux or macOS)."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

Rows = Iterator[Sequence[object]]
FBA = (sys.executable, "-m", "fba")


class Run(NamedTuple):
    output: str
    seconds: float  # of the whole process
    peak: str  # resident memory

    @property
    def json(self) -> Any:
        return json.loads(self.output)


def measure(*command: object, cwd: Path | None = None, **environment: str) -> Run:
    began = time.perf_counter()
    with subprocess.Popen(
        list(map(str, command)),
        stdout=subprocess.PIPE,
        text=True,
        cwd=cwd,
        env=os.environ | environment,
    ) as process:
        assert process.stdout
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(status) not in (0, 1) or "\nError" in output:
        sys.exit(f"{command} failed:\n{output}")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Run(output, time.perf_counter() - began, f"{peak / 1e9:.2f}")


def solve(*arguments: object) -> Run:
    return measure(*FBA, "solve", *arguments, "--json")
