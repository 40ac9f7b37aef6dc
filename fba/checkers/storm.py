"""Runs Storm, in a process of its own."""

import sys
from pathlib import Path

from fba.checkers.tool import Tool
from fba.storage import PathLike

INSTALL = 'To install Storm: pip install "stormpy>=2,<3" (wheels exist for Linux and macOS).'


def run_script(work: Path, *arguments: PathLike, timeout: float | None = None) -> Tool:
    tool = Tool("Storm", INSTALL, work)
    script = Path(__file__).with_name("storm_process.py")
    tool.run([sys.executable, "-P", script, *arguments], timeout)
    return tool
