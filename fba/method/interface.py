"""What every method offers. `results/methods.py` says which one a problem goes to."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

from fba.controller.interface import Controller
from fba.method.options import Options
from fba.method.result import Result
from fba.problem.definition import Problem

# Solves any problem, by the method that its `method.bound` names.
Solve = Callable[[Problem, Options], Result]


class Method(Protocol):
    """A way from a problem to a controller with a proven bound."""

    def prepare(self, problem: Problem) -> Problem:
        """The problem, with what it left to the method chosen. It is quick, and refuses a problem
        that the method cannot take."""

    def solve(self, problem: Problem, options: Options) -> Result:
        """Find a controller and certify it. The problem need not have been prepared."""

    def certify_again(self, controller: Controller) -> tuple[float, float]:
        """The value and the bound of one of its controllers, from the arrays that it ships."""

    def load(self, problem: Problem, arrays: Mapping[str, Any]) -> Controller:
        """The controller whose `saved_arrays` these are."""

    def advise(self, result: Result, solve: Solve) -> tuple[str, ...]:
        """What to change, if the bound is poor. It is asked on the first use of `result.advice`,
        unless `result.known_advice` is set. `solve` is for trying remedies out."""
