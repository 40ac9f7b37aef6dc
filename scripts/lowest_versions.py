"""Prints each requirement of the product and its tests, pinned to its lower bound."""

import re
import tomllib
from pathlib import Path

NOT_FOR_TESTS = ("fba-control", "import-linter", "mypy", "ruff", "types-")

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["dask"] + extras["dev"]:
    if not requirement.startswith(NOT_FOR_TESTS):
        print(re.sub(r">=([^,;]+)[^;]*", r"==\1", requirement))
