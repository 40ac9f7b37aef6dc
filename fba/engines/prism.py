"""The `prism` engine."""

import os
import shutil
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from fba.engines.checker import Answer, CheckerOptions, Tool
from fba.engines.prism_output import read_answer
from fba.errors import InputError
from fba.export.convert import convert
from fba.export.manifest import STRATEGY, VECTOR, Manifest
from fba.grid.abstraction.imdp import Imdp

INSTALL = (
    "To install PRISM 4.10 or later, see https://www.prismmodelchecker.org/download.php; then put "
    "bin/prism on PATH, in FBA_PRISM or in --prism. Or use --engine docker."
)

# Runs PRISM with these arguments in this workspace, and returns the tool that ran.
Launcher = Callable[[list[str], Path, CheckerOptions], Tool]


def find_prism(options: CheckerOptions) -> str | None:
    """The launcher that is named, or that is inside the named folder, as an absolute path."""
    named = options.prism or os.environ.get("FBA_PRISM") or "prism"
    path = Path(named).expanduser()  # which drops a leading ./
    places = (named, path, path / "bin" / "prism", path / "prism")
    found = next(filter(None, map(shutil.which, map(str, places))), None)
    return found and str(Path(found).absolute())


def launch(arguments: list[str], work: Path, options: CheckerOptions) -> Tool:
    tool, prism = Tool("PRISM", INSTALL, work), find_prism(options)
    if prism is None:
        named = options.prism or os.environ.get("FBA_PRISM")
        raise tool.failure(f"was not found {f'at {named}' if named else 'on PATH'}.")
    tool.run([prism, *arguments], options.timeout)
    return tool


def ask(
    imdp: Imdp,
    folder: Path,
    manifest: Manifest,
    work: Path,
    options: CheckerOptions,
    launcher: Launcher = launch,
) -> Answer:
    # PRISM gives colons, commas and dots in a path a meaning, so it sees bare file names only.
    if manifest.model_format == "drn":
        names = ["model.tra", "model.lab", *["model.trew"] * (manifest.objective == "cost")]
        convert(folder / "model.drn", [work / name for name in names])
    elif folder != work:
        for name in manifest.files:
            try:
                (work / name).hardlink_to((folder / name).resolve())
            except OSError:
                shutil.copyfile(folder / name, work / name)
    began = time.perf_counter()
    tool = launcher(
        [*manifest.prism_arguments(), "-javamaxmem", options.heap.lower()], work, options
    )
    timings = {"checker_solve": time.perf_counter() - began}
    try:
        answer = read_answer(work / VECTOR, work / STRATEGY, manifest, imdp.stages, imdp.grid.size)
    except InputError as error:
        raise tool.failure(f"gave no usable answer: {error}") from None
    return replace(answer, timings=timings)
