"""The `prism` engine."""

import shutil
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from fba.errors import InputError
from fba.explicit.formats.convert import write
from fba.explicit.sources.opening import understood
from fba.explicit.tools.prism import launch
from fba.explicit.tools.tool import CheckerOptions, Tool
from fba.grid.engines.answer import Answer
from fba.grid.engines.prism_output import read_answer
from fba.grid.export.manifest import STRATEGY, VECTOR, Manifest
from fba.grid.interface import Abstraction, Solved

# Runs PRISM with these arguments in this workspace, and returns the tool that ran.
Launcher = Callable[[list[str], Path, CheckerOptions], Tool]


def ask(
    abstraction: Abstraction[Solved],
    folder: Path,
    manifest: Manifest,
    work: Path,
    options: CheckerOptions,
    launcher: Launcher = launch,
) -> Answer:
    # PRISM gives colons, commas and dots in a path a meaning, so it sees bare file names only.
    if manifest.model_format == "drn":
        write(understood(folder / "model.drn"), work / "model.tra", "")
    elif folder != work:
        for name in manifest.files:
            try:
                (work / name).hardlink_to((folder / name).resolve())
            except OSError:
                shutil.copyfile(folder / name, work / name)
    began = time.perf_counter()
    tool = launcher(manifest.prism_arguments(), work, options)
    timings = {"checker_solve": time.perf_counter() - began}
    try:
        answer = read_answer(work / VECTOR, work / STRATEGY, manifest, folder, abstraction)
    except InputError as error:
        raise tool.failure(f"gave no usable answer: {error}") from None
    return replace(answer, timings=timings)
