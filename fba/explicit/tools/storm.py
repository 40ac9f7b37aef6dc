"""Runs Storm, in a process of its own."""

import sys
from pathlib import Path

from fba.explicit.tools.tool import Tool
from fba.storage import PathLike

INSTALL = 'To install Storm: pip install "stormpy>=2,<3" (wheels exist for Linux and macOS).'


def run_script(
    work: Path, *arguments: PathLike, timeout: float | None = None, script: str = "storm_process.py"
) -> Tool:
    tool = Tool("Storm", INSTALL, work)
    tool.run([sys.executable, "-P", Path(__file__).with_name(script), *arguments], timeout)
    return tool
