"""Finds PRISM and runs it."""

import os
import shutil
from pathlib import Path

from fba.explicit.tools.tool import CheckerOptions, Tool

INSTALL = (
    "To install PRISM 4.10 or later, see https://www.prismmodelchecker.org/download.php; then put "
    "bin/prism on PATH, in FBA_PRISM or in --prism. Or use --engine docker."
)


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
    tool.run([prism, *arguments, "-javamaxmem", options.heap.lower()], options.timeout)
    return tool
