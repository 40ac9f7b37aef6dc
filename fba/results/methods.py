"""The methods by name, and the one way in to all of them."""

from dataclasses import replace
from functools import partial

from fba.grid.choice import by_either_abstraction, with_abstraction
from fba.grid.forward.method import ForwardMethod
from fba.grid.method import GridMethod
from fba.method.interface import Method
from fba.method.options import Options
from fba.method.result import Result
from fba.problem.definition import Problem
from fba.results.best import best_of_both
from fba.tube.method import TubeMethod

# By `method.bound`. "best" is no method: its result is that of the one that won.
METHODS: dict[str, Method] = {"risk": GridMethod(), "margin": GridMethod(), "tube": TubeMethod()}
FORWARD = ForwardMethod()


def method_of(problem: Problem) -> Method:
    is_forward = (problem.method.bound, problem.method.abstraction) == ("risk", "forward")
    return FORWARD if is_forward else METHODS[problem.method.bound]


def prepare(problem: Problem) -> Problem:
    """Under "best" nothing is refused yet, as either method may do."""
    if problem.method.bound == "best":
        return problem
    problem = with_abstraction(problem)
    return method_of(problem).prepare(problem)


def solve(problem: Problem, options: Options) -> Result:
    """By the method that `problem.method.bound` names. A grid whose abstraction is left open is
    backward, unless that does not apply, or has no action."""
    if problem.method.bound == "best":
        return best_of_both(problem, options, _solve_as_named)
    return by_either_abstraction(problem, options, _solve_as_named)


def _solve_as_named(problem: Problem, options: Options) -> Result:
    method = method_of(problem)
    if not problem.is_sampled:
        return with_method(method.solve(problem, options))
    from fba.method.sampled import runs_for, with_sampled_bound

    runs_for(method.prepare(problem))  # they refuse before any work, the method first
    return with_method(with_sampled_bound(method.solve(problem, options)))


def certify_again(result: Result) -> tuple[float, float]:
    """The value and the bound. One from samples comes from the same noise as before."""
    if not result.runs:
        return method_of(result.problem).certify_again(result.controller)
    from fba.method.sampled import sampled_bound

    return result.value, sampled_bound(result.controller, result.runs)[0]


def with_method(result: Result) -> Result:
    """The result, able to turn to its method for advice and to be certified again."""
    method = method_of(result.problem)
    adviser = partial(method.advise, solve=solve)
    return replace(result, adviser=adviser, certifier=method.certify_again)
