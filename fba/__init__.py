"""Controllers with a lower bound on their probability of success, when the sensors are noisy.

The names below, and the functions of `fba.plots`, are the public API. Other modules may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from fba.version import __version__ as __version__

if TYPE_CHECKING:
    from fba.api import Export, export_controller, export_model, synthesize, verify
    from fba.constructors import build_problem, load_problem
    from fba.controller.agent import Agent
    from fba.controller.interface import Controller, Law
    from fba.errors import CheckerError, FbaError, InputError
    from fba.explicit.queries.answers import Check
    from fba.explicit.queries.api import check
    from fba.explicit.sources.converting import convert
    from fba.explicit.tools.tool import CheckerOptions
    from fba.method.options import Refinement
    from fba.method.result import Result
    from fba.method.simulation import Simulation, simulate
    from fba.problem.definition import Problem
    from fba.reading.state_space import system_from
    from fba.report.page import write_report
    from fba.results.runs import load_result
    from fba.sweeps.run import sweep

# Each is imported on first use, so that `import fba` and `fba --help` are instant.
_HOMES = {
    "api": "Export export_controller export_model synthesize verify",
    "explicit.queries.answers": "Check",
    "explicit.queries.api": "check",
    "explicit.sources.converting": "convert",
    "controller.agent": "Agent",
    "controller.interface": "Controller Law",
    "explicit.tools.tool": "CheckerOptions",
    "errors": "CheckerError FbaError InputError",
    "reading.state_space": "system_from",
    "problem.definition": "Problem",
    "constructors": "build_problem load_problem",
    "method.options": "Refinement",
    "report.page": "write_report",
    "method.result": "Result",
    "results.runs": "load_result",
    "method.simulation": "Simulation simulate",
    "sweeps.run": "sweep",
}

__all__ = [
    "Agent",
    "Check",
    "CheckerError",
    "CheckerOptions",
    "Controller",
    "Export",
    "FbaError",
    "InputError",
    "Law",
    "Problem",
    "Refinement",
    "Result",
    "Simulation",
    "build_problem",
    "check",
    "convert",
    "export_controller",
    "export_model",
    "load_problem",
    "load_result",
    "simulate",
    "sweep",
    "synthesize",
    "system_from",
    "verify",
    "write_report",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(importlib.import_module(f"fba.{module}"), name)
    if name == "plots":
        return importlib.import_module("fba.plots")
    raise AttributeError(f"module 'fba' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "plots", "__version__"]
